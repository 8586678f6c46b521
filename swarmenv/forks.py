"""Keeping torch usable in a forked process.

Torch's OpenMP threads do not survive a fork, and a child that hands them work waits for ever. So a child of a
process that has loaded torch computes on one thread, as the workers of torch's own `DataLoader` do.
"""

import os
import sys


def protect() -> None:
    """Act in every later fork, and in this process if `multiprocessing` forked it."""
    if not hasattr(os, "register_at_fork"):
        return
    os.register_at_fork(after_in_child=_one_thread)
    processes = sys.modules.get("multiprocessing")
    if processes and processes.parent_process() and processes.get_start_method(True) in (None, "fork"):
        _one_thread()


def _one_thread() -> None:
    if set_threads := getattr(sys.modules.get("torch"), "set_num_threads", None):
        set_threads(1)
