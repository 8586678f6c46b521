"""`swarmenv evaluate`."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from swarmenv import evaluation, policies
from swarmenv.batch import open_game, stream
from swarmenv.cli.output import DeviceOption, JsonFlag, SketchOption, print_json, print_table, progress_bar
from swarmenv.evaluation import Estimate, Evaluation
from swarmenv.policies.scripted import listed_names
from swarmenv.scenarios.options import ENV_IDS, check_env_id


def evaluate(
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
    sketch: SketchOption = "default",
    preset: Annotated[str | None, typer.Option(help="paper or varied.")] = None,
    n_defenders: int | None = None,
    n_attackers: int | None = None,
    obs_mode: str | None = None,
    resolution: int | None = None,
    bandwidth: float | None = None,
    max_cycles: int | None = None,
    defender_action: Annotated[str | None, typer.Option(help="formation or screen.")] = None,
    search: Annotated[
        bool, typer.Option(help="Markov: also bound the worst case by best-response search.")
    ] = False,
    device: DeviceOption = "cpu",
    as_json: JsonFlag = False,
) -> None:
    """Score policies: mean value with a 95% interval, exact exploitability, survival. Runs under torchrun too."""
    given = {
        "sketch": sketch,
        "preset": preset,
        "n_defenders": n_defenders,
        "n_attackers": n_attackers,
        "obs_mode": obs_mode,
        "resolution": resolution,
        "bandwidth": bandwidth,
        "max_cycles": max_cycles,
        "defender_action": defender_action,
    }
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    roles = [role] if role else ["defender"] if policy or opponent != "uniform" else ["defender", "attacker"]
    jobs = list(
        _jobs([check_env_id(name) for name in envs or list(ENV_IDS)[:2]], roles, policy, opponent, options)
    )

    tables: dict[tuple[str, str], list[Evaluation]] = {}
    with stream.distributed(device) as device, progress_bar() as bar:
        rank, ranks = stream.world()
        task = bar.add_task("evaluating", total=len(jobs) * episodes / ranks, visible=rank == 0)
        run: dict[str, Any] = {"episodes": episodes, "seed": seed, "device": device, "search": search}
        for env_id, side, name in jobs:
            result = evaluation.evaluate(
                env_id,
                name,
                opponent,
                role=side,
                progress=lambda rows: bar.advance(task, rows),
                **run,
                **options,
            )
            tables.setdefault((env_id, side), []).append(result)
    if rank == 0 and as_json:
        print_json([result.to_dict() for results in tables.values() for result in results])
    elif rank == 0:
        for results in tables.values():
            _print(results)


def _jobs(
    envs: list[str], roles: list[str], names: list[str] | None, opponent: str, options: dict[str, Any]
) -> Iterator[tuple[str, str, str]]:
    for env_id in envs:
        for role in roles:
            needed = policies.needed_options(options, {policies.other_role(role): policies.load(opponent)})
            game = open_game(env_id, **needed)
            yield from ((env_id, role, name) for name in names or listed_names(game, role, options))


def _print(results: list[Evaluation]) -> None:
    first = results[0]
    header = ["policy", "value" if first.survival is None else "V", "95% interval"]
    rows = [
        [r.policy + " *" * r.sees_matrix, _mean(r.value), f"{r.value.low:.4f} to {r.value.high:.4f}"]
        for r in results
    ]
    notes = ["* sees the payoff matrix."] if any(result.sees_matrix for result in results) else []
    if first.survival is None:
        header += ["worst case", "exploitability"]
        rows = [
            [*row, _mean(r.security), _mean(r.exploitability)] for row, r in zip(rows, results, strict=True)
        ]
    else:
        header += ["worst case ≤"] * (first.security is not None) + ["survival", *"GME"]
        for row, r in zip(rows, results, strict=True):
            assert r.survival and r.final_state
            row += [_mean(r.security)] * (r.security is not None)
            row += [f"{r.survival.mean:.1%}", *(f"{r.final_state[symbol]:.3f}" for symbol in "GME")]
        notes.append("G, M, E: final data, model and entropy; --json has all 11.")
    title = f"{first.env_id}, {first.role} against {first.opponent}, {first.episodes:,} scenarios"
    print_table(title, header, rows, " ".join(notes))


def _mean(estimate: Estimate | None) -> str:
    return "-" if estimate is None else f"{estimate.mean:.4f}"
