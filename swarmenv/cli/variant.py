"""`swarmenv variant`."""

import io
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from swarmenv.backends import Backend
from swarmenv.batch import open_game
from swarmenv.checks import check_int
from swarmenv.cli.output import JsonFlag, print_json, print_table
from swarmenv.core.catalog import ENV_IDS
from swarmenv.core.game import Game, make_game
from swarmenv.core.options import AGENTS, Options
from swarmenv.evaluation.survey import Survey, survey
from swarmenv.outputs import check_output, write_output
from swarmenv.variants import Variant, load_variant

app = typer.Typer(no_args_is_help=True, help="Write and check variants: other constants for the games.")

_ROUNDS = 1536
"""By default a game is surveyed over about this many rounds in all."""
_ROUNDING = 1e-5


@app.command()
def export(
    env: Annotated[str, typer.Argument(help=f"One of {', '.join(ENV_IDS)}, or module:ID.")],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="The file to write. Default: standard output.")
    ] = None,
) -> None:
    """Write an ID's own constants as a variant file, with a comment on each, to start from."""
    variant = Variant(**make_game(Options.create(env), Backend()).constants)
    if out is None:  # A shell would save it in any encoding, so letters beyond ASCII go as TOML's escapes.
        print(re.sub(r"[^\0-\x7f]", lambda letter: f"\\U{ord(letter[0]):08x}", variant.to_toml()), end="")
    elif out.is_file():
        raise ValueError(f"{out} exists, and may hold your edits; remove it, or choose another name")
    else:
        variant.save(out)
        print(f"wrote {out}")


@app.command()
def check(
    file: Annotated[str, typer.Argument(help="A variant file, or a bundled name such as server.")],
    env: Annotated[
        list[str] | None, typer.Option(help="An ID to try it in; repeatable. Default: those that it changes.")
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(help="Scenarios to solve. Default: 1536 of one round, 64 of 24.")
    ] = None,
    n_defenders: Annotated[int, typer.Option(help="The defending swarm's size.")] = 6,
    n_attackers: Annotated[int, typer.Option(help="The attacking swarm's size.")] = 6,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", help="The picture of the formations. Default: FILE-formations.png, here."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Validate a variant, and say what kind of game it makes: its value, how mixed it is, moves never played."""
    variant = load_variant(file)
    picture = check_output(out or f"{Path(file).stem}-formations.png", "png", [file])
    given, sizes = variant.to_dict().keys(), {"n_defenders": n_defenders, "n_attackers": n_attackers}
    options: dict[str, Any] = {"variant": variant, "obs_mode": "state", **sizes}
    games = [open_game(name, **options) for name in env or ENV_IDS]
    if given and not env:
        games = [game for game in games if given & game.constants.keys()]
    report: dict[str, Any] = {"digest": variant.digest, "fields": list(given), "games": {}}
    if not as_json:
        print(f"{file} is a valid variant, with the digest {variant.digest[:12]}.\n")
    for game in games:
        count = max(_ROUNDS // game.options.max_cycles, 1) if episodes is None else episodes
        found = survey(game, check_int("episodes", count, 1, 2**16))
        ignored = [name for name in given if name not in game.constants]
        report["games"][game.options.env_id] = found._asdict() | {
            "episodes": count,
            "never_played": {role: found.unplayed(role) for role in AGENTS},
            "ignored": ignored,
        }
        if not as_json:
            _print(game, count, found, ignored)
    report["picture"] = _draw(games, picture)
    if as_json:
        print_json(report)
    elif report["picture"]:
        print(f"The formations are drawn in {report['picture']}.")
    elif out:
        print(f"These games have no formations, so {out} was not written.")


def _print(game: Game, episodes: int, found: Survey, ignored: list[str]) -> None:
    fitted = f" (from a fit, to about {found.gap:.0e})" * (found.gap > _ROUNDING)
    rows = [
        [
            role,
            ", ".join(f"{name} {share:.1%}" for name, share in found.shares[role].items() if share),
            ", ".join(found.unplayed(role)) or "-",
        ]
        for role in AGENTS
    ]
    title = (
        f"{game.options.env_id}, {episodes:,} scenarios: value {found.value:z.4f}{fitted}, "
        f"mixed equilibria in {found.mixed:.0%} of rounds"
    )
    unused = f"This game ignores {', '.join(ignored)}." * bool(ignored)
    print_table(title, ["side", "played", "never played"], rows, unused)


def _draw(games: list[Game], path: Path) -> str | None:
    """Draw the moves of the first game whose picture has a `gallery`."""
    for game in games:
        if gallery := getattr(game.options.part("picture"), "gallery", None):
            gallery(game).save(data := io.BytesIO(), "PNG")
            write_output(path, data.getvalue(), "png")
            return str(path)
    return None
