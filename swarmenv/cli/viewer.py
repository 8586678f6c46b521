"""`swarmenv watch` and `swarmenv play`."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from swarmenv import hashing, policies
from swarmenv.checks import check_int, check_number
from swarmenv.cli.output import JsonFlag, SketchOption, print_json, progress_bar
from swarmenv.scenarios.options import ENV_IDS, Options, check_env_id

_POLICY = "A baseline, a pretrained policy or module:callable."
_GIF_EPISODES = {"formation": 4, "markov": 1}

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
        typer.Option(help=f"{_POLICY} Default: nash, tuned-screen or lookahead, to suit the game."),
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
    from swarmenv.render.match import Match
    from swarmenv.render.recording import record
    from swarmenv.render.watch import Watch

    game = ENV_IDS[check_env_id(env)][0]
    if defender is None:
        defender = (
            "lookahead" if game == "markov" else "tuned-screen" if defender_action == "screen" else "nash"
        )
    if out is not None and episodes is None:
        episodes = _GIF_EPISODES[game] if out.suffix.lower() == ".gif" else 1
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
    results = show.results()
    if as_json:
        print_json({**results, "out": out and str(out)})
        return
    if results["games"]:
        seeds = _count(len(results["games"]), "seed")
        print(
            f"{defender} against {attacker}: the defender's mean value over {seeds} is {results['value']:.3f}"
        )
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
    from swarmenv.render.match import Match
    from swarmenv.render.play import Play

    _check(seed, episodes, scale)
    show = Play(Match(env, {policies.other_role(role): opponent}, seed, **options), episodes, heatmap)
    show.run("swarmenv play", scale)
    results = show.results()
    if as_json:
        print_json(results)
    elif results["rounds"]:
        yardstick = "equilibrium value" if show.match.formation else "best fixed policy"
        print(
            f"your score as {role} against {opponent}, over {_count(results['rounds'], 'round')}: "
            f"{results['score']:.3f}; {yardstick}: {results['reference']:.3f}"
        )


def _options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's arguments that were given and are options of the environment."""
    names = {field.name for field in fields(Options)}
    return {name: value for name, value in arguments.items() if name in names and value is not None}


def _check(seed: int, episodes: int | None, scale: float) -> None:
    from swarmenv.render.frame import MAX_SCALE, MIN_SCALE

    check_int("seed", seed, 0, hashing.MAX_SEED)
    check_number("scale", scale, MIN_SCALE, MAX_SCALE)
    if episodes is not None:
        check_int("episodes", episodes, 1, min(10**6, hashing.MAX_SEED - seed + 1))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
