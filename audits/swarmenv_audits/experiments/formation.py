"""The 6v6 games: fixed formations, multiplicative weights against the exact value, and screen tuning."""

from functools import partial

import numpy as np

from swarmenv import hashing, solvers
from swarmenv.arrays import Array, amax, amin, one_hot, to_numpy
from swarmenv.batch.stream import Moments, Totals
from swarmenv.games import layouts
from swarmenv.scenarios import FormationGame
from swarmenv_audits.context import Context
from swarmenv_audits.findings import Findings, Measure, Row, Table, check, mean_of, with_interval
from swarmenv_audits.scales import GAMES

RING = layouts.DEFENDER_FORMATIONS.index("ring")
LINE = layouts.ATTACKER_FORMATIONS.index("line")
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
            **dict(zip(layouts.ATTACKER_FORMATIONS, local["matrix"].mean[r], strict=True)),
            **with_interval("worst_case", mean_of(local["security"], r)),
            "equilibrium_weight": local["weight"].mean[r],
        }
        for r, name in enumerate(layouts.DEFENDER_FORMATIONS)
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
    ]
    grids = {"paper": layouts.SCREEN_GRID, "wider": WIDE_GRID}
    tables = {
        "formation_fixed": Table(f"Each fixed formation, over {GAMES} games", formations),
        "formation_values": Table(
            "Values and gaps",
            values,
            f"MW takes 4,000 steps at η = 0.07; the theorem's envelope for its gap is {solvers.envelope():.4f}.",
        ),
        "formation_gain": Table("Games by MW's gain in worst case over the fixed ring", _gains(game)),
        "formation_tuning": Table(
            "Screen tuning on the paper's grid and a wider one",
            [_tuning(context, game, name, grid) for name, grid in grids.items()],
            "tuned picks a screen for each game, as the paper does. one_screen is the best single screen on the "
            f"same {GAMES} games, and one_screen_test is that screen on the next {GAMES}.",
        ),
    }
    measures = {
        "ScenarioCount": Measure(local["gap"].count),
        **contrasted(local, MeanFixedScreenValue="fixed", MeanTunedScreenValue="tuned"),
        "MeanSaddleGap": mean_of(local["gap"]).against({RANDOM: mean_of(control)}),
        "MaxSaddleGap": Measure(local["gap"].high).against({RANDOM: Measure(control.high)}),
        "MwResidualBound": Measure(solvers.envelope()),
    }
    gap = large["gap"]
    residual = check("Saddle residual", "MW gap, 4,000 steps", gap.count, gap.high, solvers.envelope())
    return Findings(tables, measures, [residual])


def contrasted(totals: Totals, **quantities: str) -> dict[str, Measure]:
    """The means of a quantity for the fixed and for the tuned screen, by macro. Each is the other's control."""
    (first, fixed), (second, tuned) = ((macro, mean_of(totals[name])) for macro, name in quantities.items())
    return {
        first: fixed.against({"the tuned screen": tuned}),
        second: tuned.against({"the fixed screen": fixed}),
    }


def random_gaps(context: Context, game: FormationGame, count: int, *steps: int) -> Moments:
    """The MW gaps of matrices with uniform entries, which owe nothing to the paper's game."""

    def solve(seeds: range) -> dict[str, Array]:
        matrix = game.backend.uniform(game.scenarios(seeds).key, hashing.USER, 16).reshape(-1, 4, 4)
        return {"gap": solvers.multiplicative_weights(matrix, *steps, fused=game.backend.fused).gap}

    return context.total(RANDOM, solve, range(count), context.chunk(game.row_bytes))["gap"]


def screen_chunk(context: Context, game: FormationGame, screens: int = len(layouts.SCREEN_GRID)) -> int:
    """The games to work on at once when each tries that many screens."""
    return context.chunk(game.row_bytes * screens // 8)


def measure(game: FormationGame, seeds: range) -> dict[str, Array]:
    """What each game yields under the paper's local protocol."""
    state = game.scenarios(seeds)
    matrix = game.matrix(state)
    security, fused = amin(matrix), game.backend.fused
    exact, mw = solvers.exact(matrix, fused=fused), solvers.multiplicative_weights(matrix, fused=fused)
    return {
        "matrix": matrix,
        "security": security,
        "weight": exact.row,
        "exact": exact.value,
        "mw": mw.value,
        "mw_error": abs(mw.value - exact.value),
        "gap": mw.gap,
        "ring_gain": exact.value
        - solvers.exploitability(matrix, exact.value, row=mw.row)
        - security[:, RING],
        "fixed": security[:, layouts.SCREEN],
        "tuned": game.tuned_screen(state).security,
        "saddle": has_saddle(matrix),
    }


def has_saddle(matrix: Array) -> Array:
    """Whether a game has an equilibrium in pure strategies."""
    return amax(amin(matrix)) >= amin(amax(matrix, -2))


def _gains(game: FormationGame) -> list[Row]:
    hundredths = np.floor(100 * to_numpy(measure(game, range(GAMES))["ring_gain"])).astype(int)
    counts = enumerate(np.bincount(hundredths - hundredths.min()), hundredths.min())
    return [{"gain_from": k / 100, "gain_to": (k + 1) / 100, "games": games} for k, games in counts]


def _tuning(context: Context, game: FormationGame, name: str, grid: np.ndarray) -> Row:
    def securities(seeds: range) -> dict[str, Array]:
        state = game.scenarios(seeds)
        security = amin(game.matrix_of(state, game.screens(state, game.backend.floats(grid[None]))))
        return {
            "each": security,
            "tuned": amax(security),
            "chosen": one_hot(security.argmax(-1), len(grid), security),
        }

    def total(split: str, first: int) -> Totals:
        chunk = screen_chunk(context, game, len(grid))
        return context.total(f"{name} grid, {split}", securities, range(first, first + GAMES), chunk)

    own, test = total("selection", 0), total("test", GAMES)
    best, edge = int(own["each"].mean.argmax()), grid[:, 0].max()
    return {
        "grid": name,
        "largest_offset": edge,
        "tuned": own["tuned"].mean,
        "share_at_largest_offset": own["chosen"].mean[grid[:, 0] == edge].sum(),
        "best_offset": grid[best, 0],
        "best_span": grid[best, 1],
        "one_screen": own["each"].mean[best],
        "one_screen_test": test["each"].mean[best],
    }
