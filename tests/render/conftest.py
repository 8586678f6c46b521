import os
import subprocess
import sys

import pytest

import swarmenv
from frames import make, register, tiles, written  # noqa: F401


@pytest.fixture
def python(tmp_path):
    """Run code in a new interpreter with no display, and with only the given SDL settings."""

    def run(code, **settings):
        hidden = ("SDL_", "DISPLAY", "WAYLAND_DISPLAY")
        env = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
        env["PYTHONPATH"] = os.path.dirname(swarmenv.__path__[0])
        command = [sys.executable, "-c", code]
        return subprocess.run(
            command, env=env | settings, cwd=tmp_path, capture_output=True, text=True, timeout=300
        )

    return run
