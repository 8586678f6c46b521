"""The HTML report and the Markdown summary."""

import base64
import mimetypes
import re
from typing import NamedTuple

import jinja2

from swarmenv_audits import claims, display, plain_words, verdicts
from swarmenv_audits.results import Results


class Image(NamedTuple):
    """A figure or a picture, and the audit under which it is shown; None is the top of the page."""

    audit: str | None
    caption: str
    files: dict[str, bytes]
    """The page shows the first, and links to the others."""

    @property
    def uri(self) -> str:
        name, data = next(iter(self.files.items()))
        return f"data:{mimetypes.guess_type(name)[0]};base64,{base64.b64encode(data).decode()}"


def html(results: Results, images: list[Image]) -> str:
    """One page that needs no other file."""
    return _render("report.html", results, images=images)


def markdown(results: Results) -> str:
    """The opening table, what does not reproduce, every claim, and how they are judged."""
    return _render("summary.md", results)


def _as_text(text: str) -> str:
    """Markdown that shows as this text, which may hold a variant's names."""
    return re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def _render(template: str, results: Results, **more: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("swarmenv_audits.report", "templates"),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["text"] = _as_text
    helpers = {
        "display": display,
        "plain_words": plain_words,
        "rules": verdicts.RULES,
        "bases": claims.BASES,
        "left_out": claims.LEFT_OUT,
    }
    return environment.get_template(template).render(results=results, **helpers, **more)
