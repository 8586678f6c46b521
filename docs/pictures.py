"""Remake the manual's pictures, and the tutorial's notebook. `make pictures` runs this."""

import math
import os
import re
import sys
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jupytext
import numpy as np
from PIL import Image

from swarmenv.arrays import to_numpy
from swarmenv.cli import build_app
from swarmenv.envs.parallel import ParallelEnv
from swarmenv.formation.picture import sheet
from swarmenv.games import layouts
from swarmenv.render.drawing.canvas import Box, Canvas
from swarmenv.render.drawing.theme import ATTACKER, DEFENDER, GAP, INK, MUTED, SIDES, Colour

DOCS = Path(__file__).resolve().parent
PICTURES = DOCS / "pictures"
DEMO = "../../assets/demo.gif"
"""The README's animation."""
SEED = 3
TILE, LABEL, COLUMNS = 160, 28, 5
PYTHON_3 = {"name": "python3", "display_name": "Python 3", "language": "python"}


def started(env_id: str, rounds: int = 0, **options: Any) -> ParallelEnv:
    """A game in which the defender has made move 5, and the attacker move 2, for some rounds."""
    env = ParallelEnv(env_id, **options)
    env.reset(seed=SEED)
    for _ in range(rounds):
        env.step({"defender": 5, "attacker": 2})
    return env


def channels(name: str, env: ParallelEnv, labels: Sequence[tuple[str, Colour]]) -> None:
    """Each channel of the observation, in grey, with its number and what it shows."""
    image = np.asarray(env.observe()["defender"])
    across, down = TILE + GAP, TILE + LABEL + GAP // 2
    canvas = Canvas(GAP + COLUMNS * across, GAP + down * math.ceil(len(labels) / COLUMNS))
    for index, (plane, (label, colour)) in enumerate(zip(image.transpose(2, 0, 1), labels, strict=True)):
        row, column = divmod(index, COLUMNS)
        tile = Box(GAP + column * across, GAP + row * down, TILE, TILE)
        canvas.picture(tile, Image.fromarray(plane).convert("RGB"), 4)
        used = canvas.text((tile.x, tile.bottom + LABEL / 2), f"{index}  ", 14, MUTED)
        canvas.text((tile.x + used, tile.bottom + LABEL / 2), label, 14, colour)
    canvas.image.save(PICTURES / f"{name}.png", optimize=True)


def observations() -> None:
    placed = [("defenders", DEFENDER), ("attackers", ATTACKER), ("asset", INK)]
    moves = started("Formation-v0").game.moves
    options = [(name, DEFENDER) for name in moves["defender"]] + [
        (name, ATTACKER) for name in moves["attacker"]
    ]
    options.append(("asset", INK))
    channels("formation-raster", started("Formation-v0"), placed)
    channels("formation-options", started("FormationVaried-v0"), options)
    channels("formation-matchups", started("FormationVaried-v0", obs_mode="matchups"), options)
    channels("endurance-options", started("Endurance-v0", 3), [*options, ("stakes and stocks", INK)])
    markov = started("MarkovVaried-v0", 6, obs_mode="raster", clock=True)
    channels("markov-raster", markov, [*placed, ("tables and state", INK), ("clock", INK)])


def stances(game: Any) -> Image.Image:
    """The shape that marks each move of the Markov game, at the start of an episode."""
    start, sides = game.scenarios([0] * max(map(len, game.moves.values()))), []
    for side, (role, field) in enumerate(zip(SIDES, ("policy", "mode"), strict=True)):
        moves = game.backend.integers(np.arange(len(start.key)) % len(game.moves[role]))
        sides.append(
            to_numpy(game.positions(start._replace(**{field: moves}))[side])[: len(game.moves[role])]
        )
    return sheet.fields(game, sides, np.array(layouts.ASSET))


def formations() -> None:
    games: dict[str, Any] = {
        "formation": started("Formation-v0").game,
        "endurance": started("FormationVaried-v0").game,
    }
    for name, game in games.items():
        sheet.gallery(game).save(PICTURES / f"{name}-formations.png", optimize=True)
    markov: Any = started("Markov-v0").game
    stances(markov).save(PICTURES / "markov-formations.png", optimize=True)


def frames() -> None:
    for arguments, name in (
        ("FormationVaried-v0 --defender nash --attacker nash", "formation.png"),
        ("Markov-v0 --defender budget-adaptive", "markov.png"),
        ("Endurance-v0 --defender minimax --attacker paced --max-cycles 8 --scale 0.7", "endurance.gif"),
        ("FormationVaried-v0 --defender nash --attacker nash --seed 17 --episodes 5 --heatmap", DEMO),
    ):
        command = ["watch", "--seed", str(SEED), *arguments.split(), "--out", str(PICTURES / name)]
        build_app("watch")(command, standalone_mode=False)


def notebook() -> str:
    """The tutorial as a notebook's text. Its Python blocks are the cells."""
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    text = re.sub(
        r"^```(?:bash|text)\n.*?^```",
        r"<!-- #region -->\n\g<0>\n<!-- #endregion -->",
        text,
        flags=re.S | re.M,
    )
    text = re.sub(r"^!\[.*\n", "", text, flags=re.M)  # The cells draw their own.
    book = jupytext.reads(text, "md")
    book.metadata = {"kernelspec": PYTHON_3}
    for number, cell in enumerate(book.cells):
        cell.id = f"cell-{number}"
    return str(jupytext.writes(book, "ipynb")) + "\n"


def tutorial() -> None:
    """Run the tutorial for its figure."""
    (DOCS / "tutorial.ipynb").write_text(notebook(), encoding="utf-8")
    cells = [cell.source for cell in jupytext.reads(notebook(), "ipynb").cells if cell.cell_type == "code"]
    with TemporaryDirectory() as folder, chdir(folder):
        exec("\n".join(cells), {"__name__": "tutorial"})
        Image.open("explained.png").save(PICTURES / "explained.png", optimize=True)


if __name__ == "__main__":
    os.environ.setdefault("MPLBACKEND", "Agg")
    for make in (observations, formations, frames, tutorial):
        if make.__name__ in sys.argv[1:] or not sys.argv[1:]:
            make()
