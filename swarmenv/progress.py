"""Progress on standard error, for someone who watches in a terminal or a notebook. One bar shows at a time."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from operator import length_hint
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")

DELAY = 2.0
"""The seconds after which a call of the library shows its progress."""
_NOTEBOOKS = {"ipykernel", "marimo"}
"""Modules that run a notebook's cells. Someone is watching, although the stream is no terminal."""
_showing = threading.Lock()


def watched() -> bool:
    """Whether someone reads standard error as it is written."""
    with suppress(AttributeError, OSError, ValueError):
        stream = getattr(sys.stderr, "rich_proxied_file", sys.stderr)  # A progress bar wraps the stream.
        return not _NOTEBOOKS.isdisjoint(sys.modules) or stream.isatty()
    return False


@contextmanager
def progress_bar(delay: float = 0.0, hidden: bool = False) -> Iterator["Progress"]:
    """A display with the time left, which appears after `delay` seconds. Its `disable` says that it never will."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    # A notebook redraws a line of text as a terminal does. Rich's own way would need widgets.
    notebook = not _NOTEBOOKS.isdisjoint(sys.modules)
    console = Console(stderr=True, force_jupyter=False, force_terminal=notebook or None)
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    redirects = {
        "redirect_stdout": not delay,
        "redirect_stderr": not delay,
    }  # The library leaves streams alone.
    outermost = _showing.acquire(blocking=False)
    disable = hidden or not (outermost and console.is_terminal)
    bar = Progress(*columns, console=console, transient=True, disable=disable, **redirects)  # type: ignore[arg-type]
    timer = threading.Timer(delay, bar.start)
    try:
        if not disable:
            timer.start() if delay else bar.start()
        yield bar
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()
        if bar.live.is_started:
            bar.stop()
        if outermost:
            _showing.release()


@contextmanager
def shown(label: str, total: float | None = None, hidden: bool = False) -> Iterator[Callable[[float], None]]:
    """For the library's calls: yield a function that is told how much more of `total` is done."""
    if hidden or not watched():
        yield lambda _: None
        return
    with progress_bar(DELAY) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


def track(items: Iterable[T], description: str) -> Iterator[T]:
    """Loop over the items, with their progress `shown`."""
    with shown(description, length_hint(items) or None) as advance:
        for item in items:
            yield item
            advance(1)
