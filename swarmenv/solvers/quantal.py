"""The logit quantal-response equilibrium."""

import math
from contextlib import suppress

import numpy as np

from swarmenv.arrays import (
    Array,
    amax,
    amin,
    arange,
    cast,
    like,
    matmul,
    namespace,
    softmax,
    to_numpy,
    widest,
)
from swarmenv.backends import Fused
from swarmenv.checks import check_number
from swarmenv.solvers.equilibrium import (
    Solution,
    checked,
    col_payoffs,
    from_kernel,
    fusable,
    in_triton,
    row_payoffs,
    solution,
)

MAX_STRENGTH = 1e4
_MAX_STRIDES = 1000
_KERNEL_MOVES = 32
"""With more moves, array code is faster than the CPU's kernel."""


def quantal_response(U: Array, strength: float, *, fused: Fused = True) -> Solution:
    """The strategies with row = softmax(strength U col) and col = softmax(-strength row U).

    A zero-sum game has exactly one such pair. Strength 0 is uniform play, and a large strength approaches a
    Nash equilibrium. Each game follows its pair up from strength 0 by Newton's method, in strides that adapt. On a
    GPU this waits for the device.

    Args:
        U: the row player's payoffs (..., rows, columns).
        strength: how sharply each side prefers its better moves, from 0 to 10,000.
        fused: whether to use the device's kernel, unless `U` needs gradients; "triton" insists on Triton's.

    Raises:
        ValueError: if the strength times the payoffs' range is too large to follow, from about 1e7 up.

    Example:
        >>> quantal_response([[1.0], [0.0]], 1.0).row.round(3).tolist()
        [0.731, 0.269]
    """
    U = checked(U)
    strength = check_number("strength", strength, 0.0, MAX_STRENGTH)
    found = in_triton(U, fused, "quantal_response", strength, _MAX_STRIDES)
    if found is None and fused and fusable(U) and max(U.shape[-2:]) <= _KERNEL_MOVES:
        from swarmenv.backends.cpu import quantal

        found = from_kernel(U, *quantal.solve(to_numpy(U).reshape(-1, *U.shape[-2:]), strength, _MAX_STRIDES))
    elif found is None:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            found = _in_arrays(U, strength)
    if found is None or (found.value != found.value).any():
        raise ValueError(
            f"strength {strength:g} times the payoffs' range is too large for a quantal response in float64; "
            "scale the payoffs down or lower the strength, or take the limit, which is solvers.exact"
        )
    return found


def _in_arrays(U: Array, strength: float) -> Solution:
    """The same, with NaN in the games that run out of strides."""
    xp = namespace(U)
    A = cast(U, widest(U))
    high, low = amax(A, (-2, -1))[..., None], amin(A, (-2, -1))[..., None]
    A = A - 0.5 * (high + low)[..., None]

    x, y = 0.0 * A[..., :, 0], 0.0 * A[..., 0, :]
    reached, stride = 0.0 * high, 2.0 / (high - low).clip(1e-9)
    for _ in range(_MAX_STRIDES):
        level = (reached + stride).clip(None, strength)
        new_x, new_y, moved = _newton(level[..., None] * A, x, y, 3)
        settled = moved < 0.1
        x, y = xp.where(settled, new_x, x), xp.where(settled, new_y, y)
        reached, stride = xp.where(settled, level, reached), xp.where(settled, 2.5, 0.3) * (level - reached)
        if not (reached < strength).any():
            break
    x, y, _ = _newton(strength * A, x, y, 3)
    row, col = (like(xp.where(reached >= strength, softmax(logits), math.nan), U) for logits in (x, y))
    return solution(U, row, col)


def _newton(A: Array, x: Array, y: Array, steps: int) -> tuple[Array, Array, Array]:
    """Steps towards the logits x = A softmax(y) and y = -softmax(x) A; also gives the last step's length."""
    xp, rows = namespace(A), arange(A.shape[-2], A)
    identity = like(rows[:, None] == rows, A)
    # Torch's `solve` waits for the device, to check for a singular matrix; this one never is.
    solve = (
        (lambda *system: xp.linalg.solve_ex(*system).result)
        if hasattr(xp.linalg, "solve_ex")
        else xp.linalg.solve
    )
    for _ in range(steps):
        row, col = softmax(x), softmax(y)
        gains, losses = row_payoffs(A, col), col_payoffs(A, row)
        from_y, from_x = (
            (A - gains[..., None]) * col[..., None, :],
            (losses[..., None] - A.mT) * row[..., None, :],
        )
        miss_x, miss_y = gains - x, -losses - y
        step_x = solve(identity - matmul(from_y, from_x), (miss_x + row_payoffs(from_y, miss_y))[..., None])[
            ..., 0
        ]
        step_y = miss_y + row_payoffs(from_x, step_x)
        x, y = x + step_x, y + step_y
    # A shift of all logits changes nothing.
    return x, y, (amax(step_x) - amin(step_x) + amax(step_y) - amin(step_y))[..., None]
