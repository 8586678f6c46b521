"""The list of datasets: who made each, its terms, and where to get it."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from swarmenv.annotations import limits
from swarmenv.annotations.entries import Entry
from swarmenv.annotations.text import read_text

FORMAT_VERSION = 1
_PATTERNS = {
    "name": (r"\w[\w.-]*", "a single word"),
    "url": (r"https?://\S+", "an http or https address"),
    "file": (r"\w[\w.-]*", "a plain file name"),
    "sha256": (r"[0-9a-fA-F]{64}", "64 hexadecimal digits"),
}


@dataclass(frozen=True)
class Dataset:
    """An entry of the manifest. One without a `url` is listed for reference only."""

    name: str
    title: str
    credit: str
    terms: str
    homepage: str | None = None
    url: str | None = None
    file: str | None = None
    sha256: str | None = None

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if value is None and item.default is None:
                continue
            pattern, wanted = _PATTERNS.get(item.name, (r"(?s).+", "text"))
            if not isinstance(value, str) or not re.fullmatch(pattern, value):
                raise ValueError(f"{item.name} must be {wanted}, not {value!r:.80}")
        if bool(self.url) != bool(self.file):
            raise ValueError(f"{self.name} must have both a url and a file, or neither")


def _dataset(item: dict[str, Any]) -> Dataset:
    names = [field.name for field in fields(Dataset)]
    if unknown := [key for key in item if key not in names]:
        raise ValueError(f"a dataset has the unknown key {unknown[0]!r:.40}; the keys are {', '.join(names)}")
    return Dataset(**{key: item[key] for key in ("name", "title", "credit", "terms")} | item)


def _bundled_manifest() -> Path:
    """The wheel's copy, or in a checkout the original."""
    here = Path(__file__).resolve()
    packaged = here.with_name("datasets.json")
    return packaged if packaged.is_file() else here.parents[2] / "assets" / "datasets.json"


def load_manifest(path: Path | None = None) -> list[Dataset]:
    """The datasets in a manifest; by default, in the project's own."""
    path = path or _bundled_manifest()
    if not path.is_file():
        raise ValueError(f"manifest {path}: no such file")
    text = read_text(Entry(str(path), str(path), path.stat().st_size), limits.SETTINGS_BYTES)
    try:
        manifest = json.loads(text)
        if (version := manifest["format_version"]) != FORMAT_VERSION:
            raise ValueError(f"its format_version is {version!r:.20}; this swarmenv reads {FORMAT_VERSION}")
        datasets = [_dataset(item) for item in manifest["datasets"]]
    except KeyError as error:
        raise ValueError(f"manifest {path}: {error} is missing") from None
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"manifest {path}: {error}") from None
    for values in ([item.name for item in datasets], [item.file for item in datasets if item.file]):
        if len(set(values)) < len(values):
            raise ValueError(f"manifest {path}: two datasets have the same name or file")
    return datasets


def select(datasets: Sequence[Dataset], names: Sequence[str]) -> list[Dataset]:
    """The datasets to download: those named, or all that can be."""
    by_name = {dataset.name: dataset for dataset in datasets}
    available = [dataset.name for dataset in datasets if dataset.url]
    if not available:
        raise ValueError("the manifest has no dataset with a url")
    for name in names:
        if name not in available:
            cause = "is listed for reference only" if name in by_name else "is not in the manifest"
            raise ValueError(f"dataset {name!r} {cause}; choose {', '.join(available)}")
    return [by_name[name] for name in dict.fromkeys(names or available)]
