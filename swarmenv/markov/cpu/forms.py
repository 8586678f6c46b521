"""The kernel of the minimax fit: a quadratic value function at the states that follow a cloud."""

import numpy as np

from swarmenv.backends.cpu.lanes import splat
from swarmenv.backends.cpu.memory import load, store
from swarmenv.backends.cpu.runtime import WIDTH, dense, kernel, run

Array = np.ndarray


def quadratic(form: Array, vectors: Array) -> Array:
    """`fitted.quadratic`, in float32 and for a multiple of 16 vectors."""
    count, _, size = vectors.shape
    out = np.empty((count, size), np.float32)
    run(
        _quadratic, count, size, dense(form).reshape(count, 144), dense(vectors).reshape(count, 12, size), out
    )
    return out


@kernel
def _quadratic(lo: int, hi: int, form: Array, vectors: Array, out: Array) -> None:
    size = out.shape[1]
    for b in range(lo, hi):
        entries = form[b]
        for first in range(0, size, WIDTH):
            at, total = 12 * b * size + first, splat(0.0)
            for i in range(12):
                line = splat(0.0)
                for j in range(12):
                    line += entries[12 * i + j] * load(vectors, at + j * size)
                total += line * load(vectors, at + i * size)
            store(out, b * size + first, total)
