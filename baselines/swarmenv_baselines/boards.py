"""Scoring the baselines on the test seeds. A board is one role in one game, against the uniform opponent."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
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
from swarmenv.policies.scripted import baseline
from swarmenv.scenarios import FormationGame
from swarmenv.variants import Variant
from swarmenv_baselines import checkpoint, pretrained, seeds, stored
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

    def evaluate(self, policy: Any, scenarios: range, solved: int | None = None) -> Evaluation:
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
            **(self.rules | fixed | dict(options.own)),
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


@dataclass(frozen=True)
class Entry:
    """A row to be scored: one policy, or a learned one for each training seed."""

    name: str
    kind: str
    """One of "constant", "scripted", "learned" and "yours"."""
    policies: Sequence[Any]


def baselines(board: Board, scenarios: range) -> Iterator[Entry]:
    """The quick scripted baselines, and the best scenario-blind mix."""
    game = board.game()
    for name in policies.baseline_names(game, board.role):
        if not getattr(baseline(name, game, board.role), "slow", False):
            yield Entry(name, "constant" if name in game.moves[board.role] else "scripted", [name])
    if _is_one_matrix(game, board.role):
        yield Entry(BLIND, "scripted", [_blind(game, board.role, scenarios)])


def trained(runs: Path) -> list[Entry]:
    """The policies in a folder of runs."""
    return [
        Entry(name, "learned", [checkpoint.load(paths[seed], name) for seed in sorted(paths)])
        for name, paths in pretrained.catalogue(runs).items()
    ]


def learned(board: Board, entries: Sequence[Entry]) -> tuple[list[Entry], dict[str, str]]:
    """Those of `trained` that can play a board, and why the others that were made for its game cannot."""
    game, playing, refusals = board.game(), [], {}
    for entry in entries:
        first = entry.policies[0]
        seat = first.role, first.env_options.get("defender_action", "formation")
        if seat != (board.role, board.defender_action) or not first.is_made_for(game):
            continue
        if len({_setting(policy) for policy in entry.policies}) > 1:
            raise ValueError(
                f"the seeds of {entry.name} were trained on different games; give each its own --out"
            )
        try:
            policies.Player(first, board.role, game)
        except ValueError as error:
            refusals[entry.name] = str(error)
        else:
            playing.append(entry)
    return playing, refusals


def _setting(policy: Policy) -> str:
    return repr((policy.env_id, policy.description.get("variant"), sorted(policy.env_options.items())))


def _is_one_matrix(game: Game, role: str) -> bool:
    return scoring(game.options.env_id).one_shot and not game.continuous(role) and not game.departure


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


def entrants(names: Sequence[str], boards: Sequence[Board], role: str | None) -> dict[Board, list[Entry]]:
    """Users' policies, each on those of `boards` where it survives a trial on a few validation scenarios."""
    found: dict[Board, list[Entry]] = {board: [] for board in boards}
    for name in dict.fromkeys(names):
        policy = policies.load(name)
        side, refusals = getattr(policy, "role", role or "defender"), {}
        tried = [board for board in boards if board.role == side]
        for board in tried:
            try:
                board.evaluate(policy, seeds.VALIDATION[:5], solved=0)
            except Exception as error:  # Code written for one game may fail in any way in another.
                refusals[board] = str(error) if isinstance(error, ValueError) else repr(error)
            else:
                found[board].append(Entry(name, "yours", [policy]))
        if len(refusals) == len(tried):
            reasons = [
                f"in {b.env_id}, {why}"
                for b, why in refusals.items()
                if b == Board(b.env_id, side, variant=b.variant)
            ]
            detail = "; ".join(reasons[:1] if isinstance(policy, str) else reasons) or f"it plays the {side}"
            raise ValueError(f"{name} fits none of the chosen boards: {detail}")
    return found


def score(board: Board, entry: Entry, scenarios: range) -> dict[str, Any]:
    """The entry's row, as plain JSON values."""
    results = [board.evaluate(policy, scenarios) for policy in entry.policies]
    row: dict[str, Any] = {"policy": entry.name, "kind": entry.kind, "sees_matrix": results[0].sees_matrix}
    row |= {name: getattr(results[0], name) for name in ("episodes", "solved", "method")}
    for name in SCORES:
        estimates = [getattr(result, name) for result in results]
        row[name] = None if estimates[0] is None else _rounded(pooled(estimates)._asdict())
        if row[name] and entry.kind == "learned":
            row[name]["by_seed"] = [round(estimate.mean, 6) for estimate in estimates]
    if entry.kind == "learned":
        records = [policy.description.get("training", {}) for policy in entry.policies]
        row["obs_mode"] = entry.policies[0].env_options.get("obs_mode")
        row["steps"] = [record.get("steps") for record in records]
        row["cpu_seconds"] = [record.get("cpu_seconds") for record in records]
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
