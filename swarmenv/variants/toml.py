"""A variant's file: TOML with a format version."""

import json
import re
import textwrap
import tomllib
from collections.abc import Mapping
from typing import Any

from swarmenv.checks import suggestion
from swarmenv.variants.fields import FIELDS

FORMAT_VERSION = 1

_VERSION_KEY = "format_version"
_WIDTH = 100
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_STRING_OR_COMMENT = "|".join(
    [
        r'"""(?:\\[\s\S]?|[^\\])*?(?:"{3,5}|\Z)',
        r"'{3}[\s\S]*?(?:'{3,5}|\Z)",
        r'"(?:\\.|[^"\\\n])*+"?',
        r"'[^'\n]*+'?",
        r"#.*",
    ]
)
_TOKEN = re.compile(_STRING_OR_COMMENT + r"|(?P<key>[\w\u0300-\u036f-]++)(?P<equals>[ \t]*+=)?")
"""A string, a comment or a word. Each is matched once and whole, which keeps the time linear."""
_DEEP_KEY = re.compile(r"(\.[^.,=\n]*+){8}")
"""A key such as a.b.c.d and so on, for which tomllib's time and memory grow with the square of the length."""


def dumps(fields: Mapping[str, Any]) -> str:
    """The text for a variant's checked fields. Tables come last, since TOML puts all that follows one inside it."""
    blocks = [f"# A variant of swarmenv's games. Every field is optional.\n{_VERSION_KEY} = {FORMAT_VERSION}"]
    for name, value in sorted(fields.items(), key=lambda item: isinstance(item[1], dict)):
        lines = textwrap.wrap(FIELDS[name].comment, _WIDTH, initial_indent="# ", subsequent_indent="# ")
        if isinstance(value, dict):
            lines += [f"[{name}]", *(_assignment(*entry) for entry in value.items())]
        else:
            lines.append(_assignment(name, value))
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"


def loads(text: str) -> dict[str, Any]:
    """The unchecked fields of a file. Unlike TOML 1.0, this takes unquoted names with accents."""
    text = _TOKEN.sub(_quote_accents, text.lstrip("\ufeff").replace("\N{NO-BREAK SPACE}", " "))
    if found := _DEEP_KEY.search(re.sub(_STRING_OR_COMMENT, "", text)):
        raise ValueError(f"it has too many dots in {found[0][:40]!r}; are commas missing?")
    try:
        fields = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.rstrip("\n").split("\n")[int(place[1]) - 1 if place else -1]
        raise ValueError(f"it is not valid TOML: {error}, in {line.strip()[:80]!r}") from None
    except RecursionError:
        raise ValueError("it is not valid TOML: its lists are nested too deeply") from None
    if _VERSION_KEY not in fields:
        near = next((f" in place of {key!r}" for key in fields if suggestion(key, [_VERSION_KEY])), "")
        raise ValueError(f"it has no format version: begin it with {_VERSION_KEY} = {FORMAT_VERSION}{near}")
    if (version := fields.pop(_VERSION_KEY)) != FORMAT_VERSION or type(version) is not int:
        raise ValueError(f"its {_VERSION_KEY} is {version!r:.20}, and this swarmenv reads {FORMAT_VERSION}")
    return fields


def _quote_accents(token: re.Match[str]) -> str:
    return (
        f'"{token["key"]}"{token["equals"]}' if token["equals"] and not token["key"].isascii() else token[0]
    )


def _assignment(key: str, value: Any) -> str:
    key = key if _BARE_KEY.fullmatch(key) else json.dumps(key, ensure_ascii=False)
    if len(line := f"{key} = {json.dumps(value)}") <= _WIDTH or not isinstance(value, tuple):
        return line
    return "\n".join([f"{key} = [", *(f"    {json.dumps(item)}," for item in value), "]"])
