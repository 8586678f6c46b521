"""Each field of a variant: what it means, and the check that turns a user's value into plain tuples and floats."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from swarmenv.checks import check_number, suggestion
from swarmenv.games import endurance, layouts, markov

MAX_MOVES = 16
MAX_NAME = 100_000
MAX_POINTS = 4096
MAX_SCREENS = 256
MAX_JITTER = 0.25
MAX_EFFORT_SHIFT = 10.0
BASELINE_NAMES = frozenset(
    "uniform nash qre mw tuned-screen lookahead myopic paced ranked minimax best-response".split()  # noqa: SIM905
)
"""A move's name is also the policy that holds it, so no move may have one of these."""

_SHAPES = (*layouts.DEFENDER_FORMATIONS, *layouts.ATTACKER_FORMATIONS)
_ONE_OF = f"one of {', '.join(_SHAPES)}"


class Field(NamedTuple):
    """One field of a variant."""

    check: Callable[[str, Any], Any]
    """From the field's name and a value to its plain form. Raises ValueError."""
    comment: str
    """What a file says above it."""


def _listed(name: str, value: Any, wanted: str, low: int, high: int) -> Sequence[Any]:
    items = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(items, str | bytes) or not isinstance(items, Sequence):
        raise ValueError(f"{name} must be a list of {wanted}, not {value!r:.60}")
    if not low <= len(items) <= high:
        raise ValueError(f"{name} must be a list of {wanted}, but it has {len(items)}")
    return items


def _number(name: str, value: Any, low: float = 0.0, high: float = 1.0) -> float:
    return check_number(name, value, low, high) + 0.0  # Minus zero would change the digest.


def _row(name: str, value: Any, size: int, low: float = 0.0) -> tuple[float, ...]:
    items = _listed(name, value, f"{size} numbers", size, size)
    return tuple(_number(f"{name}[{index}]", item, low) for index, item in enumerate(items))


def _pairs(name: str, value: Any, most: int, low: float) -> tuple[tuple[float, ...], ...]:
    items = _listed(name, value, f"1 to {most} pairs of numbers", 1, most)
    return tuple(_row(f"{name}[{index}]", item, 2, low) for index, item in enumerate(items))


def _formation(name: str, value: Any) -> Any:
    if not isinstance(value, str):
        return _pairs(name, value, MAX_POINTS, -1.0)
    if value not in _SHAPES:
        raise ValueError(
            f"{name} is the unknown formation {value!r}{suggestion(value, _SHAPES)}; "
            f"give {_ONE_OF}, or a list of [x, y] offsets"
        )
    return str(value)


def _table(name: str, value: Any, entry: Callable[[str, Any], Any]) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a table of moves by name, not {value!r:.60}")
    if not 1 <= len(value) <= MAX_MOVES:
        raise ValueError(f"{name} must have 1 to {MAX_MOVES} moves, but it has {len(value)}")
    table: dict[str, Any] = {}
    for given, item in value.items():
        if (
            not isinstance(given, str)
            or not given.strip()
            or not given.isprintable()
            or len(given) > MAX_NAME
        ):
            raise ValueError(
                f"{name} has a move named {given!r:.60}; a name is printable text, of up to {MAX_NAME:,} characters"
            )
        move = unicodedata.normalize("NFC", str(given))  # Macs may save an accent apart from its letter.
        if move in table:
            raise ValueError(f"{name} has two moves named {move!r}")
        if move.partition(":")[0] in BASELINE_NAMES:
            raise ValueError(f"{name} has a move named {move!r}, which is a baseline's name; choose another")
        try:
            table[move] = entry(f"{name}.{move}", item)
        except ValueError as error:
            if move not in FIELDS:
                raise
            raise ValueError(f"{error}. To set the field {move}, put it above the first [table]") from None
    return table


def _formations(name: str, value: Any) -> dict[str, Any]:
    table = _table(name, value, _formation)
    for move in table:
        if (full := move + endurance.FULL) in table:
            raise ValueError(f"{name} has {full!r}, which is Endurance's name for {move!r} at full effort")
    return table


_FORMATIONS = (
    "The {}'s formations, 1 to 16 by name. Each is a built-in's name or [[x, y], ...] offsets from the asset. "
    "As many points as agents stand as given. Any other number is an outline, with the agents evenly spaced on it."
)

FIELDS = {
    "defender_formations": Field(_formations, _FORMATIONS.format("defender")),
    "attacker_formations": Field(_formations, _FORMATIONS.format("attacker")),
    "asset": Field(
        partial(_row, size=2),
        "The asset's place [x, y] in the unit square. The varied presets draw their own.",
    ),
    "jitter": Field(
        partial(_number, high=MAX_JITTER),
        f"The standard deviation of each agent's place, from 0 to {MAX_JITTER}.",
    ),
    "screen_grid": Field(
        partial(_pairs, most=MAX_SCREENS, low=0.0),
        "The [offset, span] pairs among which the screen is tuned.",
    ),
    "policies": Field(
        partial(_table, entry=partial(_row, size=markov.POLICIES.shape[1])),
        "The Markov defender's moves, 1 to 16 by name. Each is six numbers from 0 to 1: base security, intensity, "
        "exposure, target error, entropy production, data capture. The varied preset draws as many rows, around "
        "the columns' means.",
    ),
    "modes": Field(
        partial(_table, entry=partial(_row, size=markov.MODES.shape[1])),
        "The Markov attacker's moves, 1 to 16 by name. Each is five numbers from 0 to 1: pressure, jamming, "
        "social stress, cost, pattern entropy.",
    ),
    "start": Field(
        partial(_row, size=len(markov.STATE_NAMES)),
        f"The Markov game's starting coordinates, from 0 to 1: {', '.join(markov.STATE_NAMES)}.",
    ),
    "effort_shift": Field(
        partial(_number, high=MAX_EFFORT_SHIFT),
        "What every matchup logit gains from the defender's full effort, and loses without it; "
        f"from 0 to {MAX_EFFORT_SHIFT:g}.",
    ),
    "low_pressure": Field(
        _number, "The share of leakage that is left when the attacker makes no full effort, from 0 to 1."
    ),
    "stock_share": Field(
        _number,
        "The share of rounds for which an average swarm has a full effort. "
        "A stock stays between a quarter and a half of the rounds, whatever this is.",
    ),
}
