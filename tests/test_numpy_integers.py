"""NumPy's integers serve wherever Python's do, and leave no trace in results."""

import json

import gymnasium
import numpy as np
import pytest

import swarmenv
from swarmenv import markov_v0, viewer


def episode(number, folder):
    env = gymnasium.make("swarmenv/Endurance-v0", n_defenders=number(3), max_cycles=number(4)).unwrapped
    env.reset(seed=number(127))
    return env.step(number(1))[1]


def held_policy(number, folder):
    env = markov_v0.parallel_env()
    env.reset(seed=0)
    return env.game.rollout(env.get_state().state, number(1), number(2)).value.tolist()


def evaluation(number, folder):
    return swarmenv.evaluate("Formation-v0", "ring", episodes=number(2), seed=number(127)).to_dict()


def recording(number, folder):
    return viewer.show(
        "Formation-v0", seed=number(127), episodes=number(2), scale=0.25, out=folder / "a.png"
    ).results()


def variant(number, folder):
    return swarmenv.Variant(asset=[number(0), number(1)], effort_shift=number(2)).to_toml()


@pytest.mark.parametrize("use", [episode, held_policy, evaluation, recording, variant])
def test_the_result_is_that_of_pythons_integers(use, tmp_path):
    assert len({json.dumps(use(number, tmp_path)) for number in (int, np.int8, np.uint64)}) == 1
