"""How this package's objects name themselves in a pickle, which is stored data and has a format version.

A pickle names one function, `swarmenv._unpickle`, with the version and a kind of object. `READERS` says where each
kind is read today, so the code may move. What a reader is given belongs to the format: to change that, raise `FORMAT`,
and bring the older pickles up to date in `migrations.py`.
"""

from pkgutil import resolve_name
from typing import Any

FORMAT = 1
READERS = {
    "sketch": "swarmenv.sketch.core:decode",
    "variant": "swarmenv.variants:Variant.from_dict",
    "ID": "swarmenv.core.catalog:entry",
    "registration": "swarmenv.core.catalog:unpickled",
    "spec ID": "swarmenv.core.catalog:SpecId.of",
    "options": "swarmenv.core.options:Options.unpickled",
    "game": "swarmenv.core.stored:game",
    "Mixture": "swarmenv.policies:Mixture.blank",
    "BestResponse": "swarmenv.evaluation.response:BestResponse.blank",
    "trained policy": "swarmenv_baselines.checkpoint:unpickled",
}


def reduced(kind: str, *arguments: Any) -> tuple[Any, ...]:
    """What `__reduce__` gives for an object that the reader of its kind makes from these arguments."""
    return _unpickle, (FORMAT, kind, *arguments)


def check_format(version: int) -> None:
    """Refuse a pickle of a later release."""
    if version > FORMAT:
        raise ValueError(
            f"this pickle has format {version}, and this swarmenv reads up to {FORMAT}; upgrade it"
        )


def is_ours(thing: Any) -> bool:
    """Whether this package defines a class or a function, which a pickle must then not name."""
    return str(getattr(thing, "__module__", "")).startswith("swarmenv.")


def _unpickle(version: int, kind: str, *arguments: Any) -> Any:
    check_format(version)
    return resolve_name(READERS[kind])(*arguments)


_unpickle.__module__ = "swarmenv"
