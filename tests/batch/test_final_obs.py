"""Batches that leave out the observation on which an episode ended."""

import pickle

import numpy as np
import pytest

from support import IDS, close, random_actions
from swarmenv import batch


@pytest.mark.parametrize("autoreset", [True, False])
@pytest.mark.parametrize("env_id", IDS)
def test_nothing_else_changes(env_id, autoreset):
    options = {"obs_mode": "both", "resolution": 16, "max_cycles": 3, "autoreset": autoreset}
    full, spare = (batch.make(env_id, 5, "cpu", final_obs=flag, **options) for flag in (True, False))
    rng = np.random.default_rng(0)
    close(spare.reset(seed=2), full.reset(seed=2), 0)
    for step in range(7 if autoreset else 3):
        moves = random_actions(full, rng, 5)
        expected = full.step(moves)
        for info in expected[4].values():
            assert (info.pop("final_obs", None) is not None) == autoreset
        close(spare.step(moves), expected, 0)
        if step == 0 and autoreset:
            mask = {"reset_mask": np.arange(5) < 2}
            close(spare.reset(options=mask), full.reset(options=mask), 0)
            spare = pickle.loads(pickle.dumps(spare))


def test_a_step_draws_one_image(monkeypatch):
    envs, drawn = batch.make("Formation-v0", 2, "cpu", final_obs=False), []
    envs.reset(seed=0)
    monkeypatch.setattr(envs.game, "image", lambda state: drawn.append(state) or np.zeros((2, 64, 64, 3)))
    envs.step({"defender": [0, 1], "attacker": [2, 3]})
    assert len(drawn) == 1
