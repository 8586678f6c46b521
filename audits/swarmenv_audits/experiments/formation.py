"""The small swarms' games: fixed formations, multiplicative weights against the exact value, and screen tuning."""

from functools import partial

import numpy as np

from swarmenv import hashing, solvers
from swarmenv.arrays import Array, amax, amin, to_numpy
from swarmenv.batch.stream import Moments, Totals
from swarmenv.scenarios import FormationGame
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import moves
from swarmenv_audits.findings import Findings, Measure, Row, Table, check, mean_of, with_interval
from swarmenv_audits.scales import GAMES

STEPS = (8, 16, 32, 64, 128, 256, 512, 768, 1024, 2048, 4000, 8000)
"""Where the MW gap is traced. The paper stops at 768 and at 4,000."""
WIDE_GRID = np.array([(dx, h) for dx in np.linspace(0.10, 0.60, 11) for h in np.linspace(0.26, 0.86, 16)])
"""Θ with the same steps, continued until the best screen lies inside."""
RANDOM = "uniform random matrices"

_QUANTITIES = {
    "exact": "exact value",
    "mw": "MW value",
    "mw_error": "MW value's distance from exact",
    "gap": "MW gap",
    "ring_gain": "MW's worst case less the ring's",
    "fixed": "fixed screen",
    "tuned": "tuned screen",
    "saddle": "share with a pure saddle",
}


def run(context: Context) -> Findings:
    game = context.formation()
    chunk = screen_chunk(context, game)
    local = context.total("paper's size", partial(measure, game), range(GAMES), chunk)
    large = context.total("larger sample", partial(measure, game), range(context.scale.population), chunk)
    control = random_gaps(context, game, GAMES)
    formations = [
        {
            "formation": name,
            **dict(zip(moves.formation_labels(game, "attacker"), local["matrix"].mean[r], strict=True)),
            **with_interval("worst_case", mean_of(local["security"], r)),
            "equilibrium_weight": local["weight"].mean[r],
        }
        for r, name in enumerate(game.moves["defender"])
    ]
    values = [
        {
            "quantity": label,
            "games": totals[name].count,
            **with_interval("mean", mean_of(totals[name])),
            "least": totals[name].low,
            "greatest": totals[name].high,
        }
        for name, label in _QUANTITIES.items()
        for totals in (local, large)
        if name in totals
    ]
    grids = {"paper": np.array(game.constants["screen_grid"]), "wider": WIDE_GRID}
    tables = {
        "formation_fixed": Table(
            f"Each fixed formation, over {GAMES} games at {context.small}v{context.small}", formations
        ),
        "formation_values": Table(
            "Values and gaps",
            values,
            f"MW takes 4,000 steps at η = 0.07; the theorem's envelope for its gap is {envelope(game):.4f}.",
        ),
        "formation_convergence": Table(
            f"The MW gap after each number of steps, over {GAMES} games",
            [_convergence(context, game, steps) for steps in STEPS],
            "envelope is the theorem's bound at η = 0.07.",
        ),
        "formation_tuning": Table(
            "Screen tuning on the paper's grid and a wider one",
            [_tuning(context, game, name, grid) for name, grid in grids.items()],
        ),
    }
    if "ring_gain" in local:
        tables["formation_gain"] = Table(
            "Games by MW's gain in worst case over the fixed ring", _gains(context, game)
        )
    measures = {
        **screen_means(local, MeanFixedScreenValue="fixed", MeanTunedScreenValue="tuned"),
        "MeanSaddleGap": mean_of(local["gap"]).with_controls({RANDOM: mean_of(control)}),
        "MaxSaddleGap": Measure(local["gap"].high).with_controls({RANDOM: Measure(control.high)}),
        "MwResidualBound": Measure(envelope(game)),
    }
    gap = large["gap"]
    residual = check("Saddle residual", "MW gap, 4,000 steps", gap.count, gap.high, envelope(game))
    return Findings(tables, measures, [residual], moves.lacking(game, moves.SCREEN))


def envelope(game: FormationGame, steps: int = 4000) -> float:
    """The theorem's bound on the MW gap, for this game's numbers of moves."""
    return solvers.envelope(steps, rows=len(game.moves["defender"]), columns=len(game.moves["attacker"]))


def screen_means(totals: Totals, **quantities: str) -> dict[str, Measure]:
    """The means of a quantity for the fixed and for the tuned screen, by claim. Each is the other's control."""
    pairs = zip(("the fixed screen", "the tuned screen"), quantities.items(), strict=True)
    found = {screen: (claim, mean_of(totals[name])) for screen, (claim, name) in pairs if name in totals}
    return {
        claim: own.with_controls({other: one for other, (_, one) in found.items() if other != screen})
        for screen, (claim, own) in found.items()
    }


def random_gaps(context: Context, game: FormationGame, count: int, *steps: int) -> Moments:
    """The MW gaps of matrices with uniform entries, which owe nothing to the paper's game."""

    def solve(seeds: range) -> dict[str, Array]:
        rows, width = len(game.moves["defender"]), len(game.moves["attacker"])
        entries = game.backend.uniform(game.scenarios(seeds).key, hashing.USER, rows * width)
        matrix = entries.reshape(-1, rows, width)
        return {"gap": solvers.multiplicative_weights(matrix, *steps, fused=game.backend.fused).gap}

    return context.total(RANDOM, solve, range(count), context.chunk(game.row_bytes))["gap"]


def screen_chunk(context: Context, game: FormationGame, screens: int = 0) -> int:
    """The games to work on at once when each tries that many screens; by default, its own grid."""
    return context.chunk(game.row_bytes * max(screens or game.screen_grid.shape[1], 8) // 8)


def measure(game: FormationGame, seeds: range) -> dict[str, Array]:
    """What each game yields under the paper's local protocol."""
    state = game.scenarios(seeds)
    matrix = game.matrix(state)
    security, fused = amin(matrix), game.backend.fused
    exact, mw = solvers.exact(matrix, fused=fused), solvers.multiplicative_weights(matrix, fused=fused)
    found = {
        "matrix": matrix,
        "security": security,
        "weight": exact.row,
        "exact": exact.value,
        "mw": mw.value,
        "mw_error": abs(mw.value - exact.value),
        "gap": mw.gap,
        "tuned": game.tuned_screen(state).security,
        "saddle": has_saddle(matrix),
    }
    if (ring := moves.find(game, moves.RING)) is not None:
        secured = exact.value - solvers.exploitability(matrix, exact.value, row=mw.row)
        found["ring_gain"] = secured - security[:, ring]
    if (screen := moves.find(game, moves.SCREEN)) is not None:
        found["fixed"] = security[:, screen]
    return found


def has_saddle(matrix: Array) -> Array:
    """Whether a game has an equilibrium in pure strategies."""
    return amax(amin(matrix)) >= amin(amax(matrix, -2))


def _convergence(context: Context, game: FormationGame, steps: int) -> Row:
    def solve(seeds: range) -> dict[str, Array]:
        matrix = game.matrix(game.scenarios(seeds))
        return {"gap": solvers.multiplicative_weights(matrix, steps, fused=game.backend.fused).gap}

    gap = context.total(f"{steps} steps", solve, range(GAMES), context.chunk(game.row_bytes))["gap"]
    spread = {"mean_gap": gap.mean, "least_gap": gap.low, "largest_gap": gap.high}
    return {"steps": steps, **spread, "envelope": envelope(game, steps)}


def _gains(context: Context, game: FormationGame) -> list[Row]:
    def count(seeds: range) -> dict[str, Array]:
        hundredths = np.floor(100 * to_numpy(measure(game, seeds)["ring_gain"])).astype(int)
        return {"games": np.bincount(100 + hundredths, minlength=201)[None]}

    games = context.total("gains", count, range(GAMES), screen_chunk(context, game))["games"].total
    first, last = np.flatnonzero(games)[[0, -1]]
    return [
        {"gain_from": k / 100 - 1, "gain_to": (k + 1) / 100 - 1, "games": round(games[k])}
        for k in range(first, last + 1)
    ]


def _tuning(context: Context, game: FormationGame, name: str, grid: np.ndarray) -> Row:
    def best(seeds: range) -> dict[str, Array]:
        state = game.scenarios(seeds)
        security = amin(game.matrix_of(state, game.screens(state, game.backend.floats(grid[None]))))
        return {"tuned": amax(security), "at edge": grid[to_numpy(security.argmax(-1)), 0] == edge}

    edge = grid[:, 0].max()
    totals = context.total(f"{name} grid", best, range(GAMES), screen_chunk(context, game, len(grid)))
    tuned = with_interval("tuned", mean_of(totals["tuned"]))
    return {"grid": name, "largest_offset": edge, **tuned, "share_at_largest_offset": totals["at edge"].mean}
