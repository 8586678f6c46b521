"""An environment's options as flags, which every command that makes a game shares."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

Command = Callable[..., None]

_FLAGS: dict[str, tuple[type, str]] = {
    "sketch": (
        str,
        "What the swarms are drawn from: default, visdrone, uavswarm, synthetic, or a sketch file.",
    ),
    "variant": (str, "Other constants for the game: a variant file, or a bundled name such as server."),
    "preset": (str, "paper, or varied to draw the geometry or the tables too. Default: the ID's."),
    "n_defenders": (int, "The defending swarm's size, up to 1024. Default: 6."),
    "n_attackers": (int, "The attacking swarm's size, up to 1024. Default: 6."),
    "obs_mode": (str, "What a policy sees: raster, options, matchups, state, payoffs or both."),
    "resolution": (int, "An image's side in pixels, from 16 to 512. Default: 64."),
    "bandwidth": (float, "How wide an agent is drawn. 0 is the paper's fixed-pixel encoder. Default: 1.5."),
    "max_cycles": (int, "The rounds in an episode. Default: the ID's."),
    "defender_action": (str, "Formation game: formation, or screen for a continuous action."),
    "clock": (bool, "Markov game: show the rounds left and the security shift."),
}
_DEFAULTS = {"sketch": ["default"], "clock": False}


def flag(name: str) -> str:
    """An option's name on the command line."""
    return "--" + name.replace("_", "-")


def takes_options(*names: str) -> Callable[[Command], Command]:
    """Give a command the flags of these options, by default all, in place of its parameter `options`.

    That gets the ones that were typed, since an ID may have its own defaults for the rest. A command that has a
    parameter `sweep` in its place gets a list of values for each, and any other refuses a repeated flag.
    """

    def decorate(command: Command) -> Command:
        chosen = names or tuple(_FLAGS)

        def run(context: typer.Context, **arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in chosen}
            source: Any = context.get_parameter_source
            typed = {
                name: list(dict.fromkeys(x)) if isinstance(x, list) else [x]
                for name, x in values.items()
                if source(name).name != "DEFAULT"
            }
            arguments |= {"context": context} if "context" in own else {}
            if "sweep" in own:
                command(sweep=typed, **arguments)
            else:
                command(options={name: _only(name, x) for name, x in typed.items()}, **arguments)

        own = inspect.signature(command).parameters
        parameters = [
            inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context),
            *(
                p.replace(kind=p.KEYWORD_ONLY)
                for p in own.values()
                if p.name not in ("options", "sweep", "context")
            ),
            *map(_parameter, chosen),
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        run.__doc__ = command.__doc__
        return run

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    """A flag collects every value that it is given, or Click would keep the last one in silence."""
    kind, text = _FLAGS[name]
    values: Any = bool if kind is bool else list[kind] | None  # type: ignore[valid-type]
    metavar = {int: "N", float: "X", str: "NAME"}.get(kind)
    option = typer.Option(help=text, metavar=metavar, rich_help_panel="The game", show_default=False)
    annotation = Annotated[values, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=_DEFAULTS.get(name), annotation=annotation
    )


def _only(name: str, values: list[Any]) -> Any:
    if len(values) > 1:
        raise ValueError(f"{flag(name)} is given {len(values)} values, and this command takes one")
    return values[0]
