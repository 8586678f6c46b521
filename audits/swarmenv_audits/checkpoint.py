"""How far one audit has come: the totals of its stages, saved so that a killed run can go on."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import swarmenv
from swarmenv.batch.stream import Moments, Totals
from swarmenv.outputs import write_output

VERSION = 1
_PARTS = [part.name for part in fields(Moments)]
_CARRIED = dict.fromkeys(("a2abf31c", "614ccc16", "5424e050"), ("first half", "second half"))
"""By the code digests of releases 0.1.0 to 0.3.0, the long stages whose totals today's code would repeat."""


class Subtotal(NamedTuple):
    """The totals of a stage's first `done` seeds."""

    done: int
    totals: Totals


@dataclass
class Checkpoint:
    """The stages of one audit, and what they have cost."""

    identity: str
    """Whatever the totals depend on. A file with another identity is not resumed."""
    stages: dict[str, Subtotal] = field(default_factory=dict)
    seconds: float = 0.0
    peak_gb: float = 0.0

    def save(self, path: Path) -> None:
        """Replace the file in one step."""
        stages = {name: [stage.done, list(stage.totals)] for name, stage in self.stages.items()}
        arrays: dict[str, Any] = {
            f"{name}|{quantity}|{part}": getattr(moments, part)
            for name, stage in self.stages.items()
            for quantity, moments in stage.totals.items()
            for part in _PARTS
        }
        header = json.dumps({**vars(self), "stages": stages, "version": VERSION})
        np.savez_compressed(file := io.BytesIO(), header=header, **arrays)
        write_output(path, file.getvalue())

    def resumable(self, identity: str) -> "Checkpoint | None":
        """What a run of that identity, which ends in its code digest, may take from this checkpoint."""
        if self.identity == identity:
            return self
        (run, _, code), same_run = self.identity.rpartition(" "), identity.rpartition(" ")[0]
        stages = {name: stage for name, stage in self.stages.items() if name in _CARRIED.get(code, ())}
        return replace(self, identity=identity, stages=stages) if stages and run == same_run else None

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        """The checkpoint in a file; a ValueError says why it holds none."""
        try:
            with path.open("rb") as raw, np.load(raw, allow_pickle=False) as file:
                header = json.loads(str(file["header"]))
                if header["version"] <= VERSION:
                    stages = {
                        name: Subtotal(done, {q: _moments(file, f"{name}|{q}") for q in quantities})
                        for name, (done, quantities) in header["stages"].items()
                    }
                    return cls(header["identity"], stages, header["seconds"], header["peak_gb"])
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise ValueError(f"checkpoint {path} is damaged; delete it to start that audit again") from None
        raise ValueError(
            f"checkpoint {path} has format version {header['version']}, and this swarmenv reads up to "
            f"{VERSION}; upgrade swarmenv, or delete the file"
        )


def _moments(file: Any, prefix: str) -> Moments:
    count, *sums = (file[f"{prefix}|{part}"] for part in _PARTS)
    return Moments(int(count), *sums)


@cache
def code_digest() -> str:
    """A checksum of the library and the audits, so that a run never resumes across an edit of them."""
    folders = Path(swarmenv.__file__).parent, Path(__file__).parent
    files = [path for folder in folders for path in sorted(folder.rglob("*.py"))]
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in files)):08x}"
