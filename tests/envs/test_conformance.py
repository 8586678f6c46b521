"""The checkers of PettingZoo, Gymnasium and Stable-Baselines3, across the options."""

from functools import partial
from itertools import product
from types import SimpleNamespace

import gymnasium
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as checks
from stable_baselines3.common.env_checker import check_env as check_sb3

from support import IDS
from swarmenv import formation_v0, markov_v0

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(recommend|different|should be gymnasium|minimal resolution|is deprecated).*"
)

EXTREMES = [
    {"n_defenders": 1, "n_attackers": 1, "resolution": 16, "bandwidth": 0, "sketch": "synthetic"},
    {"n_defenders": 33, "n_attackers": 5, "resolution": 37, "sketch": "uavswarm", "max_cycles": 3},
]
FORMATION = product(IDS[:4:2], ["raster", "state", "both", "options"], ["formation", "screen"], EXTREMES)
MARKOV = product(IDS[1:4:2], ["raster", "state", "both"], EXTREMES)
ENDURANCE = product(["options", "state", "both"], EXTREMES)
CASES = [
    ("FormationVaried-v0", {"obs_mode": "matchups"}),
    *(("Endurance-v0", {"obs_mode": obs, **rest}) for obs, rest in ENDURANCE),
    *((env_id, {}) for env_id in IDS),
    *(
        (env_id, {"obs_mode": obs, "defender_action": action, **rest})
        for env_id, obs, action, rest in FORMATION
    ),
    *((env_id, {"obs_mode": obs, **rest}) for env_id, obs, rest in MARKOV),
]


@pytest.mark.parametrize(("env_id", "options"), CASES)
def test_pettingzoo(env_id, options):
    aec, parallel = (
        partial(pettingzoo.make, api, f"swarmenv/{env_id}", **options) for api in ("aec", "parallel")
    )
    checks.parallel_api_test(parallel(), 8)
    checks.api_test(aec(), 30)
    checks.seed_test(aec, 8)
    checks.parallel_seed_test(parallel, 8)
    checks.state_test(aec(), parallel())
    checks.max_cycles_test(SimpleNamespace(env=aec, parallel_env=parallel))


@pytest.mark.parametrize("role", ["defender", "attacker"])
@pytest.mark.parametrize(("env_id", "options"), CASES)
def test_gymnasium_and_sb3(env_id, options, role):
    env = gymnasium.make(f"swarmenv/{env_id}", role=role, **options).unwrapped
    check_env(env, skip_render_check=bool(options))
    check_sb3(env)


@pytest.mark.parametrize("module", [formation_v0, markov_v0])
def test_modules(module):
    checks.max_cycles_test(module)
    checks.api_test(module.raw_env(preset="varied"), 30)
    checks.parallel_api_test(pettingzoo.utils.aec_to_parallel(module.env(max_cycles=1)), 1)
