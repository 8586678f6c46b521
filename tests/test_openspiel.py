"""OpenSpiel as an outside judge of our values and exploitabilities."""

import pickle

import gymnasium
import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as spiel_policy
from open_spiel.python.algorithms import expected_game_score, exploitability, value_iteration

import swarmenv
from support import close
from swarmenv import openspiel
from swarmenv.scenarios.options import ENV_IDS

SHORT = [(env_id, 1 if "Formation" in env_id else 2) for env_id in ENV_IDS]


def random_policy(seed, moves):
    def policy(seen):
        weights = np.exp(2 * np.sin(seen @ np.random.default_rng(seed).normal(0, 3, (seen.shape[1], moves))))
        return weights / weights.sum(1, keepdims=True)

    return policy


class Pair(spiel_policy.Policy):
    def __init__(self, game, both):
        super().__init__(game, [0, 1])
        self.both, self.asked = both, {}

    def action_probabilities(self, state, player_id=None):
        if (key := (str(state), player_id)) not in self.asked:
            self.asked[key] = dict(enumerate(self.both[player_id](state.observation()[None])[0]))
        return self.asked[key]


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "rounds"), SHORT)
def test_nash_conv_of_random_policies(env_id, rounds):
    options = {"seed": 3, "max_cycles": rounds, "obs_mode": "state"}
    game = openspiel.load(env_id, **options)
    both = [random_policy(seed, game.num_distinct_actions()) for seed in range(2)]
    ours = swarmenv.evaluate(env_id, *both, episodes=1, **options)
    close(exploitability.nash_conv(game, Pair(game, both)), ours.nash_conv.mean, 1e-5)
    if ours.survival is None:  # The Markov game's value is sampled.
        value = expected_game_score.policy_value(game.new_initial_state(), Pair(game, both))[0]
        close(value, ours.value.mean, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "rounds"), SHORT)
def test_its_value_iteration_reaches_our_value(env_id, rounds):
    game = openspiel.load(env_id, seed=3, max_cycles=rounds)
    values = value_iteration.value_iteration(game, -1, 1e-7)
    close(values["start"], solved(env_id, seed=3, max_cycles=rounds), 1e-5)


def test_its_cfr_reaches_our_value():
    game = pyspiel.convert_to_turn_based(openspiel.load("FormationVaried-v0", seed=3))
    solver = pyspiel.CFRPlusSolver(game)
    for _ in range(200):
        solver.evaluate_and_update_policy()
    value = pyspiel.expected_returns(game.new_initial_state(), solver.average_policy(), -1, True)[0]
    close(value, solved("FormationVaried-v0", seed=3), 1e-4)


def solved(env_id, seed, **options):
    env = gymnasium.make(f"swarmenv/{env_id}", **options)
    env.reset(seed=seed)
    return env.unwrapped.solve().value


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_conformance(env_id):
    game = pickle.loads(pickle.dumps(openspiel.load(env_id, seed=1, max_cycles=3)))
    pyspiel.random_sim_test(game, num_sims=2, serialize=False, verbose=False)


def test_refusals():
    with pytest.raises(ValueError, match="continuous"):
        openspiel.load("Formation-v0", defender_action="screen")
    with pytest.raises(ValueError, match="action"):
        openspiel.load("Formation-v0").new_initial_state().apply_actions([0, 4])
