"""Scoring the baselines on the test seeds. A board is one role in one game, against the uniform opponent."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import swarmenv
from swarmenv import policies
from swarmenv.batch import open_game
from swarmenv.core.game import Game
from swarmenv.core.options import AGENTS, Options
from swarmenv.evaluation import Estimate, Evaluation, scoring
from swarmenv.formation.floors import blind_defender, floor
from swarmenv.pickles import is_ours
from swarmenv.policies.scripted import baseline
from swarmenv.scenarios import FormationGame
from swarmenv.variants import Variant
from swarmenv_baselines import stored
from swarmenv_baselines.curves import Curve
from swarmenv_baselines.policy import Policy

SCORES = ("value", "security", "exploitability")
BLIND = "best-blind"
FLOOR_SCENARIOS = 128
_FIXED = ("preset", "n_defenders", "n_attackers", "max_cycles", "sketch", "variant")


class Board(NamedTuple):
    """A table of the leaderboard."""

    env_id: str
    role: str
    defender_action: Any = "formation"
    sketch: str = "default"
    """A bundled sketch, or "default" for the ID's own."""
    variant: Variant | None = None
    """A variant, or None for the ID's own constants."""

    @property
    def rules(self) -> dict[str, Any]:
        """The options that set the board's game apart from its ID."""
        sketch = {} if self.sketch == "default" else {"sketch": self.sketch}
        return {"defender_action": self.defender_action, "variant": self.variant, **sketch}

    @property
    def options(self) -> Options:
        return Options.create(self.env_id, **self.rules)

    def described(self) -> dict[str, Any]:
        """The board as leaderboard.json names it."""
        return self._asdict() | {"variant": stored.variant_digest(self.options)}

    def game(self, **view: Any) -> Game:
        """The board's game."""
        return open_game(self.env_id, **self.rules, **view)

    def evaluate(self, policy: Any, scenarios: range, solved: int | None = None, **view: Any) -> Evaluation:
        """Score a policy. It chooses how it observes the game, and nothing else about it."""
        options = self.options
        sample, fixed = scoring(options.env_id).test, {name: getattr(options, name) for name in _FIXED}
        return swarmenv.evaluate(
            self.env_id,
            policy,
            role=self.role,
            episodes=len(scenarios[: sample.played]),
            seed=scenarios.start,
            search=True,
            solved=sample.solved if solved is None else solved,
            **(self.rules | fixed | dict(options.own) | view),
        )


def boards_of(env_id: str, variant: Variant | None = None) -> list[Board]:
    """An ID's boards: one for each of its sketches, roles and kinds of action."""
    options = Options.create(env_id, variant=variant)
    actions = options.entry.game.presets[options.preset].defender_actions
    return [
        Board(options.env_id, role, action, sketch, variant)
        for sketch in scoring(options.env_id).sketches
        for role in AGENTS
        for action in actions[: None if role == "defender" else 1]
    ]


def board_of(scored: dict[str, Any]) -> Board:
    """The board that an entry of leaderboard.json stands for, without its variant."""
    return Board(**{name: scored[name] for name in Board._fields if name != "variant"})


def title(scored: dict[str, Any]) -> str:
    """The game and the role of such an entry, and whatever else sets it apart."""
    board, digest = board_of(scored), scored.get("variant")
    parts = [board.env_id, board.role] + ["continuous screen"] * (board.defender_action == "screen")
    parts += [f"sketch {board.sketch}"] * (board.sketch != "default")
    return ", ".join([*parts, f"variant {digest[:12]}"] if digest else parts)


class Entry(NamedTuple):
    """A row to be scored: one policy, or one for each training seed."""

    name: str
    kind: str
    """One of "constant", "scripted", "learned" and "yours"."""
    policies: Sequence[Any]
    view: Mapping[str, Any] = {}
    """The observation that a user's policy takes."""
    curves: Sequence[Curve] = ()
    """The learning curve of each seed."""


def baselines(board: Board, scenarios: range) -> Iterator[Entry]:
    """The quick scripted baselines, and the best scenario-blind mix."""
    game = board.game()
    for name in policies.baseline_names(game, board.role):
        if not getattr(baseline(name, game, board.role), "slow", False):
            yield Entry(name, "constant" if name in game.moves[board.role] else "scripted", [name])
    if _is_one_matrix(game, board.role):
        yield Entry(BLIND, "scripted", [_blind(game, board.role, scenarios)])


def _is_one_matrix(game: Game, role: str) -> bool:
    return scoring(game.options.env_id).one_shot and not game.continuous(role) and is_ours(type(game))


def _blind(game: Game, role: str, scenarios: range) -> Callable[[Any], np.ndarray]:
    """The least exploitable fixed mix. It is fitted to the scenarios that score it, so no other does better."""
    matrices = game.matrix(game.scenarios(scenarios))
    mix = blind_defender(matrices if role == "defender" else 1.0 - matrices.mT).clip(0)
    return lambda observations: np.tile(mix, (len(observations), 1))


def floors(board: Board, scenarios: range) -> dict[str, Any]:
    """The least exploitability that each observation mode allows, on a few first scenarios, where that applies."""
    game, first = board.game(), scenarios[: min(len(scenarios) // 16 + 1, FLOOR_SCENARIOS)]
    if type(game) is not FormationGame or not game.varied or game.continuous(board.role):
        return {}
    modes = [mode for mode in game.presets[game.options.preset].obs_modes if mode != "both"]
    found = {mode: floor(board.game(obs_mode=mode), first, board.role) for mode in modes}
    return {"floors": _rounded(found), "floor_episodes": len(first)}


def score(board: Board, entry: Entry, scenarios: range) -> dict[str, Any]:
    """The entry's row, as plain JSON values."""
    results = [board.evaluate(policy, scenarios, **entry.view) for policy in entry.policies]
    row: dict[str, Any] = {"policy": entry.name, "kind": entry.kind, "sees_matrix": results[0].sees_matrix}
    row |= {"episodes": results[0].episodes, "solved": min(result.solved or 0 for result in results) or None}
    row["method"] = ", ".join(sorted({result.method for result in results if result.method})) or None
    for name in (*SCORES, "exploitability_bound"):
        estimates = [getattr(result, name) for result in results]
        row[name] = None if None in estimates else _rounded(pooled(estimates)._asdict())
        if row[name] and (entry.kind == "learned" or len(results) > 1):
            row[name]["by_seed"] = [round(estimate.mean, 6) for estimate in estimates]
    first = entry.policies[0]
    if not isinstance(first, str) and entry.kind != "scripted":
        view = {**getattr(first, "env_options", {}), **entry.view}
        game = board.game(**{name: view[name] for name in ("obs_mode", "resolution") if name in view})
        row |= {
            "obs_mode": game.options.obs_mode,
            "resolution": None if game.flat else game.options.resolution,
        }
    if all(isinstance(policy, Policy) for policy in entry.policies):
        records = [policy.description["training"] for policy in entry.policies]
        row["steps"] = [record.get("steps") for record in records]
        row["cpu_seconds"] = [
            x.get("cpu_seconds") if x.get("device", "cpu") == "cpu" else None for x in records
        ]
    return row


def pooled(estimates: Sequence[Estimate]) -> Estimate:
    """The mean over training seeds. Its interval adds Student's t over them to the scenarios', in quadrature.

    All seeds meet the same scenarios, so more seeds do not narrow the scenarios' part.
    """
    means, count = np.array([estimate.mean for estimate in estimates]), len(estimates)
    scenarios = np.mean([estimate.high - estimate.mean for estimate in estimates])
    training = stats.t.ppf(0.975, count - 1) * stats.sem(means) if count > 1 else 0.0
    mean, half = float(means.mean()), math.hypot(scenarios, training)
    return Estimate(mean, mean - half, mean + half)


def _rounded(numbers: dict[str, float]) -> dict[str, float]:
    return {name: round(number, 6) for name, number in numbers.items()}
