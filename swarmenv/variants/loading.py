"""Variants by name or path."""

import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeAlias

from swarmenv.checks import suggestion
from swarmenv.files import open_text
from swarmenv.variants import toml
from swarmenv.variants.variant import Variant

VariantSource: TypeAlias = Variant | Mapping[str, Any] | str | os.PathLike[str]
"""A variant, its fields as a dict, the path of its file, or a bundled one's name."""

_MAX_CHARS = 2**25
_BUNDLED = files(__package__) / "bundled"


def bundled_variants() -> list[str]:
    """The names of the variants that come with the package."""
    names = [file.name for file in _BUNDLED.iterdir()] if _BUNDLED.is_dir() else []
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def load_variant(source: VariantSource) -> Variant:
    """Read a variant. A bad file raises ValueError, which names the field.

    Args:
        source: a TOML file's path, a bundled variant's name, or a dict of fields. A `Variant` is returned as it is.

    Example:
        >>> list(load_variant("server").policies)[:2]
        ['fixed-screen', 'centroid-screen']
    """
    if isinstance(source, Variant):
        return source
    if isinstance(source, Mapping):
        return Variant.from_dict(source)
    bundled = bundled_variants()
    choices = " or ".join(["give the path of a TOML file", *bundled])
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"a variant is a Variant, a path or a name, not {source!r:.60}; {choices}")
    path = _BUNDLED / f"{source}.toml" if source in bundled else Path(os.path.expanduser(source))
    if not path.is_file():
        cause = "it is a folder" if path.is_dir() and source else "no such name or file"
        raise ValueError(
            f"unknown variant {os.fspath(source)!r}{suggestion(source, bundled)}: {cause}; {choices}"
        )
    try:
        with open_text(path.open("rb")) as file:
            if len(text := file.read(_MAX_CHARS + 1)) > _MAX_CHARS:
                raise ValueError(f"it is larger than {_MAX_CHARS >> 20} MiB")
        return Variant.from_dict(toml.loads(text))
    except (ValueError, OSError) as error:
        raise ValueError(f"cannot load variant {os.fspath(source)}: {error}") from None
