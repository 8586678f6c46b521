"""The leaderboard: running it, and its tables and files."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from swarmenv.checks import check_choice, check_int
from swarmenv.core.catalog import ENV_IDS
from swarmenv.core.options import AGENTS, check_env_id
from swarmenv.names import printable
from swarmenv.outputs import write_output
from swarmenv.plots import FORMATS
from swarmenv.policies.protocol import VIEW_OPTIONS
from swarmenv.variants import VariantSource, load_variant
from swarmenv_baselines import boards, curves, entries, seeds, stored

NOTES = (
    "Scores are the role's own, with 95% intervals; a row of several seeds includes the spread between them. "
    "* sees the payoff matrix. The method says how a row's exploitability was found and, if not on all scenarios, on "
    "how many of the first. In the Markov games, the worst case of the others is an upper bound found by search."
)
_MARKUP = re.compile(r"[\\`*\[\]<>|&$~#{}@]|(?<![^\W_])_|_(?![^\W_])|:(?=//|[\w+-]+:)|(?<=www)\.")
"""What Markdown, GitHub or MyST would act on. An underscore inside a word is harmless."""


class Table(NamedTuple):
    """Text for the terminal or for Markdown."""

    title: str
    header: list[str]
    rows: list[list[str]]


CURVE_FILES = [f"curves.{kind}" for kind in FORMATS]


def run(
    envs: Sequence[str],
    role: str | None,
    yours: Sequence[str],
    episodes: int,
    runs: Sequence[Path],
    progress: Callable[[int, int], Any],
    variant: VariantSource | None,
    view: Mapping[str, Any],
) -> tuple[dict[str, Any], dict[str, curves.Panel]]:
    """Score the boards of `envs` and `role`. Given policies of `yours`, only the boards that one can enter.

    Returns:
        The contents of leaderboard.json, and the panels of its learning curves.
    """
    scenarios = seeds.TEST[: check_int("episodes", episodes, 2, len(seeds.TEST))]
    env_ids, roles = (
        dict.fromkeys(map(check_env_id, envs or ENV_IDS)),
        AGENTS if role is None else [check_choice("role", role, AGENTS)],
    )
    trained = entries.trained(runs)
    loaded = None if variant is None else load_variant(variant)
    chosen = [b for env_id in env_ids for b in boards.boards_of(env_id, loaded) if b.role in roles]
    entrants = entries.entrants(yours, chosen, role, view)
    if yours:
        chosen = [board for board in chosen if entrants[board]]
    players, refusals = {}, {}
    panels: dict[str, curves.Panel] = {}
    for board in chosen:
        learned, refusals[board] = entries.learned(board, trained)
        players[board] = [*boards.baselines(board, scenarios), *learned, *entrants[board]]
        panels |= _panels(board, learned)
    scored, done, total = [], 0, sum(map(len, players.values()))
    for board in chosen:
        rows = []
        for entry in players[board]:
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
    return stored.header("leaderboard") | result | {"boards": scored}, panels


def _panels(board: boards.Board, learned: Sequence[boards.Entry]) -> dict[str, curves.Panel]:
    """The learning curves of a board's rows. Those that were scored on the board's own game share their axes."""
    panels: dict[str, curves.Panel] = {}
    for entry in learned:
        description = entry.policies[0].description
        was = description["training"].get("settings")
        if board.sketch != "default" or not was or not all(entry.curves):
            continue
        score = curves.aim(was["roles"], [point for curve in entry.curves for point in curve])
        options = {name: x for name, x in was["options"].items() if name not in (*VIEW_OPTIONS, "variant")}
        played = description["env_id"], description["variant"], was["opponent"]
        same = played == (board.env_id, board.described()["variant"], "uniform") and all(
            x == board.rules.get(name, getattr(board.options, name, None)) for name, x in options.items()
        )
        title = f"{boards.title(board.described()) if same else entry.name + ', as it was trained'}: {score}"
        if title not in panels:
            levels = curves.levels(board.env_id, board.role, score, "uniform", board.rules) if same else {}
            panels[title] = curves.Panel(score, {}, levels)
        panels[title].runs[entry.name] = entry.curves
    return panels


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
        captions = [name.replace("security", "worst case") for name in scores]
        header = ["policy", "kind", "sees", *captions, "method", "seeds", "steps", "CPU s"]
        rows, title = [_cells(row, scores) for row in board["rows"]], boards.title(board)
        yield Table(f"{title} ({board['rows'][0]['episodes']:,} scenarios)", header, rows)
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


def write(result: dict[str, Any], panels: Mapping[str, curves.Panel], folder: Path) -> None:
    """Write leaderboard.json, leaderboard.md and, for the learned rows, their curves."""
    if (folder / "leaderboard.json").exists():  # The picture of an earlier leaderboard goes with it.
        for name in CURVE_FILES:
            (folder / name).unlink(missing_ok=True)
    stored.write_json(folder / "leaderboard.json", result)
    lines = ["# Leaderboard", "", "Written by `swarmenv leaderboard`. " + _escaped(summary(result))]
    for title, header, rows in tables(result):
        lines += ["", f"## {_escaped(title)}", ""]
        for row in (header, ["---"] * len(header), *rows):
            lines.append("| " + " | ".join(map(_escaped, row)) + " |")
    write_output(folder / "leaderboard.md", "\n".join(lines) + "\n")
    if panels:
        curves.draw(folder / "curves", panels)


def _escaped(text: str) -> str:
    """Markdown that shows `text` as it is."""
    return _MARKUP.sub(r"\\\g<0>", text)


def _cells(row: dict[str, Any], scores: Sequence[str]) -> list[str]:
    """A row as text. Its CPU time is that of the slowest seed."""
    sees = (row.get("obs_mode") or "") + (f" {side}x{side}" if (side := row.get("resolution")) else "")
    method = row["method"] if row["exploitability"] else "-"
    if method == "enclosed" and (bound := row.get("exploitability_bound")):
        method += f", at most {bound['mean']:.4f}"
    if row["exploitability"] and row["solved"] < row["episodes"]:
        method += f", on {row['solved']:,}"
    estimates = [
        f"{x['mean']:.4f} ± {x['high'] - x['mean']:.4f}" if (x := row[name]) else "-" for name in scores
    ]
    count = len(row["value"].get("by_seed", ()))
    costs = [
        count,
        *(max((x or 0 for x in row.get(name, ())), default=0) for name in ("steps", "cpu_seconds")),
    ]
    name = printable(row["policy"]) + " *" * row["sees_matrix"]
    return [name, row["kind"], sees, *estimates, method, *(f"{x:,.0f}" if x else "" for x in costs)]
