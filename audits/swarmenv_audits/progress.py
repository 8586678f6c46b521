"""Progress with time left: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from swarmenv.batch import stream
from swarmenv.progress import progress_bar

LOG_SECONDS = 15.0


def say(message: str) -> None:
    """A line on standard error, from the first rank alone."""
    if stream.world()[0] == 0:
        print(message, file=sys.stderr, flush=True)


@contextmanager
def tracking(label: str, start: int, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that is told how many of `total` are done; `start` were done before."""
    began = logged = time.monotonic()

    def report(done: int) -> None:
        nonlocal logged
        bar.update(task, completed=done)
        now = time.monotonic()
        if bar.disable and now - logged >= LOG_SECONDS:
            logged = now
            left = timedelta(seconds=round((now - began) * (total - done) / (done - start)))
            say(f"{label}: {done:,} of {total:,}, {left} left")

    with progress_bar(hidden=stream.world()[0] > 0) as bar:
        task = bar.add_task(label, total=total, completed=start)
        yield report
