"""Magnetic mirror descent and Nash-DQN."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from scipy.special import rel_entr, softmax

import swarmenv
from swarmenv import batch
from swarmenv_baselines import mmd, nash_dqn
from swarmenv_baselines.recipes import RECIPES
from swarmenv_baselines.training import LEARNERS, Run

NAMES = ["mmd-endurance", "nash-dqn-endurance"]


def played(rounds, **options):
    """A batch, and its observations in the first rounds. Row i's defender makes a full effort every i + 1 rounds."""
    env = batch.make("Endurance-v0", 3, "cpu", autoreset=False, **options)
    seen = [env.reset(seed=5)[0]["defender"]]
    for t in range(rounds):
        full = 4 * (t % torch.arange(1, 4) == 0)
        seen.append(env.step({"defender": full, "attacker": 4 - full})[0]["defender"])
    return env, seen


@pytest.mark.parametrize("side", [16, 21, 64])
def test_the_panel_is_read_as_the_state_is_at_any_resolution(side):
    env, seen = played(11, obs_mode="both", resolution=side)
    reading = nash_dqn.QNetwork.read(seen[-1]["state"])
    torch.testing.assert_close(mmd.Model.read(seen[-1]["raster"]), reading, atol=0.03, rtol=0)
    stakes = torch.as_tensor(env.stakes())[:, 11:]
    assert (reading[:, 0] + 2).tolist() == stakes[:, 0].tolist()
    assert (4 * reading[:, 10] + 4).tolist() == (stakes >= 3).sum(1).tolist()
    assert (3 * reading[:, 12] + 4.5).round().tolist() == env.stocks().defender.tolist()


@pytest.mark.parametrize("name", NAMES)
def test_sharing_an_embedding_changes_no_answer(name):
    policy = swarmenv.policies.load(name)
    _, seen = played(3, **policy.env_options)
    rows = torch.stack(seen, 1).flatten(0, 1)[[0, 1, 2, 4, 5, 3, 8, 9, 9, 6]]
    alone = torch.cat([torch.tensor(policy(row[None])) for row in rows])
    torch.testing.assert_close(torch.tensor(policy(rows)), alone, atol=2e-3, rtol=0)
    assert policy(rows[:0]).shape == (0, 8)


@pytest.mark.parametrize("name", NAMES)
def test_observations_and_rewards_are_all_that_a_learner_needs(name):
    recipe = replace(RECIPES[name], envs=4)
    learner = LEARNERS[recipe.method](recipe, range(4), "cpu")
    env, before = learner.env, [x.clone() for x in learner.networks["attacker"].parameters()]
    learner.env = SimpleNamespace(
        reset=lambda seed: env.reset(seed)[:1], step=lambda moves: env.step(moves)[:2], max_cycles=24
    )
    learner.update(1e-3)
    assert not any(map(torch.equal, before, learner.networks["attacker"].parameters()))


def test_mmd_moves_towards_the_maximiser_of_its_objective():
    recipe = replace(RECIPES["mmd-endurance"], envs=1, entropy=0.5)
    learner, rng = mmd.MmdLearner(recipe, range(1), "cpu"), np.random.default_rng(0)
    Q, (now, before) = rng.normal(size=(8, 8)), rng.dirichlet([5] * 8, (2, 2))
    log_policy = torch.tensor(np.log(now)).view(1, 1, 16).requires_grad_()
    by_efforts = torch.tensor(Q).view(2, 4, 2, 4).transpose(1, 2).reshape(1, 1, 4, 16)
    learner.model.embed = lambda image: None
    learner.model.forward = lambda *_: (by_efforts, torch.zeros(1, 1, 4), log_policy)
    moves, reward = torch.zeros(1, 1, 2, dtype=torch.int64), torch.zeros(1, 1)
    learner.loss(None, None, torch.tensor(np.log(before)).view(1, 1, 16), moves, reward).backward()
    targets = -2 * log_policy.grad.view(2, 8).numpy()  # The loss is the mean of both sides' cross-entropies.

    q = np.stack([Q @ now[1], -now[0] @ Q])
    q -= (q * now).sum(1, keepdims=True)
    q /= np.sqrt(np.mean(q**2))

    def cost(logits, side):
        mix = softmax(logits)
        pulls = recipe.entropy * rel_entr(mix, 1 / 8) + rel_entr(mix, before[side]) / mmd.STEP_SIZE
        return pulls.sum() - mix @ q[side]

    for side in range(2):
        best = minimize(cost, np.zeros(8), (side,), tol=1e-8).x
        np.testing.assert_allclose(targets[side], softmax(best), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "updates"), [("mmd-endurance", 36), ("nash-dqn-endurance", 12)])
def test_a_short_run_makes_both_sides_harder_to_exploit(name, updates, tmp_path):
    recipe = replace(RECIPES[name], envs=512, batch=768, stage=100, steps=updates * 512 * 24)
    Run(recipe, 0, tmp_path).train()
    for role in recipe.roles:
        uniform, learned = (
            swarmenv.evaluate(recipe.env_id, policy, role=role, episodes=16, seed=5_000_000).exploitability
            for policy in ("uniform", tmp_path / f"{role}.json")
        )
        assert learned.mean < 0.8 * uniform.mean


def test_nash_dqn_plays_uniformly_where_a_gpu_finds_no_equilibrium(monkeypatch):
    exact, q = nash_dqn.solvers.exact, nash_dqn.QNetwork((6, 6), (4, 4), 8)
    monkeypatch.setattr(nash_dqn.solvers, "exact", lambda Q: [torch.nan * x for x in exact(Q)])
    state = played(0, obs_mode="state")[1][0]
    row, col, value, _ = q.solve(q.embed(state), q.read(state)[:, None])
    assert (row == 1 / 8).all() and (col == 1 / 8).all() and value.isfinite().all()
