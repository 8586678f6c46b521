"""`swarmenv crossplay`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from swarmenv import evaluation
from swarmenv.batch import open_game, stream
from swarmenv.cli.options import takes_options
from swarmenv.cli.output import (
    DeviceOption,
    JsonFlag,
    MemoryOption,
    print_json,
    print_table,
)
from swarmenv.outputs import check_output, write_csv
from swarmenv.plots import check_plot
from swarmenv.policies.baseline import BEST_RESPONSE
from swarmenv.policies.scripted import listed_names

_HELP = "A baseline, a pretrained policy or module:callable; repeatable. Default: all scripted."


@takes_options()
def crossplay(
    options: dict[str, Any],
    env: Annotated[str, typer.Argument(help="An environment's ID.")] = "Endurance-v0",
    defender: Annotated[list[str] | None, typer.Option(help=_HELP)] = None,
    attacker: Annotated[list[str] | None, typer.Option(help=_HELP)] = None,
    episodes: Annotated[
        int | None,
        typer.Option(help="Scenarios. Default: 4096, or 256 where many rounds are scored exactly."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The first scenario's seed.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the table: .pdf, .svg or .png.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a line for each pair.")] = None,
    device: DeviceOption = "cpu",
    as_json: JsonFlag = False,
    memory: MemoryOption = None,
) -> None:
    """Play every defender against every attacker, and solve the table of their values."""
    if csv is not None:
        check_output(csv, "csv", [plot])
    if plot is not None:
        check_plot(plot)
    game = open_game(env, **options)
    fixed = vars(game.options)  # All pairs play one game, so no baseline may bring options of its own.
    defenders, attackers = (
        names or [name for name in listed_names(game, role, fixed) if name != BEST_RESPONSE]
        for role, names in (("defender", defender), ("attacker", attacker))
    )
    with stream.distributed(device) as device:
        rank = stream.world()[0]
        run: dict[str, Any] = {"episodes": episodes, "seed": seed, "device": device, "memory": memory}
        table = evaluation.crossplay(env, defenders, attackers, **run, **options)
    if rank > 0:
        return
    if as_json:
        print_json(table.to_dict())
    else:
        print_table(*table.grid())
    if csv is not None:
        lines = (
            {
                **table.options,
                "defender": ours,
                "attacker": theirs,
                "value": table.values[r, c],
                "low": table.low[r, c],
                "high": table.high[r, c],
            }
            for r, ours in enumerate(table.defenders)
            for c, theirs in enumerate(table.attackers)
        )
        write_csv(
            csv, [*dict.fromkeys(["defender", "attacker", "value", "low", "high", *table.options])], lines
        )
    if plot is not None:
        table.plot(plot)
