"""The search for a long Markov game's worst case, against a plain beam through the game's own `step`."""

from functools import partial

import numpy as np
import pytest

from support import close
from swarmenv import batch, evaluate
from swarmenv.batch.env import ArrayEnv
from swarmenv.core.game import map_state
from swarmenv.games import markov
from swarmenv.markov.response import Contest, Study
from swarmenv.markov.target import Population, Target
from swarmenv.policies import Player


def jumpy(seed, frequency):
    weights = np.random.default_rng(seed).normal(size=(11, 6))
    return lambda seen: np.eye(6)[np.sin(frequency * seen[:, :11].astype(float) @ weights).argmax(1)]


def plain_beam(env_id, policy, role, seed, width):
    """The policy's V along the worst line that was kept. Lines are ranked as if their last reward went on."""
    game, weights, total = batch.open_game(env_id), markov.discounts(24), np.zeros(1)
    state, sign = game.scenarios([seed]), 1 if role == "defender" else -1
    for t in range(24):
        own = policy(game.observe(state)).argmax(1)
        row, reply = np.divmod(np.arange(6 * len(own)), 6)
        state, reward, _ = game.step(
            map_state(partial(np.take, indices=row, axis=0), state), *(own[row], reply)[::sign]
        )
        total = total[row] + sign * weights[t] * reward
        kept = np.argsort(total + sign * 0.15 * weights[t + 1 :].sum() * reward)[:width]
        state, total = map_state(partial(np.take, indices=kept, axis=0), state), total[kept]
    return total.min()


@pytest.mark.parametrize(
    ("env_id", "role", "frequency"),
    [("Markov-v0", "defender", 40), ("Markov-v0", "attacker", 10), ("MarkovVaried-v0", "defender", 20)],
)
@pytest.mark.slow
def test_a_much_wider_plain_beam_finds_next_to_nothing_more(env_id, role, frequency):
    policy = jumpy(frequency, frequency)
    found = evaluate(env_id, policy, role=role, episodes=2, seed=7, per_scenario=True).scenarios["security"]
    assert (found < [plain_beam(env_id, policy, role, seed, 3000) + 5e-4 for seed in (7, 8)]).all()


def worst(game, policy, seeds):
    env = ArrayEnv(game, len(seeds), autoreset=False)
    env.restart(seeds)
    target = Target(env.turn(), "attacker", 1000)
    member = partial(target.ask, Player(policy, "attacker", game).strategy)
    return Contest(target, Population([member], np.ones(1)), [Study.of(target, member)]).worst()


@pytest.mark.parametrize("policy", ["qre", "lookahead", jumpy(0, 3)])
def test_the_search_is_the_same_on_tensors_and_among_other_scenarios(policy):
    game, tensors = (batch.open_game("MarkovVaried-v0", max_cycles=6, fused=flag) for flag in (True, False))
    together = worst(game, policy, [3, 4, 5])
    close(worst(game, policy, [4]), together[1:2], 1e-6)
    close(worst(tensors, policy, [3, 4, 5]), together, 1e-4)
