"""Games and their states as data for a pickle, with no name of this package's classes in it."""

from typing import Any

from swarmenv.backends import Backend, make_backend, single_backend
from swarmenv.pickles import is_ours

PackedState = tuple[type | None, dict[str, Any]]
"""A state's class, if it is a user's, and its fields by name."""


def packed(state: Any) -> PackedState:
    """A state as data."""
    return None if is_ours(type(state)) else type(state), state._asdict()


def unpacked(game: Any, state: PackedState) -> Any:
    """The game's state from what `packed` gave."""
    kind, fields = state
    return (kind or type(game.scenarios(range(1))))(**fields)


def described(backend: Any) -> tuple[Any, dict[str, Any]]:
    """A backend's kind and arguments, for `reopened`. One of a user's own stands for itself."""
    if not is_ours(type(backend)):
        return backend, {}
    if hasattr(backend, "device"):
        by_choice = backend.pairwise and not backend.compile and backend.dtype == "float32"
        arguments = {"device": str(backend.device), "dtype": backend.dtype, "compile": backend.compile}
        return "batch", arguments | {"fused": False if by_choice else backend.fused}
    if type(backend) is Backend:
        return "numpy", {"dtype": backend.dtype}
    return "single" if backend.dtype == "float64" else "batch", {}


def reopened(kind: Any, arguments: dict[str, Any]) -> Backend:
    """A backend as `described`, with the kernels that this process has."""
    makers: dict[str, Any] = {"numpy": Backend, "single": single_backend, "batch": make_backend}
    return makers[kind](**arguments) if isinstance(kind, str) else kind


def game(kind: Any, options: Any, backend: tuple[Any, dict[str, Any]]) -> Any:
    """A game of the class `kind`, or for None of its ID's class."""
    return (kind or options.entry.game)(options, reopened(*backend))
