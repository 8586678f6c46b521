"""`swarmenv evaluate`."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from swarmenv import evaluation, policies
from swarmenv.batch import open_game, stream
from swarmenv.cli import sweeps
from swarmenv.cli.options import takes_options
from swarmenv.cli.output import (
    DeviceOption,
    JsonFlag,
    MemoryOption,
    print_json,
    print_table,
)
from swarmenv.core.catalog import ENV_IDS
from swarmenv.core.options import check_env_id
from swarmenv.evaluation import Estimate, Evaluation
from swarmenv.evaluation.generic import EPISODES
from swarmenv.evaluation.result import EXACT, KNOWS_ALL, SCORES
from swarmenv.evaluation.run import evaluate_all
from swarmenv.outputs import check_output, write_csv
from swarmenv.plots import check_plot
from swarmenv.policies.protocol import VIEW_OPTIONS
from swarmenv.policies.scripted import listed_names

_LABELS = ("env_id", "role", "policy", "opponent", "method")


@takes_options()
def evaluate(
    context: typer.Context,
    sweep: dict[str, list[Any]],
    envs: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(ENV_IDS)}. Default: the first two.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            help="A baseline, a pretrained policy or module:callable; repeatable. Default: all scripted."
        ),
    ] = None,
    opponent: Annotated[str, typer.Option(help="The other role's policy.")] = "uniform",
    role: Annotated[
        str | None,
        typer.Option(help="defender or attacker. Default: defender with --policy, otherwise both."),
    ] = None,
    episodes: Annotated[
        int,
        typer.Option(help="Scenarios for each policy. By default fewer where a policy must search each one."),
    ] = EPISODES,
    seed: Annotated[int, typer.Option(help="The first scenario's seed.")] = 0,
    solved: Annotated[
        int | None,
        typer.Option(help="The first scenarios that get a worst case. Default: a quick few."),
    ] = None,
    search: Annotated[
        bool, typer.Option(help="Markov: bound the other scenarios' worst case by best-response search.")
    ] = False,
    device: DeviceOption = "cpu",
    as_json: JsonFlag = False,
    memory: MemoryOption = None,
    csv_file: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write a line for each policy and scenario.")
    ] = None,
    explain: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Say and draw where one policy loses.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the values and exploitabilities: PNG, PDF or SVG."),
    ] = None,
) -> None:
    """Score policies: value, worst case and exploitability. Repeat an option of the game to sweep over it."""
    sides = [role] if role or policy else ["defender"] if opponent != "uniform" else ["defender", "attacker"]
    ids = [check_env_id(name) for name in envs or list(ENV_IDS)[:2]]
    jobs = [
        (name, options, _entrants(name, sides, policy, opponent, options))
        for name in dict.fromkeys(ids)
        for options in sweeps.settings(sweep)
    ]
    if csv_file is not None:
        check_output(csv_file, "csv", [explain, plot])
    if plot is not None:
        check_plot(plot, [explain])
    if explain is not None:
        check_plot(explain)
        if len(jobs) != 1 or len(jobs[0][2]) != 1:
            raise ValueError("--explain draws one policy in one game: give one ID and one --policy")

    count = None if getattr(context.get_parameter_source("episodes"), "name", "") == "DEFAULT" else episodes
    with stream.distributed(device) as device:
        rank = stream.world()[0]
        run: dict[str, Any] = {"seed": seed, "device": device, "solved": solved, "memory": memory}
        scoring: dict[str, Any] = {"search": search, "per_scenario": csv_file is not None, **run}
        rows = [
            sweeps.Row({key: x for key, x in options.items() if len(sweep[key]) > 1}, result)
            for name, options, entrants in jobs
            for result in evaluate_all(name, entrants, opponent, count, **scoring, **options)
        ]
        found = None
        if explain is not None:
            ((env_id, options, ((name, side),)),) = jobs
            found = evaluation.explain(env_id, name, role=side, episodes=episodes, **run, **options)
    if rank > 0:
        return
    results = [row.result for row in rows]
    if as_json:
        more = {} if found is None else {"explanation": found.to_dict()}
        print_json([replace(result, scenarios=None).to_dict() | more for result in results])
    else:
        for table in sweeps.tables(rows):
            _print(table)
        if found is not None:
            print_table(*found.grid())
    if csv_file is not None:
        scores = [name for name in SCORES if any(name in (result.scenarios or {}) for result in results)]
        settings = [name for result in results for name in result.options]
        write_csv(csv_file, [*dict.fromkeys([*_LABELS, "seed", *scores, *settings])], _lines(results))
    if found is not None:
        found.plot(explain)
    if plot is not None:
        sweeps.plot(rows, plot)


def _lines(results: list[Evaluation]) -> Iterator[dict[str, Any]]:
    for result in results:
        labels, arrays = {name: getattr(result, name) for name in _LABELS}, result.scenarios or {}
        for cells in zip(*(x.tolist() for x in arrays.values()), strict=True):
            yield result.options | labels | dict(zip(arrays, cells, strict=True))


def _entrants(
    env_id: str, roles: Sequence[str | None], names: list[str] | None, opponent: str, options: dict[str, Any]
) -> list[tuple[str, str | None]]:
    if names:
        return [(name, roles[0]) for name in names]
    found: list[tuple[str, str | None]] = []
    for role in filter(None, roles):
        rival = {policies.other_role(role): policies.load(opponent, env_id, options)}
        game = open_game(env_id, **policies.needed_options(options, rival))
        found += [(name, role) for name in listed_names(game, role, options)]
    return found


def _print(rows: list[sweeps.Row]) -> None:
    """A table with a column for each swept option, and for each figure that any of the results has."""
    results, (swept, first) = [row.result for row in rows], rows[0]
    bounded = " ≤" * any(r.searched and r.solved != r.episodes for r in results)
    columns = {
        "policy": [r.policy + " *" * r.sees_matrix for r in results],
        **{name: [str(row.swept[name]) for row in rows] for name in swept},
        "value": [_mean(r.value) for r in results],
        "95% interval": [r.value.ends() for r in results],
        f"worst case{bounded}": [_mean(r.security) for r in results],
        "exploitability": [_mean(r.exploitability, "≥ " * (r.method != EXACT)) for r in results],
        "at most": [_mean(None if r.method == EXACT else r.exploitability_bound) for r in results],
        "survival": [f"{r.survival.mean:.1%}" if r.survival else "-" for r in results],
        **{key: [f"{r.final_state[key]:.3f}" if r.final_state else "-" for r in results] for key in "GME"},
    }
    columns = {name: cells for name, cells in columns.items() if set(cells) != {"-"}}
    notes = [
        "* sees the payoff matrix." * any(r.sees_matrix for r in results),
        *dict.fromkeys(map(_basis, results)),
        "≥ is at least: a better response may exist."
        * any(r.exploitability is not None and r.method != EXACT for r in results),
        KNOWS_ALL * any(r.security is not None for r in results),
        *dict.fromkeys(f"{r.policy}: {text}." for r in results if (text := _difference(r, first, swept))),
        *dict.fromkeys(f"{r.policy}: {r.note}." for r in results if r.note),
        "G, M, E: final data, model and entropy; --json has all 11." * ("G" in columns),
    ]
    title = f"{first.env_id}, {first.role} against {first.opponent}, {first.episodes:,} scenarios"
    print_table(title, list(columns), zip(*columns.values(), strict=True), " ".join(filter(None, notes)))


def _difference(result: Evaluation, first: Evaluation, swept: Collection[str]) -> str:
    """How a row's game or sample differs from that of the table's first."""
    ours, theirs = ({**one.options, "episodes": one.episodes} for one in (result, first))
    return ", ".join(
        f"{k}={x}" for k, x in ours.items() if k not in (*VIEW_OPTIONS, *swept) and x != theirs[k]
    )


def _basis(result: Evaluation) -> str:
    """How a worst case was found, and over how many scenarios."""
    if not result.solved:
        return "Worst case: an upper bound, by search." * result.searched
    if result.solved == result.episodes:
        return f"Worst case and exploitability: {result.method}, over all {result.solved:,} scenarios."
    few = f"{result.method}, over the first {result.solved:,} of the scenarios (--solved)."
    if result.searched:
        return f"Exploitability: {few} The worst case adds the others, bounded by search."
    return f"Worst case and exploitability: {few}"


def _mean(estimate: Estimate | None, sign: str = "") -> str:
    return "-" if estimate is None else f"{sign}{estimate.mean:z.4f}"
