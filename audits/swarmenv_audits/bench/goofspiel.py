"""Goofspiel with a random deck as a user would write it, and its NashConv against OpenSpiel's."""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any, ClassVar, NamedTuple

import numpy as np

import swarmenv
from swarmenv.arrays import Array, namespace
from swarmenv.core.options import AGENTS
from swarmenv_audits.bench.timing import Case, Side


class State(NamedTuple):
    """The cards that are left (B, cards), the prize on show (B,), and the defender's lead in points (B,)."""

    key: Array
    deck: Array
    defender: Array
    attacker: Array
    prize: Array
    lead: Array


class Goofspiel(swarmenv.Game):
    """Both sides bid a card for each prize, and the higher card takes it. The side with more points wins 1."""

    own_options: ClassVar = {"cards": 4}

    def __init__(self, options: Any, backend: Any) -> None:
        super().__init__(options, backend)
        self.cards = backend.integers(np.arange(count := options.own["cards"]))
        self.moves = dict.fromkeys(AGENTS, tuple(f"bid-{n + 1}" for n in range(count)))
        self.bounds = -(count**2), count**2

    def draw(self, seed: Array, episode: Array) -> State:
        full = 0 * seed[:, None] + self.cards >= 0
        return State(self.backend.key(seed, episode), full, full, full, 0 * seed, 0 * seed)

    def deal(self, state: State, chance: Any) -> State:
        prize = chance(state.deck)
        return state._replace(deck=self._less(state.deck, prize), prize=prize)

    def step(self, state: State, defender: Array, attacker: Array) -> tuple[State, Array, dict[str, Array]]:
        sign = namespace(defender).sign
        lead = state.lead + sign(defender - attacker) * (state.prize + 1)
        hands = self._less(state.defender, defender), self._less(state.attacker, attacker)
        reward = self.backend.floats(
            sign(lead) - sign(state.lead)
        )  # These add up to the sign of the last lead.
        return State(state.key, state.deck, *hands, state.prize, lead), reward, {}

    def roll(self, state: State, chance: Any) -> tuple[State, Array]:
        return self.deal(state, chance), 0 * state.lead

    def action_mask(self, state: State, role: str) -> Array:
        return getattr(state, role)

    def vector(self, state: State) -> Array:
        return self.backend.joined([self.backend.floats(x) for x in state[1:]])

    def _less(self, cards: Array, card: Array) -> Array:
        return cards & (self.cards != card[:, None])


def openspiel(bench: Any) -> Iterator[Case | str]:
    """The NashConv of uniform play. OpenSpiel's C++ needs the turn-based form."""
    if not find_spec("pyspiel"):
        yield "the group openspiel needs the openspiel extra"
        return
    import pyspiel

    swarmenv.register_game("BenchGoofspiel-v0", Goofspiel, max_cycles=4)
    turns = pyspiel.load_game_as_turn_based("goofspiel(num_cards=4,points_order=random)")

    def ours() -> float:
        found: Any = swarmenv.evaluate("BenchGoofspiel-v0", "uniform", episodes=1).nash_conv
        return float(found.mean)

    def theirs() -> float:
        return float(pyspiel.nash_conv(turns, pyspiel.UniformRandomPolicy(turns)))

    sides = Side(lambda _: (ours, 1)), "OpenSpiel's C++", Side(lambda _: (theirs, 1))
    yield Case("NashConv, Goofspiel of 4 cards", "policy", *sides, 10, lambda: abs(ours() - theirs()), 1e-6)
