"""Tokens, fill and probe concentration, and how little the choice of sketch changes the paper's game."""

import math
from functools import partial

import numpy as np

from swarmenv import solvers
from swarmenv.arrays import Array, amax, amin, namespace, one_hot, to_numpy
from swarmenv.scenarios import FormationGame, FormationState
from swarmenv.sketch import BUNDLED, Sketch, load_sketch
from swarmenv.sketch.probes import PROBES, window_sums
from swarmenv_audits.context import Context
from swarmenv_audits.experiments.formation import screen_chunk
from swarmenv_audits.experiments.spreads import histogram, spread
from swarmenv_audits.findings import Findings, Measure, Row, Table, check, mean_of, most_chosen, with_interval
from swarmenv_audits.scales import GAMES

DEVIATIONS = (0.02, 0.04, 0.06, 0.08, 0.10)
SOURCES = ("visdrone", "uavswarm", "default")
"""The paper's source ablation: each dataset, and their composite."""


def run(context: Context) -> Findings:
    sketches = _compared(context.setup.sketch)
    counts = ("records", "images", "tokens", "distinct_tokens", "fill")
    probes = [row for name, one in sketches.items() for row in _concentration(name, one)]
    sources = [sketches[name] for name in SOURCES]
    order = np.random.default_rng(0).permutation(len(sources[0].bits))
    shuffled = [Sketch(one.bits[order], one.prior) for one in sources]
    real, control = _sources(context, "datasets", sources), _sources(context, "shuffled", shuffled)
    tables = {
        "sketch_sources": Table(
            "Sketches",
            [{"sketch": name, **{c: getattr(one, c) for c in counts}} for name, one in sketches.items()],
            "default is the composite of visdrone and uavswarm. synthetic is random bits.",
        ),
        "sketch_probes": Table(
            "Probe concentration",
            probes,
            "The share of all probe windows whose mean is at least t from the fill, and the lemma's bound.",
        ),
        "sketch_ablation": Table(
            f"The {context.small}v{context.small} game under each sketch",
            [_ablation(context, name, one) for name, one in sketches.items()],
            "The draw is centred on the fill, so a sketch decides which swarm a seed names and hardly what "
            "swarms are like: one seed's game changes, and the means barely do.",
        ),
    }
    own = context.setup.sketch
    measures = {"SketchTokens": Measure(own.tokens), "SketchFill": Measure(own.fill)}
    for claim, figure in real.items():
        measures[claim] = figure.with_controls({"sketches with shuffled bits": control[claim]})
    worst = max(row["share"] / row["hoeffding_bound"] for row in probes)
    lemma = check("Probe concentration", "a tail's share over its bound", len(probes), worst, 1)
    return Findings(tables, measures, [lemma])


def _compared(own: Sketch) -> dict[str, Sketch]:
    """The bundled sketches, and the run's own if it is another."""
    sketches = {name: load_sketch(name) for name in BUNDLED}
    return sketches if own in sketches.values() else {"own": own, **sketches}


def _concentration(name: str, sketch: Sketch) -> list[Row]:
    deviation = abs(window_sums(sketch) / PROBES - sketch.fill)
    return [
        {
            "sketch": name,
            "t": t,
            "share": np.mean(deviation >= t),
            "hoeffding_bound": min(1.0, 2 * math.exp(-2 * PROBES * t * t)),
        }
        for t in DEVIATIONS
    ]


def _ablation(context: Context, name: str, sketch: Sketch) -> Row:
    game = context.formation(sketch=sketch)
    seeds = range(context.scale.population // 4)
    totals = context.total(name, partial(_measure, game), seeds, screen_chunk(context, game))
    seed = context.study.shown_seed
    state = game.scenarios([seed])
    return {
        "sketch": name,
        "games": len(seeds),
        "capability_mean": totals["capability"].mean,
        "capability_sd": totals["capability"].deviation,
        **with_interval("tuned_screen", mean_of(totals["tuned"])),
        f"seed{seed}_tuned_screen": to_numpy(game.tuned_screen(state).security)[0],
        f"seed{seed}_response": _responses(game)[to_numpy(_response(game, state))[0]],
    }


def _responses(game: FormationGame) -> list[str]:
    return [f"{row} v {column}" for row in game.moves["defender"] for column in game.moves["attacker"]]


def _response(game: FormationGame, state: FormationState) -> Array:
    """Each equilibrium's likeliest pair of formations, as a place in `_responses`."""
    solution = solvers.exact(game.matrix(state), fused=game.backend.fused)
    return len(game.moves["attacker"]) * solution.row.argmax(-1) + solution.col.argmax(-1)


def _sources(context: Context, name: str, sketches: list[Sketch]) -> dict[str, Measure]:
    """How the games of one seed vary between sketches."""
    games = [context.formation(sketch=one) for one in sketches]
    options = [*_responses(games[0]), "none"]

    def measure(seeds: range) -> dict[str, Array]:
        states = [(game, game.scenarios(seeds)) for game in games]
        xp = namespace(states[0][1].asset)
        tuned = xp.stack([game.tuned_screen(state).security for game, state in states], -1)
        responses = xp.stack([_response(game, state) for game, state in states], -1)
        common = xp.where(amax(responses) == amin(responses), responses[:, 0], len(options) - 1)
        return {
            "spread": histogram(amax(tuned) - amin(tuned)),
            "response": one_hot(common, len(options), tuned),
        }

    seeds = range(max(GAMES, context.scale.population // 64))
    totals = context.total(f"sources, {name}", measure, seeds, screen_chunk(context, games[0]))
    return {
        "AblationSpread": spread(totals["spread"].total),
        "AblationResponse": most_chosen(options, totals["response"].mean),
    }


def _measure(game: FormationGame, seeds: range) -> dict[str, Array]:
    state = game.scenarios(seeds)
    return {"capability": state.defenders.reshape(-1), "tuned": game.tuned_screen(state).security}
