"""The tokenizer and the Bloom filter. A change to what this file computes changes every digest.

A box is scaled to the unit square and clipped. Its cell `x|y` is that of its centre on a 16x16 grid. Its size `w|h`
is, for each side, how many of 1/256, 1/128, ..., 1/4 it reaches. A value within 1e-6 below an edge counts as on it,
so that YOLO's six decimals give the cells that pixels give. The tokens are:

    family|object|kind|x|y|w|h                            each box
    family|occluded|kind|x|y|w|h|level                    each box with occlusion 1 or 2
    family|track|kind|x|y|w|h|image width|image height    in place of those two in a tracked family, on a 256x256 grid
    family|pair|kind|kind|dx|dy                           each pair among an image's eight largest boxes

For pairs, an image's distinct values of `(-(w + h), kind, x, y)` are sorted and the first eight kept. `dx|dy` is the
later one's cell minus the earlier one's, on the 16x16 grid.

In family `visdrone`, `kind` is the class's name. In `generic` it is the class's rank by number of boxes, with ties
settled by the boxes themselves. In `uavswarm` it is the track's bucket, `(x + y) mod 8` of the least cell that the
track visits, or `none`. Any other family follows its files' default one. Ranks and buckets come from the boxes because
ids and class names change in conversion.

Bit k = 1..4 of a token is the 8-byte BLAKE2b hash of its UTF-8, with the one-byte salt k, read little-endian, modulo
2^20. To rebuild a bundled sketch, run `sketch build` on the folders `VisDrone2019-DET-val` and `UAVSwarm` (test
sequences 02 and 04 only), with the images or `--image-sizes`.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, repeat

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
_CHUNK = 2**14  # boxes or tokens handled at a time
_PARTS = 128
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
    x, y = (
        np.minimum(((corners[:, axis] + corners[:, axis + 2]) / 2 + TOLERANCE) * side, side - 1).astype(
            np.int32
        )
        for axis in (0, 1)
    )
    return x, y


def _size_classes(corners: NDArray[np.float64]) -> tuple[Ints, Ints]:
    """How many of the edges each box's width and height reach."""
    width, height = (
        np.searchsorted(SIZE_EDGES, corners[:, axis + 2] - corners[:, axis] + TOLERANCE, "right").astype(
            np.int8
        )
        for axis in (0, 1)
    )
    return width, height


def _unique(keys: Ints) -> Ints:
    """The distinct values. The argument is sorted in place, which takes far less memory than `np.unique`."""
    keys.sort()
    first = np.ones(len(keys), bool)
    first[1:] = keys[1:] != keys[:-1]
    return keys[first]


def _merged(parts: list[Ints]) -> Ints:
    """The distinct values of all the parts, which are released on the way."""
    keys = np.concatenate(parts)
    parts.clear()
    return _unique(keys)


class Tokens:
    """Tokens of one form. Each is kept as one integer, and spelled only when it is hashed.

    `words` has the spellings of each field's values. `count` includes repeats, and `len` does not.
    """

    def __init__(self, prefix: str, words: Sequence[Sequence[str]], rows: Iterable[Sequence[Ints]]) -> None:
        self.prefix, self.words = prefix, words
        self.shape = tuple(map(len, words))
        self.count, parts = 0, []
        for columns in rows:
            self.count += len(columns[0])
            parts.append(_unique(np.asarray(np.ravel_multi_index(tuple(columns), self.shape))))
            if len(parts) > _PARTS:
                parts = [_merged(parts)]
        self.keys = _merged(parts)

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self.keys), _CHUNK):
            values = np.unravel_index(self.keys[start : start + _CHUNK], self.shape)
            fields = [map(words.__getitem__, v.tolist()) for words, v in zip(self.words, values, strict=True)]
            yield from map("|".join, zip(repeat(self.prefix), *fields, strict=False))


def _numbers(stop: int, start: int = 0) -> list[str]:
    return list(map(str, range(start, stop)))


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
    kinds = np.array([ranks[key] for key in keys], np.int32)[np.searchsorted(present, boxes.kind)]
    return kinds, [str(rank) for rank in range(len(ranks))]


def _pairs(image: Ints, size: Ints, kind: Ints, x: Ints, y: Ints) -> Iterator[list[Ints]]:
    """Both kinds and the offset in cells, counted from the least, for all pairs among each image's largest boxes."""
    starts = np.unique(np.searchsorted(image, image[::_CHUNK])).tolist()
    for rows in map(slice, starts, [*starts[1:], None]):
        table = _distinct(image[rows], -size[rows], kind[rows], x[rows], y[rows])
        place = np.arange(len(table)) - np.searchsorted(table[:, 0], table[:, 0])
        table = table[place < PAIRED_BOXES]
        for lag in range(1, PAIRED_BOXES):
            same = table[:-lag, 0] == table[lag:, 0]
            first, second = table[:-lag][same], table[lag:][same]
            yield [first[:, 2], second[:, 2], *(second[:, 3:] - first[:, 3:] + GRID - 1).T]


def tokenize(boxes: Boxes) -> list[Tokens]:
    """A family's tokens, by form."""
    x, y = _cells(boxes.corners, GRID)
    width, height = _size_classes(boxes.corners)
    cells, sizes, offsets = _numbers(GRID), _numbers(len(SIZE_EDGES) + 1), _numbers(GRID, 1 - GRID)
    kind, kinds = _kinds(
        boxes, np.ravel_multi_index((x, y, width, height), (GRID, GRID, len(sizes), len(sizes)))
    )
    pairs = _pairs(boxes.image, width + height, kind, x, y)
    found = [Tokens(f"{boxes.family}|pair", (kinds, kinds, offsets, offsets), pairs)]
    if boxes.tracked:
        packed = boxes.image_size[:, 0].astype(np.int64) << 32 | boxes.image_size[:, 1]
        present = _unique(packed.copy())
        frames = [f"{size >> 32}|{size % 2**32}" for size in present.tolist()]
        fine = _numbers(TRACKED_GRID)
        columns = (
            kind,
            *_cells(boxes.corners, TRACKED_GRID),
            width,
            height,
            np.searchsorted(present, packed),
        )
        return [*found, Tokens(f"{boxes.family}|track", (kinds, fine, fine, sizes, sizes, frames), [columns])]
    words, plain = (kinds, cells, cells, sizes, sizes), (kind, x, y, width, height)
    occluded = [column[boxes.occlusion > 0] for column in (*plain, boxes.occlusion)]
    levels = _numbers(max(boxes.occlusion.max(), 0) + 1)
    return [
        *found,
        Tokens(f"{boxes.family}|object", words, [plain]),
        Tokens(f"{boxes.family}|occluded", (*words, levels), [occluded]),
    ]


def bloom(tokens: Iterable[str]) -> NDArray[np.uint8]:
    """The filter's bits. Hash ℓ is BLAKE2b with 8 bytes of output and the salt ℓ, modulo the bit count."""
    salts = [bytes([index]) for index in range(1, HASHES + 1)]
    bits = np.zeros(N_BITS, np.uint8)
    encoded = (token.encode(errors="backslashreplace") for token in tokens)
    while chunk := list(islice(encoded, _CHUNK)):
        digests = (
            hashlib.blake2b(data, digest_size=8, salt=salt).digest() for data in chunk for salt in salts
        )
        bits[np.frombuffer(b"".join(digests), "<u8") % N_BITS] = 1
    return bits


def spatial_prior(boxes: Boxes) -> NDArray[np.int64]:
    """Counts of box centres, indexed [y, x]."""
    x, y = _cells(boxes.corners, PRIOR_SIDE)
    return np.bincount(y * PRIOR_SIDE + x, minlength=PRIOR_SIDE**2).reshape(PRIOR_SIDE, PRIOR_SIDE)
