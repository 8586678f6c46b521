"""The `swarmenv` program. Other packages add commands through the `swarmenv.commands` entry points."""

import io
import sys
from importlib.metadata import EntryPoint, entry_points

import typer

from swarmenv.extras import MissingExtraError

_BUILT_IN = {
    "evaluate": "swarmenv.cli.evaluate:evaluate",
    "crossplay": "swarmenv.cli.crossplay:crossplay",
    "watch": "swarmenv.cli.viewer:watch",
    "play": "swarmenv.cli.viewer:play",
    "variant": "swarmenv.cli.variant:app",
    "sketch": "swarmenv.cli.sketch:app",
    "data": "swarmenv.cli.data:app",
    "doctor": "swarmenv.cli.doctor:doctor",
}


def build_app(only: str | None = None) -> typer.Typer:
    """Assemble the program. If `only` names a command, the others are not imported."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def swarmenv() -> None:
        """Two-player swarm games: evaluate, watch, play, audit and train."""

    group = "swarmenv.commands"
    points = [EntryPoint(name, value, group) for name, value in _BUILT_IN.items()]
    points += entry_points(group=group)
    for point in [point for point in points if point.name == only] or points:
        command = point.load()
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=point.name)
        else:
            app.command(point.name)(command)
    return app


def main(args: list[str] | None = None) -> None:
    """Run the program. Bad input ends in one line on standard error and exit status 1."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A pipe on Windows is cp1252, and some logs are ASCII.
            stream.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if args is None else args
    try:
        # Click expands wildcards, which Windows' shells leave alone, only if it reads the arguments itself.
        build_app(words[0] if words else None)(args, prog_name="swarmenv")
    except (ValueError, RuntimeError, OSError, MissingExtraError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(1) from None
    except MemoryError:
        print("error: out of memory; give less input or smaller sizes, or free some memory", file=sys.stderr)
        raise SystemExit(1) from None
