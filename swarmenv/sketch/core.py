"""The sketch itself: a Bloom filter's bits, a spatial prior, and where they came from."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarmenv import pickles
from swarmenv.checks import check_int
from swarmenv.lazy import lazy
from swarmenv.outputs import write_output
from swarmenv.sketch import container

N_BITS = 2**20
PRIOR_SIDE = 32
_PACKED_BYTES = N_BITS // 8
_COUNTS = ("records", "images", "tokens", "distinct_tokens")


def _count(name: str, value: Any) -> int:
    return check_int(name, value, 0, 2**63)


@dataclass(frozen=True)
class Source:
    """What one file, folder or archive gave in one format. `name` has no parent folders."""

    name: str
    format: str
    family: str
    files: int
    images: int
    records: int

    def __post_init__(self) -> None:
        for name in ("name", "format", "family"):
            if not isinstance(value := getattr(self, name), str):
                raise ValueError(f"a source's {name} must be text, not {value!r:.40}")
        for name in ("files", "images", "records"):
            object.__setattr__(self, name, _count(f"a source's {name}", getattr(self, name)))


def _frozen(array: NDArray[Any], dtype: type) -> NDArray[Any]:
    """A copy whose memory is a bytes object, so that it cannot be made writable again."""
    return np.frombuffer(array.astype(dtype).tobytes(), dtype).reshape(array.shape)


@dataclass(frozen=True, eq=False, repr=False)
class Sketch:
    """An immutable summary of a dataset. Two are equal if their bits and priors are.

    Attributes:
        bits: the 2**20 Bloom bits, as uint8 zeros and ones.
        prior: 32x32 int64 counts of box centres, indexed [y, x] from the image's top left.
        records: boxes used.
        images: images or frames read, those without objects too.
        tokens: tokens inserted, repeats too.
        distinct_tokens: different tokens among them.
        sources: what each input gave.
        parameters: the settings of the tokenizer and the filter.
    """

    bits: NDArray[np.uint8]
    prior: NDArray[np.int64]
    records: int = 0
    images: int = 0
    tokens: int = 0
    distinct_tokens: int = 0
    sources: tuple[Source, ...] = ()
    parameters: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        bits, prior = np.asarray(self.bits), np.asarray(self.prior)
        if bits.shape != (N_BITS,) or not ((bits == 0) | (bits == 1)).all():
            raise ValueError(f"a sketch's bits must be {N_BITS} zeros and ones")
        if bits.all() or not bits.any():
            raise ValueError(f"a sketch with a fill of {int(bits[0])} leaves the capability draw undefined")
        if prior.shape != (PRIOR_SIDE, PRIOR_SIDE) or prior.dtype.kind not in "iu":
            raise ValueError(f"a sketch's prior must be {PRIOR_SIDE}x{PRIOR_SIDE} integers")
        if prior.min() < 0 or not 0 < prior.max() <= 2**40:
            raise ValueError("a sketch's prior must hold counts from 0 to 2**40, not all of them 0")
        for name in _COUNTS:
            object.__setattr__(self, name, _count(name, getattr(self, name)))
        parameters = {
            name: _count(f"parameter {name!r:.40}", value) for name, value in self.parameters.items()
        }
        object.__setattr__(self, "bits", _frozen(bits, np.uint8))
        object.__setattr__(self, "prior", _frozen(prior, np.int64))
        object.__setattr__(self, "sources", tuple(self.sources))
        object.__setattr__(self, "parameters", MappingProxyType(parameters))

    @lazy
    def fill(self) -> float:
        """The share of bits that are set: the paper's ρ."""
        return int(np.count_nonzero(self.bits)) / N_BITS

    @lazy
    def digest(self) -> str:
        """The sketch's identity, in hexadecimal: a SHA-256 that covers the bits and the prior."""
        return joint_digest(*self.part_digests)

    @lazy
    def part_digests(self) -> tuple[str, str]:
        """The SHA-256 of the bits and of the prior, as the file holds them. Up to 0.3.0 the first was `digest`."""
        bits, prior = (hashlib.sha256(part).hexdigest() for part in _packed(self))
        return bits, prior

    def info(self) -> dict[str, Any]:
        """Everything but the two arrays, ready for JSON."""
        return {
            "digest": self.digest,
            "fill": self.fill,
            **{name: getattr(self, name) for name in _COUNTS},
            "sources": [asdict(source) for source in self.sources],
            "parameters": dict(self.parameters),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sketch file. It may replace another sketch, but no other kind of file."""
        write_output(path, encode(self), "sketch")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        return self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Sketch(digest={self.digest[:12]}, fill={self.fill:.4f}, records={self.records})"

    def __deepcopy__(self, memo: object) -> "Sketch":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced("sketch", self._encoded)

    @lazy
    def _encoded(self) -> bytes:
        return encode(self)


def joint_digest(bits: str, prior: str) -> str:
    """A sketch's `digest` from its `part_digests`, which is what the runs and audits of earlier releases store."""
    return hashlib.sha256(f"{bits}{prior}".encode()).hexdigest()


def _packed(sketch: Sketch) -> tuple[bytes, bytes]:
    return np.packbits(sketch.bits).tobytes(), sketch.prior.astype("<i8").tobytes()


def encode(sketch: Sketch) -> bytes:
    """The contents of the sketch's file."""
    header = {name: value for name, value in sketch.info().items() if name not in ("digest", "fill")}
    return container.pack(header, b"".join(_packed(sketch)))


def decode(data: bytes) -> Sketch:
    """The sketch in a file's contents; a ValueError says why they hold none."""
    header, arrays = container.unpack(data, _PACKED_BYTES + 8 * PRIOR_SIDE**2)
    bits = np.unpackbits(np.frombuffer(arrays, np.uint8, _PACKED_BYTES))
    prior = np.frombuffer(arrays, "<i8", offset=_PACKED_BYTES).reshape(PRIOR_SIDE, PRIOR_SIDE)
    try:
        counts = {name: header[name] for name in _COUNTS}
        sources = tuple(Source(**source) for source in header["sources"])
        return Sketch(bits, prior, **counts, sources=sources, parameters=header["parameters"])
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"its header has a missing or malformed field ({error})") from None
