"""The warning for copies of a seeded environment that go on to play the same scenarios.

A copy keeps its random stream, which planners and checkpoints need. Tools that make parallel environments by
copying one then get the same episodes from all of them.
"""

import multiprocessing
import os
import warnings
from collections.abc import Hashable
from weakref import WeakValueDictionary

process = os.getpid()
"""This process's ID, kept so that a reset needs no system call."""

_continuing: WeakValueDictionary[Hashable, object] = WeakValueDictionary()


def _forked() -> None:
    global process
    process = os.getpid()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forked)


def note(env: object, stream: Hashable, seeded_in: int | None) -> None:
    """Record that a copy goes on to its stream's next episode, and warn if it is not likely to be alone.

    Args:
        env: the copy.
        stream: what tells its scenarios from others.
        seeded_in: the process in which its original was seeded. A worker cannot see its siblings' copies.
    """
    if _continuing.setdefault(stream, env) is not env:
        cause = "another copy of this environment plays the same scenarios"
    elif seeded_in not in (None, process) and multiprocessing.parent_process() is not None:
        cause = (
            "this environment was copied into a worker, and any other worker's copy plays the same scenarios"
        )
    else:
        return
    warnings.warn(
        f"{cause}, since a copy keeps its seed: copy it before its first reset(), "
        "or reset each copy with a seed of its own",
        stacklevel=5,
    )
