"""What `evaluate` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from swarmenv.batch.stream import Moments
from swarmenv.core.game import Game
from swarmenv.core.options import EnvOptions
from swarmenv.evaluation.display import Grid, Shown

EXACT, FITTED, ENCLOSED, LOWER_BOUND, AS_PLAYED = "exact", "fitted", "enclosed", "lower bound", "as played"
"""The values of `Evaluation.method`."""
SCORES = ("value", "security", "exploitability", "exploitability_bound", "nash_conv", "survival")
KNOWS_ALL = "A best response knows the whole state, also what the observation hides."

_FOR_PEOPLE = ("render_mode", "background")


class Estimate(NamedTuple):
    """A mean over scenarios, and its 95% interval. One scenario has no interval: both ends are then NaN."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, values: "Moments | np.ndarray") -> "Estimate":
        """The estimate from each scenario's value (B,), or from their moments."""
        moments = values if isinstance(values, Moments) else Moments.of(values)
        return cls(float(moments.mean), *map(float, moments.interval))

    def ends(self) -> str:
        """The interval, for a table."""
        return "-" if math.isnan(self.low) else f"{self.low:z.4f} to {self.high:z.4f}"


@dataclass(frozen=True, repr=False)
class Evaluation(Shown):
    """What `evaluate` found. Values are the evaluated role's own, so an attacker's are negative."""

    env_id: str
    role: str
    policy: str
    opponent: str
    sees_matrix: bool
    """Whether the policy reads the rules' payoffs, which no observation shows."""
    episodes: int
    seed: int
    rounds: int
    value: Estimate
    """What the policy earns against the opponent, in the unit of the game's own `value`."""
    security: Estimate | None = None
    """The value against a best response, which knows the whole state. Unless `method` is "exact", the best found."""
    exploitability: Estimate | None = None
    """The game's value less `security`, scenario by scenario."""
    nash_conv: Estimate | None = None
    """The exploitabilities of the policy and its opponent together."""
    survival: Estimate | None = None
    """Markov: the share of episodes in which the stock never ran out and the stress never saturated."""
    final_state: dict[str, float] | None = None
    """Markov: the mean last state, by symbol."""
    solved: int | None = None
    """The number of first scenarios that `security`, `exploitability` and `nash_conv` are means over."""
    method: str | None = None
    """How those three were found.

    - "exact": by induction over every state, after a test that the policy is a function of the observation.
    - "fitted": by the best of several responses, in a game that is too long to unroll. It is a lower bound.
    - "enclosed": for a mixture. The true exploitability lies between `exploitability` and `exploitability_bound`.
    - "lower bound": by a response that was fitted to the policy's play, and then measured on fresh episodes.
    - "as played": for a continuous action over several rounds, each round's worst case along the opponent's play.
    """
    opponent_method: str | None = None
    """The same for the opponent's part of `nash_conv`, which is a lower bound unless both methods are "exact"."""
    note: str | None = None
    """Why a score that the game usually has is missing, or is weaker than usual."""
    searched: bool = False
    """Whether `search` added the other scenarios to `security`, which is then an upper bound over all episodes."""
    exploitability_bound: Estimate | None = None
    """No response gains more than this. It is there where `method` is "exact" or "enclosed"."""
    variant: str | None = None
    """The digest of the variant that was played."""
    game: str = ""
    """The game's class."""
    options: dict[str, Any] = field(default_factory=dict, hash=False)
    """All the game's options in force, with the sketch and the variant by digest."""
    scenarios: dict[str, np.ndarray] | None = field(default=None, compare=False)
    """With `per_scenario`: "seed" and each score as an array (episodes,), with NaN where a scenario was not solved."""

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values, with None for NaN. `scenarios` is there only if it was asked for."""
        found = {one.name: plain(getattr(self, one.name)) for one in fields(self)}
        return {name: value for name, value in found.items() if name != "scenarios" or value is not None}

    def qualifier(self, score: str) -> str:
        """What follows a score's name where the true figure may lie to one side of it."""
        if score == "security" and (self.searched or self.method not in (EXACT, AS_PLAYED)):
            return ", at most"
        methods = {"exploitability": [self.method], "nash_conv": [self.method, self.opponent_method]}
        return ", at least" * any(method != EXACT for method in methods.get(score, []))

    def grid(self) -> Grid:
        counts = dict.fromkeys(SCORES, self.solved or 0) | dict.fromkeys(("value", "survival"), self.episodes)
        counts |= {"security": self.episodes} if self.searched else {}
        found = {name: (x, count) for name, count in counts.items() if (x := getattr(self, name)) is not None}
        if self.method == EXACT:
            found.pop("exploitability_bound", None)
        found = {name + self.qualifier(name): x for name, x in found.items()}
        caption = [
            f"Method: {self.method}. {KNOWS_ALL}" if self.method else "",
            "The policy sees the payoffs." * self.sees_matrix,
            f"Note: {self.note}." if self.note else "",
        ]
        variant = f" (variant {self.variant[:8]})" if self.variant else ""
        title = f"{self.env_id}{variant}: {self.policy} as the {self.role}, against {self.opponent}"
        return estimates_grid(title, "mean", found, " ".join(filter(None, caption)))


def described(game: Game) -> dict[str, Any]:
    """The fields by which a result knows its game."""
    given, kind = game.options, type(game)
    options = {name: getattr(given, name) for name in EnvOptions.__annotations__ if name not in _FOR_PEOPLE}
    options |= {"sketch": given.sketch.digest, "variant": given.variant and given.variant.digest}
    return {
        "env_id": given.env_id,
        "variant": options["variant"],
        "game": f"{kind.__module__}.{kind.__qualname__}",
        "options": plain(options | dict(given.own)),
    }


def estimates_grid(title: str, heading: str, found: Mapping[str, tuple[Estimate, int]], caption: str) -> Grid:
    """A table with a row for each estimate and its number of scenarios."""
    rows = [[name, f"{x.mean:z.4f}", x.ends(), f"{count:,}"] for name, (x, count) in found.items()]
    return Grid(title, ["", heading, "95% interval", "scenarios"], rows, caption)


def plain(value: Any) -> Any:
    """A field as a JSON value."""
    if isinstance(value, Estimate | dict):
        return {k: plain(x) for k, x in (value._asdict() if isinstance(value, Estimate) else value).items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(x) for x in value]
    if isinstance(value, float) and math.isnan(value):
        return None
    return value if isinstance(value, str | int | float | None) else repr(value)
