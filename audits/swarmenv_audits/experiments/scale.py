"""The formation game at each swarm size, and the server's sweep of multiplicative weights."""

from collections.abc import Callable
from functools import partial, reduce

from swarmenv import hashing, solvers
from swarmenv.arrays import Array, namespace
from swarmenv.batch import stream
from swarmenv.scenarios import FormationGame, FormationState
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import formation, moves
from swarmenv_audits.experiments.stances import standing, tuned_against
from swarmenv_audits.findings import (
    Findings,
    Measure,
    Row,
    Table,
    check,
    mean_of,
    with_interval,
    with_readings,
)
from swarmenv_audits.scales import GAMES

SWEEP_STEPS = 768
Redraw = Callable[[FormationGame, FormationState], FormationState]


def run(context: Context) -> Findings:
    games = [context.formation(n) for n in context.study.swarms]
    local = [
        context.total(_pair(game), partial(_local, game), range(GAMES), formation.screen_chunk(context, game))
        for game in games
    ]
    columns = ("exact", "mw", "gap", "fixed", "tuned", "fixed_leakage", "tuned_leakage")
    sizes = [{"swarms": _pair(game)} for game in games]
    for row, totals in zip(sizes, local, strict=True):
        for name in filter(totals.get, columns):
            row |= with_interval(name, mean_of(totals[name]))
    sweep = _sweep(context, games, "uniform sweep", _unit_uniform, context.scale.games)
    whole, smaller = sweep["all"], context.scale.population // 4
    others = {name: _sweep(context, games, name, one, smaller)["all"] for name, one in _READINGS.items()}
    variants = {f"jitter {x:g}": context.varied(jitter=x) for x in (0.0, 0.035)}
    if joined := moves.attacks(games[0], "joined pincer"):
        variants["joined pincer (adopted)"] = context.varied(attacker_formations=joined)
    for name, variant in variants.items():
        changed = [context.formation(n, variant=variant) for n in context.study.swarms]
        others[name] = _sweep(context, changed, name, _unit_uniform, smaller)["all"]
    control = formation.random_gaps(context, games[0], smaller, SWEEP_STEPS)
    readings = {"capabilities uniform on 0 to 1 (ours)": whole, **others}
    tables = {
        "scale_sizes": Table(
            f"Values and line-attack leakage, over {GAMES} games at each size",
            sizes,
            "fixed and tuned are the screens' worst cases.",
        ),
        "scale_sweep": Table(
            f"The sweep with {SWEEP_STEPS} MW steps",
            [_summary("swarms", name, totals) for name, totals in sweep.items()],
            f"The theorem's envelope for the gap is {formation.envelope(games[0], SWEEP_STEPS):.4f}.",
        ),
        "scale_readings": Table(
            "Sensitivity: the sweep under other readings",
            [_summary("reading", name, totals) for name, totals in readings.items()],
            "The paper's sweep plays synthetic games with random capabilities, and does not state their law. We "
            "adopted the uniform one after seeing both its result and the sketch's, so it predicts nothing.",
        ),
    }
    large = local[context.study.swarms.index(context.large)]
    measures = {
        **formation.screen_means(large, ThirtyTwoFixedScreenValue="fixed", ThirtyTwoTunedScreenValue="tuned"),
        **formation.screen_means(
            large, ThirtyTwoFixedLeakage="fixed_leakage", ThirtyTwoTunedLeakage="tuned_leakage"
        ),
        **with_readings(_figures(whole), {name: _figures(totals) for name, totals in others.items()}),
    }
    for claim, figure in _gaps(control).items():
        measures[claim] = measures[claim].with_controls({formation.RANDOM: figure})
    gap, bound = whole["gap"], formation.envelope(games[0], SWEEP_STEPS)
    residual = check("Saddle residual", f"MW gap, {SWEEP_STEPS} steps", gap.count, gap.high, bound)
    return Findings(tables, measures, [residual], moves.lacking(games[0], moves.SCREEN, moves.LINE))


def _figures(totals: stream.Totals) -> dict[str, Measure]:
    return {"RemoteGpuMeanValue": mean_of(totals["value"]), **_gaps(totals["gap"])}


def _gaps(gap: stream.Moments) -> dict[str, Measure]:
    return {"RemoteGpuMeanGap": mean_of(gap), "RemoteGpuMaxGap": Measure(gap.high)}


def _pair(game: FormationGame) -> str:
    return f"{game.options.n_defenders}v{game.options.n_attackers}"


def _local(game: FormationGame, seeds: range) -> dict[str, Array]:
    state, found = game.scenarios(seeds), formation.measure(game, seeds)
    if (line := moves.find(game, moves.LINE)) is not None:
        found["tuned_leakage"] = game.outcome(tuned_against(game, state, line)).leakage
        if (screen := moves.find(game, moves.SCREEN)) is not None:
            found["fixed_leakage"] = game.outcome(standing(state, screen, line)).leakage
    return found


def _sweep(
    context: Context, games: list[FormationGame], name: str, reading: Redraw, count: int
) -> dict[str, stream.Totals]:
    """`count` different seeds, shared evenly among the swarm sizes."""

    def solve(game: FormationGame, seeds: range) -> dict[str, Array]:
        matrix = game.matrix(reading(game, game.scenarios(seeds)))
        solution = solvers.multiplicative_weights(matrix, SWEEP_STEPS, fused=game.backend.fused)
        return {"value": solution.value, "gap": solution.gap}

    parts = {
        _pair(game): context.total(
            f"{name}, {_pair(game)}",
            partial(solve, game),
            range(i, count, len(games)),
            context.chunk(game.row_bytes),
        )
        for i, game in enumerate(games)
    }
    return {**parts, "all": reduce(stream.merge, parts.values())}


def _summary(column: str, name: str, totals: stream.Totals) -> Row:
    return {
        column: name,
        "games": totals["gap"].count,
        **with_interval("value", mean_of(totals["value"])),
        "mean_gap": totals["gap"].mean,
        "max_gap": totals["gap"].high,
    }


def _uniform(low: float, high: float, game: FormationGame, state: FormationState) -> FormationState:
    n = game.options.n_defenders
    draws = low + (high - low) * game.backend.uniform(state.key, hashing.USER, 10 * n).reshape(-1, 2, n, 5)
    return state._replace(defenders=draws[:, 0], attackers=draws[:, 1])


def _tuned(game: FormationGame, state: FormationState) -> FormationState:
    """The tuned screen in the fixed one's place, or as a further move if there is none."""
    options, screen = state.defender_options, moves.find(game, moves.SCREEN)
    at = options.shape[1] if screen is None else screen
    parts = [options[:, :at], tuned_against(game, state, 0).defender_options, options[:, at + 1 :]]
    return state._replace(defender_options=namespace(options).concatenate(parts, 1))


_unit_uniform = partial(_uniform, 0.0, 1.0)
_READINGS: dict[str, Redraw] = {
    "capabilities uniform on 0.25 to 0.75": partial(_uniform, 0.25, 0.75),
    "capabilities from the sketch": lambda game, state: state,
    "capabilities from the sketch, and the tuned screen": _tuned,
}
