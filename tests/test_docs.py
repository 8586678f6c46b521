"""The manual's snippets and the docstrings' examples run, and its links lead somewhere."""

import doctest
import json
import re
import runpy
import tomllib
from importlib import import_module

import pytest
import yaml

import swarmenv
from snippets import BLOCK, PAGES, ROOT, blocks, run_commands, run_page, text
from support import modules_with

MODULES = modules_with(">>> ")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning:minari")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_snippets(page, scratch, cli):
    run_page(page, cli)


def test_a_wrong_command_is_noticed(cli, scratch):
    with pytest.raises(Exception, match="--wrong"):
        run_commands("swarmenv play --wrong", cli)
    with pytest.raises(AssertionError, match="Nowhere-v0"):
        run_commands("swarmenv evaluate Nowhere-v0", cli)


@pytest.mark.slow
@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples(module, scratch):
    result = doctest.testmod(import_module(module))
    assert result.attempted and not result.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text(page))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], anchor


def test_the_notebook_is_the_tutorial():
    made = runpy.run_path(str(ROOT / "docs" / "pictures.py"))["notebook"]()
    cells = [json.loads(book)["cells"] for book in (made, text(ROOT / "docs" / "tutorial.ipynb"))]
    assert cells[0] == cells[1], "run `python docs/pictures.py tutorial`"
    code = ["".join(cell["source"]) + "\n" for cell in cells[1] if cell["cell_type"] == "code"]
    assert code == [block for kind, block in blocks(ROOT / "docs" / "tutorial.md") if kind == "python"]


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads(text(ROOT / "pyproject.toml"))["project"]
    citation = yaml.safe_load(text(ROOT / "CITATION.cff"))
    assert project["version"] == citation["version"] == swarmenv.__version__
