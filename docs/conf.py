"""Sphinx's settings. `make docs` builds the site into build/docs."""

import os
import re
from functools import partial
from pathlib import Path
from typing import Any

import swarmenv

project = "swarmenv"
release = swarmenv.__version__
html_title = f"swarmenv {release}"
html_theme = "furo"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_heading_anchors = 3
default_role = "code"
copybutton_exclude = ".gp, .go"

autodoc_member_order = "bysource"
autodoc_mock_imports = ["benchmarl"]  # It needs an older TorchRL than the development environment has.
autodoc_typehints = "none"  # Most arguments are arrays, and the docstrings give their shapes.
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

DOCS = Path(__file__).resolve().parent
PLACEHOLDER = "<!-- conf.py fills this page from a file outside docs/. -->"
OUTER_PAGES = {
    "index": DOCS.parent / "README.md",
    "included/changelog": DOCS.parent / "CHANGELOG.md",
    "included/contributing": DOCS.parent / "CONTRIBUTING.md",
    "included/leaderboard": DOCS.parent / "baselines/results/leaderboard.md",
    "included/summary": DOCS.parent / "audits/results/summary.md",
    "included/notice": DOCS.parent / "assets/NOTICE.md",
}
"""The pages whose text lies outside docs/."""


def _relinked(text: str, origin: Path, page: Path) -> str:
    """Markdown that was written in the folder `origin`, for a page of the site. Other files become downloads."""
    pages = {path: DOCS / f"{name}.md" for name, path in OUTER_PAGES.items()}

    def moved(link: re.Match[str]) -> str:
        target = (origin / link[1]).resolve()
        target = pages.get(target, target)
        scheme = "" if target.suffix in (".md", ".rst", ".gif", ".png", ".jpg") else "path:"
        return f"]({scheme}{Path(os.path.relpath(target, page.parent)).as_posix()}"

    return re.sub(r"\]\((?!https?:)([\w./-]+)(?=[#)])", moved, text)


def _read(app: Any, name: str, source: list[str]) -> None:
    page = DOCS / f"{name}.md"
    if outer := OUTER_PAGES.get(name):
        app.env.note_dependency(outer)
        text = _relinked(outer.read_text(encoding="utf-8"), outer.parent, page)
        source[0] = source[0].replace(PLACEHOLDER, text)
    elif page.exists():
        source[0] = _relinked(source[0], page.parent, page)


def _swap(
    old: str, new: str, app: Any, kind: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    if kind in ("attribute", "data", "property") and lines:
        lines[0] = "" if lines[0].startswith("Alias for field") else lines[0].replace(old, new)


def setup(app: Any) -> None:
    app.connect("source-read", _read)
    # Napoleon would take all before a field's first colon for its type, so it is not shown that colon.
    app.connect("autodoc-process-docstring", partial(_swap, ":", "\N{RATIO}"), priority=400)
    app.connect("autodoc-process-docstring", partial(_swap, "\N{RATIO}", ":"), priority=600)
