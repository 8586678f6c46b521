"""The Markov game's solution at any horizon, and its clock."""

import copy
import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
import torch

from support import close, lp_value
from swarmenv import batch, formation_v0, markov_v0, solvers
from swarmenv.games import markov, markov_view
from swarmenv.markov import fitted, minimax
from swarmenv.markov.branching import Tables
from swarmenv.markov.solving import backward_induction
from swarmenv.policies import Player, Turn

FAR = np.array([0.05, 0.1, 0.9, 0.8, 0.9, 0.7, 0.9, 0.0, 0.9, 0.95, 0.1])


def tree(state, policies, modes, rounds):
    """The discounted sum's value, by the rule as written and one matrix game a node."""
    following, utility = markov.transition(state[..., None, None, :], policies[:, None], modes)
    if rounds > 1:
        utility = utility + 0.96 * tree(following, policies, modes, rounds - 1)
    return solvers.exact(utility).value if state.ndim > 1 else lp_value(utility)


def tree_value(state, policies, modes, rounds):
    return tree(state, policies, modes, rounds) / (0.96 ** np.arange(rounds)).sum()


def scenarios(seeds, env_id="MarkovVaried-v0"):
    game = batch.open_game(env_id)
    state = game.scenarios(seeds)
    return state.coordinates.astype(float), Tables(*(x.astype(float) for x in game.tables(state)))


@pytest.fixture
def fits(monkeypatch):
    """The names of the fits that are made."""
    made = []

    def noted(fit, *args):
        made.append(fit.__name__)
        return fit(*args)

    for fit in (fitted.fit_usual, fitted.fit_from):
        monkeypatch.setattr(fitted, fit.__name__, partial(noted, fit))
    return made


@pytest.mark.parametrize("env_id", ["Markov-v0", "MarkovVaried-v0"])
def test_the_fit_matches_the_tree_at_four_rounds(env_id):
    starts, tables = scenarios(range(2), env_id)
    starts[1] = FAR
    found, exact = (
        minimax.Minimax().solve(tables, tables, starts, 4),
        backward_induction(starts, *tables, 4),
    )
    close(found.value, exact.value, 1e-5)
    close(found[:2], exact[:2])


def test_pruning_leaves_the_tree_exact():
    """With these tables, the saddle point of three rounds holds for four in some games and not in others."""
    rng = np.random.default_rng(0)
    games = rng.random((40, 11)), 0.5 + 0.2 * rng.random((40, 3, 6)), 0.5 + 0.2 * rng.random((40, 2, 5))
    shorter, found = (backward_induction(*games, rounds) for rounds in (3, 4))
    assert 0 < (shorter.row.argmax(1) != found.row.argmax(1)).sum() < 20
    close(found.value, np.array([tree_value(*one, 4) for one in zip(*games, strict=True)]))
    close(backward_induction(*map(torch.tensor, games), 4), found)


@pytest.mark.parametrize(("rows", "columns", "rounds"), [(2, 2, 8), (2, 1, 15), (3, 2, 6)])
def test_longer_games_with_fewer_moves_are_within_the_gap_of_their_trees(rows, columns, rounds):
    starts, (policies, modes) = scenarios(range(3))
    starts[2], tables = FAR, Tables(policies[:, :rows], modes[:, :columns])
    found = minimax.Minimax().solve(tables, tables, starts, rounds)
    exact = [tree_value(*one, rounds) for one in zip(starts, *tables, strict=True)]
    assert (abs(found.value - exact) <= found.gap).all()
    assert found.gap.max() < 2e-4


def test_a_game_with_mixed_equilibria():
    policies = np.array([[[0.6, 1.0, 0.0, 0.2, 0.5, 0.5], [0.6, 0.0, 1.0, 0.2, 0.5, 0.5]]])
    modes = np.array([[[0.5, 0.0, 0.5, 1.0, 0.5], [0.5, 1.0, 0.5, 0.0, 0.5]]])
    tables = Tables(policies, modes)
    found = minimax.Minimax().solve(tables, tables, markov.START[None], 8)
    assert 0.05 < found.row[0, 0] < 0.95
    assert abs(found.value - tree_value(markov.START, policies[0], modes[0], 8)) < min(found.gap, 2e-4)


def test_the_gap_exposes_a_bad_fit(monkeypatch):
    starts, tables = scenarios(range(4))
    good = minimax.Minimax().solve(tables, tables, starts, 12)
    fit = fitted._fitted
    monkeypatch.setattr(fitted, "_fitted", lambda *args: 0.0 * fit(*args))
    myopic = minimax.Minimax().solve(tables, tables, starts, 12)
    error = abs(myopic.value - good.value)
    assert error.max() > 10 * good.gap.max()
    assert (error <= myopic.gap).all()


@pytest.mark.parametrize(
    ("start", "made"), [({}, ["fit_usual"]), ({"state": FAR}, ["fit_usual", "fit_from"])]
)
def test_an_episode_of_minimax_earns_the_value_and_fits_once(fits, start, made):
    env = markov_v0.parallel_env(preset="varied")
    env.reset(seed=3, options=start)
    players, rewards = {role: Player("minimax", role, env.game) for role in env.agents}, []
    solution = env.solve()
    while env.agents:
        moves = {role: player.move(env.turn()).item() for role, player in players.items()}
        rewards.append(env.step(moves)[1]["defender"])
    close(markov.discounts(24) @ rewards, solution.value, solution.gap)
    assert fits == made


def test_rows_are_solved_alike_whatever_their_company_and_history():
    game, rounds = batch.open_game("MarkovVaried-v0"), np.array([9, 2, 6])
    state = game.scenarios(range(3))
    state.coordinates[2] = FAR
    game.solve(state, 5)
    together = game.solve(state, 7)
    moves = Player("minimax", "attacker", game).strategy(Turn(game, state, 9 - rounds, rounds))
    for row in range(3):
        fresh, one = copy.copy(game), type(state)(*(x[row : row + 1] for x in state))
        close(fresh.solve(one, 7), tuple(x[row : row + 1] for x in together), 1e-7)
        close(fresh.solve(one, int(rounds[row])).col[0], moves[row])


def test_each_far_row_of_a_batch_keeps_its_own_fit(fits):
    env, found = batch.make("Markov-v0", 3, "cpu", max_cycles=6), []
    env.reset(seed=[0, 0, 0], options={"state": np.stack([FAR, markov.START, 1 - FAR])})
    player = Player("minimax", "defender", env.game)
    for mode in range(5):
        found.append(player.move(env.turn()))
        env.step({"defender": found[-1], "attacker": np.full(3, mode)})
    assert fits == ["fit_usual", "fit_from", "fit_from"]


def test_a_far_state_in_the_last_round():
    env = markov_v0.parallel_env(max_cycles=9)
    env.reset(seed=0, options={"state": FAR})
    env.set_state(env.get_state()._replace(round=[8]))
    close(Player("minimax", "attacker", env.game).strategy(env.turn())[0], env.equilibrium().col)


def test_idle_fits_are_dropped(monkeypatch, fits):
    monkeypatch.setattr(minimax, "_KEPT_BYTES", 0)
    game = batch.open_game("MarkovVaried-v0")
    for seeds in (range(2), range(2), range(2, 3), range(2)):
        game.strategies(game.scenarios(seeds), np.full(len(seeds), 5))
    assert len(fits) == 3


def test_any_horizon():
    env = markov_v0.parallel_env(max_cycles=2**28)
    env.reset(seed=0)
    solution, held = env.solve(), env.equilibrium()
    assert solution.gap < 1e-4
    close(solution.value, held.value, 1e-3)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_torch_agrees(dtype):
    found = []
    for options in ({}, {"fused": False, "dtype": dtype}):
        env = batch.make("MarkovVaried-v0", 2, "cpu", max_cycles=6, **options)
        env.reset(seed=0, options={"state": np.stack([markov.START, FAR])})
        found.append((*env.solve(), Player("minimax", "defender", env.game).strategy(env.turn())))
    assert found[1][2].dtype == getattr(torch, dtype)
    close(found[1], found[0], 1e-5)


def test_the_formation_game_is_solved_too():
    env = formation_v0.parallel_env(preset="varied")
    env.reset(seed=4)
    close(env.solve().value, lp_value(env.payoff_matrix()))


@pytest.mark.parametrize("preset", ["paper", "varied"])
def test_the_clock_adds_to_the_observation_and_changes_nothing_else(preset):
    plain, timed = (
        markov_v0.parallel_env(preset=preset, obs_mode="both", max_cycles=4, clock=on) for on in (False, True)
    )
    for left in (1.0, 0.75, 0.5, 0.25, 0.0):
        steps = [
            env.step({"defender": 2, "attacker": 1}) if left < 1 else env.reset(seed=5)
            for env in (plain, timed)
        ]
        before, seen = (step[0]["attacker"] for step in steps)
        edge = plain.get_state().state.edge.item()
        assert timed.observation_space("attacker").contains(seen)
        assert steps[0][1:] == steps[1][1:]
        close(seen["state"], np.r_[before["state"], left, edge], 1e-7)
        close(seen["raster"][..., :4], before["raster"], 0)
        close(
            markov_view.read_gauges(seen["raster"][..., 1:])[[0, -1]], np.array([left, 0.5 + 2 * edge]), 1e-4
        )


def test_the_clock_follows_the_episode():
    env = batch.make("Markov-v0", 2, "cpu", clock=True, max_cycles=4)
    moves = dict.fromkeys(env.possible_agents, torch.zeros(2, dtype=torch.int64))

    def left(env):
        return env.observe()["defender"][:, -2].tolist()

    env.reset(seed=0)
    env.step(moves)
    snapshot = env.get_state()
    env.max_cycles = 2
    env.reset(options={"reset_mask": np.array([True, False])})
    assert left(env) == left(pickle.loads(pickle.dumps(env))) == [1.0, 0.5]
    env.step(moves)
    assert left(env) == [0.5, 1.0]
    env.max_cycles = 8
    env.set_state(snapshot)
    assert left(env) == [0.875, 0.875]


def test_an_opponent_sees_the_clock_that_it_was_made_for():
    seen = []

    def opponent(observations):
        seen.append(observations[0, -2])
        return np.eye(6)[:1]

    opponent.env_options = {"clock": True}
    env = gymnasium.make("swarmenv/Markov-v0", opponent=opponent, max_cycles=4)
    assert env.reset(seed=0)[0].shape == (11,)
    for _ in range(4):
        env.step(0)
    assert seen == [1.0, 0.75, 0.5, 0.25]


def test_a_clock_is_refused_where_there_is_none():
    with pytest.raises(ValueError, match="clock=True is for Markov-v0 and MarkovVaried-v0"):
        formation_v0.parallel_env(clock=True)
    with pytest.raises(ValueError, match="True or False, not 'no'"):
        markov_v0.parallel_env(clock="no")
