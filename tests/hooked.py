"""Users' games with chance, illegal moves and early endings. OpenSpiel has both too."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

import swarmenv
from swarmenv.arrays import namespace
from swarmenv_audits.bench.goofspiel import Goofspiel


class Ring(NamedTuple):
    key: Any
    defender: Any
    """The coins that it has left."""
    attacker: Any
    place: Any
    """The wrestler's, from the middle."""


class OshiZumo(swarmenv.Game):
    """The higher bid pushes the wrestler one step. A side wins if he ends on the other's half."""

    own_options: ClassVar = {"coins": 4, "size": 1}

    def __init__(self, options, backend):
        super().__init__(options, backend)
        self.coins, self.size = options.own["coins"], options.own["size"]
        self.bids = backend.integers(np.arange(self.coins + 1))
        self.moves = dict.fromkeys(("defender", "attacker"), tuple(f"bid-{n}" for n in range(self.coins + 1)))
        self.bounds = -self.size - 1, self.coins

    def draw(self, seed, episode):
        return Ring(self.backend.key(seed, episode), 0 * seed + self.coins, 0 * seed + self.coins, 0 * seed)

    def step(self, state, defender, attacker):
        sign = namespace(defender).sign
        place = state.place + sign(defender - attacker)
        following = Ring(state.key, state.defender - defender, state.attacker - attacker, place)
        return following, self.backend.floats(sign(place) - sign(state.place)), {"push": place - state.place}

    def action_mask(self, state, role):
        return self.bids <= getattr(state, role)[:, None]

    def terminated(self, state):
        return (abs(state.place) > self.size) | (state.defender + state.attacker == 0)

    def vector(self, state):
        return self.backend.joined(state[1:])


class Slippery(OshiZumo):
    """All four hooks: the wrestler starts off centre, and may slip either way after a push, for a reward."""

    def deal(self, state, chance):
        return state._replace(place=chance(self._odds(state, [1, 2, 1])) - 1)

    def roll(self, state, chance):
        slip = chance(self._odds(state, [3, 1])) * (2 * chance(self._odds(state, [1, 2])) - 1)
        place = (state.place + slip).clip(-self.size - 1, self.size + 1)
        return state._replace(place=place), self.backend.floats(slip) / 4

    def _odds(self, state, weights):
        return 0 * state.place[:, None] + self.backend.integers(weights)


def register():
    swarmenv.register_game("Goofspiel-v0", Goofspiel, max_cycles=4)
    swarmenv.register_game("OshiZumo-v0", OshiZumo, max_cycles=4)
    swarmenv.register_game("Slippery-v0", Slippery, max_cycles=4)
