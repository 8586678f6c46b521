"""Games under variants, against a plain transcription of the rules and SciPy's LP solver."""

import json
import pickle
from functools import cache
from pathlib import Path
from statistics import fmean

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

import swarmenv
import transcription
from support import IDS, close, lp_value, random_actions, row_of, sized_variant
from swarmenv import Variant, batch
from swarmenv.envs.parallel import ParallelEnv
from swarmenv.games import layouts

SIZES = [(1, 1), (5, 2), (16, 7)]
VERSION_1 = Path(__file__).with_name("version1.toml")


def started(env_id, seed=5, **options):
    env = ParallelEnv(env_id, **{"obs_mode": "state"} | options)
    env.reset(seed=seed)
    return env


def plain_matrix(state, shift=0.0, pressure=1.0):
    defenders, attackers, asset, xs, ys = (x[0].tolist() for x in state[1:6])
    return np.array(
        [
            [transcription.outcome(defenders, attackers, x, y, asset, shift, pressure)["payoff"] for y in ys]
            for x in xs
        ]
    )


@pytest.mark.parametrize(
    ("points", "n", "expected"),
    [
        ([[0, 0], [0.1, 0], [0.9, 0]], 3, [[0, 0], [0.1, 0], [0.9, 0]]),
        ([[0, 0], [0.1, 0], [0.9, 0]], 4, [[0, 0], [0.3, 0], [0.6, 0], [0.9, 0]]),
        ([[0, 0], [0, 0], [0.2, 0], [0.2, 0.4]], 1, [[0.2, 0.1]]),
        ([[0.1, 0.2]], 2, [[0.1, 0.2]] * 2),
        ([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], 4, [[0, 0], [1, 0], [1, 1], [0, 1]]),
    ],
)
def test_agents_stand_evenly_on_an_outline(points, n, expected):
    close(layouts.outline(points, n), np.array(expected))


def test_formations_stand_where_the_variant_says():
    post = [[0.2, -0.1], [0.25, 0.1]]
    variant = Variant(defender_formations={"post": post}, asset=[0.4, 0.6], jitter=0)
    state = started("Formation-v0", variant=variant, n_defenders=2).get_state().state
    close(state.defender_options[0, 0], np.add(post, [0.4, 0.6]))
    jitters = [
        started("Formation-v0", variant=x).get_state().state.jitter for x in (Variant(jitter=0.05), None)
    ]
    close(jitters[0], 5 * jitters[1])


def test_given_points_are_turned_and_shifted_as_a_built_in_is():
    points = dict(zip("abcd", layouts.attacker_shapes(6, layouts.VARIED), strict=True))
    close(*(started("Endurance-v0", variant=x).state() for x in (Variant(attacker_formations=points), None)))


def test_a_further_formation_leaves_the_others_alone():
    own = {name: name for name in (*layouts.DEFENDER_FORMATIONS, "line")}
    wide = started("FormationVaried-v0", variant=Variant(defender_formations=own))
    close(wide.payoff_matrix()[:4], started("FormationVaried-v0").payoff_matrix(), 0)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("env_id", ["Formation-v0", "FormationVaried-v0"])
def test_formation(env_id, size):
    env = started(env_id, variant=sized_variant(*size))
    U = plain_matrix(env.get_state().state)
    assert U.shape == size
    close((env.payoff_matrix(), env.solve().value), (U, lp_value(U)), 1e-8)
    close(env.step({"defender": size[0] - 1, "attacker": size[1] - 1})[1]["defender"], U[-1, -1])


@pytest.mark.parametrize("env_id", ["Formation-v0", "FormationVaried-v0"])
def test_a_screen_action_reaches_every_screen_of_the_grid(env_id):
    env = started(env_id, variant=sized_variant(3, 2), defender_action="screen")
    screens, snapshot = env.game.screen_matrix(env.get_state().state)[0], env.get_state()
    for action, payoffs in (([-1, -1], screens[0]), ([1, 1], screens[2])):
        env.set_state(snapshot)
        close(env.step({"defender": action, "attacker": 1})[1]["defender"], payoffs[1])


@pytest.mark.parametrize("size", SIZES)
def test_endurance(size):
    env, (rows, columns) = started("Endurance-v0", variant=sized_variant(*size), max_cycles=5), size
    state, stakes = env.get_state().state, env.stakes()
    U = np.block([[plain_matrix(state, shift, pressure) for pressure in (0.5, 1)] for shift in (-0.9, 0.9)])

    @cache
    def value(t, d, a):
        if t == len(stakes):
            return 0.0
        mine, theirs = range(rows * (2 if d else 1)), range(columns * (2 if a else 1))
        now = stakes[t] * (U - U.mean()) / sum(stakes)
        return lp_value(
            [[now[i, j] + value(t + 1, d - i // rows, a - j // columns) for j in theirs] for i in mine]
        )

    stocks = np.array(env.stocks())
    close((env.payoff_matrix(), env.solve().value), (U, value(0, *stocks)), 1e-8)
    for stake in stakes:
        reward = env.step({"defender": 2 * rows - 1, "attacker": 2 * columns - 1})[1]["defender"]
        i, j = np.multiply(size, 1 + (stocks > 0)) - 1
        stocks = (stocks - 1).clip(0)
        close(reward, stake * (U[i, j] - U.mean()))
        assert env.stocks() == tuple(stocks)


@pytest.mark.parametrize("share", [0.0, 0.3, 0.45, 1.0])
def test_the_stock_follows_its_share(share):
    state = batch.open_game("Endurance-v0", variant=Variant(stock_share=share), max_cycles=64).scenarios(
        range(40)
    )
    expected = [round(64 * (share + 2 * (fmean(swarm[:, 3]) - 0.5))) for swarm in state.defenders]
    close(state.stocks[:, 0], np.clip(expected, 16, 32))


@pytest.mark.parametrize("size", SIZES)
def test_markov(size):
    variant = sized_variant(*size)
    env, rng = started("Markov-v0", variant=variant, max_cycles=4), np.random.default_rng(0)
    start = env.get_state().state
    coordinates = start.coordinates[0].tolist()
    assert coordinates[2:] == list(variant.start[2:])
    while env.agents:
        moves = random_actions(env, rng)
        base, *rest = variant.policies[f"policy {moves['defender']}"]
        mode = variant.modes[f"mode {moves['attacker']}"]
        coordinates, utility = transcription.transition(coordinates, [base + start.edge[0], *rest], mode)
        close(env.step(moves)[1]["defender"], utility)


def test_varied_tables_are_drawn_around_the_variants_means():
    variant = sized_variant(9, 2)
    state = batch.open_game("MarkovVaried-v0", variant=variant).scenarios(range(2000))
    assert (state.policies.shape, state.modes.shape) == ((2000, 9, 6), (2000, 2, 5))
    close(state.modes.mean((0, 1)), np.mean(list(variant.modes.values()), 0), 0.01)
    entries = np.concatenate([state.policies[..., 3:].reshape(2000, -1), state.modes.reshape(2000, -1)], 1)
    assert abs(np.corrcoef(entries.T) - np.eye(entries.shape[1])).max() < 0.15
    with pytest.raises(ValueError, match="resolution of 17 or more"):
        ParallelEnv("MarkovVaried-v0", variant=variant, obs_mode="raster", resolution=16)


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("size", [(1, 1), pytest.param((16, 7), marks=pytest.mark.slow)])
@pytest.mark.parametrize("env_id", IDS)
def test_a_batch_plays_as_single_games_do(env_id, size, fused):
    options = {"variant": sized_variant(*size), "obs_mode": "both", "resolution": 32, "max_cycles": 4}
    many, one = (
        batch.make(env_id, 3, "cpu", fused=fused, autoreset=False, **options),
        ParallelEnv(env_id, **options),
    )
    close(row_of(many.reset(seed=3)[0], 2), one.reset(seed=5)[0], 1e-5)
    rng = np.random.default_rng(0)
    while one.agents:
        moves = random_actions(many, rng, 3)
        seen, rewards, *_ = one.step(row_of(moves, 2))
        close(tuple(row_of(x, 2) for x in many.step(moves)[:2]), (seen, rewards), 1e-5)
        assert one.observation_space("defender").contains(seen["defender"])


@pytest.mark.filterwarnings("ignore:.*at most 64 rounds")
@pytest.mark.parametrize("env_id", IDS)
def test_spaces_snapshots_and_pickles_follow_the_variant(env_id):
    env = started(env_id, variant=VERSION_1, max_cycles=3)
    moves = {agent: env.action_space(agent).n - 1 for agent in env.agents}
    env.step(moves)
    env.set_state(env.get_state())
    twin = pickle.loads(pickle.dumps(env))
    assert twin.variant == swarmenv.load_variant(VERSION_1)
    close(twin.step(moves)[:2], env.step(moves)[:2], 0)
    with pytest.raises(ValueError, match="an action is"):
        env.step(moves | {"defender": moves["defender"] + 1})
    parallel_api_test(env, 30)


@pytest.mark.parametrize("env_id", IDS)
def test_an_export_is_the_same_game(env_id, cli, tmp_path):
    assert cli("variant", "export", env_id, "--out", tmp_path / "own.toml")[0] == 0
    assert cli("variant", "export", env_id)[1] == (tmp_path / "own.toml").read_text()
    assert "may hold your edits" in cli("variant", "export", env_id, "--out", tmp_path / "own.toml")[2]
    envs = [started(env_id, variant=x, obs_mode="both") for x in (tmp_path / "own.toml", None)]
    assert envs[0].variant.to_dict() == envs[1].game.constants != {}
    close(*(env.step({"defender": 1, "attacker": 2})[:2] for env in envs), 0)


def test_check_says_what_kind_of_game_it_is(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    away = Variant(
        defender_formations={"screen": "screen", "wedge": "wedge", "away": [[-0.3, 0.5]]}, asset=[0.3, 0.5]
    )
    away.save("mine.toml")
    report = json.loads(cli("variant", "check", "mine.toml", "--episodes", 20, "--json")[1])
    assert list(report["games"]) == ["Formation-v0", "FormationVaried-v0", "Endurance-v0"]
    assert report["digest"] == away.digest and Path("mine-formations.png").is_file()
    game = batch.open_game("FormationVaried-v0", variant=away)
    matrices, found = game.matrix(game.scenarios(range(20))), report["games"]["FormationVaried-v0"]
    close(found["value"], fmean(map(lp_value, matrices)), 1e-5)
    close(found["mixed"], fmean(U.max(0).min() - U.min(1).max() > 1e-6 for U in matrices))
    assert (
        found["ignored"] == ["asset"]
        and "away" in report["games"]["Formation-v0"]["never_played"]["defender"]
    )
    assert "never played" in cli("variant", "check", "mine.toml", "--episodes", 2, "--env", "Formation-v0")[1]


@pytest.mark.parametrize("variant", [None, sized_variant(3, 5)], ids=["built-in", "3x5"])
def test_the_observation_of_payoffs(variant):
    env = started("FormationVaried-v0", obs_mode="payoffs", variant=variant)
    U = env.payoff_matrix()
    close(env.observe()["defender"], 10 * (U - U.mean()).ravel(), 1e-6)
    env = started("Endurance-v0", obs_mode="payoffs", variant=variant)
    U, stakes = env.payoff_matrix(), env.stakes().tolist()
    while env.agents:
        seen, stakes = env.step({"defender": len(U) - 1, "attacker": 0})[0]["attacker"], stakes[1:]
        counts = [stakes.count(size) for size in (1, 2, 3, 4)]
        parts = 10 * (U - U.mean()).ravel(), np.pad(stakes, (0, 64 - len(stakes))) / 4
        close(seen, np.r_[*parts, np.r_[counts, env.stocks()] / 8, len(stakes) / 32], 1e-6)
        assert env.observation_space("attacker").contains(seen)
