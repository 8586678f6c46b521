"""Episodes that are played for a score: a batch of them, from their start to their end."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from swarmenv import hashing, policies
from swarmenv.arrays import Array, arange, like, namespace, pick
from swarmenv.core.game import map_state
from swarmenv.core.options import AGENTS
from swarmenv.core.play import play_round
from swarmenv.policies import Player, Turn
from swarmenv.policies.turn import where_rows
from swarmenv.solvers.engine import rows_of


@dataclass
class Replay(Turn):
    """Copies of a few scenarios, in each of which the players and chance draw differently."""

    draws: Array

    @property
    def key(self) -> Array:
        return self.draws


def copies(start: Turn, width: int, batch: int) -> Replay:
    """Each scenario `width` times in a row. Each `batch` has other draws."""
    integers, rows = start.game.backend.integers, np.arange(len(start.round)).repeat(width)
    state = rows_of(start.state, integers(rows))
    salt = integers(hashing.mix(1 + batch * width + np.arange(len(rows)) % width))
    draws = namespace(salt).stack([state.key[:, 0] ^ salt, state.key[:, 1]], -1)
    return Replay(start.game, state, start.round[rows], start.rounds_left[rows], draws)


class Episodes:
    """A row whose episode has ended earns nothing more. Players are shown a live row's state in its place."""

    def __init__(self, start: Turn[Any]) -> None:
        self.start = self.turn = start
        self.game, self.rounds = start.game, int(start.rounds_left[0])
        self.state = start.state
        """Each row's own latest state."""
        self.live: Array = start.key[:, 0] >= 0
        self.rewards: list[Array] = []
        self.over = False

    def legal(self, role: str, moves: Array) -> Array:
        """The moves, with a legal one in place of any other."""
        if not self.game.masked(role):
            return moves
        mask = self.game.action_mask(self.turn.state, role)
        return namespace(moves).where(pick(mask, moves), moves, (1 * mask).argmax(1))

    def play(self, players: dict[str, Player]) -> tuple[Array, Array]:
        """Play a round with moves drawn from the players' strategies, and give those strategies."""
        strategies = policies.strategies(self.turn, players["defender"], players["attacker"])
        self.step(*map(self.turn.sample, AGENTS, strategies))
        return strategies

    def step(self, defender: Array, attacker: Array) -> None:
        """Play a round with these moves."""
        game, turn, xp = self.game, self.turn, namespace(self.live)
        state, reward, _ = play_round(game, turn.state, defender, attacker, turn.round, turn.key)
        reward, moves = game.backend.floats(reward), (defender, attacker)
        self.over = len(self.rewards) + 1 == self.rounds
        if "terminated" in game.hooks:
            live, rows = self.live, arange(len(reward), reward)
            self.state = map_state(partial(where_rows, live), state, self.state)
            reward, self.live = reward * like(live, reward), live & ~game.terminated(state)
            self.over |= not self.live.any()
            state = rows_of(state, xp.where(self.live, rows, (1 * self.live).argmax()))
        else:
            self.state = state
        self.rewards.append(reward)
        self.turn = replace(
            turn, state=state, round=turn.round + 1, rounds_left=turn.rounds_left - 1, moves=moves
        )

    def value(self, rounds: int | None = None) -> Array:
        """The defender's value (B,) of the rewards so far, or of those of the first `rounds`."""
        paid = self.rewards[:rounds]
        paid = paid + [0.0 * self.rewards[0]] * (self.rounds - len(paid))
        return self.game.value(self.start.state, namespace(self.live).stack(paid, -1))
