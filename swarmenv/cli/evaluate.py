"""`swarmenv evaluate`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from swarmenv import evaluation, policies
from swarmenv.batch import open_game, stream
from swarmenv.cli.options import takes_options
from swarmenv.cli.output import (
    DeviceOption,
    JsonFlag,
    MemoryOption,
    print_json,
    print_table,
    progress_bar,
)
from swarmenv.core.catalog import ENV_IDS
from swarmenv.core.options import check_env_id
from swarmenv.evaluation import Estimate, Evaluation
from swarmenv.evaluation.display import picture_format
from swarmenv.evaluation.result import EXACT, SCORES
from swarmenv.evaluation.scopes import ROWS
from swarmenv.outputs import check_output, write_csv
from swarmenv.policies.scripted import listed_names

_LABELS = ("env_id", "role", "policy", "opponent", "method")


@takes_options()
def evaluate(
    options: dict[str, Any],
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
    episodes: Annotated[int, typer.Option(help="Scenarios for each policy.")] = 4096,
    seed: Annotated[int, typer.Option(help="The first scenario's seed.")] = 0,
    solved: Annotated[
        int | None,
        typer.Option(
            help="Games of many rounds: the first scenarios that get a worst case. Default: a quick few."
        ),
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
) -> None:
    """Score policies: mean value with a 95% interval, worst case, exploitability, survival. Runs under torchrun too."""
    roles = [role] if role else ["defender"] if policy or opponent != "uniform" else ["defender", "attacker"]
    jobs = list(
        _jobs([check_env_id(name) for name in envs or list(ENV_IDS)[:2]], roles, policy, opponent, options)
    )
    if csv_file is not None:
        check_output(csv_file, "csv", [explain])
    if explain is not None:
        check_output(explain, picture_format(explain))
        if len(jobs) != 1:
            raise ValueError("--explain draws one policy in one game: give one ID and one --policy")

    tables: dict[tuple[str, str], list[Evaluation]] = {}
    with stream.distributed(device) as device, progress_bar() as bar, ROWS.kept():
        rank, ranks = stream.world()
        task = bar.add_task("evaluating", total=len(jobs) * episodes / ranks, visible=rank == 0)
        run: dict[str, Any] = {
            "episodes": episodes,
            "seed": seed,
            "device": device,
            "solved": solved,
            "memory": memory,
        }
        for env_id, side, name in jobs:
            result = evaluation.evaluate(
                env_id,
                name,
                opponent,
                role=side,
                search=search,
                per_scenario=csv_file is not None,
                progress=lambda rows: bar.advance(task, rows),
                **run,
                **options,
            )
            tables.setdefault((env_id, side), []).append(result)
        found = None if explain is None else evaluation.explain(env_id, name, role=side, **run, **options)
    if rank > 0:
        return
    results = [result for table in tables.values() for result in table]
    if as_json:
        more = {} if found is None else {"explanation": found.to_dict()}
        print_json([replace(result, scenarios=None).to_dict() | more for result in results])
    else:
        for table in tables.values():
            _print(table)
        if found is not None:
            print_table(*found.grid())
    if csv_file is not None:
        scores = [name for name in SCORES if any(name in (result.scenarios or {}) for result in results)]
        write_csv(csv_file, [*_LABELS, "seed", *scores], _lines(results))
    if found is not None:
        found.plot(explain)


def _lines(results: list[Evaluation]) -> Iterator[dict[str, Any]]:
    for result in results:
        labels, arrays = {name: getattr(result, name) for name in _LABELS}, result.scenarios or {}
        for cells in zip(*(x.tolist() for x in arrays.values()), strict=True):
            yield labels | dict(zip(arrays, cells, strict=True))


def _jobs(
    envs: list[str], roles: list[str], names: list[str] | None, opponent: str, options: dict[str, Any]
) -> Iterator[tuple[str, str, str]]:
    for env_id in envs:
        for role in roles:
            needed = policies.needed_options(
                options, {policies.other_role(role): policies.load(opponent, env_id, options)}
            )
            game = open_game(env_id, **needed)
            yield from ((env_id, role, name) for name in names or listed_names(game, role, options))


def _print(results: list[Evaluation]) -> None:
    """A table with a column for each figure that any of the results has."""
    first = results[0]
    bounded = " ≤" * any(r.searched and r.solved != r.episodes for r in results)
    columns = {
        "policy": [r.policy + " *" * r.sees_matrix for r in results],
        "value": [_mean(r.value) for r in results],
        "95% interval": [r.value.ends() for r in results],
        f"worst case{bounded}": [_mean(r.security) for r in results],
        "exploitability": [_mean(r.exploitability) for r in results],
        "at most": [_mean(None if r.method == EXACT else r.exploitability_bound) for r in results],
        "survival": [f"{r.survival.mean:.1%}" if r.survival else "-" for r in results],
        **{key: [f"{r.final_state[key]:.3f}" if r.final_state else "-" for r in results] for key in "GME"},
    }
    columns = {name: cells for name, cells in columns.items() if set(cells) != {"-"}}
    notes = [
        "* sees the payoff matrix." * any(r.sees_matrix for r in results),
        *dict.fromkeys(map(_basis, results)),
        *(f"{r.policy}: {r.note}." for r in results if r.note),
        "G, M, E: final data, model and entropy; --json has all 11." * ("G" in columns),
    ]
    title = f"{first.env_id}, {first.role} against {first.opponent}, {first.episodes:,} scenarios"
    print_table(title, list(columns), zip(*columns.values(), strict=True), " ".join(filter(None, notes)))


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


def _mean(estimate: Estimate | None) -> str:
    return "-" if estimate is None else f"{estimate.mean:z.4f}"
