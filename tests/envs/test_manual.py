"""The snippets of the page on other tools, and the examples in the environments' docstrings, run."""

import doctest
import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "tools.md").read_text()
SNIPPETS = dict(re.findall(r"^## (\S+)\n\n```python\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE))
MODULES = "envs.aec envs.base envs.gym envs.parallel batch.env batch.vector batch.sb3 scenarios.starts"
MODULES += " formation_v0 markov_v0 endurance_v0 openspiel"


def test_no_snippet_is_missed():
    assert len(SNIPPETS) == PAGE.count("```python")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning:minari")
@pytest.mark.parametrize("tool", SNIPPETS)
def test_snippet(tool, tmp_path, monkeypatch):
    if find_spec(tool.lower().replace("-", "_")) is None:
        pytest.skip(f"needs {tool}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    exec(SNIPPETS[tool], {})


@pytest.mark.parametrize("module", [*MODULES.split(), pytest.param("batch.torchrl", marks=pytest.mark.slow)])
def test_docstring_examples(module):
    if module == "batch.torchrl":
        pytest.importorskip("torchrl")
    result = doctest.testmod(import_module(f"swarmenv.{module}"))
    assert result.attempted and not result.failed
