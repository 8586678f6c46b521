"""Chunks, ranks, and the kernels' cache and threads."""

import json
import os
import socket
import subprocess
import sys
import threading
from collections import defaultdict

import numpy as np
import pytest
import torch

import swarmenv
from support import close, run_python
from swarmenv.backends.cpu import runtime
from swarmenv.batch import memory, stream
from swarmenv.sketch import load_sketch
from swarmenv_audits.context import Context, Setup
from swarmenv_audits.scales import SCALES


@pytest.mark.parametrize("kind", [np.asarray, torch.as_tensor])
@pytest.mark.parametrize("chunk", [1, 7, 1000])
def test_chunked_moments_are_numpys(kind, chunk):
    values = np.random.default_rng(0).random((100, 2, 3)).astype(np.float32)
    found = stream.run(lambda seeds: {"x": kind(values[seeds.start : seeds.stop])}, range(100), chunk)["x"]
    wide = values.astype(float)
    close((found.mean, found.deviation), (wide.mean(0), wide.std(0, ddof=1)), 1e-12)
    close((found.low, found.high), (values.min(0), values.max(0)), 0)


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_two_ranks_give_the_result_of_one(cli):
    arguments = [
        "evaluate",
        "FormationVaried-v0",
        "Markov-v0",
        "--policy",
        "qre",
        "--episodes",
        "101",
        "--json",
    ]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    launcher = [
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
    ]
    command = [sys.executable, "-m", *launcher, "--local-addr=127.0.0.1", "-m", "swarmenv", *arguments]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"GLOO_SOCKET_IFNAME": "lo"}, timeout=300
    )
    assert done.returncode == 0, done.stderr
    for split, whole in zip(json.loads(done.stdout), json.loads(cli(*arguments)[1]), strict=True):
        for name in ("value", "exploitability", "final_state"):
            close(split[name], whole[name], 1e-6)


@pytest.mark.parametrize("threads", [1, 3])
def test_kernels_follow_torchs_thread_count(threads):
    before, everyone, rows = torch.get_num_threads(), threading.Barrier(threads), defaultdict(list)

    def kernel(lo, hi):
        if threading.get_ident() not in rows:
            everyone.wait(timeout=60)
        rows[threading.get_ident()] += range(lo, hi)

    torch.set_num_threads(threads)
    try:
        runtime.run(kernel, 1921, 1e9)
    finally:
        torch.set_num_threads(before)
    assert len(rows) == threads
    assert sorted(row for own in rows.values() for row in own) == list(range(1921))


@pytest.mark.parametrize("writable", [True, False])
@pytest.mark.slow
def test_kernels_run_whether_or_not_they_can_be_cached(tmp_path, writable):
    (tmp_path / "file").touch()
    folder = tmp_path / ("cache" if writable else "file/cache")
    code = (  # NumPy stands in for a kernel's first calls.
        "from swarmenv import batch; backend = batch.make_backend();"
        "print([backend.key([17], [0]) for _ in range(10**4)][-1].shape)"
    )
    settings = {"NUMBA_CACHE_DIR": str(folder), "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    assert run_python(code, **settings).strip() == "(1, 2)"
    assert bool(list(tmp_path.rglob("*.nbc"))) == writable


OUT_OF_MEMORY = [
    MemoryError(),
    torch.OutOfMemoryError("CUDA"),
    RuntimeError("MPS backend out of memory (MPS allocated: 9 GB)"),
    RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
]


def holding(most, error, sizes):
    """A measure that runs out of memory beyond so many rows."""

    def measure(seeds):
        sizes.append(len(seeds))
        if len(seeds) > most:
            raise error
        return {"seed": np.array(seeds)}

    return measure


@pytest.mark.parametrize("error", OUT_OF_MEMORY)
def test_a_chunk_that_runs_out_of_memory_is_halved_and_nothing_is_lost(error):
    sizes, done, seeds = [], [], range(5, 305, 3)
    found = stream.run(holding(30, error, sizes), seeds, 1000, done.append)["seed"]
    assert sizes == [100, 50, 25, 25, 25, 25]
    assert (found.count, found.total, found.squares, sum(done)) == (
        100,
        sum(seeds),
        sum(x * x for x in seeds),
        100,
    )


def test_torchs_own_error_on_the_cpu_is_recognised():
    with pytest.raises(RuntimeError) as caught:
        torch.empty(2**60, dtype=torch.uint8)
    assert memory.exhausted(caught.value)


@pytest.mark.parametrize(("error", "tried"), [(MemoryError(), [4, 2, 1]), (RuntimeError("a bug"), [4])])
def test_errors_that_halving_cannot_cure_are_raised(error, tried):
    sizes = []
    with pytest.raises(type(error)):
        stream.run(holding(0, error, sizes), range(4), 4)
    assert sizes == tried


def test_an_audit_keeps_the_halved_size():
    sizes, context = [], Context("x", Setup(SCALES["quick"], load_sketch("default")))
    assert context.total("x", holding(5, MemoryError(), sizes), range(30), 10)["seed"].total == sum(range(30))
    assert sizes == [10, *[5] * 6]


def test_evaluate_follows_its_memory_and_survives_running_out():
    def sizes(most=64, **given):
        def policy(seen):
            if len(seen) > most:
                raise MemoryError
            return np.tile([0.1, 0.2, 0.3, 0.4], (len(seen), 1))

        done = []
        found = swarmenv.evaluate(
            "Formation-v0", policy, episodes=64, obs_mode="state", progress=done.append, **given
        )
        return max(done), found.value.mean

    whole, small, halved = sizes(), sizes(memory="100kB"), sizes(20)
    assert (whole[0], halved[0]) == (64, 16)
    assert small[0] < 16
    close((small[1], halved[1]), (whole[1],) * 2, 1e-6)


def test_a_gpus_budget_is_half_of_what_is_free_or_cached(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (10 * 2**30, 16 * 2**30))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 3 * 2**30)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 2**30)
    monkeypatch.setattr(torch.mps, "recommended_max_memory", lambda: 9 * 2**30)
    monkeypatch.setattr(torch.mps, "current_allocated_memory", lambda: 2**30)
    assert [memory.budget(device) / 2**30 for device in ("cuda:1", "mps", "cpu")] == [6, 4, 0.25]
    assert Context("x", Setup(SCALES["quick"], load_sketch("default"), "cuda")).chunk(2**10) == 6 * 2**20


def test_sizes_of_memory():
    sizes = ["16GB", "1.5 g", "512MiB", "4e9", 5000]
    assert list(map(memory.parse, sizes)) == [16 * 10**9, 15 * 10**8, 2**29, 4 * 10**9, 5000]


@pytest.mark.parametrize("size", ["16", "0GB", "-1GB", "lots", "inf", "nan", "1e99GB", ""])
def test_a_bad_memory_flag_is_refused(cli, tmp_path, size):
    for command in (["evaluate"], ["audit", "--out", tmp_path / "report"]):
        status, _, error = cli(*command, f"--memory={size}")
        assert status == 1
        assert "memory must be a size" in error
