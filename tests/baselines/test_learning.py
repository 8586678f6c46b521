"""The learners improve on uniform play."""

from dataclasses import replace

import swarmenv
from swarmenv_baselines.recipes import RECIPES
from swarmenv_baselines.training import Run


def scores(name, steps, folder, role="defender", **changes):
    """The evaluations of uniform play and of a briefly trained policy, read back from its file."""
    recipe = replace(RECIPES[name], steps=steps, stage=100, score_every=steps, **changes)
    Run(recipe, 0, folder).train()
    return [
        swarmenv.evaluate(recipe.env_id, policy, role=role, episodes=1024, seed=5_000_000)
        for policy in ("uniform", folder / f"{role}.json")
    ]


def test_ppo_improves_on_uniform_play(tmp_path):
    # No constant policy gains here, and choosing perfectly by scenario gains about 0.06.
    uniform, learned = scores("ppo-markov-varied-state", 120_000, tmp_path)
    assert learned.value.low > uniform.value.high + 0.02


def test_descent_lowers_exploitability_from_pixels(tmp_path):
    options = {"obs_mode": "options", "resolution": 16}
    uniform, learned = scores("descent-formation-varied", 30_000, tmp_path, options=options)
    assert learned.exploitability.high < 0.7 * uniform.exploitability.low


def test_self_play_trains_the_attacker_to_lower_the_payoff(tmp_path):
    paper = {"env_id": "Formation-v0", "options": {"obs_mode": "state"}, "encoder": "flat", "entropy": 0.0}
    uniform, learned = scores("selfplay-formation-varied", 16_000, tmp_path, "attacker", **paper)
    assert learned.value.low > uniform.value.high
