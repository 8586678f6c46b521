"""The leaderboard: running it, and its tables and files."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from swarmenv.checks import check_choice, check_int
from swarmenv.core.catalog import ENV_IDS
from swarmenv.core.options import AGENTS, check_env_id
from swarmenv.files import write_text
from swarmenv.render.names import printable
from swarmenv.variants import VariantSource, load_variant
from swarmenv_baselines import boards, curves, pretrained, seeds, stored
from swarmenv_baselines.naming import recipe_name
from swarmenv_baselines.recipes import RECIPES

NOTES = (
    "Scores are the role's own, with 95% intervals; a learned row's include the spread between training seeds. "
    "* sees the payoff matrix. Each title gives the scenarios that were played, and how many of the first were "
    "solved for their exploitability, exactly or by a fit. In the Markov games, the worst case of the others is an "
    "upper bound found by search."
)
_MARKUP = re.compile(r"[\\`*\[\]<>|&$~#{}@]|(?<![^\W_])_|_(?![^\W_])|:(?=//|[\w+-]+:)|(?<=www)\.")
"""What Markdown, GitHub or MyST would act on. An underscore inside a word is harmless."""


class Table(NamedTuple):
    """Text for the terminal or for Markdown."""

    title: str
    header: list[str]
    rows: list[list[str]]


def run(
    envs: Sequence[str] = (),
    role: str | None = None,
    yours: Sequence[str] = (),
    episodes: int = len(seeds.TEST),
    runs: Path = pretrained.FOLDER,
    progress: Callable[[int, int], Any] = lambda done, total: None,
    variant: VariantSource | None = None,
) -> dict[str, Any]:
    """Score the boards of `envs` and `role`. Given policies of `yours`, only the boards that one can enter."""
    scenarios = seeds.TEST[: check_int("episodes", episodes, 2, len(seeds.TEST))]
    env_ids, roles = (
        dict.fromkeys(map(check_env_id, envs or ENV_IDS)),
        AGENTS if role is None else [check_choice("role", role, AGENTS)],
    )
    if not pretrained.catalogue(runs):
        raise ValueError(f"{runs} holds no runs; give the folder that swarmenv train had as --out")
    loaded = None if variant is None else load_variant(variant)
    chosen = [b for env_id in env_ids for b in boards.boards_of(env_id, loaded) if b.role in roles]
    entrants = boards.entrants(yours, chosen, role)
    if yours:
        chosen = [board for board in chosen if entrants[board]]
    trained, entries, refusals = boards.trained(runs), {}, {}
    for board in chosen:
        learned, refusals[board] = boards.learned(board, trained)
        entries[board] = [*boards.baselines(board, scenarios), *learned, *entrants[board]]
    scored, done, total = [], 0, sum(map(len, entries.values()))
    for board in chosen:
        rows = []
        for entry in entries[board]:
            rows.append(boards.score(board, entry, scenarios))
            progress(done := done + 1, total)
        rows.sort(key=lambda row: -row["value"]["mean"])
        scored.append(
            board.described() | boards.floors(board, scenarios) | {"rows": rows, "left_out": refusals[board]}
        )
    result: dict[str, Any] = {
        "first_seed": scenarios.start,
        "episodes": len(scenarios),
        "opponent": "uniform",
    }
    result["variant"] = None if loaded is None else loaded.digest
    return stored.header("leaderboard") | result | {"boards": scored}


def read(path: Path) -> dict[str, Any]:
    """A leaderboard.json of any release, in the form that `tables` takes."""
    result = stored.parse(path.read_bytes(), "leaderboard", path)
    if (
        result["version"] == 1
    ):  # It knew one sketch, and gave an exploitability only where all of it was exact.
        count = result["episodes"]
        for board in result["boards"]:
            board |= {"sketch": "default", "variant": None, "left_out": {}}
            for row in board["rows"]:
                row |= {"episodes": count, "solved": count, "method": "exact"}
    return result


def tables(result: dict[str, Any]) -> Iterator[Table]:
    """The boards, each followed by the policies that it leaves out and by its floors."""
    for board in result["boards"]:
        scores = [name for name in boards.SCORES if any(row[name] for row in board["rows"])]
        header = [
            "policy",
            "kind",
            *(name.replace("security", "worst case") for name in scores),
            "seeds",
            "CPU s",
        ]
        rows = [
            [
                printable(row["policy"]) + " *" * row["sees_matrix"],
                row["kind"],
                *(_cell(row[s]) for s in scores),
                *_cost(row),
            ]
            for row in board["rows"]
        ]
        title = boards.title(board)
        yield Table(title + _sample(board["rows"]), header, rows)
        if left_out := board["left_out"]:
            rows = [[printable(name), printable(reason)] for name, reason in left_out.items()]
            yield Table(f"{title}: left out", ["policy", "reason"], rows)
        if "floors" in board:
            rows = [[mode, f"{floor:.4f}"] for mode, floor in board["floors"].items()]
            title += f": the least exploitability that a view allows ({board['floor_episodes']:,} scenarios)"
            yield Table(title, ["obs_mode", "floor"], rows)


def summary(result: dict[str, Any]) -> str:
    """What was scored, and how to read it."""
    first, count = result["first_seed"], result["episodes"]
    return f"Test seeds {first:,} to {first + count - 1:,} at most, against the uniform opponent. {NOTES}"


def write(result: dict[str, Any], folder: Path, runs: Path) -> None:
    """Write leaderboard.json, leaderboard.md and, for the learned rows, curves.png."""
    stored.write_json(folder / "leaderboard.json", result)
    lines = ["# Leaderboard", "", "Written by `swarmenv leaderboard`. " + _escaped(summary(result))]
    for title, header, rows in tables(result):
        lines += ["", f"## {_escaped(title)}", ""]
        for row in (header, ["---"] * len(header), *rows):
            lines.append("| " + " | ".join(map(_escaped, row)) + " |")
    write_text(folder / "leaderboard.md", "\n".join(lines) + "\n")
    learned = {
        row["policy"] for board in result["boards"] for row in board["rows"] if row["kind"] == "learned"
    }
    panels = {}
    for name, paths in pretrained.catalogue(runs).items():
        found = {f"seed {seed}": curves.read(p.with_name("curve.csv"), p.stem) for seed, p in paths.items()}
        recipe = RECIPES.get(recipe_name(name))
        if name in learned and all(found.values()):
            panels[name] = curves.shown(recipe.aim if recipe else "value", next(iter(found.values()))), found
    if panels:
        curves.draw(folder / "curves.png", panels)


def _escaped(text: str) -> str:
    """Markdown that shows `text` as it is."""
    return _MARKUP.sub(r"\\\g<0>", text)


def _sample(rows: list[dict[str, Any]]) -> str:
    """How a board was scored."""
    row = next((row for row in rows if row["exploitability"]), rows[0])
    solved = f"; exploitability {row['method']}, on {row['solved']:,}" if row["exploitability"] else ""
    return f" ({row['episodes']:,} scenarios{solved})"


def _cell(estimate: dict[str, float] | None) -> str:
    return "-" if estimate is None else f"{estimate['mean']:.4f} ± {estimate['high'] - estimate['mean']:.4f}"


def _cost(row: dict[str, Any]) -> list[str]:
    """The number of training seeds, and the CPU time of the slowest."""
    seconds = row.get("cpu_seconds")
    return [str(len(seconds)), f"{max(x or 0 for x in seconds):.0f}"] if seconds else ["", ""]
