"""From a command's flags to an environment's options."""

from typing import Any

from swarmenv.core.options import EnvOptions


def given_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's `locals()` that are options and were typed. An ID may have its own defaults for the rest.

    The command must take a `context: typer.Context`.
    """
    names, source = EnvOptions.__annotations__, arguments["context"].get_parameter_source
    return {name: x for name, x in arguments.items() if name in names and source(name).name != "DEFAULT"}
