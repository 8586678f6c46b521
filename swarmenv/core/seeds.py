"""Seeds, from what users give to the int64 that a scenario's key is made of.

A seed is any integer from 0 up, as in Gymnasium. One below 2**64 keeps its bits, so from 2**63 it reads as negative.
A larger one is hashed down to 64 bits.
"""

import hashlib
import secrets
from collections.abc import Sequence
from numbers import Integral
from typing import TypeAlias

import numpy as np

from swarmenv.arrays import Array

Seed: TypeAlias = int | np.integer
Seeds: TypeAlias = Seed | Sequence[Seed | None] | np.ndarray | None
"""The first row's seed, or one for each row. None goes on to a row's next episode."""

SPAN = 2**64


def check_seed(seed: object) -> int:
    """`seed` as a Python integer."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise ValueError(f"seed must be an integer from 0 up, not {seed!r}")
    return int(seed)


def packed(seed: int) -> int:
    """The signed 64-bit number that stands for a checked seed."""
    if seed >= SPAN:
        digest = hashlib.sha256(seed.to_bytes((seed.bit_length() + 7) // 8, "little")).digest()
        seed = int.from_bytes(digest[:8], "little")
    return seed - SPAN if 2 * seed >= SPAN else seed


def first_seed(seed: Seed | None) -> int:
    """A checked and packed seed, or for None a fresh one from the operating system."""
    return secrets.randbits(62) if seed is None else packed(check_seed(seed))


def pack_all(seeds: range | Sequence[int] | Array) -> Array:
    """Seeds as an array that converts to int64 with no loss. Arrays and tensors pass through."""
    if isinstance(seeds, range) and max(seeds.start, seeds.stop) < SPAN // 2:
        return seeds.start + seeds.step * np.arange(len(seeds))
    if isinstance(seeds, range | list | tuple):
        return np.array([packed(int(seed)) for seed in seeds], np.int64)
    return seeds.astype(np.int64) if isinstance(seeds, np.ndarray) and seeds.dtype == np.uint64 else seeds


def following(
    given: Seeds, count: int, seeds: np.ndarray | None, episodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The seeds and episodes that `count` rows start next. Their own `seeds` are None before the first reset."""
    if given is None and seeds is not None:
        return seeds, episodes + 1
    listed = getattr(given, "tolist", lambda: given)()
    if isinstance(listed, str) or not isinstance(listed, Sequence):
        first = first_seed(None) if listed is None else check_seed(listed)
        return pack_all(range(first, first + count)), np.zeros(count, np.int64)
    if len(listed) != count:
        raise ValueError(f"seed must be one integer or {count} of them, not {len(listed)}")
    chosen = np.array([first_seed(one) for one in listed], np.int64)
    if seeds is None:
        return chosen, np.zeros(count, np.int64)
    going_on = np.array([one is None for one in listed])
    return np.where(going_on, seeds, chosen), np.where(going_on, episodes + 1, 0)
