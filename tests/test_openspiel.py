"""OpenSpiel as an outside judge of our values and exploitabilities."""

import copy
import pickle
from collections import namedtuple

import gymnasium
import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as spiel_policy
from open_spiel.python.algorithms import cfr, expected_game_score, exploitability, value_iteration

import hooked
import swarmenv
from support import close, run_python, sized_variant
from swarmenv import openspiel
from swarmenv.core.catalog import ENV_IDS
from swarmenv.core.game import Game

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
    pyspiel.random_sim_test(game, num_sims=2, serialize=True, verbose=False)


def test_refusals():
    with pytest.raises(ValueError, match="continuous"):
        openspiel.load("Formation-v0", defender_action="screen")
    with pytest.raises(ValueError, match="action"):
        openspiel.load("Formation-v0").new_initial_state().apply_actions([0, 4])


def test_joint_actions_are_those_of_its_own_games():
    game = openspiel.load("Formation-v0", variant=sized_variant(3, 2))
    start = game.new_initial_state()
    U = np.array([[game.rules.matrix(game.root.state)[0, r, c] for c in range(2)] for r in range(3)])
    names = [list(game.rules.moves[role]) for role in ("defender", "attacker")]
    theirs = pyspiel.create_matrix_game("m", "m", *names, U.tolist(), (-U).tolist()).new_initial_state()
    assert start.legal_actions() == theirs.legal_actions() and start.legal_actions_mask() == [1] * 6
    for joint in theirs.legal_actions():
        assert start.action_to_string(joint) == theirs.action_to_string(joint)
        assert start.child(joint).history() == theirs.child(joint).history()
        close(start.child(joint).returns()[0], theirs.child(joint).returns()[0], 1e-9)
    with pytest.raises(ValueError, match="joint action"):
        start.apply_action(6)


def ending(state):
    state = state.clone()
    while not state.is_terminal():
        state.apply_actions([1, 0])
    return state.history(), state.returns()


def assert_survives(game):
    state = game.new_initial_state()
    state.apply_actions([0, 1])
    saved = pyspiel.deserialize_game_and_state(pyspiel.serialize_game_and_state(game, state))[1]
    for other in (copy.deepcopy(state), pickle.loads(pickle.dumps(state)), saved):
        assert ending(other) == ending(state) and other.get_game() == game
    assert pickle.loads(pickle.dumps(game)) == game == pyspiel.load_game(str(game))


def test_a_game_is_its_parameters():
    settings = [
        {},
        {"seed": 1},
        {"seed": 2**63 + 1},
        {"seed": 2**70},
        {"n_attackers": 3},
        {"sketch": "uavswarm"},
    ]
    settings += [{"variant": "server"}, {"clock": True}, {"bandwidth": 2}, {"bandwidth": 1 / 3}]
    games = [openspiel.load("Markov-v0", max_cycles=2, **given) for given in settings]
    assert len(set(map(str, games))) == len(games)
    for game in games:
        assert_survives(game)
    assert pyspiel.load_game("swarmenv(env_id=Markov-v0,max_cycles=2,seed=1)") == games[1]


def test_sketches_and_variants_travel_with_the_game(tmp_path):
    sketch = swarmenv.Sketch(1 - swarmenv.load_sketch("default").bits, np.ones((32, 32), int))
    variant = swarmenv.Variant(defender_formations={"a, b=(c)": "ring", 'é v "': "screen"}, jitter=0.1 / 3)
    paths = {"sketch": tmp_path / "a, (b)=%41.sketch", "variant": tmp_path / "12"}
    sketch.save(paths["sketch"]), variant.save(paths["variant"])
    game = openspiel.load("Endurance-v0", max_cycles=2, **paths)
    named = {"env_id": "Endurance-v0", "max_cycles": 2} | {name: str(path) for name, path in paths.items()}
    assert pyspiel.load_game("swarmenv", named) == game
    for path in paths.values():
        path.unlink()
    assert game == openspiel.load("Endurance-v0", max_cycles=2, sketch=sketch, variant=variant)
    assert_survives(game)
    with pytest.raises(ValueError, match="cannot read the variant"):
        pyspiel.load_game(str(game)[:-9] + ")")


Keyed = namedtuple("Keyed", "key")


class Pennies(Game):
    moves = {"defender": ("heads", "tails"), "attacker": ("heads", "tails", "edge")}  # noqa: RUF012
    own_options = {"prizes": (5, 1)}  # noqa: RUF012

    def draw(self, seed, episode):
        return Keyed(self.backend.key(seed, episode))

    def step(self, state, defender, attacker):
        return state, 1.0 * (defender == attacker) * self.options.own["prizes"][0], {}

    def vector(self, state):
        return self.backend.joined([self.backend.uniform(state.key, 0, 1)])


@pytest.mark.parametrize("rounds", [1, 2])
def test_a_users_game(registry, rounds):
    swarmenv.register_game("Pennies-v0", Pennies, max_cycles=rounds, n_defenders=3)
    assert pyspiel.load_game("swarmenv(env_id=Pennies-v0)") == openspiel.load("Pennies-v0")
    game = openspiel.load("Pennies-v0", prizes=(7, "a,b"))
    pyspiel.random_sim_test(game, num_sims=5, serialize=True, verbose=False)
    assert_survives(game)
    assert pyspiel.load_game(str(game)).rules.options.own == {"prizes": (7, "a,b")}
    with pytest.raises(ValueError, match="cannot save the game's own options"):
        pyspiel.load_game(str(openspiel.load("Pennies-v0", prizes=np.ones(2))))


def test_an_ids_default_can_be_switched_off(registry):
    swarmenv.register_game("Timed-v0", "Markov-v0", clock=True)
    assert pyspiel.load_game("swarmenv(env_id=Timed-v0)").rules.options.clock
    assert not pyspiel.load_game(str(openspiel.load("Timed-v0", clock=False))).rules.options.clock


def test_solvers_and_policies_can_be_pickled():
    turns = pyspiel.convert_to_turn_based(openspiel.load("FormationVaried-v0", seed=8))
    native, plain = pyspiel.CFRPlusSolver(turns), cfr.CFRSolver(turns)
    for solver in (native, plain):
        solver.evaluate_and_update_policy()
    again = pickle.loads(pickle.dumps(native))
    close(*(pyspiel.nash_conv(turns, solver.average_policy()) for solver in (again, native)))
    policy = plain.average_policy()
    close(pickle.loads(pickle.dumps(policy)).action_probability_array, policy.action_probability_array)


@pytest.mark.slow
def test_a_state_loads_in_a_new_process():
    state = openspiel.load("Endurance-v0", 4, max_cycles=2, variant=sized_variant(2, 3)).new_initial_state()
    state.apply_actions([3, 5])
    code = f"""
        import pickle
        state = pickle.loads({pickle.dumps(state)!r})
        state.apply_actions([1, 0])
        print((state.history(), state.returns()))
    """
    assert run_python(code).strip() == str(ending(state))


TWINS = {
    "Goofspiel-v0": ({"cards": 3, "max_cycles": 3}, "goofspiel(num_cards=3,points_order=random)"),
    "OshiZumo-v0": ({"coins": 3, "max_cycles": 3}, "oshi_zumo(coins=3,size=1,horizon=3)"),
}


def uniform_nash_conv(game):
    turns = pyspiel.convert_to_turn_based(game)
    return pyspiel.nash_conv(turns, pyspiel.UniformRandomPolicy(turns))


@pytest.mark.parametrize("env_id", TWINS)
def test_a_game_with_hooks_is_openspiels_own(env_id, registry):
    hooked.register()
    options, name = TWINS[env_id]
    expected = uniform_nash_conv(pyspiel.load_game(name))
    assert uniform_nash_conv(openspiel.load(env_id, **options)) == pytest.approx(expected, abs=1e-9)
    found = swarmenv.evaluate(env_id, "uniform", episodes=2, **options)
    assert (found.method, found.nash_conv.mean) == ("exact", pytest.approx(expected, abs=1e-6))


def test_scores_average_over_the_deal_and_the_rolls_as_openspiel_does(registry):
    hooked.register()
    options = {"coins": 2, "max_cycles": 2}
    expected = uniform_nash_conv(openspiel.load("Slippery-v0", **options))
    found = swarmenv.evaluate("Slippery-v0", "uniform", episodes=2, **options)
    assert found.nash_conv.mean == pytest.approx(expected, abs=1e-6)


def test_chance_nodes_and_legal_actions(registry):
    hooked.register()
    game = openspiel.load("Slippery-v0", max_cycles=3)
    pyspiel.random_sim_test(game, num_sims=20, serialize=True, verbose=False)
    state = game.new_initial_state()
    assert state.chance_outcomes() == [(0, 0.25), (1, 0.5), (2, 0.25)]
    state.apply_action(1)
    state.apply_actions([3, 1])
    state = pickle.loads(pickle.dumps(state.child(1))).child(0)
    assert str(state) == "outcome 1, bid-3 v bid-1, outcome 1, outcome 0"
    assert (state.legal_actions(0), len(state.legal_actions()), state.observation().tolist()) == (
        [0, 1],
        8,
        [1, 3, 0],
    )
    with pytest.raises(ValueError, match="illegal"):
        state.apply_actions([2, 0])
    assert state.child(7).child(0).child(0).returns() == [-0.25, 0.25]
