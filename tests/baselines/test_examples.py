"""The examples run, as a user starts them, across the ends of episodes."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("script", "package", "episodes"),
    [
        ("sb3_ppo.py", "stable_baselines3", 128),
        ("rllib_ppo.py", "ray", 16),
    ],
)
def test_an_example_trains_over_whole_episodes(script, package, episodes, tmp_path):
    if find_spec(package) is None:
        pytest.skip(f'needs {package}: pip install ".[trainers]"')
    command, env = [sys.executable, EXAMPLES / script, "2"], os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    reports = re.findall(r"^(\d+) episodes, defender's return (\S+)$", done.stdout, re.MULTILINE)
    assert [int(count) for count, _ in reports] == [episodes, 2 * episodes]
    # The six constant policies earn about 0.3 to 0.45 in each of the 24 rounds.
    assert all(6 < float(total) < 12 for _, total in reports)


@pytest.mark.slow
def test_the_game_with_hooks_is_scored_exactly_and_trained(tmp_path):
    command, env = [sys.executable, EXAMPLES / "breach.py", "20000"], os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("(exact)") >= 3 and "minimax: exploitability 0.0000" in done.stdout
    assert list(tmp_path.rglob("defender.safetensors"))
