"""The `Variant` class."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self, TypeAlias

from numpy.typing import ArrayLike

from swarmenv import pickles
from swarmenv.checks import suggestion
from swarmenv.lazy import lazy
from swarmenv.outputs import write_output
from swarmenv.variants import toml
from swarmenv.variants.fields import FIELDS

Formations: TypeAlias = Mapping[str, str | ArrayLike]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Variant:
    """Constants that replace a game's own. Every field is optional, and a game ignores those it has no use for.

    The order of a table's names is the order of the actions. A bad value raises ValueError.

    Args:
        defender_formations: 1 to 16, by name. Each is a built-in's name, or (k, 2) offsets from the asset. As many
            points as agents stand as given. Any other number is an outline, with the agents evenly spaced on it.
        attacker_formations: the same, for the attacker.
        asset: (2,), its place in `Formation-v0`. The varied presets draw their own.
        jitter: the standard deviation of each agent's place.
        screen_grid: (K, 2), the offsets and spans among which the screen is tuned.
        policies: the Markov defender's moves, 1 to 16 rows of 6 numbers by name.
        modes: the Markov attacker's, 1 to 16 rows of 5.
        start: (11,), the Markov game's starting coordinates.
        effort_shift: in Endurance, what a matchup logit gains with the defender's full effort and loses without.
        low_pressure: the share of leakage that is left without the attacker's full effort.
        stock_share: the share of rounds for which an average swarm has a full effort, before the stock is held
            between a quarter and a half of them.

    Example:
        >>> from swarmenv import Variant, endurance_v0
        >>> variant = Variant(defender_formations={"ring": "ring", "post": [[0.2, -0.1], [0.2, 0.1]]})
        >>> endurance_v0.parallel_env(variant=variant).game.moves["defender"]
        ('ring', 'post', 'ring-full', 'post-full')
    """

    defender_formations: Formations | None = None
    attacker_formations: Formations | None = None
    asset: ArrayLike | None = None
    jitter: float | None = None
    screen_grid: ArrayLike | None = None
    policies: Mapping[str, ArrayLike] | None = None
    modes: Mapping[str, ArrayLike] | None = None
    start: ArrayLike | None = None
    effort_shift: float | None = None
    low_pressure: float | None = None
    stock_share: float | None = None

    def __post_init__(self) -> None:
        for name, field in FIELDS.items():
            if (given := getattr(self, name)) is not None:
                value = field.check(name, given)
                object.__setattr__(self, name, MappingProxyType(value) if type(value) is dict else value)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """The variant with these fields. An unknown one raises ValueError."""
        for name in fields:
            if name not in FIELDS:
                raise ValueError(
                    f"unknown field {name!r}{suggestion(name, FIELDS)}; the fields are {', '.join(FIELDS)}"
                )
        return cls(**fields)

    def to_dict(self) -> dict[str, Any]:
        """The fields that are set, as plain dicts, tuples and floats."""
        values = {name: getattr(self, name) for name in FIELDS}
        return {k: dict(v) if isinstance(v, Mapping) else v for k, v in values.items() if v is not None}

    @lazy
    def digest(self) -> str:
        """The SHA-256 of the fields, in hexadecimal. How a file spells them makes no difference."""
        return hashlib.sha256(json.dumps(self.to_dict()).encode()).hexdigest()

    def to_toml(self) -> str:
        """The text of its file, with a comment on each field."""
        return toml.dumps(self.to_dict())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the TOML file that `load_variant` reads. It may replace another variant, but no other kind of file."""
        write_output(path, self.to_toml(), "variant")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variant) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Variant({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced("variant", self.to_dict())
