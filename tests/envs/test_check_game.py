"""What `check_game` and the first making of a game say about its faults."""

import numpy as np
import pytest

import hooked
import swarmenv
from support import IDS
from swarmenv.envs.parallel import ParallelEnv

pytestmark = pytest.mark.usefixtures("registry")
Good = hooked.Slippery


def step_with(change):
    def step(self, state, defender, attacker):
        return change(*Good.step(self, state, defender, attacker), state)

    return step


def spend(following, reward, info, state):
    state.defender[:] = following.defender
    return following, reward, info


AT_ONCE = {
    "step changes its argument": {"step": step_with(spend)},
    r"reward must be numbers of shape \(\d,\), not float64 of shape \(\d, 1\)": {
        "step": step_with(lambda state, reward, info, _: (state, reward[:, None], info))
    },
    "not finite": {"step": step_with(lambda state, reward, info, _: (state, reward * np.nan, info))},
    "define the method `terminated`": {
        "step": step_with(lambda state, reward, *_: (state, reward, {"terminated": reward > 0}))
    },
    "leaves the defender no move in round 1": {"action_mask": lambda *x: Good.action_mask(*x) & False},
    "action_mask for the defender must be bool": {"action_mask": lambda *x: Good.action_mask(*x) * 1},
    "terminated must be bool of shape": {"terminated": lambda *x: Good.terminated(*x).any()},
    "Both sides see the same": {
        "observe": lambda self, state: dict.fromkeys(("defender", "attacker"), self.vector(state))
    },
    "must give a state": {"deal": lambda self, state, chance: (state, 0)},
}
IN_FULL = {
    "mixes rows": {"step": step_with(lambda state, reward, info, _: (state, reward - reward.mean(), info))},
    "in different ways": {
        "step": step_with(
            lambda state, reward, info, _: (state, np.random.default_rng().normal(reward), info)
        )
    },
}


def register(methods):
    swarmenv.register_game("Faulty-v0", type("Faulty", (Good,), methods), max_cycles=4)


@pytest.mark.parametrize("env_id", [*IDS, "Goofspiel-v0", "OshiZumo-v0", "Slippery-v0"])
def test_a_sound_game_passes(env_id):
    hooked.register()
    assert swarmenv.check_game(env_id, 2, max_cycles=4, resolution=16) is None


@pytest.mark.parametrize("fault", [*AT_ONCE, *IN_FULL])
def test_a_fault_is_named(fault):
    register((AT_ONCE | IN_FULL)[fault])
    with pytest.raises(ValueError, match=fault):
        swarmenv.check_game("Faulty-v0")
    for _ in range(2 * (fault in AT_ONCE)):
        with pytest.raises(ValueError, match=fault):
            ParallelEnv("Faulty-v0")


def test_an_observation_out_of_bounds_is_a_warning_when_the_game_is_made():
    register({"vector": lambda *x: Good.vector(*x) + 7})
    with pytest.warns(UserWarning, match="observes 11, outside Box.*`bounds`"):
        ParallelEnv("Faulty-v0")
    with pytest.raises(ValueError, match="`bounds`"):
        swarmenv.check_game("Faulty-v0")
