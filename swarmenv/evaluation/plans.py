"""Responses that can be played, and the fitting of one to a policy that can only be watched."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, namespace, to_numpy
from swarmenv.core.game import map_state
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

    @abstractmethod
    def reply(self) -> np.ndarray:
        """The response's moves (B, W) in this round."""

    @abstractmethod
    def worth(self, reply: np.ndarray) -> np.ndarray:
        """After `reply()`: a guess (B, W, moves) at the policy's return from here, by its move, against these."""

    @abstractmethod
    def advance(self, own: np.ndarray, reply: np.ndarray) -> None:
        """After `reply()`: go on from the policy's moves (B, W) and the replies that were really made."""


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
    luck: np.ndarray
    """What the policy's draws gained it, by the plan's guesses. Its expectation is zero."""
    reward: np.ndarray
    """The defender's."""


@dataclass
class Replay(Turn):
    """Copies of a few scenarios, in each of which the players draw differently."""

    draws: Array

    @property
    def key(self) -> Array:
        return self.draws


def steady(player: Player, rounds: int) -> bool:
    """Whether each member of a policy may be asked about any state, in any order."""
    return not player.erratic and (rounds == 1 or not player.remembers)


def copies(start: Turn, width: int, batch: int) -> Replay:
    """Each scenario `width` times in a row. Each `batch` has other draws."""
    integers, rows = start.game.backend.integers, np.arange(len(start.round)).repeat(width)
    state = map_state(itemgetter(integers(rows)), start.state)
    salt = integers(hashing.mix(1 + batch * width + np.arange(len(rows)) % width))
    draws = namespace(salt).stack([state.key[:, 0] ^ salt, state.key[:, 1]], -1)
    return Replay(start.game, state, start.round[rows], start.rounds_left[rows], draws)


def play(
    turn: Replay,
    player: Player,
    rounds: int,
    walk: Walk | None,
    width: int,
    stream: int | None = None,
    seen: Callable[[Turn], object] | None = None,
) -> Record:
    """Real episodes from `copies`, in which the response is never told the policy's probabilities.

    Args:
        turn: the first.
        player: the policy.
        rounds: how many to play.
        walk: the response. With none, all replies are random.
        width: the episodes of each scenario.
        stream: with one, some replies are random.
        seen: called with each turn.
    """
    game, role, shape, found = turn.game, player.role, (len(turn.round) // width, width), []
    random = wandering(stream or 0, rounds, width, len(game.moves[other_role(role)]))
    strays = noise((stream or 0) + 1, rounds, width) < np.linspace(0, _STRAYING, width) * (stream is not None)
    for t in range(rounds):
        if seen is not None:
            seen(turn)
        strategy = player.strategy(turn)
        mix = to_numpy(strategy).reshape(*shape, -1)
        own, luck = to_numpy(turn.sample(role, strategy)).reshape(shape), np.zeros(shape)
        if walk is None:
            reply = np.tile(random[t], (shape[0], 1))
        else:
            reply = np.where(strays[t], random[t], walk.reply())
            worth = walk.worth(reply)
            luck = np.take_along_axis(worth, own[..., None], -1)[..., 0] - (mix * worth).sum(-1)
            walk.advance(own, reply)
        moves = [game.backend.integers(x.reshape(-1)) for x in (own, reply)]
        state, reward, _ = game.step(turn.state, *moves[:: 1 if role == "defender" else -1])
        found.append((mix, own, reply, luck, to_numpy(reward).reshape(shape)))
        turn = Replay(game, state, turn.round + 1, turn.rounds_left - 1, turn.draws)
    return Record(*map(np.stack, zip(*found, strict=True)))


def fitted(start: Turn, player: Player, rounds: int, fit: Callable[[Record], Plan]) -> Plan:
    """Watch a policy against random replies, and then against each plan that `fit` makes of all episodes so far."""
    records: list[Record] = []
    plan, (batches, width) = None, _batches(FITS, rounds)
    for batch in range(batches):
        walk = None if plan is None else plan.walk(width)
        records.append(play(copies(start, width, batch), player, rounds, walk, width, _STREAM + 2 * batch))
        if rounds > 1 or batch + 1 == batches:
            plan = fit(Record(*(np.concatenate(parts, 2) for parts in zip(*records, strict=True))))
    assert plan is not None
    return plan


def measured(start: Turn, player: Player, plan: Plan) -> np.ndarray:
    """An unbiased estimate (B,) of the policy's value against a plan, from episodes that no fit has seen."""
    (batches, width), found = _batches(MEASURES, plan.rounds), []
    for batch in range(batches):
        turn = copies(start, width, FRESH + batch)
        record = play(turn, player, plan.rounds, plan.walk(width), width)
        found.append(earned(turn, player.role, record, plan.rounds))
    return np.mean(found, 0)


def earned(first: Turn, role: str, record: Record, rounds: int) -> np.ndarray:
    """The policy's mean value (B,) from the first `rounds` of a record, less its luck."""
    rewards = record.reward.reshape(len(record.reward), -1).T * (np.arange(len(record.reward)) < rounds)
    value = to_numpy(first.game.value(first.state, first.game.backend.floats(rewards)))
    own = value.reshape(record.own.shape[1:]) * (1.0 if role == "defender" else -1.0)
    return (own - record.luck[:rounds].sum(0)).mean(-1)


def _batches(count: int, rounds: int) -> tuple[int, int]:
    return (count * _ONE_ROUND, WIDTH // 2) if rounds == 1 else (count, WIDTH)
