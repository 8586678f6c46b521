"""Testing what every exact score rests on: that a policy's answer is a function of the observation alone.

A sample of the observations is put to the policy again, later, in another order and in batches of other sizes.
Rounding may then move all answers a little, or flip a rare near tie. Anything more is a fault.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from swarmenv.arrays import Array, copy, namespace, to_numpy
from swarmenv.core.observations import map_observation

RANDOM = "gave different answers to the same observations"
BATCHED = "gave answers that depend on the row or on the rest of the batch"

_STRIDE, _THINNING = 31, 512
"""At first every row is kept, then one in two after twice 512 rows, and so on down to one in 31."""
_ROWS, _BYTES = 2048, 2**25
"""The sample is put to the policy when it reaches either size."""
_SHARED_BYTES = 2**22
"""The samples of a mixture's members are tested before one more is begun, once they have this size together."""
_FEWEST, _SHARE = 64, 8
"""At least this many rows are asked again, with repeats if need be; beyond that, at most one in 8 of all."""
_REPEATS = 32
"""How often a single row is repeated, to tell a draw from rounding."""
_FEW = 8
"""The size of the first batch, in which whatever depends on the other rows changes most."""
SAME = 1e-4
"""The change in a probability that is rounding, even when the very same batch is repeated."""
_DRIFT, _JUMP, _JUMPS = 5e-3, 0.05, 0.02
"""In another batch, half precision may move most answers by the first, and this share of them by over the second."""

Ask = Callable[[Any, np.ndarray], Array]
"""From observations and their rounds, to checked answers."""


class _Sample(NamedTuple):
    seen: Any
    answer: Array
    asked: int
    """The size of the batch that it was taken from."""


class Witness:
    """Watches the answers of one side's policies."""

    def __init__(self) -> None:
        self.fault: str | None = None
        self._samples: dict[Ask, list[_Sample]] = {}
        self._rows: dict[Ask, int] = {}
        self._kept = 0

    def asked(self, ask: Ask, observation: Any, played: np.ndarray) -> Array:
        """`ask(observation, played)`, of which some rows are kept."""
        if self.fault is not None:
            return ask(observation, played)
        if ask not in self._samples and self._kept > _SHARED_BYTES:
            self.finish()
        before = self._rows.get(ask, 0)
        self._rows[ask] = before + len(played)
        stride = min(max(self._rows[ask] // _THINNING, 1), _STRIDE)
        if (first := -before % stride) >= len(played):
            return ask(observation, played)
        rows = slice(first, None, stride)
        seen = map_observation(lambda x: copy(x[rows]), observation)  # The policy may write on its input.
        answer = ask(observation, played)
        samples = self._samples.setdefault(ask, [])
        samples.append(_Sample(seen, copy(answer[rows]), len(played)))
        count, size = sum(len(one.answer) for one in samples), _row_bytes(seen)
        self._kept += size * len(samples[-1].answer)
        if count >= _ROWS or count * size >= _BYTES:
            self._test(ask)
        return answer

    def finish(self) -> str | None:
        """Test what is left of the samples, and give the `fault`."""
        for ask in list(self._samples):
            self._test(ask)
        self._kept = 0
        return self.fault

    def _test(self, ask: Ask) -> None:
        samples = self._samples.pop(ask)
        seen = _joined([one.seen for one in samples])
        answers = to_numpy(_joined([one.answer for one in samples]))
        count = max(_FEWEST, min(len(answers), self._rows[ask] // _SHARE))
        order = np.resize(np.random.default_rng(self._rows[ask]).permutation(len(answers)), count)
        size = max(max(one.asked for one in samples) // 2, 1)  # No batch is larger than the policy has had.
        for rows in np.split(order, range(min(_FEW, size), len(order), size)):
            self.fault = self.fault or _fault(ask, seen, rows, answers[rows])


def _fault(ask: Ask, seen: Any, rows: np.ndarray, before: np.ndarray) -> str | None:
    def again() -> np.ndarray:
        return to_numpy(ask(map_observation(itemgetter(rows.tolist()), seen), np.zeros(len(rows), np.int64)))

    try:
        second = again()
    except (AssertionError, ValueError, IndexError, RuntimeError) as error:
        if "memory" in str(error).lower():
            raise
        return BATCHED  # It took these observations in a batch of another size.
    if abs(second - before).max() <= SAME:
        return None
    moved = abs(second - before).max(-1)
    jumps = (moved > _JUMP).sum()
    changed = np.median(moved) > _DRIFT or jumps > max(_JUMPS * len(rows), 2)
    # Rare draws look like rounding, and a few rows may well draw alike twice.
    for _ in range(-(-_REPEATS // len(rows)) + (_FEW if jumps else 0)):
        if abs(again() - second).max() > SAME:
            return RANDOM
    return BATCHED if changed else None


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[0], dict):
        return {name: _joined([part[name] for part in parts]) for name in parts[0]}
    return namespace(parts[0]).concatenate(parts)


def _row_bytes(seen: Any) -> int:
    return sum(map(_row_bytes, seen.values())) if isinstance(seen, dict) else seen.nbytes // len(seen)
