"""The training loop: stages of updates, each followed by a save, and a learning curve along the way.

Every stage seeds the networks' sampling and the scenarios anew, from the run's seed and the stage's number. So a
run needs no stored random state, and a resumed run ends with the weights of one that was never stopped.
"""

import hashlib
import json
import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import safetensors.torch
import stable_baselines3
import torch
from filelock import FileLock, Timeout
from stable_baselines3.common.utils import set_random_seed

import swarmenv
from swarmenv.backends.device import resolve_device
from swarmenv.batch import open_game
from swarmenv.checks import check_int
from swarmenv.outputs import check_output, write_csv, write_output
from swarmenv_baselines import architectures, checkpoint, curves, learner, seeds, selfplay, settings, stored
from swarmenv_baselines.descent import DescentLearner
from swarmenv_baselines.mmd import MmdLearner
from swarmenv_baselines.nash_dqn import NashDqnLearner
from swarmenv_baselines.ppo import PpoLearner
from swarmenv_baselines.recipes import Recipe
from swarmenv_baselines.stock_ppo import StockLearner

STATE_FILE = "resume.safetensors"
POINTS = 20
"""A learning curve has this many points after the first, unless `score_every` is set."""
_SOURCES = ("sketch", "variant")
"""The options that may name a file. A run depends on what the file holds, wherever it lies."""


def _plain(recipe: Recipe, seeds: range, device: str) -> learner.Learner:
    own = {field.name: getattr(recipe, field.name) for field in fields(selfplay.Settings)}
    return selfplay.SelfPlay(selfplay.Settings(**own), seeds, device)


LEARNERS: dict[str, Callable[[Recipe, range, str], learner.Learner]] = {
    "ppo": PpoLearner,
    "self-play": PpoLearner,
    "plain-self-play": _plain,
    "stock-ppo": StockLearner,
    "descent": DescentLearner,
    "mmd": MmdLearner,
    "nash-dqn": NashDqnLearner,
}


def check_folder(folder: Path, resume: bool) -> None:
    """Refuse a folder in which a run cannot start, or with `resume`, cannot go on."""
    if check_output(folder / STATE_FILE).exists():
        if not resume:
            raise ValueError(
                f"{folder} already holds a run; continue it with --resume, or choose another --out"
            )
    elif any(folder.glob("*.safetensors")):
        raise ValueError(f"{folder} holds a policy and no {STATE_FILE} to resume; choose another --out")
    elif resume:
        raise ValueError(f"{folder} holds no run to resume; check --out and --seed, or leave out --resume")


def as_started(recipe: Recipe, folder: Path) -> Recipe:
    """The recipe with the learner's settings that the run in `folder` has."""
    was = _read(folder / STATE_FILE)[1]["settings"]
    return replace(recipe, **{name: was[name] for name in settings.NAMES[recipe.method] if name in was})


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """A stored run's tensors and its progress."""
    tensors, metadata = stored.read_tensors(path)
    progress = stored.parse(metadata.get("run", ""), "run", path)
    try:
        return tensors, progress | {"settings": settings.recorded(progress["settings"])}
    except (LookupError, TypeError):
        raise ValueError(f"cannot resume from {path}: its settings are damaged") from None


class Run:
    """One recipe with one seed, kept in `folder`."""

    def __init__(
        self, recipe: Recipe, seed: int, folder: Path, device: str = "cpu", resume: bool = False
    ) -> None:
        self.recipe, self.seed, self.folder, self.device = recipe, seed, folder, resolve_device(device)
        self.total = math.ceil(check_int("steps", recipe.steps, 1, 2**53) / recipe.update_steps)
        seeds.for_stage(seed, math.ceil(self.total / recipe.stage), recipe.envs)  # Refuse now, not midway.
        self._found = self._stored()
        check_folder(folder, resume)
        self.stage = self.updates = 0
        self.curve: list[dict[str, Any]] = []
        self._clock = time.process_time()
        self.game = open_game(recipe.env_id, **recipe.options)
        architectures.check(recipe.encoder, recipe.width, self.game)
        learner.check(recipe.method, self.game)
        # Files are read once, so that one which changes during the run does not change it.
        read = {name: getattr(self.game.options, name) for name in _SOURCES if name in recipe.options}
        opponent = swarmenv.policies.load(recipe.opponent, recipe.env_id, recipe.options | read)
        self._loaded = replace(recipe, options=recipe.options | read, opponent=opponent)
        self.learner = LEARNERS[recipe.method](self._loaded, self._seed_stage(), str(self.device))
        if resume:
            self._restore(folder / STATE_FILE)

    @property
    def steps(self) -> int:
        """The steps played so far."""
        return self.updates * self.recipe.update_steps

    @property
    def latest(self) -> list[dict[str, Any]]:
        """The curve's last point for each role."""
        return self.curve[-len(self.recipe.roles) :]

    @property
    def aim(self) -> str:
        """The score that training improves."""
        return curves.aim(self.recipe.roles, self.curve)

    def train(
        self, on_update: Callable[[], Any] = lambda: None, on_score: Callable[[], Any] = lambda: None
    ) -> None:
        """Train to the recipe's end. An interruption loses the current stage only."""
        recipe = self.recipe
        every = recipe.score_every or self.total * recipe.update_steps / POINTS
        with ExitStack() as stack:
            self._take_folder(stack)
            board = None
            if find_spec("tensorboard"):
                from torch.utils.tensorboard import SummaryWriter

                lost = self.steps + 1 if self.curve else None  # What an interrupted stage logged is hidden.
                board = stack.enter_context(SummaryWriter(str(self.folder / "tensorboard"), purge_step=lost))
            if not self.curve:
                self._score(board)
            self._save()
            while self.updates < self.total:
                self.stage += 1
                self.learner.begin(self._seed_stage())
                for _ in range(min(recipe.stage, self.total - self.updates)):
                    self.learner.update(recipe.learning_rate * (1 - self.updates / self.total))
                    self.updates += 1
                    on_update()
                    if self.updates == self.total or self.steps // every > self.curve[-1]["steps"] // every:
                        self._score(board)
                        on_score()
                self._save()
            if self.curve[-1]["steps"] < self.steps:  # The run was resumed with no steps left to play.
                self._score(board)
                self._save()

    def draw(self) -> None:
        """Draw the learning curve of each role, beside the game's scripted policies."""
        recipe, panels = self._loaded, {}
        for role in recipe.roles:
            curve = [point for point in self.curve if point["role"] == role]
            levels = curves.levels(recipe.env_id, role, self.aim, recipe.opponent, recipe.options)
            panels[f"{recipe.env_id}, {role}"] = curves.Panel(
                self.aim, {f"seed {self.seed}": [curve]}, levels
            )
        curves.draw(self.folder / "curve", panels)

    def _stored(self) -> bytes | None:
        path = self.folder / STATE_FILE
        return hashlib.sha256(path.read_bytes()).digest() if path.exists() else None

    def _take_folder(self, stack: ExitStack) -> None:
        """Lock the folder, and make sure that nobody has written a run there since this one looked."""
        refusal = ValueError(f"another training is using {self.folder}; choose another --out or --seed")
        try:
            stack.enter_context(FileLock(self.folder / "train.lock", blocking=False))
        except Timeout:
            raise refusal from None
        if self._stored() != self._found:
            raise refusal

    def _seed_stage(self) -> range:
        scenarios = seeds.for_stage(self.seed, self.stage, self.recipe.envs)
        set_random_seed(scenarios.start)
        return scenarios

    def _seconds(self) -> float:
        return round(time.process_time() - self._clock, 1)

    def _score(self, board: Any) -> None:
        """Add a point to the curve for each role, log it to TensorBoard, and keep the policy if that was asked for."""
        recipe = self._loaded
        options = recipe.options | {"device": self.device}
        for point in curves.validate(recipe.env_id, self.learner.networks, recipe.opponent, options):
            role = point["role"]
            self.curve.append(point := {"steps": self.steps, "cpu_seconds": self._seconds(), **point})
            for name in curves.COLUMNS[3:]:
                if board is not None and point[name] is not None:
                    board.add_scalar(f"{role}/{name}", point[name], self.steps)
            aim, rivals = self.aim, [one for one in self.curve if one["role"] == role]
            best = (max if aim == "value" else min)(rivals, key=lambda one: one[aim])
            if recipe.keep == "all" or (recipe.keep == "best" and best is point):
                self._save_policy(
                    role, self.folder / ("best" if recipe.keep == "best" else f"step-{self.steps}")
                )

    def _settings(self) -> dict[str, Any]:
        """The game, the learner's settings and the seed, as JSON gives them back."""
        names = ("env_id", "options", "roles", "opponent", "method", *settings.NAMES[self.recipe.method])
        found = {name: getattr(self.recipe, name) for name in names} | {"seed": self.seed}
        return json.loads(json.dumps(found, default=_spelled))

    def _inputs(self) -> dict[str, Any]:
        """What the settings only name: digests of the data, and the sizes that a registered ID may set."""
        options, opponent = self.game.options, getattr(self._loaded.opponent, "description", None)
        return {
            **dict(zip(("sketch", "sketch prior"), options.sketch.part_digests, strict=True)),
            "variant": stored.variant_digest(options),
            "opponent's weights": opponent.get("weights_sha256") if isinstance(opponent, dict) else None,
            **{name: getattr(options, name) for name in ("n_defenders", "n_attackers", "max_cycles")},
        }

    def _changes(self, progress: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
        """What differs from a stored run, as it was and as it is. Version 1 has no digests, so there paths count."""
        was, now = dict(progress["settings"]), self._settings()
        if progress["version"] == 1:
            was, now = was | {"variant": None}, now | {"variant": self._inputs()["variant"]}
        else:
            for one in (was, now):
                one["options"] = {k: v for k, v in one["options"].items() if k not in _SOURCES}
            was, now = was | progress["inputs"], now | self._inputs()
        return {
            name: (was.get(name), value)
            for name, value in now.items()
            if name not in settings.FREE and was.get(name) != value
        }

    def _save(self) -> None:
        progress = {"settings": self._settings(), "inputs": self._inputs(), "cpu_seconds": self._seconds()}
        progress |= {"stage": self.stage, "updates": self.updates, "curve": self.curve}
        metadata = {"run": json.dumps(stored.header("run") | progress)}
        write_output(
            self.folder / STATE_FILE, safetensors.torch.save(learner.tensors(self.learner), metadata)
        )
        self._found = self._stored()
        for role in self.recipe.roles:
            self._save_policy(role, self.folder)
        write_csv(self.folder / "curve.csv", curves.COLUMNS, self.curve)

    def _save_policy(self, role: str, folder: Path) -> None:
        libraries = {"swarmenv": swarmenv, "torch": torch, "stable-baselines3": stable_baselines3}
        record = {
            "settings": self._settings(),
            "inputs": self._inputs(),
            "steps": self.steps,
            "cpu_seconds": self._seconds(),
            "threads": torch.get_num_threads(),
            "device": self.device.type,
            "versions": {name: library.__version__ for name, library in libraries.items()},
        }
        described = {"encoder": self.recipe.encoder, "width": self.recipe.width, "training": record}
        checkpoint.save(folder / f"{role}.json", self.learner.networks[role], self.game, role, described)

    def _restore(self, path: Path) -> None:
        tensors, progress = _read(path)
        try:
            changed = self._changes(progress)
            if not changed:
                learner.restore(self.learner, tensors)
                self.stage, self.updates = int(progress["stage"]), int(progress["updates"])
                self.curve = progress["curve"]
                self._clock -= progress.get("cpu_seconds", self.curve[-1]["cpu_seconds"])
        except (LookupError, TypeError, ValueError, RuntimeError) as error:
            raise ValueError(f"cannot resume from {path}: it is damaged ({type(error).__name__})") from error
        for name, (was, value) in changed.items():
            raise ValueError(f"cannot resume from {path}: it was trained with {name} {was}, not {value}")


def _spelled(option: Any) -> str:
    """A sketch or a variant by its digest, and a path as text."""
    return str(getattr(option, "digest", option))
