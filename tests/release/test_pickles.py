"""Pickled environments are stored data: those of every release open, and play on as they did."""

import copy
import io
import json
import lzma
import pickle
from pathlib import Path

import gymnasium
import pytest

import pickled
import swarmenv
from swarmenv import pickles

HERE = Path(__file__).parent
PUBLIC = {
    "swarmenv._unpickle",
    "swarmenv.envs.aec.AECEnv",
    "swarmenv.envs.gym.GymEnv",
    "swarmenv.envs.parallel.ParallelEnv",
    "swarmenv.batch.env.ArrayEnv",
    "swarmenv.batch.env.TensorEnv",
    "swarmenv.batch.sb3.VecEnv",
    "swarmenv.batch.torchrl.Env",
    "swarmenv.batch.vector.GymVectorEnv",
    "swarmenv.openspiel.Game",
    "swarmenv.openspiel.State",
}

pytestmark = [pytest.mark.usefixtures("registry"), pytest.mark.filterwarnings("ignore:another copy")]


class Listing(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("swarmenv"):
            self.names.add(f"{module}.{name}")
        return super().find_class(module, name)


def opened(data):
    """The object in a pickle, and the names of ours that it holds."""
    reader = Listing(io.BytesIO(data))
    reader.names = set()
    return reader.load(), reader.names


def read(path):
    return pickle.loads(lzma.decompress(path.read_bytes()))


def check(env, rewards, name):
    """It plays on as recorded, and so does a new pickle of it, which names nothing private."""
    again, names = opened(pickle.dumps(env))
    assert pickled.advance(env) == pytest.approx(rewards, abs=1e-5), name
    assert pickled.advance(again) == pytest.approx(rewards, abs=1e-5), name
    assert names <= PUBLIC, name


@pytest.mark.parametrize("path", sorted(HERE.glob("*/environments.pickle.xz")), ids=lambda p: p.parent.name)
def test_each_kind_of_environment_and_baseline(path):
    environments = read(path)
    for name, rewards in json.loads(path.with_name("rewards.json").read_text()).items():
        check(environments[name], rewards, name)


@pytest.mark.parametrize(
    ("name", "data", "rewards"),
    [
        pytest.param(name, *row, id=f"{path.parent.name}-{name}")
        for path in sorted(HERE.glob("*/pickles.xz"))
        for name, row in read(path).items()
    ],
)
def test_users_classes_and_opponents_that_remember(name, data, rewards):
    # Stable-Baselines3 cannot pickle a VecNormalize that came from a pickle, and only 0.3.0 stored a belief.
    if name == "model" or name.startswith("belief"):
        assert pickled.advance(pickle.loads(data)) == pytest.approx(rewards, abs=1e-5)
    elif name.startswith("fitted response"):  # It is fitted again, and any release may fit it better.
        env = pickle.loads(data)
        assert env.batch.get_state().round.tolist() == [2, 2]
        check(env, pickled.advance(pickle.loads(data)), name)
    else:
        check(pickle.loads(data), rewards, name)


def test_the_present_format_has_a_recording():
    assert (HERE / f"format-{pickles.FORMAT}" / "pickles.xz").exists()


def test_a_copy_keeps_the_history_the_spaces_and_a_users_attributes():
    env = gymnasium.make("swarmenv/Endurance-v0", render_mode="ansi", obs_mode="state").unwrapped
    env.reset(seed=3)
    env.action_space.seed(1)
    env.max_cycles, env.note = 7, ["mine"]
    pickled.advance(env, 3)
    twin = copy.deepcopy(env)
    assert (twin.render(), twin.max_cycles, twin.note) == (env.render(), 7, ["mine"])
    assert len(twin.scene().history) == 3 and twin.np_random.random() == env.np_random.random()
    assert [twin.action_space.sample() for _ in range(9)] == [env.action_space.sample() for _ in range(9)]


def test_a_pickle_of_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(pickles, "FORMAT", pickles.FORMAT + 1)
        data = pickle.dumps(swarmenv.markov_v0.env())
    with pytest.raises(ValueError, match="upgrade it"):
        pickle.loads(data)


def test_only_the_names_in_old_pickles_come_back():
    with pytest.raises(ImportError):
        from swarmenv.policies.markov import baselines  # noqa: F401


def test_a_stored_game_whose_variant_is_now_refused_plays_on():
    env, reward = pickle.loads(lzma.decompress((HERE / "0.3.0/overhanging.xz").read_bytes()))
    with pytest.raises(ValueError, match="outside the unit square"):
        swarmenv.formation_v0.parallel_env(variant=env.options.variant, n_defenders=2)
    assert copy.deepcopy(env).step({"defender": 0, "attacker": 1})[1]["defender"] == pytest.approx(reward)
