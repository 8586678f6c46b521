"""How many threads the kernels take."""

import sys
from types import SimpleNamespace

import pytest

from swarmenv.backends.cpu import runtime


@pytest.mark.parametrize(
    ("limit", "torch", "setting", "expected"),
    [
        (4, None, "", 4),
        (4, 32, "", 4),
        (4, 2, "", 2),
        (4, None, "8", 8),
        (4, 8, "8", 8),
    ],
)
def test_threads_keep_to_the_quota_unless_they_are_set(monkeypatch, limit, torch, setting, expected):
    monkeypatch.setattr(runtime, "_cores", lambda: limit)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "torch", torch and SimpleNamespace(get_num_threads=lambda: torch))
        found = runtime.thread_count()
    assert found == expected
