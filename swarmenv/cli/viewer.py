"""`swarmenv watch` and `swarmenv play`."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from swarmenv import policies
from swarmenv.checks import check_int, check_number
from swarmenv.cli.output import JsonFlag, SketchOption, print_json, progress_bar
from swarmenv.scenarios.catalog import part
from swarmenv.scenarios.options import ENV_IDS, Options, check_env_id
from swarmenv.scenarios.seeds import SPAN

_POLICY = "A baseline, a pretrained policy or module:callable."

EnvArgument = Annotated[str, typer.Argument(help=f"One of {', '.join(ENV_IDS)}.")]
SeedOption = Annotated[int, typer.Option(help="The first scenario's seed.")]
BackgroundOption = Annotated[Path | None, typer.Option(help="An image, or a folder of them.", readable=False)]
HeatmapFlag = Annotated[bool, typer.Option("--heatmap", help="Formation: tint the field by its risk.")]
ScaleOption = Annotated[float, typer.Option(help="The picture's size; 1 is 1280 pixels wide.")]
PresetOption = Annotated[str | None, typer.Option(help="paper or varied.")]
ActionOption = Annotated[str | None, typer.Option(help="formation or screen.")]


def watch(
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
    sketch: SketchOption = "default",
    preset: PresetOption = None,
    n_defenders: int | None = None,
    n_attackers: int | None = None,
    obs_mode: str | None = None,
    resolution: int | None = None,
    bandwidth: float | None = None,
    max_cycles: int | None = None,
    defender_action: ActionOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Watch two policies play, in a window or as a recording."""
    options = _options(locals())
    from swarmenv.viewer.match import Match
    from swarmenv.viewer.recording import record
    from swarmenv.viewer.watch import Watch

    shown = _part(env)
    if defender is None:
        defender = shown.default_defender(options)
    if out is not None and episodes is None:
        episodes = shown.STAGING.gif_episodes if out.suffix.lower() == ".gif" else 1
    _check(seed, episodes, scale)
    check_number("speed", speed, 0.05, 100)
    show = Watch(
        Match(env, {"defender": defender, "attacker": attacker}, seed, **options), episodes, heatmap, speed
    )
    if out is None:
        show.run("swarmenv watch", scale)
    else:
        with progress_bar() as bar:
            task = bar.add_task("recording", total=1)
            record(show, out, scale, lambda share: bar.update(task, completed=share))
    if as_json:
        print_json({**show.results(), "out": out and str(out)})
        return
    for line in show.summary():
        print(line)
    if out is not None:
        print(f"wrote {out} ({out.stat().st_size / 1e6:.2f} MB)")


def play(
    env: EnvArgument = "Formation-v0",
    role: Annotated[str, typer.Option(help="Your side: defender or attacker.")] = "defender",
    opponent: Annotated[str, typer.Option(help=_POLICY)] = "uniform",
    seed: SeedOption = 0,
    episodes: Annotated[int | None, typer.Option(help="How many seeds. Default: no end.")] = None,
    background: BackgroundOption = None,
    heatmap: HeatmapFlag = False,
    scale: ScaleOption = 1.0,
    sketch: SketchOption = "default",
    preset: PresetOption = None,
    n_defenders: int | None = None,
    n_attackers: int | None = None,
    obs_mode: str | None = None,
    resolution: int | None = None,
    bandwidth: float | None = None,
    max_cycles: int | None = None,
    defender_action: ActionOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Take either side against a policy, from the keyboard."""
    options = _options(locals())
    from swarmenv.viewer.match import Match

    _check(seed, episodes, scale)
    show = _part(env).Play(
        Match(env, {policies.other_role(role): opponent}, seed, **options), episodes, heatmap
    )
    show.run("swarmenv play", scale)
    if as_json:
        print_json(show.results())
        return
    for line in show.summary():
        print(line)


def _part(env: str) -> Any:
    """The viewer's module for an ID's game."""
    return part("swarmenv.viewer", ENV_IDS[check_env_id(env)][0])


def _options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's arguments that were given and are options of the environment."""
    names = {field.name for field in fields(Options)}
    return {name: value for name, value in arguments.items() if name in names and value is not None}


def _check(seed: int, episodes: int | None, scale: float) -> None:
    from swarmenv.render.drawing.theme import MAX_SCALE, MIN_SCALE

    check_int("seed", seed, 0, SPAN - 1)
    check_number("scale", scale, MIN_SCALE, MAX_SCALE)
    if episodes is not None:
        check_int("episodes", episodes, 1, min(10**6, SPAN - seed))
