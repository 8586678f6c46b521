"""A program that changes the rules while it runs, and what else a process may do to the kernels' files and memory."""

import io
import pickle
import sys
import types

import gymnasium
import numpy as np
import pytest

from support import close, run_python
from swarmenv import batch
from swarmenv.backends import edits
from swarmenv.backends.cpu import caching, recycling
from swarmenv.games import formation, markov

advance = markov.advance


def halved(*step):
    following, utility = advance(*step)
    return following, utility / 2


@pytest.mark.parametrize(
    ("env_id", "module", "name", "value"),
    [
        ("Formation-v0", formation, "DISTANCE_COST", 2.0),
        ("Endurance-v0", formation, "DISTANCE_COST", 2.0),
        ("Markov-v0", markov, "advance", halved),
    ],
)
def test_single_environments_and_batches_follow_a_change_and_its_undoing(env_id, module, name, value):
    one = gymnasium.make(f"swarmenv/{env_id}", obs_mode="state")
    many = gymnasium.make_vec(f"swarmenv/{env_id}", 1, obs_mode="state")

    def reward():
        one.reset(seed=3), many.reset(seed=3)
        close(many.step([1])[1][0], found := one.step(1)[1], 1e-5)
        return found

    before = reward()
    with pytest.MonkeyPatch.context() as patch:
        with pytest.warns(RuntimeWarning, match=name):
            patch.setattr(module, name, value)
        assert abs(reward() - before) > 1e-4
    assert reward() == before and not batch.make_backend().pairwise


def test_a_change_behind_a_modules_back_is_seen_by_the_next_backend():
    batch.make_backend()
    with pytest.MonkeyPatch.context() as patch, pytest.warns(RuntimeWarning, match="margin"):
        patch.setattr(markov.margin, "__code__", (lambda state: (1.0, 1.0)).__code__)
        assert batch.make_backend().pairwise
    assert not batch.make_backend().pairwise and edits.changed is None


@pytest.mark.slow
def test_a_change_before_the_kernels_are_loaded_can_be_undone():
    code = """
        from swarmenv import batch
        from swarmenv.games import formation

        usual = formation.DISTANCE_COST
        for formation.DISTANCE_COST in (2.0, usual):
            game = batch.open_game("Formation-v0")
            print(game.matrix(game.scenarios([3])).mean())
    """
    game = batch.open_game("Formation-v0")
    edited, undone = map(float, run_python(code).split())
    close(undone, game.matrix(game.scenarios([3])).mean(), 1e-5)
    assert abs(edited - undone) > 0.01


def test_the_rules_modules_can_still_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps(formation)) is formation


def test_nothing_is_stored_once_a_changed_rule_may_have_been_compiled(tmp_path):
    """Numba keeps what it has compiled of a rule, so undoing the change does not help."""
    code = f"""
        import pathlib
        from swarmenv.backends.cpu import runtime
        from swarmenv.games import formation

        def stored(module, value):
            usual = formation.DISTANCE_COST
            module["DISTANCE_COST"] = value
            runtime.kernel(formation.attacker_shape)(0.5)
            module["DISTANCE_COST"] = usual
            return len(list(pathlib.Path({str(tmp_path)!r}).rglob("*.nbc")))

        print(*(stored(vars(formation), value) for value in (formation.DISTANCE_COST, 2.0, formation.DISTANCE_COST)))
    """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["1", "1", "1"]


def test_the_rules_files_are_read_before_any_kernel_asks():
    """Otherwise an edit of a file while a program runs would have old code stored under the new file's name."""
    code = """
        import pathlib, swarmenv
        from swarmenv.backends import edits

        pathlib.Path.read_bytes = lambda path: b"edited"
        print(b"def advance" in edits.source(pathlib.Path(swarmenv.games.markov.__file__)))
    """
    assert run_python(code).strip() == "True"


def test_compiling_is_announced_in_a_notebook(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    caching._announce.__wrapped__()
    assert caching.NOTICE in sys.stderr.getvalue()


def test_no_python_runs_when_recycled_memory_dies():
    """A Ctrl-C that arrived in it would be lost."""
    owner, calls, earlier = batch.make_backend(), [], sys.getprofile()
    first, second = (recycling.empty(owner, (2**20,), np.uint8) for _ in range(2))
    key = id(owner)
    sys.setprofile(lambda frame, event, _: calls.append(frame.f_code) if event == "call" else None)
    del first, owner, second
    sys.setprofile(earlier)
    assert not calls and key not in recycling._owners
