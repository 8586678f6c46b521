"""Responses that can be played, and the fitting of one to a policy that can only be watched."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from swarmenv.arrays import to_numpy
from swarmenv.core.game import State
from swarmenv.evaluation.episodes import Episodes, copies
from swarmenv.policies import Player, Turn, other_role
from swarmenv.solvers.exploration import noise, wandering

WIDTH = 32
"""Episodes of a scenario that are played side by side."""
FITS, MEASURES = 4, 2
"""How many times that many episodes a response is fitted to, and then measured on."""
_ONE_ROUND = 4
"""One round is so cheap that it gets this many times the batches, in case a policy draws once for a whole batch."""
FRESH = FITS * _ONE_ROUND
"""The first batch that no fit sees."""
_STRAYING = 0.3
"""The largest share of random replies in the episodes that a response is refitted to."""
_STREAM = 40


class Walk(ABC):
    """A plan under way in W episodes of each of its B scenarios. Arrays are on the host."""

    node: np.ndarray | int = 0
    """(B, W): where each episode stands, for a plan on a graph."""

    @abstractmethod
    def reply(self) -> np.ndarray:
        """The response's moves (B, W) in this round."""

    @abstractmethod
    def worth(self, reply: np.ndarray) -> np.ndarray:
        """After `reply()`: a guess (B, W, moves) at the policy's return from here, by its move, against these."""

    @abstractmethod
    def advance(self, own: np.ndarray, reply: np.ndarray) -> None:
        """After `reply()`: go on from the policy's moves (B, W) and the replies that were really made."""

    def arrive(self, state: State) -> None:  # noqa: B027
        """After `advance`: take the B W states that followed, which show how chance fell."""


class Plan(ABC):
    """A response to one policy in a batch of scenarios."""

    rounds: int
    """How many rounds it covers."""

    @abstractmethod
    def walk(self, width: int) -> Walk:
        """Start `width` episodes in each scenario."""


class Record(NamedTuple):
    """Episodes of a policy against a response, by round, scenario and episode."""

    mix: np.ndarray
    """(T, B, W, moves): the policy's probabilities."""
    own: np.ndarray
    reply: np.ndarray
    node: np.ndarray
    """The walk's node, or -1 once the episode has ended."""
    luck: np.ndarray
    """What the policy's draws gained it, by the plan's guesses. Its expectation is zero."""


def steady(player: Player, rounds: int) -> bool:
    """Whether each member of a policy may be asked about any state, in any order."""
    return not player.erratic and (rounds == 1 or not player.remembers)


def play(
    episodes: Episodes,
    player: Player,
    rounds: int,
    walk: Walk | None,
    width: int,
    straying: np.ndarray | float = 0.0,
    stream: int = 0,
    seen: Callable[[], object] | None = None,
) -> Record:
    """Real episodes, in which the response is never told the policy's probabilities.

    Args:
        episodes: from `copies`.
        player: the policy.
        rounds: how many to play.
        walk: the response. With none, all replies must be random.
        width: the episodes of each scenario.
        straying: the share of random replies, for all episodes or for each of a scenario's.
        stream: which random replies.
        seen: called before each round.
    """
    game, role, shape = episodes.game, player.role, (rounds, len(episodes.live) // width, width)
    random = wandering(stream, rounds, width, len(game.moves[other_role(role)]))
    strays, mixes = noise(stream + 1, rounds, width) < straying, np.zeros((*shape, len(game.moves[role])))
    record = Record(mixes, np.zeros(shape, int), np.zeros(shape, int), np.full(shape, -1), np.zeros(shape))
    for t, (mix, own, reply, node, luck) in enumerate(zip(*record, strict=True)):
        if seen is not None:
            seen()
        strategy, live = player.strategy(episodes.turn), to_numpy(episodes.live).reshape(shape[1:])
        wanted = np.broadcast_to(np.where(strays[t], random[t], walk.reply() if walk else 0), shape[1:])
        moves = (
            episodes.turn.sample(role, strategy),
            episodes.legal(other_role(role), game.backend.integers(wanted.flatten())),
        )
        mix[:], own[:], reply[:] = (to_numpy(x).reshape(*shape[1:], *x.shape[1:]) for x in (strategy, *moves))
        episodes.step(*moves[:: 1 if role == "defender" else -1])
        if walk is not None:
            worth, node[:] = walk.worth(reply), np.where(live, walk.node, -1)
            luck[:] = live * (np.take_along_axis(worth, own[..., None], -1)[..., 0] - (mix * worth).sum(-1))
            walk.advance(own, reply)
            walk.arrive(episodes.turn.state)
        if episodes.over:
            break
    return record


def fitted(
    start: Turn, player: Player, rounds: int, fit: Callable[[Record], Plan], plan: Plan | None = None
) -> Plan:
    """Watch a policy against random replies, and then against each plan that `fit` makes of all episodes so far.

    A first `plan` only keeps track of the nodes.
    """
    records: list[Record] = []
    batches, width = _batches(FITS, rounds)
    for batch in range(batches):
        straying = np.linspace(0, _STRAYING, width) if batch and rounds > 1 else 1.0
        episodes, walk = Episodes(copies(start, width, batch)), plan.walk(width) if plan else None
        records.append(play(episodes, player, rounds, walk, width, straying, _STREAM + 2 * batch))
        if rounds > 1 or batch + 1 == batches:
            plan = fit(Record(*(np.concatenate(parts, 2) for parts in zip(*records, strict=True))))
    assert plan is not None
    return plan


def measured(start: Turn, player: Player, plan: Plan) -> np.ndarray:
    """An unbiased estimate (B,) of the policy's value against a plan, from episodes that no fit has seen."""
    (batches, width), found = _batches(MEASURES, plan.rounds), []
    for batch in range(batches):
        episodes = Episodes(copies(start, width, FRESH + batch))
        record = play(episodes, player, plan.rounds, plan.walk(width), width)
        found.append(earned(episodes, player.role, record, plan.rounds))
    return np.mean(found, 0)


def earned(episodes: Episodes, role: str, record: Record, rounds: int) -> np.ndarray:
    """The policy's mean value (B,) from the first `rounds` of a record, less its luck."""
    own = to_numpy(episodes.value(rounds)).reshape(record.own.shape[1:]) * sign_of(role)
    return (own - record.luck[:rounds].sum(0)).mean(-1)


def sign_of(role: str) -> float:
    """What turns the defender's value into that role's."""
    return 1.0 if role == "defender" else -1.0


def _batches(count: int, rounds: int) -> tuple[int, int]:
    return (count * _ONE_ROUND, WIDTH // 2) if rounds == 1 else (count, WIDTH)
