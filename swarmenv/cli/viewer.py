"""`swarmenv watch` and `swarmenv play`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import swarmenv
from swarmenv import policies
from swarmenv.cli.options import takes_options
from swarmenv.cli.output import JsonFlag, print_json
from swarmenv.core.catalog import ENV_IDS
from swarmenv.core.game import RULES
from swarmenv.outputs import check_output
from swarmenv.pickles import is_ours

_POLICY = "A baseline, a pretrained policy or module:callable."

EnvArgument = Annotated[
    str, typer.Argument(help=f"One of {', '.join(ENV_IDS)}, or module:ID for your own game.")
]
SeedOption = Annotated[int, typer.Option(help="The first scenario's seed.")]
BackgroundOption = Annotated[Path | None, typer.Option(help="An image, or a folder of them.", readable=False)]
HeatmapFlag = Annotated[bool, typer.Option("--heatmap", help="Formation: tint the field by its risk.")]
ScaleOption = Annotated[float, typer.Option(help="The picture's size; 1 is 1280 pixels wide.")]


@takes_options()
def watch(
    options: dict[str, Any],
    env: EnvArgument = "Formation-v0",
    defender: Annotated[
        str | None,
        typer.Option(help=f"{_POLICY} Default: a strong baseline of the game."),
    ] = None,
    attacker: Annotated[str, typer.Option(help=_POLICY)] = "uniform",
    seed: SeedOption = 0,
    episodes: Annotated[
        int | None,
        typer.Option(help="How many seeds. Default: no end in a window, 4 in a formation GIF, otherwise 1."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write a GIF, or the last frame as a PNG, and open no window.")
    ] = None,
    background: BackgroundOption = None,
    heatmap: HeatmapFlag = False,
    speed: Annotated[float, typer.Option(help="2 plays twice as fast.")] = 1.0,
    scale: ScaleOption = 1.0,
    as_json: JsonFlag = False,
    exploit: Annotated[
        str | None,
        typer.Option(help="defender or attacker: the other side plays the best response to that one."),
    ] = None,
) -> None:
    """Watch two policies play, in a window or as a recording."""
    from swarmenv import viewer

    options |= {} if background is None else {"background": background}
    out = out and check_output(out, inputs=[background])
    seats: dict[str, Any] = {"defender": defender, "attacker": attacker}
    if exploit is not None:
        other = policies.other_role(exploit)
        if seats[exploit] is None or seats[other] not in (None, "uniform"):
            raise ValueError(f"with --exploit {exploit}, give --{exploit} and no --{other}")
        seats[other] = swarmenv.best_response(env, seats[exploit], role=exploit, **options)
    options |= {"seed": seed, "episodes": episodes, "heatmap": heatmap, "speed": speed, "scale": scale}
    show = viewer.show(env, out=out, **seats, **options)
    if as_json:
        print_json({**show.results(), "out": out and str(out)})
        return
    for line in show.summary():
        print(line)
    if out is not None:
        print(f"wrote {out} ({out.stat().st_size / 1e6:.2f} MB)")


@takes_options()
def play(
    options: dict[str, Any],
    env: EnvArgument = "Formation-v0",
    role: Annotated[str, typer.Option(help="Your side: defender or attacker.")] = "defender",
    opponent: Annotated[str, typer.Option(help=_POLICY)] = "uniform",
    seed: SeedOption = 0,
    episodes: Annotated[int | None, typer.Option(help="How many seeds. Default: no end.")] = None,
    background: BackgroundOption = None,
    heatmap: HeatmapFlag = False,
    scale: ScaleOption = 1.0,
    as_json: JsonFlag = False,
) -> None:
    """Take either side against a policy, with the keyboard or the mouse."""
    from swarmenv.viewer import generic
    from swarmenv.viewer.match import Match
    from swarmenv.viewer.showing import check_show

    options |= {} if background is None else {"background": background}
    check_show(seed, episodes, scale)
    match = Match(env, {policies.other_role(role): opponent}, seed, **options)
    kind = match.game.options.part("viewer").Play
    if is_ours(kind) and not (match.game.inherits(*RULES) or match.game.continuous(role)):
        kind = generic.Play  # A built-in's scores are those of its own rules.
    show = kind(match, episodes, heatmap)
    show.run("swarmenv play", scale)
    if as_json:
        print_json(show.results())
        return
    for line in show.summary():
        print(line)
