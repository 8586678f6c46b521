"""Endurance's scores and baselines. OpenSpiel judges them in tests/test_openspiel.py."""

import numpy as np
import pytest

from support import close
from swarmenv import endurance_v0, evaluate, policies
from swarmenv.batch import stream

ID = "Endurance-v0"
SHORT = {"max_cycles": 8, "episodes": 6}


def peeking(seen):
    """A mix that depends on every pixel."""
    flat = (seen["raster"] if isinstance(seen, dict) else seen).reshape(
        len(seen["state"] if isinstance(seen, dict) else seen), -1
    )
    weights = 1.1 + np.sin(flat @ np.random.default_rng(0).normal(0, 0.002, (flat.shape[1], 8)))
    return weights / weights.sum(1, keepdims=True)


def test_a_policy_is_asked_once_at_each_reachable_state():
    asked = []

    def policy(seen):
        asked.extend(row.tobytes() for row in seen)
        return np.full((len(seen), 8), 1 / 8)

    evaluate(ID, policy, episodes=1, seed=5, max_cycles=8, resolution=16)
    env = endurance_v0.parallel_env(max_cycles=8, resolution=16)
    reached, frontier = set(), {env.reset(seed=5)[0]["defender"].tobytes(): env.get_state()}
    for _ in range(8):
        reached, snapshots, frontier = reached | set(frontier), frontier.values(), {}
        for snapshot in snapshots:
            for d, a in np.ndindex(2, 2):
                env.set_state(snapshot)
                seen = env.step({"defender": 4 * d, "attacker": 4 * a})[0]["defender"]
                frontier[seen.tobytes()] = env.get_state()
    assert len(asked[: len(reached)]) == len(set(asked[: len(reached)])) == len(set(asked))
    assert len(asked) == len(reached) + 64  # Then comes the test of its premise.


@pytest.mark.parametrize("role", ["defender", "attacker"])
def test_minimax_and_best_response(role):
    solved = evaluate(ID, "minimax", "best-response", role=role, **SHORT)
    assert solved.exploitability.mean < 1e-6 and (solved.method, solved.solved) == ("exact", 6)
    close(
        evaluate(ID, "best-response", "best-response", role=role, **SHORT).value.mean, solved.value.mean, 1e-6
    )
    for name in ("uniform", "myopic", "paced", "ranked"):
        result = evaluate(ID, name, "best-response", role=role, solved=2, **SHORT)
        whole = evaluate(ID, name, role=role, **SHORT)
        close(result.value.mean, whole.security.mean, 1e-7)
        close(whole.security.mean + whole.exploitability.mean, solved.value.mean, 1e-6)
        assert whole.exploitability.mean > 1e-3 and result.solved == 2


@pytest.mark.parametrize("policy", [peeking, "paced", "minimax"])
def test_sampled_play_agrees_with_the_induction(policy):
    run = {"opponent": "myopic", "episodes": 300, "max_cycles": 4, "resolution": 16}
    exact, sampled = (evaluate(ID, policy, solved=solved, **run) for solved in (300, 0))
    close(sampled.value.mean, exact.value.mean, 2.5e-3)
    assert sampled.exploitability is None


def test_scores_do_not_depend_on_the_batches(monkeypatch):
    run = {"obs_mode": "both", "resolution": 16, **SHORT}
    expected = evaluate(ID, peeking, "ranked", **run)
    monkeypatch.setattr(stream, "chunk_size", lambda *args, **kwargs: 5)
    found = evaluate(ID, peeking, "ranked", chunk=4, **run)
    for name in ("value", "security", "exploitability", "nash_conv"):
        close(getattr(found, name), getattr(expected, name), 1e-7)


@pytest.mark.parametrize("role", ["defender", "attacker"])
def test_the_baselines_efforts(role):
    env = endurance_v0.parallel_env(obs_mode="state", max_cycles=12)
    env.reset(seed=3)
    players = {name: policies.Player(name, role, env.game) for name in ("myopic", "paced", "ranked", "blind")}
    for t, stake in enumerate(stakes := env.stakes()):
        stock, mixes = getattr(env.stocks(), role), {k: p.strategy(env.turn())[0] for k, p in players.items()}
        spare = stock - (stakes[t:] > stake).sum()
        full = np.clip(spare / (stakes[t:] == stake).sum(), 0, 1)
        close(mixes.pop("blind"), np.repeat([1 - full, full], 4) / 4)
        efforts = [mix[4:].sum() for mix in mixes.values()]
        close(np.array(efforts), [stock > 0, min(stock / (12 - t), 1), stock > (stakes[t:] > stake).sum()])
        env.step(dict.fromkeys(env.agents, 4 * (t % 2)))
