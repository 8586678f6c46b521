"""A population as one policy."""

from collections.abc import Iterable, Iterator, Mapping
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarmenv.arrays import Array, namespace, on_host, to_numpy
from swarmenv.core.game import Game
from swarmenv.core.observations import map_observation
from swarmenv.core.options import AGENTS
from swarmenv.policies import scripted
from swarmenv.policies.loading import load, needed_options
from swarmenv.policies.player import Player, name_of
from swarmenv.policies.protocol import Composite, PolicySource, Seat
from swarmenv.policies.turn import Turn

MEMBERS = 15 << 16
"""Side s draws its member from the counter MEMBERS + s."""
_NAME = 48
"""The longest name that lists a mixture's members."""
_DEEPEST = 32
"""The most mixtures that a pickle holds inside one."""
_ROUNDING = 1e-9
"""How far below zero a solver may leave a weight."""


class Mixture(Composite):
    """A policy that draws one of its members for each episode, from the environment's seed, and plays as that one.

    This differs from averaging the members' probabilities: an opponent can learn which member it faces.

    Args:
        members: any policies, mixtures included. They are held, not copied.
        weights: each member's chance, in any scale. By default all are equal.
        name: for tables and the viewer.

    Example:
        >>> Mixture(["ring", "screen"], weights=[3, 1])
        Mixture(0.75 ring + 0.25 screen)
    """

    def __init__(
        self, members: Iterable[PolicySource], weights: ArrayLike | None = None, name: str | None = None
    ) -> None:
        if (
            isinstance(members, str | set | frozenset)
            or hasattr(members, "keys")
            or not isinstance(members, Iterable)
        ):
            raise ValueError(
                f"a mixture's members are a list of policies, not a {type(members).__name__}; "
                "give their chances as a second list, `weights`"
            )
        self.members = tuple(members)
        if not self.members:
            raise ValueError("a mixture needs at least one member")
        self.weights = _chances(weights, len(self.members))
        self._loaded = tuple(map(_loaded, self.members))
        drawn = [
            f"{w:.2g} " * bool(w < 1) + name_of(one)
            for w, one in zip(self.weights, self.members, strict=True)
            if w
        ]
        self.name = name or (
            listed if len(listed := " + ".join(drawn)) <= _NAME else f"mixture of {len(drawn)}"
        )
        self.env_options = {}
        for member in self._loaded:
            self.env_options = needed_options(self.env_options, {"defender": member})

    def __repr__(self) -> str:
        return f"Mixture({self.name})"

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickling and copying recurse, so a mixture of very many mixtures is stored as one of their members."""
        if len(self._nested()[0]) <= _DEEPEST:
            return super().__reduce_ex__(protocol)
        weights, members, loaded = zip(*self._flattened(), strict=True)
        flat = self.blank()
        vars(flat).update(vars(self), members=members, _loaded=loaded, weights=np.array(weights))
        return flat.__reduce_ex__(protocol)

    def leaves(self, role: str, game: Game) -> Iterator[tuple[float, Any]]:
        """The loaded members that can be drawn, with their chances. Mixtures among them are taken apart."""
        for weight, given, loaded in self._flattened():
            yield weight, given if isinstance(given, str) and scripted.baseline(given, game, role) else loaded

    def _nested(self) -> "tuple[list[Mixture], list[tuple[Mixture, Any]]]":
        """Each mixture that can be drawn, after those inside it; and the places of all other members, in order."""
        mixtures, places, seen = [], [], {self}
        path = [(self, iter(np.flatnonzero(self.weights)))]
        while path:
            mixture, rest = path[-1]
            if (place := next(rest, None)) is None:
                mixtures.append(path.pop()[0])
            elif not isinstance(member := mixture._loaded[place], Mixture):
                places.append((mixture, place))
            elif member not in seen:
                seen.add(member)
                path.append((member, iter(np.flatnonzero(member.weights))))
        return mixtures, places

    def _flattened(self) -> list[tuple[float, Any, Any]]:
        """The chance of each member that is no mixture, and that member as it was given and as it was loaded."""
        mixtures, places = self._nested()
        chances = dict.fromkeys(mixtures, 0.0) | {self: 1.0}
        for mixture in reversed(mixtures):
            for weight, member in zip(mixture.weights.tolist(), mixture._loaded, strict=True):
                if weight and isinstance(member, Mixture):
                    chances[member] += chances[mixture] * weight
        found = [(chances[x] * float(x.weights[i]), x.members[i], x._loaded[i]) for x, i in places]
        return [member for member in found if member[0]]

    def seat(self, role: str, game: Game) -> Seat:
        return _Drawn(self, role, game)


def identity(policy: Any) -> Any:
    """What is equal for two mentions of one policy, while both are alive."""
    if hasattr(policy, "__self__") and hasattr(policy, "__func__"):
        return id(policy.__self__), id(policy.__func__)
    return policy if isinstance(policy, str) else id(policy)


def _loaded(member: PolicySource) -> Any:
    try:
        return load(member)
    except ValueError:  # It may name a variant's move. If not, the error comes when it is seated.
        return member


def _chances(weights: Any, count: int) -> np.ndarray:
    try:
        found = np.ones(count) if weights is None else to_numpy(weights).astype(np.float64)
    except (TypeError, ValueError):
        found = np.empty(0)
    if (
        isinstance(weights, Mapping)
        or found.shape != (count,)
        or not (np.isfinite(found).all() and found.min() >= -_ROUNDING * found.max())
    ):
        raise ValueError(f"weights must be {count} finite numbers, none negative, not {weights!r}")
    if not found.max() > 0:
        raise ValueError("a mixture's weights must not all be zero")
    found = found.clip(0) / found.clip(0).sum()
    found.flags.writeable = False
    return found


class _Drawn(Seat):
    """The member follows from the scenario's key, so a snapshot, a copy or another batch draws the same one."""

    def __init__(self, mixture: Mixture, role: str, game: Game) -> None:
        chances: dict[Any, float] = {}
        policies = {}
        # A member that is listed twice is seated once, since one with memory must be asked once in a round.
        for weight, policy in mixture.leaves(role, game):
            key = identity(policy)
            chances[key], policies[key] = chances.get(key, 0.0) + weight, policy
        self.role, self.weights = role, np.array(list(chances.values()))
        self.players = [Player(policy, role, game) for policy in policies.values()]
        self.members = list(zip(chances.values(), self.players, strict=True))
        # With no one to tell it the other's strategy, `best-response` answers the last move.
        self.remembers = any(one.remembers or one.responds for one in self.players)
        self.sees_matrix = any(one.sees_matrix for one in self.players)
        self.erratic = any(one.erratic for one in self.players)
        kept = sum(one.row_bytes for one in self.players if one.seat)
        self.row_bytes = kept + max(one.view.row_bytes for one in self.players)

    def strategy(self, turn: Turn) -> Array:
        backend, xp = turn.game.backend, namespace(turn.key)
        luck = backend.uniform(turn.key, MEMBERS + AGENTS.index(self.role), 1)
        drawn = (backend.floats(self.weights.cumsum()[:-1]) <= luck).sum(-1)
        seen: dict[int, Any] = {}
        found: Array = None
        for number, player in enumerate(self.players):
            rows = drawn == number
            if on_host(rows) and not rows.any():
                continue
            if on_host(rows) and player.caller is not None and not player.remembers:
                if id(player.view) not in seen:
                    seen[id(player.view)] = turn.observation(player.view)
                shown = map_observation(itemgetter(rows), seen[id(player.view)])
                some = backend.floats(player.caller.strategy(shown, turn.round[to_numpy(rows)]))
                answer = some[(rows.cumsum(0) - 1).clip(0)]
            else:  # Memory, and what a baseline keeps of its work, go by the whole batch.
                answer = player.strategy(turn)
            found = answer if found is None else xp.where(rows[:, None], answer, found)
        return found
