"""Endurance against a plain transcription of its rules, with SciPy's LP solver for its stage games."""

from functools import cache
from statistics import fmean

import numpy as np
import pytest
import torch

import transcription
from support import close, lp_value
from swarmenv import batch, endurance_v0, formation_v0
from swarmenv.games import endurance


def plain_matrix(state):
    defenders, attackers, asset, xs, ys = (x[0].tolist() for x in state[1:6])
    U = np.empty((8, 8))
    for i, j in np.ndindex(8, 8):
        shift, pressure = 0.6 if i >= 4 else -0.6, 1.0 if j >= 4 else 0.35
        U[i, j] = transcription.outcome(defenders, attackers, xs[i % 4], ys[j % 4], asset, shift, pressure)[
            "payoff"
        ]
    return U


def plain_game(env):
    """The stage game at (round, both stocks), in the unit of value."""
    U, stakes = env.payoff_matrix(), env.stakes()

    @cache
    def value(t, d, a):
        return 0.0 if t == len(stakes) else lp_value(stage(t, d, a))

    def stage(t, d, a):
        A = np.empty((8, 8))
        for i, j in np.ndindex(8, 8):
            p, q = i if d else i % 4, j if a else j % 4
            A[i, j] = stakes[t] * (U[p, q] - U.mean()) / sum(stakes) + value(t + 1, d - p // 4, a - q // 4)
        return A

    return stage


@pytest.mark.parametrize(
    ("n_defenders", "n_attackers", "rounds"), [(6, 6, 24), (1, 5, 64), (9, 1, 7), (2, 2, 1)]
)
def test_an_episode_follows_the_rules(n_defenders, n_attackers, rounds):
    sizes = {"n_defenders": n_defenders, "n_attackers": n_attackers}
    env, rng = endurance_v0.parallel_env(max_cycles=rounds, **sizes), np.random.default_rng(0)
    one_shot = formation_v0.parallel_env(preset="varied", **sizes)
    for each in (env, one_shot):
        each.reset(seed=4)
        each.reset()
    state = env.get_state().state
    close(state[:6], one_shot.get_state().state[:6], 0)
    U, stakes = plain_matrix(state), env.stakes()
    close(env.payoff_matrix(), U)
    stocks = [round(rounds * (0.375 + 2 * (fmean(swarm[0, :, 3]) - 0.5))) for swarm in state[1:3]]
    stocks = np.clip(stocks, rounds // 4, rounds // 2)
    assert len(stakes) == rounds
    for stake in stakes:
        assert env.stocks() == tuple(stocks)
        moves = rng.integers(2, 8, size=2)
        rewards = env.step(dict(zip(env.agents, moves, strict=True)))[1]
        i, j = np.where(stocks > 0, moves, moves % 4)
        stocks -= (i // 4, j // 4)
        close((rewards["defender"], -rewards["attacker"]), (stake * (U[i, j] - U.mean()),) * 2)
    assert not env.agents and not stocks.any() and env.solve().value == 0


@pytest.mark.parametrize("sketch", ["visdrone", "uavswarm"])
def test_stakes_follow_the_quarters_of_the_prior(sketch):
    game = batch.open_game("Endurance-v0", sketch=sketch)
    quarters = game.options.sketch.prior.reshape(4, -1).sum(1)
    stakes = game.stakes(game.scenarios(range(1000))).ravel()
    close(np.bincount(stakes) / len(stakes), np.r_[0, quarters / quarters.sum()], 0.012)


def test_stocks_round_alike_in_every_precision_and_ties_go_to_even():
    swarms = np.zeros((4001, 3, 5))
    swarms[..., 3] = 0.5 + 1 / 96 + 1e-10 * np.arange(-2000, 2001)[:, None]  # Around a stock of 9.5.
    found = endurance.starting_stock(swarms, 24)
    assert set(found) == {9, 10}
    close(endurance.starting_stock(torch.tensor(swarms, dtype=torch.float32), 24), found, 0)
    average = np.full((3, 5), 0.5)
    assert [endurance.starting_stock(average, T) for T in (4, 12, 20, 28)] == [2, 4, 8, 10]


@pytest.mark.parametrize("seed", range(2))
def test_solve_gives_an_equilibrium_at_every_step(seed):
    env = endurance_v0.parallel_env(max_cycles=7, obs_mode="state")
    env.reset(seed=seed)
    stage = plain_game(env)
    for t in range(7):
        A, found = stage(t, *env.stocks()), env.solve()
        close((found.value, (found.row @ A).min(), (A @ found.col).max()), (lp_value(A),) * 3, 1e-7)
        assert env.stocks().defender or not found.row[4:].any()
        env.step({"defender": 5, "attacker": 4 * (t % 2)})


def test_rows_of_a_batch_are_solved_from_their_own_rounds():
    envs = batch.make("Endurance-v0", 2, "cpu", obs_mode="state", max_cycles=9)
    singles = [endurance_v0.parallel_env(obs_mode="state", max_cycles=9) for _ in range(2)]
    envs.reset(seed=0)
    for seed, env in enumerate(singles):
        env.reset(seed=seed)
    for _ in range(3):
        envs.step({"defender": [4, 4], "attacker": [1, 1]})
        singles[0].step({"defender": 4, "attacker": 1})
    envs.solve()
    envs.reset(options={"reset_mask": np.array([False, True])})
    singles[1].reset()
    close(envs.solve().value, [env.solve().value for env in singles], 1e-6)


def test_changing_the_length_gives_the_game_of_that_length():
    env, expected = endurance_v0.parallel_env(), endurance_v0.parallel_env(max_cycles=40)
    for each in (env, expected):
        each.reset(seed=2)
        each.solve()
        each.step({"defender": 4, "attacker": 0})
    env.max_cycles = 40
    close((env.observe(), tuple(env.solve())), (expected.observe(), tuple(expected.solve())), 0)
    close(env.reset()[0], expected.reset()[0], 0)
    with pytest.warns(UserWarning, match="at most 64"):
        env.max_cycles = 1000
    with pytest.raises(ValueError, match="from 1 to 64"):
        endurance_v0.parallel_env(max_cycles=65)


@pytest.mark.parametrize("side", [16, 21, 64])
def test_observations_show_the_state_and_no_history(side):
    seen = []
    for moves in ([4, 1, 2], [3, 0, 7]):
        env = endurance_v0.parallel_env(obs_mode="both", resolution=side, max_cycles=64)
        first = env.reset(seed=1)[0]["defender"]["raster"]
        first[:] = 0
        seen.append([env.step({"defender": move, "attacker": move})[0] for move in moves][-1]["defender"])
    close(*seen, 0)
    panel, top = seen[0]["raster"][..., 9] / 255, side // 2
    cells = panel[np.ix_(-(-np.arange(8) * top // 8), -(-np.arange(8) * side // 8))]
    upcoming = np.r_[env.stakes()[3:], 0, 0, 0]
    close(4 * cells.ravel(), upcoming, 0.01)
    close(32 * panel[[top, -1]].mean(1), np.array(env.stocks()), 0.01)
    close(seen[0]["state"][-67:], np.r_[upcoming / 4, np.array(env.stocks()) / 32, 61 / 64], 1e-7)
    assert seen[0]["raster"][..., :9].max((0, 1)).min() > 50


def test_brightness_rises_with_the_matchup_term_on_a_fixed_scale():
    game = batch.open_game("FormationVaried-v0", obs_mode="matchups", n_defenders=1, n_attackers=1)
    state = game.scenarios([0] * 5)
    swarm = np.linspace(0.2, 0.8, 5, dtype=np.float32)[:, None, None] * np.float32([1, 1, 1, 0, 1])
    light = game.image(state._replace(defenders=swarm, attackers=swarm[::-1])).max((1, 2)).astype(int)
    assert (np.diff(light[:, :4], axis=0) > 0).all() and (np.diff(light[:, 4:8], axis=0) < 0).all()
    close(light[2, :8], np.full(8, 0.55 * 255), 3)
