"""The progress of the library's own calls, in a terminal and in a notebook."""

import io
import sys
import threading
import time
import types

import numpy as np
import pytest

from swarmenv import evaluate, progress


class Screen(io.StringIO):
    terminal = False

    def isatty(self):
        return self.terminal

    def wait_for(self, text):
        deadline = time.monotonic() + 30
        while text not in self.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)


@pytest.fixture(params=["terminal", "notebook"])
def watch(request, monkeypatch):
    def start():
        screen = Screen()
        monkeypatch.setattr(sys, "stderr", screen)
        monkeypatch.setenv("TERM", "xterm")
        if request.param == "notebook":
            monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
        else:
            screen.terminal = True
        return screen

    return start


def test_a_long_call_shows_its_progress_within_a_chunk(watch, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0.01)
    screen, calls, stdout = watch(), [], sys.stdout

    def slow(seen):
        calls.append(sys.stdout is stdout)
        screen.wait_for("scoring")
        return np.full((len(seen), 4), 0.25)

    evaluate("Formation-v0", slow, episodes=4, obs_mode="state")
    assert "scoring" in screen.getvalue() and "100%" in screen.getvalue() and all(calls)


def test_a_short_call_shows_nothing_and_leaves_no_thread(watch, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 600)
    screen, before = watch(), threading.active_count()
    assert list(progress.track("abc", "letters")) == ["a", "b", "c"]
    assert (screen.getvalue(), threading.active_count()) == ("", before)


def test_one_bar_shows_at_a_time_and_an_error_ends_it(watch):
    watch()
    for _ in range(2):
        with pytest.raises(KeyError), progress.progress_bar() as outer, progress.progress_bar() as inner:
            raise KeyError
        assert (outer.disable, inner.disable, outer.live.is_started) == (False, True, False)


def test_a_log_gets_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Screen())
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with progress.progress_bar() as bar:
        bar.add_task("work")
    assert bar.disable and not progress.watched() and not sys.stderr.getvalue()
