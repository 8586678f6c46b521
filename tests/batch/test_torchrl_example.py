"""The TorchRL example, started as a user starts it."""

import re
from pathlib import Path

import pytest

from support import run_python

EXAMPLE = Path(__file__).parents[2] / "examples" / "torchrl_ppo.py"


@pytest.mark.slow
def test_both_sides_learn():
    pytest.importorskip("torchrl")
    output = run_python(
        f"import runpy; runpy.run_path({str(EXAMPLE)!r}, run_name='__main__')", OMP_NUM_THREADS="1"
    )
    scores = re.findall(r"^(\w+) against uniform: (\S+) before, (\S+) after$", output, re.MULTILINE)
    assert [role for role, _, _ in scores] == ["defender", "attacker"]
    # A best response gains about 0.06 on uniform play for the defender, and 0.04 for the attacker.
    assert all(float(after) - float(before) > 0.02 for _, before, after in scores)
