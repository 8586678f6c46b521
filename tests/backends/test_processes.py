"""The kernels in ordinary processes: their threads, their cache, and Numba switched off."""

import io
import json
import pickle
import sys
import threading
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import pytest

import swarmenv
from support import close, run_python
from swarmenv.backends import edits
from swarmenv.backends.cpu import caching, runtime, workers
from swarmenv.backends.cpu.backend import SingleBackend

PIECES = [(k, k + 1) for k in range(50)]
KEY = (
    "from swarmenv import batch; from swarmenv.backends.cpu import runtime; runtime._CALLS_WITHOUT = 0; "
    "print(batch.make_backend().key([17], [0])[:1].tolist())"
)


def test_work_is_done_when_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(workers, "_POOL", workers._Pool())
    monkeypatch.setattr(threading.Thread, "start", refuse)
    done = []
    workers.share(lambda *piece: done.append(piece), PIECES, (), 3)
    assert done == PIECES


def test_a_helpers_error_reaches_the_caller():
    caller, met = threading.get_ident(), threading.Barrier(2)

    def work(lo, hi):
        met.wait(60)
        if threading.get_ident() != caller:
            raise MemoryError("in a helper")

    with pytest.raises(MemoryError, match="in a helper"):
        workers.share(work, PIECES[:2], (), 1)


def test_callers_on_several_threads_share_the_helpers():
    def work(lo, hi, counts):
        threading.Event().wait(0.0002)
        counts[lo] += 1

    def call():
        counts = np.zeros(50, int)
        workers.share(work, PIECES, (counts,), 2)
        results.append(counts.tolist())

    results, callers = [], [threading.Thread(target=call) for _ in range(4)]
    for caller in callers:
        caller.start()
    for caller in callers:
        caller.join(60)
    assert results == [[1] * 50] * 4


@pytest.mark.parametrize("earlier", [False, True])
def test_threads_at_any_point_in_a_programs_life(earlier):
    code = f"""
        import atexit, os, signal, threading
        import numpy as np
        from swarmenv import batch
        from swarmenv.backends.cpu import runtime

        runtime._CALLS_WITHOUT = 0

        def draw(when, backend=batch.make_backend(), seeds=np.arange(200_000), write=os.write):
            write(1, f"{{when}} {{backend.key(seeds, seeds).sum()}}\\n".encode())

        def late():
            threading.main_thread().join()
            draw("late")

        if {earlier}:
            firsts = [threading.Thread(target=draw, args=["first"]) for _ in range(3)]
            for thread in firsts:
                thread.start()
            if hasattr(os, "fork"):  # While those threads may be loading the kernel.
                if (child := os.fork()) == 0:
                    signal.alarm(60)
                    draw("child")
                    os._exit(0)
                os.waitpid(child, 0)
        threading.Thread(target=late).start()
        atexit.register(draw, "exit")
    """
    lines = dict(line.split() for line in run_python(code, OMP_NUM_THREADS="3").splitlines())
    assert lines.keys() >= {"late", "exit"} | (
        {"first", "child"} if earlier and sys.platform != "win32" else set()
    )
    assert len(set(lines.values())) == 1


def _doubled(monkeypatch, folder):
    """A new process's view of one small kernel: its result, and whether it came from the cache."""

    def double(x):
        return 2 * x

    monkeypatch.setattr(runtime.numba.config, "CACHE_DIR", str(folder))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder))
    compiled = runtime.kernel(double)
    return compiled(21), bool(compiled.stats.cache_hits)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "folder"])
def test_a_damaged_cache_is_compiled_anew(monkeypatch, tmp_path, damage):
    assert [_doubled(monkeypatch, tmp_path) for _ in range(2)] == [(42, False), (42, True)]
    (file,) = tmp_path.rglob("*.nbc")
    data = bytearray(file.read_bytes())
    data[len(data) // 3] ^= 1
    file.write_bytes({"empty": b"", "cut": file.read_bytes()[:-9]}.get(damage, data))
    if damage == "folder":
        file.unlink()
        file.mkdir()
    assert [_doubled(monkeypatch, tmp_path) for _ in range(2)] == [(42, False), (42, damage != "folder")]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_cache_folder(tmp_path):
    code = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99)); {KEY}"
    printed = run_python(code, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1")
    assert json.loads(printed) == SingleBackend().key(np.array([17]), np.array([0])).tolist()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_once_on_a_terminal(monkeypatch, tmp_path, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    for folders in ("ab", "a"):  # Two kernels are compiled, and then one is loaded.
        caching._announce.cache_clear()
        for name in folders:
            _doubled(monkeypatch, tmp_path / name)
        assert stream.getvalue() == (caching.NOTICE + "\n") * terminal


def test_a_fingerprint_covers_just_what_a_kernel_imports(monkeypatch):
    here, read = caching._HERE, caching._source

    def after_changing(name):
        monkeypatch.setattr(
            caching, "_source", lambda path: (1, read(path)[1]) if path == name else read(path)
        )
        return caching.fingerprint(here.parents[1] / "markov/cpu/trajectories.py")

    root, before = here.parents[1], after_changing(None)
    for used in (root / "games/markov.py", root / "arrays.py", root / "hashing.py", here / "series.py"):
        assert after_changing(used) != before
    assert after_changing(root / "games/formation.py") == before


def _files_behind(function, seen):
    """The library's files with a function that this one can call, found through names and not through imports."""
    function = getattr(function, "py_func", function)
    if isinstance(function, FunctionType) and function not in seen and "swarmenv" in function.__module__:
        seen.add(function)
        names = function.__code__.co_names
        found = [function.__globals__.get(name) for name in names]
        found += [
            vars(module).get(name) for module in found if isinstance(module, ModuleType) for name in names
        ]
        for other in found:
            _files_behind(other, seen)
    return {Path(one.__code__.co_filename) for one in seen}


def test_every_kernels_fingerprint_covers_the_code_that_it_calls():
    root = Path(swarmenv.__file__).parent
    files = [path for path in root.rglob("*.py") if "\n@kernel\n" in path.read_text(encoding="utf-8")]
    assert {"backends", "formation", "markov", "endurance"} <= {
        path.relative_to(root).parts[0] for path in files
    }
    watched = {Path(module.__file__) for module in (swarmenv.arrays, *edits._MODULES)}
    for path in files:
        module = import_module(".".join(path.relative_to(root.parent).with_suffix("").parts))
        covered = caching.sources(path).keys()
        for value in vars(module).values():
            if hasattr(value, "py_func"):
                reached = _files_behind(value, set())
                assert reached <= covered
                assert {file for file in reached if "cpu" not in file.relative_to(root).parts} <= watched


@pytest.mark.slow
def test_everything_runs_with_numba_switched_off():
    code = """
        import json, os, pickle
        import gymnasium, numpy as np
        from swarmenv import solvers
        from swarmenv.core.catalog import ENV_IDS

        found = []
        for env_id in ENV_IDS:
            options = {"obs_mode": "both", "resolution": 16, "max_cycles": 2}
            one = gymnasium.make(f"swarmenv/{env_id}", **options)
            many = gymnasium.make_vec(f"swarmenv/{env_id}", 3, **options)
            for env, move in ((one, 1), (many, [0, 1, 2])):
                env.reset(seed=5)
                seen, reward = env.step(move)[:2]
                assert seen in env.observation_space
                found += [seen["raster"].mean() / 255, seen["state"].mean(), np.mean(reward)]
            found.append(one.unwrapped.solve().value)
        U = np.random.default_rng(0).random((4, 4), np.float32)
        found += [solvers.exact(U).value, solvers.multiplicative_weights(U, 50).value]
        backend = pickle.loads(bytes.fromhex(os.environ["BACKEND"]))
        found.append(backend.key(np.arange(2), np.arange(2))[1, 1])
        shown = gymnasium.make("swarmenv/Formation-v0", render_mode="ansi")
        shown.reset(seed=0)
        found.append(len(shown.render()))
        print(json.dumps([float(x) for x in found]))
    """
    pickled = pickle.dumps(SingleBackend()).hex()
    off, on = (json.loads(run_python(code, NUMBA_DISABLE_JIT=flag, BACKEND=pickled)) for flag in "10")
    close(np.array(off), np.array(on), 1e-4)
