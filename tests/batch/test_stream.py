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

from support import close, run_python
from swarmenv.backends.cpu import runtime
from swarmenv.batch import stream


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
def test_kernels_run_whether_or_not_they_can_be_cached(tmp_path, writable):
    (tmp_path / "file").touch()
    folder = tmp_path / ("cache" if writable else "file/cache")
    code = "from swarmenv import batch; print(batch.make_backend().key([17], [0]).shape)"
    settings = {"NUMBA_CACHE_DIR": str(folder), "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    assert run_python(code, **settings).strip() == "(1, 2)"
    assert bool(list(tmp_path.rglob("*.nbc"))) == writable
