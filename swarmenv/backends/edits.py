"""Following a program that sets a constant or replaces a function of `games/` while it runs.

Kernels keep the rules that they were compiled from. So for as long as the rules differ from their files, the CPU
backends act as `Backend` does, which runs the rules as they now are. That includes its `kind`, so the games' own
kernels are passed over too. The modules report an assignment at once, so no step has to look. A change made
behind their backs is noticed when the next backend is made, or the next kernel compiled.
"""

import pkgutil
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from swarmenv import arrays, games, hashing
from swarmenv.backends.base import Backend
from swarmenv.sketch import probes

changed: str | None = None
"""The name of a rule that is not as it was loaded, if there is one."""
_for_good: str | None = None
"""The name of a change that the kernels cannot recover from."""
_backends: list[type] = []
_set_aside: list[tuple[type, str, Any]] = []


class _Watched(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        global _for_good
        super().__setattr__(name, value)
        if name == "__spec__":  # The module is about to be reloaded.
            _for_good = self.__name__
        check()

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (self.__name__,)


def _look(value: Any) -> Any:
    """What stays equal for as long as a rule is unchanged."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return tuple(map(_look, value))
    if isinstance(value, int | float | str):
        return value
    return id(value), getattr(value, "__code__", None), id(getattr(value, "__defaults__", None))


@cache
def source(path: Path) -> bytes:
    """A file as it was when first asked for. The rules' files are read as they are loaded, before any edit."""
    try:
        return path.read_bytes()
    except OSError:
        return b""


_MODULES = [hashing, probes] + [
    import_module(found.name) for found in pkgutil.iter_modules(games.__path__, "swarmenv.games.")
]
_LOADED = [
    (module, name, value, _look(value))  # While `value` is held, nothing else can take its id.
    for module in _MODULES
    for name, value in vars(module).items()
    if not name.startswith("__")
]
for _module in _MODULES:
    _module.__class__ = _Watched
for _module in (arrays, *_MODULES):
    source(Path(str(_module.__file__)))


def check() -> None:
    """Compare the rules with those that were loaded, and take the kernels out of use or put them back."""
    global changed
    differing = (
        f"{module.__name__}.{name}"
        for module, name, _, look in _LOADED
        if _look(vars(module).get(name)) != look
    )
    changed = _for_good or next(differing, None)
    while _set_aside and not changed:
        setattr(*_set_aside.pop())
    plain = vars(Backend)
    kernels = [
        (backend, name, own)
        for backend in (_backends if changed else ())
        for name, own in vars(backend).items()
        if not name.startswith("__") and plain.get(name, own) is not own
    ]
    _set_aside.extend(kernels)
    for backend, name, _ in kernels:
        setattr(backend, name, plain[name])
    if kernels:
        warnings.warn(
            f"{changed} was changed, so the rules run on NumPy in place of the CPU kernels, which is far slower. "
            "A variant keeps the kernels: see swarmenv.Variant.",
            RuntimeWarning,
            stacklevel=3,
        )


def follow(*backends: type) -> None:
    """Have these subclasses of `Backend` give up their kernels whenever the rules are changed."""
    _backends.extend(backends)
    check()


def copied() -> None:
    """Note that a kernel has just copied the rules. If they are changed, undoing that will not mend the kernel."""
    global _for_good
    check()
    _for_good = changed
