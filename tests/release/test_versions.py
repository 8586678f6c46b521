"""A version's episodes never change. If this fails, the change needs a new -vN, not new numbers here."""

import gymnasium
import pytest

import swarmenv  # noqa: F401

# The return, the mean of the last state and the mean of the last image, in episode 1 of seed 17.
RECORDED = {
    "Formation-v0": (1.5991259329, 0.48729525, 15.1359),
    "Markov-v0": (1.0423001389, 0.34606221, 24.6660),
    "FormationVaried-v0": (1.9506368281, 0.48852236, 15.5271),
    "MarkovVaried-v0": (1.0883639706, 0.48337278, 40.5015),
}


@pytest.mark.parametrize("env_id", RECORDED)
def test_recorded_episode(env_id):
    env = gymnasium.make(f"swarmenv/{env_id}", obs_mode="both", max_cycles=3)
    env.reset(seed=17)
    env.reset()
    steps = [env.step(action) for action in (1, 3, 2)]
    total, state, image = RECORDED[env_id]
    assert sum(step[1] for step in steps) == pytest.approx(total, abs=1e-9)
    assert steps[-1][0]["state"].mean() == pytest.approx(state, abs=1e-6)
    assert steps[-1][0]["raster"].mean() == pytest.approx(image, abs=1e-2)
