"""A mixture's arguments are used, or refused."""

import copy
import pickle
from collections import UserDict

import pytest

from support import close
from swarmenv import Mixture, batch

GAME = batch.open_game("Formation-v0")


def chances(mixture):
    found = {}
    for weight, name in mixture.leaves("defender", GAME):
        found[name] = found.get(name, 0.0) + weight
    return found


@pytest.mark.parametrize(
    "arguments", [[UserDict(ring=0.9, screen=0.1)], [{"ring", "screen"}], [["ring"], UserDict({0: 1.0})]]
)
def test_a_mapping_or_a_set_is_refused(arguments):
    with pytest.raises(ValueError, match="weights"):
        Mixture(*arguments)


def test_members_keep_their_order_and_their_chances():
    inner = Mixture(["wedge", "ring", "dispersed"], [1, 3, 0])
    found = chances(Mixture(["screen", inner, Mixture(["ring", inner])], [2, 1, 1]))
    assert list(found) == ["screen", "wedge", "ring"]
    close(found, {"screen": 0.5, "wedge": 0.375 * 0.25, "ring": 0.125 + 0.375 * 0.75})


def test_nesting_costs_no_more_than_the_mixtures_made():
    deep = shared = "ring"
    for _ in range(2000):
        deep = Mixture([deep, "screen"], [999, 1])
    for _ in range(100):
        shared = Mixture([shared, Mixture([shared, "screen"], [49, 1])])
    for mixture, ring in (deep, 0.999**2000), (shared, 0.99**100):
        for same in mixture, copy.deepcopy(mixture), pickle.loads(pickle.dumps(mixture)):
            close(chances(same), {"ring": ring, "screen": 1 - ring})
