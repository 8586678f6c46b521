"""Gymnasium's and SuperSuit's wrappers, Minari's collector and AgileRL, as their users call them."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from pettingzoo.utils import conversions

from support import close
from swarmenv.envs.aec import AECEnv
from swarmenv.envs.parallel import ParallelEnv

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*(precision lowered|overflow encountered)"),
]

STATE = {"env_id": "Endurance-v0", "obs_mode": "state"}
IMAGE = {"env_id": "Formation-v0", "resolution": 16}
BOTH = {"env_id": "MarkovVaried-v0", "obs_mode": "both", "resolution": 16}
SCREEN = {"env_id": "FormationVaried-v0", "obs_mode": "state", "defender_action": "screen"}
DRAWN = {"env_id": "Markov-v0", "render_mode": "rgb_array"}

GYMNASIUM = [
    ("Autoreset", STATE, ()),
    ("AddRenderObservation", DRAWN, ()),
    ("AddWhiteNoise", DRAWN, (0.1,)),
    ("ClipAction", SCREEN, ()),
    ("ClipReward", STATE, (0.0, 0.1)),
    ("DelayObservation", BOTH, (1,)),
    ("DiscretizeAction", SCREEN, (3,)),
    ("DiscretizeObservation", {"env_id": "Markov-v0"}, (3,)),
    ("DtypeObservation", IMAGE, (np.float32,)),
    ("FilterObservation", BOTH, (["state"],)),
    ("FlattenObservation", BOTH, ()),
    ("FrameStackObservation", BOTH, (2,)),
    ("GrayscaleObservation", IMAGE, ()),
    ("HumanRendering", DRAWN, ()),
    ("MaxAndSkipObservation", IMAGE, (2,)),
    ("NormalizeObservation", STATE, ()),
    ("NormalizeReward", STATE, ()),
    ("OrderEnforcing", STATE, ()),
    ("PassiveEnvChecker", BOTH, ()),
    ("RecordEpisodeStatistics", SCREEN, ()),
    ("RenderCollection", DRAWN, ()),
    ("RepeatAction", STATE, (2,)),
    ("RescaleAction", SCREEN, (np.float32(0.3), np.float32(0.7))),
    ("RescaleObservation", STATE, (-1.0, 1.0)),
    ("ReshapeObservation", IMAGE, ((3, 256),)),
    ("StickyAction", SCREEN, (0.5,)),
    ("TimeAwareObservation", STATE | {"max_episode_steps": 2}, ()),
]


def make(env_id, **options):
    return gymnasium.make(f"swarmenv/{env_id}", max_cycles=3, **options)


@pytest.mark.parametrize(("name", "options", "arguments"), GYMNASIUM, ids=[case[0] for case in GYMNASIUM])
def test_gymnasiums_wrappers(name, options, arguments):
    if not hasattr(wrappers, name):
        pytest.skip(f"this Gymnasium has no {name}")
    env, episodes = getattr(wrappers, name)(make(**options), *arguments), 0
    env.reset(seed=2**64 - 1, options={"sketch": "uavswarm"})
    while episodes < 2:
        seen, reward, *ends, _ = env.step(env.action_space.sample())
        assert seen in env.observation_space and np.isfinite(reward)
        if any(ends):
            env.reset()
            episodes += 1
    assert env.unwrapped.get_state().episode == 2
    env.set_wrapper_attr("opponent", "best-response")
    assert env.unwrapped.opponent.name == "best-response"
    env.close()


def test_rescaled_actions_reach_the_edges():
    plain = make(**SCREEN)
    plain.reset(seed=0)
    expected, outside = plain.step([1.0, -1.0])[1], 0
    for low, high in np.sort(np.random.default_rng(0).uniform(-9, 9, (20, 2)).astype(np.float32)):
        env, action = wrappers.RescaleAction(plain, low, high), np.array([high, low])
        env.reset(seed=0)
        outside += abs(env.action(action)).max() > 1
        close(env.step(action)[1], expected, 1e-5)
    assert outside


SUPERSUIT = [
    ("agent_indicator_v0", STATE, ()),
    ("agent_indicator_v0", IMAGE, ()),
    ("black_death_v3", STATE, ()),
    ("clip_reward_v0", STATE, ()),
    ("color_reduction_v0", IMAGE, ("full",)),
    ("delay_observations_v0", STATE, (1,)),
    ("dtype_v0", IMAGE, (np.float32,)),
    ("flatten_v0", IMAGE, ()),
    ("frame_skip_v0", STATE, (2,)),
    ("frame_skip_v0", IMAGE, (4,)),
    ("frame_stack_v1", IMAGE, (2,)),
    ("max_observation_v0", IMAGE, (2,)),
    ("normalize_obs_v0", STATE, ()),
    ("pad_action_space_v0", STATE, ()),
    ("pad_observations_v0", STATE, ()),
    ("reshape_v0", IMAGE, ((3, 256),)),
    ("resize_v1", IMAGE, (8, 8)),
    ("reward_lambda_v0", SCREEN, (lambda reward: 2 * reward,)),
    ("sticky_actions_v0", STATE, (0.5,)),
]


@pytest.mark.parametrize("api", [ParallelEnv, AECEnv])
@pytest.mark.parametrize(("name", "options", "arguments"), SUPERSUIT, ids=[case[0] for case in SUPERSUIT])
def test_supersuits_wrappers(api, name, options, arguments):
    env = getattr(pytest.importorskip("supersuit"), name)(api(max_cycles=3, **options), *arguments)
    for episode in range(2):
        env.reset(seed=None if episode else 2**63, options={"sketch": "uavswarm"})
        if api is AECEnv:
            for agent in env.agent_iter(20):
                seen, _, ended, _, _ = env.last()
                assert seen in env.observation_space(agent)
                env.step(None if ended else env.action_space(agent).sample())
        while api is ParallelEnv and env.agents:
            seen, reward, *_ = env.step({agent: env.action_space(agent).sample() for agent in env.agents})
            assert seen["attacker"] in env.observation_space("attacker")
            assert reward["defender"] == -reward["attacker"]
        snapshot = env.unwrapped.get_state()
        assert (env.agents, snapshot.episode, snapshot.round) == ([], episode, 3)


def test_random_frame_skips_follow_the_seed():
    env = pytest.importorskip("supersuit").frame_skip_v0(ParallelEnv("Markov-v0", max_cycles=99), (1, 9))

    def rounds(seed):
        env.reset(seed=seed)
        return [
            env.step({"defender": 0, "attacker": 0}) and env.unwrapped.get_state().round.item()
            for _ in range(6)
        ]

    assert rounds(0) == rounds(0) != rounds(1)


def test_pettingzoos_conversions():
    plain = ParallelEnv(max_cycles=2, **STATE)
    converted = [
        conversions.aec_to_parallel(AECEnv(max_cycles=2, **STATE)),
        conversions.aec_to_parallel_wrapper(conversions.parallel_to_aec(ParallelEnv(max_cycles=2, **STATE))),
    ]
    for env in converted:
        close(*(one.reset(seed=1, options={"sketch": "visdrone"})[0] for one in (env, plain)), 0)
        for _ in range(2):
            close(*(one.step({"defender": 5, "attacker": 2})[:4] for one in (env, plain)), 0)


def test_supersuits_copies_differ_or_warn():
    supersuit = pytest.importorskip("supersuit")

    def distinct(env):
        envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 8)
        return len(np.unique(envs.reset()[0], axis=0))

    env = ParallelEnv(**STATE)
    assert distinct(env) == 8
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="same scenarios"):
        assert distinct(env) == 1


@pytest.mark.filterwarnings("ignore::UserWarning:minari")
@pytest.mark.parametrize("options", [STATE, IMAGE | {"resolution": 32}, BOTH, SCREEN])
def test_minari_collects_episodes_that_replay(options, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(make(**options), jpeg_encoding=False)
    for _ in range(6):
        env.reset()
        for _ in range(3):
            env.step(env.action_space.sample())
    dataset = env.create_dataset("swarm/random-v0")
    replay = dataset.recover_environment()
    assert dataset.total_steps == 18
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(6)), strict=True):
        seen = [replay.reset(seed=int(about["seed"]))[0]]
        steps = [replay.step(action) for action in episode.actions]
        close(episode.rewards, np.array([step[1] for step in steps]), 0)
        if not isinstance(seen[0], dict):
            close(episode.observations, np.stack(seen + [step[0] for step in steps]), 0)
