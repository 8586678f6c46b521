"""The vector environments beside `SyncVectorEnv` and `DummyVecEnv` of single environments, call for call."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

from support import close
from swarmenv.batch.sb3 import VecEnv
from swarmenv.core.catalog import ENTRIES, ENV_IDS
from swarmenv.policies import Player

ROWS = 3
SMALL = {"resolution": 16, "n_defenders": 2, "n_attackers": 3, "max_cycles": 3}
MODES = [
    (env_id, {"obs_mode": mode})
    for env_id, (_, preset) in ENV_IDS.items()
    for mode in ENTRIES[env_id].game.presets[preset].obs_modes
] + [
    ("FormationVaried-v0", {"obs_mode": "state", "defender_action": "screen"}),
    ("Formation-v0", {"obs_mode": "state", "defender_action": "screen", "role": "attacker"}),
    ("Endurance-v0", {"obs_mode": "state", "role": "attacker"}),
]
GAMES = ["FormationVaried-v0", "MarkovVaried-v0", "Endurance-v0"]


def gymnasium_pair(env_id, mode=AutoresetMode.NEXT_STEP, **options):
    make = {"id": f"swarmenv/{env_id}", "num_envs": ROWS, "obs_mode": "state", **SMALL, **options}
    return (
        gymnasium.make_vec(autoreset_mode=mode, **make),
        gymnasium.make_vec(vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **make),
    )


def sb3_pair(env_id, **options):
    options = {"obs_mode": "state", **SMALL, **options}
    return VecEnv(env_id, ROWS, **options), DummyVecEnv(
        [lambda: gymnasium.make(f"swarmenv/{env_id}", **options)] * ROWS
    )


def same(ours, theirs):
    """Equal to float32's precision, with the same nesting."""
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, list | tuple):
        for a, b in zip(ours, theirs, strict=True):
            same(a, b)
    else:
        close(ours, theirs, 2e-5)


def by_row(info):
    """A vector environment's info as a dict for each row, read as Gymnasium's masks say."""
    rows = [{} for _ in range(ROWS)]
    for key, values in info.items():
        if not key.startswith("_"):
            values = by_row(values) if key == "final_info" else values
            for row in np.flatnonzero(info[f"_{key}"]):
                rows[row][key] = values[row]
    return rows


def step_both(ours, theirs, action):
    (*result, info), (*expected, their_info) = ours.step(action), theirs.step(action)
    same(result, expected)
    assert [x.dtype for x in result[1:]] == [x.dtype for x in expected[1:]]
    same(by_row(info), by_row(their_info))
    return expected[2] | expected[3]


def some_options(rng):
    return [
        {},
        {"sketch": str(rng.choice(["uavswarm", "visdrone", "default"]))},
        {"defenders": rng.random((2, 5))},
        {"attackers": rng.random((3, 5)), "sketch": "synthetic", "other": 1},
    ][rng.integers(4)]


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("case", "variant"), list(enumerate(MODES)))
def test_random_calls_to_the_vector_environment(mode, case, variant):
    rng, (env_id, options) = np.random.default_rng(case), variant
    ours, theirs = pair = gymnasium_pair(env_id, mode, max_episode_steps=[None, 2, 3][case % 3], **options)
    same(*(env.reset(seed=2**63 - 2) for env in pair))
    ours.action_space.seed(case)
    for _ in range(12):
        done = step_both(ours, theirs, ours.action_space.sample())
        mask = (rng.random(ROWS) < 0.15) | (done & (mode == AutoresetMode.DISABLED))
        if mask.any():
            seed, given = [None, 7, [None, 2**64 - 1, None]][rng.integers(3)], some_options(rng)
            same(*(env.reset(seed=seed, options={"reset_mask": mask, **given}) for env in pair))


@pytest.mark.parametrize(("case", "variant"), list(enumerate(MODES)))
def test_random_calls_to_the_sb3_environment(case, variant):
    rng, (env_id, options) = np.random.default_rng(case), variant
    ours, theirs = pair = sb3_pair(env_id, max_episode_steps=[2, 3, None][case % 3], **options)
    assert ours.seed(case) == theirs.seed(case)
    theirs.action_space.seed(case)
    for _ in range(3):
        given = [some_options(rng) for _ in range(ROWS)] if rng.random() < 0.7 else some_options(rng)
        ours.set_options(given), theirs.set_options(given)
        same(ours.reset(), theirs.reset())
        for step in range(4):
            action = np.array([theirs.action_space.sample() for _ in range(ROWS)])
            result, expected = ours.step(action), theirs.step(action)
            same(result, expected)
            assert [x.dtype for x in result[1:3]] == [x.dtype for x in expected[1:3]]
            assert ours.reset_infos == theirs.reset_infos
            if step == 0:
                same(*(env.env_method("reset", indices=[-1]) for env in pair))


@pytest.mark.parametrize("env_id", GAMES)
@pytest.mark.parametrize("api", ["gymnasium", "sb3"])
def test_attributes_and_methods_by_row(env_id, api):
    if api == "sb3":
        ours, theirs = pair = sb3_pair(env_id)
        calls = ours.env_method, theirs.env_method
        ours.seed(4), theirs.seed(4), ours.reset(), theirs.reset()
    else:
        ours, theirs = pair = gymnasium_pair(env_id)
        calls = ours.call, theirs.call
        ours.reset(seed=4), theirs.reset(seed=4)
    ours.step(np.array([0, 1, 2])), theirs.step(np.array([0, 1, 2]))
    names = (
        "role max_cycles render_mode options obs_mode sketch observation_space action_space np_random_seed"
    )
    for name in names.split():
        assert ours.get_attr(name) == theirs.get_attr(name), name
    own = {"FormationVaried-v0": ["outcome", "tuned_screen"], "Endurance-v0": ["stakes", "stocks"]}
    for name in ["payoff_matrix", "observe", "get_state", *own.get(env_id, [])]:
        same(*(call(name) for call in calls))
    for name in ("solve", "equilibrium"):
        same(*([solution.value for solution in call(name)] for call in calls))
    same(ours.solve().value, np.array([solution.value for solution in calls[1]("solve")]))
    same(*([turn.matrix for turn in call("turn")] for call in calls))
    for name in ("role", "nothing"):
        assert calls[0]("has_wrapper_attr", name) == calls[1]("has_wrapper_attr", name)
    for env, call in zip(pair, calls, strict=True):
        with pytest.raises(AttributeError):
            env.get_attr("nothing")
        env.set_attr("stage", 3)
        assert list(env.get_attr("stage")) == [3] * ROWS
        call("set_wrapper_attr", "max_cycles", 2)
        call("set_state", calls[1]("get_state")[1])
    result, expected = (env.step(np.array([2, 1, 0])) for env in pair)
    same(result[:3], expected[:3])
    assert result[2].all()


def second_move(observations):
    return np.eye(4)[[1] * len(observations)]


@pytest.mark.parametrize("opponent", ["cloud", second_move, ["line", second_move, "nash"]])
def test_the_opponent_changes_between_steps(opponent):
    ours, theirs = pair = gymnasium_pair("FormationVaried-v0", opponent="pincer")
    ours.reset(seed=1), theirs.reset(seed=1)
    step_both(ours, theirs, [0, 0, 0])
    ours.set_attr("opponent", opponent), theirs.set_attr("opponent", opponent)
    step_both(ours, theirs, [0, 0, 0])
    assert (ours.observe()[:, -4:].argmax(1) != 2).any()
    names = [[player.name for player in env.get_attr("opponent")] for env in pair]
    assert names[0] == names[1] and "pincer" not in names[0]


def test_the_sb3_opponent_changes_in_some_rows_or_all():
    ours, theirs = pair = sb3_pair("FormationVaried-v0", opponent="pincer")
    for env in pair:
        env.seed(0), env.reset(), env.set_attr("opponent", "cloud", indices=1)
    result = ours.step(np.zeros(ROWS, int))
    same(result, theirs.step(np.zeros(ROWS, int)))
    assert result[0][:, -4:].argmax(1).tolist() == [2, 3, 2]
    ours.opponent = "line"
    assert ours.step(np.zeros(ROWS, int))[0][:, -4:].argmax(1).tolist() == [0, 0, 0]


def test_each_environment_has_a_player_of_its_own_which_follows_the_sketch():
    ours, theirs = pair = gymnasium_pair("FormationVaried-v0")
    player = Player(second_move, "attacker", ours.batch.game)
    for env in pair:
        env.set_attr("opponent", player)
        env.reset(options={"sketch": "uavswarm"})
    players = [player, ours.opponent, *theirs.get_attr("opponent")]
    assert len(set(map(id, players))) == len(players)
    assert {one.view.options.sketch for one in players[1:]} == {ours.sketch} != {player.view.options.sketch}


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("opponent", ["line", "ring", "line"], "unknown attacker policy 'ring'"),
        ("opponent", ["line", "cloud"], "list of 3"),
        ("max_cycles", [1, 2, 3], "all rows share"),
        ("max_cycles", 0, "max_cycles must be"),
        ("render_mode", "video", "unknown render_mode"),
        ("sketch", "uavswarm", r"use reset\(options"),
        ("obs_mode", "raster", "make another"),
        ("role", "attacker", "make another"),
        ("action_space", None, "cannot be set"),
        ("game", None, "cannot be set"),
        ("np_random", None, "cannot be set"),
    ],
)
def test_what_cannot_take_effect_is_refused(name, value, error):
    ours, theirs = gymnasium_pair("Formation-v0")
    ours.reset(seed=0), theirs.reset(seed=0)
    with pytest.raises((ValueError, AttributeError), match=error):
        ours.set_attr(name, value)
    for _ in range(4):
        step_both(ours, theirs, [0, 1, 2])


@pytest.mark.parametrize("name", ["role", "sketch", "n_defenders", "obs_mode"])
def test_options_cannot_be_assigned(name):
    single = gymnasium.make("swarmenv/Markov-v0")
    for env in (single, gymnasium.make_vec("swarmenv/Markov-v0"), VecEnv("Markov-v0")):
        with pytest.raises(AttributeError, match=f"{name} cannot be set"):
            setattr(env, name, "attacker")


def test_a_resting_rows_action_is_ignored():
    ours, theirs = pair = gymnasium_pair("Markov-v0", max_cycles=1)
    for env in pair:
        env.reset(seed=0), env.step([0, 0, 0]), env.reset(options={"reset_mask": np.arange(ROWS) == 1})
    step_both(ours, theirs, np.array([-1, 2, 99]))
    step_both(ours, theirs, [1, None, 1])


def test_a_truncated_row_must_be_reset():
    envs = gymnasium_pair("Markov-v0", AutoresetMode.DISABLED, max_episode_steps=1)[0]
    envs.reset(seed=0), envs.step([0, 0, 0])
    with pytest.raises(RuntimeError, match="has ended"):
        envs.step([0, 0, 0])


@pytest.mark.filterwarnings("ignore:.*precision lowered")
@pytest.mark.parametrize(
    ("wrap", "obs_mode", "mode"),
    [
        (wrappers.FlattenObservation, "raster", "NextStep"),
        (wrappers.GrayscaleObservation, "raster", "NextStep"),
        (lambda env: wrappers.FilterObservation(env, ["state"]), "both", "NextStep"),
        (lambda env: wrappers.ReshapeObservation(env, (5, 15)), "state", "NextStep"),
        (lambda env: wrappers.RescaleObservation(env, -1.0, 1.0), "state", "NextStep"),
        (lambda env: wrappers.RescaleAction(env, 0.3, 0.7), "state", "SameStep"),
        (wrappers.ClipAction, "state", "SameStep"),
        (lambda env: wrappers.ClipReward(wrappers.NormalizeReward(env), 0.0, 2.0), "both", "SameStep"),
    ],
)
def test_gymnasiums_vector_wrappers(wrap, obs_mode, mode):
    pair = gymnasium_pair("Formation-v0", mode, obs_mode=obs_mode, defender_action="screen")
    ours, theirs = (wrappers.DictInfoToList(wrap(env)) for env in pair)
    same(ours.reset(seed=0), theirs.reset(seed=0))
    for _ in range(5):
        action = np.full((ROWS, 2), 0.7, np.float32)
        same(ours.step(action), theirs.step(action))


@pytest.mark.parametrize("clone", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_final_observations_are_also_one_stacked_batch(clone):
    finals = {}
    for obs_mode in ("state", "both"):
        envs = gymnasium_pair("Markov-v0", "SameStep", obs_mode=obs_mode, max_cycles=1)[0]
        envs.reset(seed=0)
        finals[obs_mode] = clone(envs.step([0, 1, 2])[4]["final_obs"])
    stacked, parts = finals.values()
    assert (stacked.shape, stacked.dtype, type(stacked)) == ((ROWS, 11), np.float32, np.ndarray)
    assert list(parts) == ["raster", "state"]
    close(parts["state"], stacked, 0)
    close(parts[1]["state"], stacked[1], 0)


def test_sb3s_wrappers():
    pair = sb3_pair("Endurance-v0", max_episode_steps=2)
    ours, theirs = (VecNormalize(VecFrameStack(VecMonitor(env), 2), norm_obs=False) for env in pair)
    ours.seed(0), theirs.seed(0)
    same(ours.reset(), theirs.reset())
    for _ in range(4):
        result, expected = ours.step(np.array([4, 5, 6])), theirs.step(np.array([4, 5, 6]))
        for info in result[3] + expected[3]:
            info.get("episode", {}).pop("t", None)
        close(result[1], expected[1], 1e-3)
        same((result[0], *result[2:]), (expected[0], *expected[2:]))


def test_each_row_is_drawn_with_its_own_seed_and_sketch():
    ours, theirs = pair = gymnasium_pair("Markov-v0", render_mode="ansi")
    for env in pair:
        env.reset(seed=2**64 - 3)
        env.reset(options={"sketch": "uavswarm", "reset_mask": np.arange(ROWS) == 1})
    assert ours.render() == ours.call("render") == theirs.render()
    assert ours.get_attr("options") == theirs.get_attr("options")


def test_sb3_images():
    for env in sb3_pair("Markov-v0"):
        with pytest.warns(UserWarning, match="rgb_array"):
            assert env.get_images() == [None] * ROWS
    ours, theirs = sb3_pair("Markov-v0", render_mode="rgb_array")
    ours.reset(), theirs.reset()
    assert ours.render().shape == theirs.render().shape
