"""A scenario as OpenSpiel's game parameters, and back.

OpenSpiel saves and compares games by a text such as `swarmenv(env_id=Markov-v0,seed=3)`. Its integers have 32 bits,
and its values cannot hold commas, brackets or equals signs. So text is quoted as in a URL. A sketch or a variant
that is not bundled is written out whole, and so the game does not depend on a file that may change.
"""

import ast
import base64
import os
import re
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any
from urllib.parse import quote, unquote

from swarmenv.core.options import Options
from swarmenv.core.seeds import SPAN, first_seed
from swarmenv.sketch import Sketch, load_sketch
from swarmenv.sketch.catalog import BUNDLED
from swarmenv.sketch.core import decode, encode
from swarmenv.variants import Variant, bundled_variants, load_variant, toml

_PLAIN = {
    "preset": "",
    "n_defenders": -1,
    "n_attackers": -1,
    "obs_mode": "",
    "resolution": -1,
    "bandwidth": -1.0,
    "max_cycles": -1,
    "defender_action": "",
    "clock": False,
}
SPECIFICATION = {
    "env_id": "Formation-v0",
    "seed": 0,
    "long_seed": "",
    "sketch": "",
    "variant": "",
    "own": "",
} | _PLAIN
"""Each parameter, with what OpenSpiel fills in if it is left out. An option with that value follows the ID."""
_DATA = "data:"
_MOST_BYTES = 2**24


def written(options: Options, seed: int) -> dict[str, Any]:
    """The parameters of a scenario, for a packed seed."""
    entry, short = options.entry, 0 <= seed < 2**31
    defaults = {**entry.game.own_options, **entry.options}
    own = {
        name: x
        for name, x in options.own.items()
        if x is not defaults[name] and repr(x) != repr(defaults[name])
    }
    if defaults.get("clock") and not options.clock:  # As a parameter, False would follow the ID.
        own["clock"] = False
    values = {name: getattr(options, name) for name in _PLAIN} | {
        "env_id": entry.import_name,
        "seed": seed if short else 0,
        "long_seed": "" if short else hex(seed % SPAN),
        "sketch": _sketch_text(options.sketch),
        "variant": "" if options.variant is None else _variant_text(options.variant),
        "own": repr(own) if own else "",
    }
    return {name: _quoted(value) if isinstance(value, str) else value for name, value in values.items()}


def read(parameters: Mapping[str, Any]) -> tuple[Options, int]:
    """The options and the packed seed. A sketch or a variant may also be the path of its file."""
    given: dict[str, Any] = {
        name: unquote(value) if isinstance(value, str) and not os.path.isfile(value) else value
        for name, value in parameters.items()
        if value != SPECIFICATION[name]
    }
    seed = given.pop("seed", 0)
    if "long_seed" in given:
        seed = int(given.pop("long_seed"), 0)
    for name in ("sketch", "variant"):
        if given.get(name, "").startswith(_DATA):
            given[name] = _unpacked(name, given[name])
    own = _literal(given.pop("own", "{}"))
    return Options.create(given.pop("env_id", SPECIFICATION["env_id"]), **given, **own), first_seed(seed)


def _quoted(text: str) -> str:
    """Nor may text read as a number or a truth value."""
    text = quote(text, safe=":/")
    return f"%{ord(text[0]):X}{text[1:]}" if re.fullmatch(r"[-+.\d]+|[Tt]rue|[Ff]alse", text) else text


@lru_cache(4)
def _sketch_text(sketch: Sketch) -> str:
    return next((name for name in BUNDLED if load_sketch(name) == sketch), None) or _packed(encode(sketch))


@lru_cache(4)
def _variant_text(variant: Variant) -> str:
    names = (name for name in bundled_variants() if load_variant(name) == variant)
    return next(names, None) or _packed(variant.to_toml().encode())


def _packed(file: bytes) -> str:
    return _DATA + base64.urlsafe_b64encode(zlib.compress(file)).decode().rstrip("=")


@lru_cache(4)
def _unpacked(name: str, text: str) -> Sketch | Variant:
    try:
        packed = base64.urlsafe_b64decode(text.removeprefix(_DATA) + "==")
        file = (stream := zlib.decompressobj()).decompress(packed, _MOST_BYTES)
        if not stream.eof:
            raise ValueError("it is cut short")
        return decode(file) if name == "sketch" else Variant.from_dict(toml.loads(file.decode()))
    except (ValueError, zlib.error) as error:
        raise ValueError(f"cannot read the {name} in this game's parameters: {error}") from None


def _literal(text: str) -> dict[str, Any]:
    try:
        return dict(ast.literal_eval(text))
    except (ValueError, SyntaxError, TypeError):
        raise ValueError(
            f"OpenSpiel cannot save the game's own options {text:.200}. Give them as numbers, text, lists or dicts, "
            "or make them the defaults of an ID with swarmenv.register_game"
        ) from None
