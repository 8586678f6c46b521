"""The tokenizer and the Bloom filter. A change to what this file computes changes every digest."""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from swarmenv.annotations.boxes import TOLERANCE, Boxes, Ints
from swarmenv.sketch.core import N_BITS, PRIOR_SIDE

HASHES = 4
GRID = 16
TRACKED_GRID = 256  # finer, as a track repeats nearly the same box frame after frame
TRACK_BUCKETS = 8
PAIRED_BOXES = 8
SIZE_EDGES = 2.0 ** np.arange(-8, -1)
PARAMETERS = {
    "tokenizer": 1,
    "bits": N_BITS,
    "hashes": HASHES,
    "grid": GRID,
    "tracked_grid": TRACKED_GRID,
    "size_classes": len(SIZE_EDGES) + 1,
    "track_buckets": TRACK_BUCKETS,
    "paired_boxes": PAIRED_BOXES,
}


def _cells(corners: NDArray[np.float64], side: int) -> tuple[Ints, Ints]:
    """The column and row of each box's centre."""
    centres = (corners[:, :2] + corners[:, 2:]) / 2
    x, y = np.minimum((centres + TOLERANCE) * side, side - 1).astype(np.int32).T
    return x, y


def _distinct(*columns: Ints) -> Ints:
    """The distinct rows of a table, in order."""
    table = np.column_stack(columns)[np.lexsort(columns[::-1])]
    first = np.ones(len(table), bool)
    first[1:] = (table[1:] != table[:-1]).any(axis=1)
    return table[first]


def track_buckets(corners: NDArray[np.float64], track: Ints) -> Ints:
    """Each box's track bucket, from the leftmost cell on its track: converters renumber the ids."""
    x, y = _cells(corners, TRACKED_GRID)
    least = np.full(track.max(initial=0) + 2, TRACKED_GRID**2)
    np.minimum.at(least, track, x * TRACKED_GRID + y)
    return np.where(track < 0, TRACK_BUCKETS, sum(np.divmod(least[track], TRACKED_GRID)) % TRACK_BUCKETS)


def _kinds(boxes: Boxes, shape: Ints) -> tuple[Ints, list[str]]:
    """Each box's kind, and the kinds in words: track buckets, VisDrone classes or class ranks."""
    if boxes.tracked:
        return boxes.bucket, [*map(str, range(TRACK_BUCKETS)), "none"]
    if boxes.family == "visdrone":
        words = sorted(boxes.class_names)
        places = {word: place for place, word in enumerate(words)}
        return np.array([places[name] for name in boxes.class_names])[boxes.kind], words
    # Names and numbers vary with the format, so a class goes by rank: most boxes first, ties by the boxes.
    order = np.lexsort((shape, boxes.kind))
    present, starts = np.unique(boxes.kind[order], return_index=True)
    keys = [(-len(part), part.astype(">i4").tobytes()) for part in np.split(shape[order], starts[1:])]
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    kinds = np.array([ranks[key] for key in keys])[np.searchsorted(present, boxes.kind)]
    return kinds, [str(rank) for rank in range(len(ranks))]


def _pairs(image: Ints, bulk: Ints, kind: Ints, x: Ints, y: Ints) -> Ints:
    """Both kinds and the offset in cells, for all pairs among each image's largest distinct boxes."""
    table = _distinct(image, -bulk, kind, x, y)
    place = np.arange(len(table)) - np.searchsorted(table[:, 0], table[:, 0])
    table = table[place < PAIRED_BOXES]
    pairs = []
    for lag in range(1, PAIRED_BOXES):
        same = table[:-lag, 0] == table[lag:, 0]
        first, second = table[:-lag][same], table[lag:][same]
        pairs.append(np.column_stack([first[:, 2], second[:, 2], second[:, 3:] - first[:, 3:]]))
    return np.concatenate(pairs)


def tokenize(boxes: Boxes) -> tuple[set[str], int]:
    """The distinct tokens, and the number of tokens with repeats."""
    x, y = _cells(boxes.corners, GRID)
    extents = boxes.corners[:, 2:] - boxes.corners[:, :2]
    width, height = np.searchsorted(SIZE_EDGES, extents + TOLERANCE, side="right").astype(np.int16).T
    sizes = len(SIZE_EDGES) + 1
    kind, words = _kinds(boxes, np.ravel_multi_index((x, y, width, height), (GRID, GRID, sizes, sizes)))
    if boxes.tracked:
        tables = {"track": (kind, *_cells(boxes.corners, TRACKED_GRID), width, height, *boxes.image_size.T)}
    else:
        plain = (kind, x, y, width, height)
        occluded = tuple(column[boxes.occlusion > 0] for column in (*plain, boxes.occlusion))
        tables = {"object": plain, "occluded": occluded}
    found = {
        "|".join([boxes.family, name, words[first], *map(str, rest)])
        for name, columns in tables.items()
        for first, *rest in _distinct(*columns).tolist()
    }
    pairs = _pairs(boxes.image, width + height, kind, x, y)
    found.update(
        f"{boxes.family}|pair|{words[first]}|{words[second]}|{dx}|{dy}"
        for first, second, dx, dy in _distinct(*pairs.T).tolist()
    )
    return found, len(pairs) + sum(len(columns[0]) for columns in tables.values())


def bloom(tokens: Iterable[str]) -> NDArray[np.uint8]:
    """The filter's bits. Hash ℓ is BLAKE2b with 8 bytes of output and the salt ℓ, modulo the bit count."""
    salts = [bytes([index]) for index in range(1, HASHES + 1)]
    digests = bytearray()
    for token in tokens:
        data = token.encode(errors="backslashreplace")
        for salt in salts:
            digests += hashlib.blake2b(data, digest_size=8, salt=salt).digest()
    bits = np.zeros(N_BITS, np.uint8)
    bits[np.frombuffer(digests, "<u8") % N_BITS] = 1
    return bits


def spatial_prior(boxes: Boxes) -> NDArray[np.int64]:
    """Counts of box centres, indexed [y, x]."""
    x, y = _cells(boxes.corners, PRIOR_SIDE)
    return np.bincount(y * PRIOR_SIDE + x, minlength=PRIOR_SIDE**2).reshape(PRIOR_SIDE, PRIOR_SIDE)
