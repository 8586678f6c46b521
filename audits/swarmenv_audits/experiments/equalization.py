"""One seed in detail, and the spread of its figures over our seeds, since the paper's seed 17 is not ours."""

import math
from functools import partial

import numpy as np

from swarmenv.arrays import Array, to_numpy
from swarmenv.games import equalization
from swarmenv.scenarios import FormationGame, FormationState
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import moves
from swarmenv_audits.experiments.formation import screen_chunk
from swarmenv_audits.experiments.spreads import histogram, spread, spread_columns
from swarmenv_audits.experiments.stances import standing, tuned_against
from swarmenv_audits.findings import Findings, Measure, Table, check
from swarmenv_audits.scales import GAMES

_CLAIMS = {
    "SeedSeventeenFixedLeakage": "ring leakage",
    "SeedSeventeenFixedHotspot": "ring hotspot",
    "SeedSeventeenFixedMeanIntercept": "ring mean_interception",
    "SeedSeventeenFixedInterceptCv": "ring R_I",
    "SeedSeventeenFixedLeakBound": "ring certificate",
    "SeedSeventeenTunedLeakage": "tuned leakage",
    "SeedSeventeenTunedHotspot": "tuned hotspot",
    "SeedSeventeenTunedMeanIntercept": "tuned mean_interception",
    "SeedSeventeenTunedInterceptCv": "tuned R_I",
    "SeedSeventeenTunedLeakBound": "tuned certificate",
    "SeedSeventeenTunedOffset": "tuned offset",
    "SeedSeventeenTunedSpan": "tuned span",
    "DemoValue": "tuned payoff",
    "LargeFieldLeakage": "large leakage",
    "LargeFieldValue": "large payoff",
    "LargeFieldHotspot": "large hotspot",
}


def run(context: Context) -> Findings:
    game, large = context.formation(), context.formation(context.large)
    if moves.find(game, moves.LINE) is None:
        return Findings({}, unposed=moves.lacking(game, moves.LINE))
    seeds = range(max(GAMES, context.scale.population // 16))
    totals = context.total("seeds", partial(_counts, game, large), seeds, screen_chunk(context, large))
    slack = totals["slack"]
    spreads = {
        name: spread(counts.total, _unit(name, large)) for name, counts in totals.items() if name != "slack"
    }
    jitters = {x: _jitter(context, x, seeds) for x in sorted({0.0, 0.005, game.constants["jitter"], 0.02})}
    seed = context.study.shown_seed
    own = _figures(game, large, range(seed, seed + 1))
    figures = [
        {"figure": name, f"seed{seed}": to_numpy(own[name])[0], **spread_columns(measure)}
        for name, measure in spreads.items()
    ]
    tables = {
        "equalization_figures": Table(
            f"Ring and tuned screen against the line: our seed {seed}, and {len(seeds):,} of our seeds",
            figures,
            f"low and high enclose the central 95% of seeds. Swarms are {context.small}v{context.small}, and in "
            f"the large rows, which are for the tuned screen, {context.large}v{context.large}.",
        ),
        "equalization_jitter": Table(
            "Sensitivity: the tuned screen's R_I over our seeds, under other jitter",
            [{"jitter": x, **spread_columns(measure)} for x, measure in jitters.items()],
        ),
    }
    readings = {f"jitter = {x}": measure for x, measure in jitters.items() if x != game.constants["jitter"]}
    spreads["tuned R_I"] = spreads["tuned R_I"].with_readings(readings)
    measures = {
        claim: spreads[name].with_controls(_contrast(name, spreads))
        for claim, name in _CLAIMS.items()
        if name in spreads
    }
    certificate = check("Leakage certificate", "leakage less its certificate", slack.count, -slack.low, 0.0)
    return Findings(tables, measures, [certificate], moves.lacking(game, moves.RING))


def _unit(figure: str, large: FormationGame) -> int:
    """A hotspot's score grows with the swarms, so its histogram needs wider bins beyond 32 a side."""
    return math.ceil(large.options.n_attackers / 32) if figure.endswith("hotspot") else 1


def _line(game: FormationGame) -> int:
    return game.moves["attacker"].index("line")


def _defences(game: FormationGame, state: FormationState) -> dict[str, FormationState]:
    ring, tuned = moves.find(game, moves.RING), {"tuned": tuned_against(game, state, _line(game))}
    return tuned if ring is None else {"ring": standing(state, ring, _line(game)), **tuned}


def _readouts(game: FormationGame, state: FormationState) -> dict[str, Array]:
    outcome = game.outcome(state)
    return {
        "payoff": outcome.payoff,
        "leakage": outcome.leakage,
        "certificate": outcome.certificate,
        "mean_interception": outcome.mean_interception,
        "R_I": outcome.dispersion,
        "R_C": equalization.coverage_dispersion(state.defenders, state.attackers, *game.positions(state)[:2]),
        "hotspot": game.hotspot(state).score,
    }


def _figures(game: FormationGame, large: FormationGame, seeds: range) -> dict[str, Array]:
    found: dict[str, Array] = {}
    state = game.scenarios(seeds)
    for defence, one in _defences(game, state).items():
        found |= {f"{defence} {name}": x for name, x in _readouts(game, one).items()}
    theta = game.tuned_screen(state).theta
    found |= {"tuned offset": theta[:, 0], "tuned span": theta[:, 1]}
    state = tuned_against(large, large.scenarios(seeds), _line(game))
    return found | {f"large {name}": x for name, x in _readouts(large, state).items()}


def _counts(game: FormationGame, large: FormationGame, seeds: range) -> dict[str, Array]:
    """Count a chunk's figures into histograms, and give them as one row."""
    found = {name: to_numpy(x) for name, x in _figures(game, large, seeds).items()}
    slack = [
        found[f"{name} certificate"] - found[f"{name} leakage"]
        for name in ("ring", "tuned", "large")
        if f"{name} leakage" in found
    ]
    return {
        **{name: histogram(x, _unit(name, large)) for name, x in found.items()},
        "slack": np.concatenate(slack),
    }


def _jitter(context: Context, deviation: float, seeds: range) -> Measure:
    game = context.formation(variant=context.varied(jitter=deviation))

    def measure(part: range) -> dict[str, Array]:
        state = tuned_against(game, game.scenarios(part), _line(game))
        return {"R_I": histogram(game.outcome(state).dispersion)}

    totals = context.total(f"jitter {deviation}", measure, seeds, screen_chunk(context, game))
    return spread(totals["R_I"].total)


def _contrast(name: str, spreads: dict[str, Measure]) -> dict[str, Measure]:
    """The same figure of the other defence."""
    defence, figure = name.split()
    other = {"ring": "tuned", "tuned": "ring"}.get(defence)
    label = "the ring" if other == "ring" else "the tuned screen"
    return {label: spreads[f"{other} {figure}"]} if f"{other} {figure}" in spreads else {}
