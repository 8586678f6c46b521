"""The host's time for a step of a batch on a GPU: all the Python, with the kernels' launches left out."""

import time
from typing import Any
from unittest.mock import patch

import torch

from swarmenv.backends.gpu import runtime
from swarmenv.backends.gpu.backend import TritonBackend
from swarmenv.batch.env import TensorEnv
from swarmenv.core.game import make_game
from swarmenv.core.options import AGENTS, Options

ROWS = 2
"""The tensors are the CPU's, and so small that torch's operations on them take only the time to call them."""
STEPS = 24
"""Whole episodes of every game, with their resets."""


class _Stub:
    """Stands in for launches, and keeps the time that it takes itself."""

    seconds = 0.0

    def __call__(self, call: runtime.Launch) -> None:
        started = time.perf_counter()
        for x in call.arguments:
            if isinstance(x, torch.Tensor) and x.dtype is torch.int64 and x.numel() < 1000:
                x.zero_()  # What a kernel would have written may be used as an index.
        self.seconds += time.perf_counter() - started


class _OnDevice(TensorEnv):
    def _unreadable(self, action: Any) -> bool:
        return True


def step_seconds(env_id: str, repeats: int = 50) -> float:
    """The mean time of a step whose actions are on the device, in the fastest of `repeats` runs."""
    stub, times = _Stub(), []
    # On a GPU a memo compares tensors by identity, and not by value.
    with runtime.diverted(stub), patch("swarmenv.core.memo.on_host", lambda x: False):
        env = _OnDevice(make_game(Options.create(env_id), TritonBackend(torch.device("cpu"), "triton")), ROWS)
        env.reset(seed=0)
        moves = dict.fromkeys(AGENTS, torch.zeros(ROWS, dtype=torch.int64))
        for _ in range(repeats):
            stub.seconds, started = 0.0, time.perf_counter()
            for _ in range(STEPS):
                env.step(moves)
            times.append(time.perf_counter() - started - stub.seconds)
    return min(times) / STEPS
