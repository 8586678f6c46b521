"""Users' own IDs and games."""

import os
import pickle
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import ClassVar

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test

import swarmenv
from support import close, lp_value, run_python
from swarmenv import Variant, batch, register_game
from swarmenv.core.catalog import ENTRIES
from swarmenv.envs.parallel import ParallelEnv
from swarmenv.scenarios import FormationGame, MarkovGame

pytestmark = pytest.mark.usefixtures("registry")
EXAMPLE = Path(__file__).parents[2] / "examples" / "own_game.py"
QUICK = {"episodes": 4, "obs_mode": "state"}


@pytest.fixture
def doors(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE.parent)
    yield import_module("own_game")
    del sys.modules["own_game"]


def test_the_example_runs(capsys):
    runpy.run_path(EXAMPLE, run_name="__main__")
    assert "nash: exploitability 0.0000 (exact)" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_new_game_has_every_api(doors):
    api_test(pettingzoo.make("aec", "swarmenv/Doors-v0", doors=5))
    check_env(gymnasium.make("swarmenv/Doors-v0").unwrapped, skip_render_check=True)
    one = ParallelEnv("ManyDoors-v0", render_mode="ansi")
    seen = one.reset(seed=2)[0]["defender"]
    assert "ManyDoors-v0" in one.render()
    for fused in (True, False):
        many = batch.make("ManyDoors-v0", 3, "cpu", fused=fused)
        close(many.reset(seed=0)[0]["defender"][2], seen, 1e-6)
        many.set_state(one.get_state())
        close(
            many.step({"defender": [0, 1, 7], "attacker": [7] * 3})[1]["attacker"],
            seen[7] * np.r_[1, 1, 0],
            1e-6,
        )
    with pytest.raises(ValueError, match="'defenders' belongs to games of swarms"):
        one.reset(options={"defenders": np.ones((6, 5))})
    with pytest.raises(ValueError, match="unknown option 'doors'"):
        ParallelEnv("Formation-v0", doors=3)


def test_a_new_game_of_one_round_is_scored_exactly(doors):
    prizes = batch.open_game("Doors-v0").scenarios(range(9)).prizes.astype(float)
    games = [-row * (1 - np.eye(3)) for row in prizes]
    loss = [lp_value(U) - (row / row.sum() @ U).min() for row, U in zip(prizes, games, strict=True)]
    result = swarmenv.evaluate("Doors-v0", doors.by_prize, episodes=9)
    assert result.method == "exact" and result.exploitability.mean == pytest.approx(np.mean(loss), abs=1e-6)
    longer = swarmenv.evaluate("Doors-v0", doors.by_prize, episodes=9, max_cycles=3)
    assert longer.method == "exact" and longer.exploitability.mean == pytest.approx(
        3 * np.mean(loss), abs=1e-6
    )


def test_an_id_stands_for_its_options(tmp_path):
    variant = Variant(defender_formations={"a": "ring", "b": "wedge"})
    variant.save(tmp_path / "mine.toml")
    register_game("Wide-v0", "Endurance-v0", variant=tmp_path / "mine.toml", max_cycles=3)
    (tmp_path / "mine.toml").unlink()
    named = swarmenv.evaluate("swarmenv/Wide-v0", "paced", **QUICK)
    spelt = swarmenv.evaluate("Endurance-v0", "paced", variant=variant, max_cycles=3, **QUICK)
    assert named.env_id == "Wide-v0" and named.exploitability == spelt.exploitability
    env = gymnasium.make("swarmenv/Wide-v0", max_cycles=5).unwrapped
    assert (env.action_space.n, env.max_cycles, env.options.base_id) == (4, 5, "Endurance-v0")


class Halved(FormationGame):
    def matrix(self, state, rounds=1):
        return super().matrix(state) / 2

    def step(self, state, defender, attacker):
        state, reward, info = super().step(state, defender, attacker)
        return state, reward / 2, info


def test_a_subclass_inherits_its_parents_parts_and_leaves_the_parent_alone():
    before = swarmenv.evaluate("FormationVaried-v0", "ring", **QUICK)
    register_game("Halved-v0", Halved, preset="varied")
    assert swarmenv.evaluate("FormationVaried-v0", "ring", **QUICK) == before
    halved = swarmenv.evaluate("Halved-v0", "ring", **QUICK)
    assert halved.exploitability.mean == pytest.approx(before.exploitability.mean / 2, abs=1e-6)
    env = pettingzoo.make("parallel", "swarmenv/Halved-v0", render_mode="rgb_array")
    env.reset(seed=0)
    assert type(env.game) is Halved and env.render().shape == (720, 1280, 3)


class Unfinished(swarmenv.Game):
    pass


class Nameless(FormationGame):
    def __init__(self, options, backend):
        super().__init__(options, backend)
        self.moves = {"defender": ("a", "a"), "attacker": ("b",)}


class Bare(swarmenv.Game):
    moves: ClassVar = dict.fromkeys(("defender", "attacker"), ("only",))
    draw = step = vector = None


@pytest.mark.parametrize(
    ("env_id", "game", "options", "cause"),
    [
        ("Formation-v0", Halved, {}, "cannot be replaced"),
        ("Formation-v1", Halved, {}, "a version of the built-in"),
        ("Taken-v0", "Markov-v0", {"max_cycles": 0}, "max_cycles"),
        ("Bare-v0", "Markov-v0", {}, "without a version"),
        ("my game", Halved, {}, "a name and a version"),
        ("Mine-v0", dict, {}, "a subclass of swarmenv.Game"),
        ("Mine-v0", Unfinished, {}, "must define draw, step, vector"),
        ("Mine-v0", Nameless, {}, "different names"),
        ("Mine-v0", Bare, {"obs_mode": "raster"}, "unknown obs_mode"),
        ("Mine-v0", "Nowhere-v0", {}, "unknown environment"),
        ("Mine-v0", "nowhere:Mine-v0", {}, "No module named 'nowhere'"),
        ("Mine-v0", "Markov-v0", {"max_cycle": 3}, "unknown option"),
        ("Mine-v0", "Markov-v0", {"variant": "none.toml"}, "unknown variant"),
    ],
)
def test_a_bad_registration_changes_nothing(env_id, game, options, cause):
    for _ in range(2):
        register_game("Taken-v0", "Markov-v0", max_cycles=2)
    gymnasium.register("swarmenv/Bare", "nowhere:Env")
    before = dict(ENTRIES), dict(gymnasium.registry)
    with pytest.raises(ValueError, match=cause):
        register_game(env_id, game, **options)
    assert before == (ENTRIES, gymnasium.registry)


@pytest.mark.filterwarnings("error")
def test_registering_again_replaces_the_id_and_those_made_from_it():
    gymnasium.register("swarmenv/First-v0", "nowhere:Env")
    register_game("First-v0", "Markov-v0", max_cycles=2, n_defenders=3)
    register_game("Second-v0", "First-v0", max_cycles=4)
    register_game("Third-v0", "Second-v0", n_attackers=5)
    earlier = gymnasium.make("swarmenv/Third-v0")
    register_game("First-v0", Halved, n_defenders=7)
    register_game("First-v0", "Third-v0", resolution=20)  # It may even come from its own offspring.
    for env in gymnasium.make("swarmenv/Third-v0").unwrapped, pettingzoo.make("aec", "swarmenv/Third-v0"):
        assert (type(env.game), env.n_defenders, env.max_cycles, env.resolution) == (Halved, 7, 4, 20)
    for env in (
        earlier,
        gymnasium.make(earlier.spec),
        gymnasium.make(EnvSpec.from_json(earlier.spec.to_json())),
    ):
        assert (type(env.unwrapped.game), env.unwrapped.n_defenders) == (MarkovGame, 3)


def test_a_module_that_replaces_anothers_id_is_named():
    code = 'register_game("Shared-v0", "Markov-v0")'
    exec(code, {"__name__": "one", "register_game": register_game})
    with pytest.warns(UserWarning, match="two replaces the Shared-v0 that one registered"):
        exec(code, {"__name__": "two", "register_game": register_game})


def test_a_spec_in_json_means_the_same_game_without_the_registration(tmp_path):
    variant = Variant(defender_formations={"ring": "ring", "post": [[0.2, -0.1], [0.2, 0.1]]})
    variant.save(path := tmp_path / "mine.toml")
    register_game("Post-v0", "Endurance-v0", variant=variant, sketch="uavswarm", max_cycles=3)
    made = [gymnasium.make("swarmenv/Post-v0", n_defenders=np.int64(2)).unwrapped]
    made += [gymnasium.make("swarmenv/Formation-v0", variant=one).unwrapped for one in (variant, path)]
    del ENTRIES["Post-v0"]
    for env in made:
        again = gymnasium.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.options
        assert replace(again, registered=None) == replace(env.options, registered=None)
        assert again.env_id == env.options.env_id
    envs = gymnasium.make_vec("swarmenv/Formation-v0", 2, variant=variant)
    assert gymnasium.make_vec(EnvSpec.from_json(envs.spec.to_json())).variant == variant


@pytest.mark.parametrize("target", ["offered : Games.register", "offered:Games.register [games]"])
def test_entry_points_in_any_form(target, tmp_path, monkeypatch):
    source = "import swarmenv\nclass Games:\n    @classmethod\n    def register(cls):\n"
    (tmp_path / "offered.py").write_text(source + "        swarmenv.register_game('Offered-v0', 'Markov-v0')")
    (package := tmp_path / "offered-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: offered\nVersion: 1\n")
    (package / "entry_points.txt").write_text(f"[swarmenv.games]\nOffered-v0 = {target}\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert ParallelEnv("Offered-v0").options.entry.import_name == "Offered-v0"
    del sys.modules["offered"]


def test_a_missing_part_fails_alone_and_late():
    register_game("Lame-v0", Halved, scores="nowhere.scores", baselines="nowhere.baselines")
    ParallelEnv("Lame-v0").reset(seed=0)
    assert swarmenv.evaluate("Formation-v0", "ring", **QUICK).method == "exact"
    with pytest.raises(ValueError, match=r"cannot load 'nowhere\.\w+', the \w+ of Lame-v0"):
        swarmenv.evaluate("Lame-v0", **QUICK)


@pytest.mark.slow
def test_other_processes_find_it(doors, tmp_path):
    shutil.copy(EXAMPLE, tmp_path)
    command = [sys.executable, "-P", "-m", "swarmenv", "evaluate", "own_game:Doors-v0", "--policy", "door-1"]
    assert (
        "door-1" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    )

    spawned = gymnasium.make_vec("swarmenv/ManyDoors-v0", 1, "async", {"context": "spawn"})
    assert spawned.reset(seed=0)[0].shape == (1, 8)
    spawned.close()

    class Local(MarkovGame):
        pass

    register_game("Local-v0", Local, max_cycles=3)
    spawned = gymnasium.make_vec("swarmenv/Local-v0", 1, "async", {"context": "spawn"})
    assert spawned.get_attr("max_cycles") == (3,)
    spawned.close()

    register_game("Short-v0", "Endurance-v0", max_cycles=2)
    (tmp_path / "env.pickle").write_bytes(pickle.dumps(ParallelEnv("Short-v0")))
    package = tmp_path / "doors-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: doors\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[swarmenv.games]\nDoors-v0 = own_game\nBad-v0 = nowhere\n? = x\n"
    )
    code = f"""
        import pickle, sys, gymnasium, swarmenv
        print("own_game" in sys.modules, gymnasium.make("swarmenv/Doors-v0").action_space)
        env = pickle.load(open({str(tmp_path / "env.pickle")!r}, "rb"))
        print(swarmenv.evaluate(env.options.env_id, episodes=2).rounds)
        try:
            gymnasium.make("swarmenv/Bad-v0")
        except ValueError as error:
            print(error)
    """
    lines = run_python(code, PYTHONPATH=os.pathsep.join([str(tmp_path), *sys.path])).splitlines()
    assert lines[:2] == ["False Discrete(3)", "2"] and lines[2].startswith("cannot load Bad-v0 from nowhere")
