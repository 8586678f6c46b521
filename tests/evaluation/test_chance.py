"""Scores in games with chance, illegal moves and early endings, against a plain walk of every history."""

from functools import partial

import gymnasium
import numpy as np
import pytest

import hooked
from support import close, lp_value
from swarmenv import Mixture, batch, best_response, crossplay, evaluate, explain, register_game
from swarmenv.envs.parallel import ParallelEnv
from swarmenv.evaluation.response import scorer_of
from swarmenv.evaluation.trial import Scenarios
from swarmenv.policies import Player

ROUNDS, WEIGHTS = 3, np.array([0.7, 0.3])
RUN = {"episodes": 1}


@pytest.fixture(autouse=True)
def game(registry):
    register_game("Slippery-v0", hooked.Slippery, max_cycles=ROUNDS, coins=2)


def wavy(seed, seen):
    odds = np.exp(2 * np.sin(seen @ np.random.default_rng(seed).normal(0, 2, (3, 3))))
    return odds / odds.sum(1, keepdims=True)


MEMBERS = [partial(wavy, 0), partial(wavy, 1)]


def walked(members, weights, left=ROUNDS, position=None):
    """The minimax value, and the members' worst case times the sum of `weights`. The rules are written out again."""
    if position is None:
        return sum(
            p * walked(members, weights, left, (2, 2, place))
            for place, p in ((-1, 0.25), (0, 0.5), (1, 0.25))
        )
    ours, theirs, place = position
    mixes = np.array([member(np.array([position], np.float32))[0, : ours + 1] for member in members])
    reach, table = weights[:, None] * mixes / mixes.sum(1, keepdims=True), np.zeros((ours + 1, theirs + 1, 2))
    for d, a in np.ndindex(ours + 1, theirs + 1):
        pushed = place + np.sign(d - a)
        for slip, p in ((0, 3 / 4), (-1, 1 / 12), (1, 1 / 6)):
            following = ours - d, theirs - a, np.clip(pushed + slip, -2, 2)
            table[d, a] += (
                p * (np.sign(pushed) - np.sign(place) + slip / 4) * np.array([1, reach[:, d].sum()])
            )
            if left > 1 and abs(following[2]) < 2 and sum(following[:2]):
                table[d, a] += p * walked(members, reach[:, d], left - 1, following)
    return np.array([lp_value(table[..., 0]), table[..., 1].sum(0).min()])


def test_a_policy_and_a_mixture_get_the_figures_of_the_whole_tree():
    value, security = walked(MEMBERS[:1], np.ones(1))
    found = evaluate("Slippery-v0", MEMBERS[0], "best-response", **RUN)
    assert found.method == "exact"
    close(
        [found.value.mean, found.security.mean, found.exploitability.mean],
        [security, security, value - security],
        1e-6,
    )
    close(explain("Slippery-v0", MEMBERS[0], **RUN).by_round.sum(), value - security, 1e-6)
    close(crossplay("Slippery-v0", ["minimax"], ["best-response"], **RUN).values, [[value]], 1e-6)

    true = value - walked(MEMBERS, WEIGHTS)[1]
    found = evaluate("Slippery-v0", Mixture(MEMBERS, WEIGHTS), **RUN)
    assert found.method == "enclosed" and true - 0.02 < found.exploitability.mean <= true + 1e-6
    close(found.exploitability_bound.mean, true, 1e-6)


def mean_return(policy, opponent, rows=4000):
    """The mean of real episodes in a vector environment, and its standard error."""
    env = gymnasium.make_vec("swarmenv/Slippery-v0", rows, opponent=opponent)
    (seen, info), rng, total, live = (
        env.reset(seed=0),
        np.random.default_rng(0),
        np.zeros(rows),
        np.ones(rows, bool),
    )
    for _ in range(ROUNDS):
        odds = (policy(seen) * info["action_mask"]).cumsum(1)
        seen, reward, ended, _, info = env.step(
            (odds <= rng.random((rows, 1)) * odds[:, -1:]).sum(1).clip(0, 2)
        )
        total, live = total + live * reward, live & ~ended
    return total.mean(), total.std() / rows**0.5


@pytest.mark.parametrize("name", ["response", "minimax"])
def test_an_opponent_plays_as_it_is_scored(name):
    opponent = best_response("Slippery-v0", MEMBERS[0]) if name == "response" else name
    mean, error = mean_return(MEMBERS[0], opponent)
    close(mean, evaluate("Slippery-v0", MEMBERS[0], opponent, **RUN).value.mean, 3 * error)


def test_a_policy_with_memory_is_played_with_the_same_chance_and_masks():
    remembering = partial(wavy, 0)
    remembering.remembers = True
    found, exact = (
        evaluate("Slippery-v0", remembering, solved=160),
        evaluate("Slippery-v0", MEMBERS[0], **RUN),
    )
    assert found.method == "lower bound"
    for name in ("value", "exploitability"):
        mean, low, high = getattr(found, name)
        close(mean, getattr(exact, name).mean, high - low)
        assert high - low < 0.12
    close(explain("Slippery-v0", remembering, episodes=8).by_round.shape, (ROUNDS,))


def test_solve_gives_legal_strategies_to_rows_in_different_rounds():
    envs, rng = batch.make("Slippery-v0", 12, "cpu"), np.random.default_rng(0)
    single, info = ParallelEnv("Slippery-v0"), envs.reset(seed=0)[1]
    for _ in range(4):
        masks = {role: np.asarray(x["action_mask"]) for role, x in info.items()}
        row, col, value, _ = map(np.asarray, envs.solve())
        assert not row[~masks["defender"]].any() and not col[~masks["attacker"]].any()
        state, played = envs.get_state().state, envs.get_state().round
        for b in np.flatnonzero(played > 0)[:3]:
            position = tuple(int(x[b]) for x in state[1:])
            close(value[b], walked(MEMBERS[:1], np.ones(1), ROUNDS - played[b], position)[0], 1e-6)
        info = envs.step({role: (rng.random(x.shape) * x).argmax(1) for role, x in masks.items()})[4]
    single.reset(seed=0)
    position = tuple(int(x[0]) for x in single.get_state().state[1:])
    close(single.solve().value, walked(MEMBERS[:1], np.ones(1), ROUNDS, position)[0], 1e-9)


@pytest.mark.parametrize("hook", ["action_mask", "vector"])
def test_scenarios_are_merged_only_while_nothing_reads_their_keys(hook):
    class Keyed(hooked.OshiZumo):
        def action_mask(self, state, role):
            legal = super().action_mask(state, role)
            if hook == "action_mask" and role == "attacker" and (state.defender < 2).any():
                legal[:, 1:] &= (state.key[:, :1] % 2 == 0) | (state.defender[:, None] == 2)
            return legal

        def vector(self, state):
            return super().vector(state) * (state.key[:, :1] % 2 if hook == "vector" else 1)

    register_game("Keyed-v0", Keyed, max_cycles=ROUNDS, coins=2)
    rows = evaluate("Keyed-v0", MEMBERS[0], episodes=8, per_scenario=True).scenarios
    game = batch.open_game("Keyed-v0")
    close(game.solve(game.scenarios(range(8)), ROUNDS).value, rows["security"] + rows["exploitability"], 1e-6)
    chunk = Scenarios(scorer := scorer_of(game), range(8), 64)
    plan = game.exact_engine.retried(scorer.plan, chunk.start, Player(MEMBERS[0], "defender", game), 64)
    close(plan.returns[0][:, 0], rows["security"], 1e-6)
    assert np.ptp(rows["security"]) > 0.01


def test_the_matrix_of_one_round_has_the_expected_rewards_of_legal_moves():
    class Poor(hooked.Slippery):
        def draw(self, seed, episode):
            return super().draw(seed, episode)._replace(defender=0 * seed + 1)

    register_game("Poor-v0", Poor, coins=2)
    assert evaluate("Poor-v0", "nash", "nash", **RUN).nash_conv.mean < 1e-6
