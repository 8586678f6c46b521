"""The formation game in a few lines of text."""

from swarmenv.formation.picture import regimes
from swarmenv.formation.picture.reading import FormationReading
from swarmenv.render.reading import figure
from swarmenv.render.table import table


def lines(reading: FormationReading) -> list[str]:
    """The outcome, and the matrix with its equilibrium."""
    outcome, solution, spot = reading.outcome, reading.equilibrium, reading.hotspot
    equilibrium = solution.row, solution.col, solution.value
    return [
        reading.heading,
        f"{' vs '.join(reading.moves)}: {regimes.REGIMES[reading.regime]}",
        f"leakage {figure(outcome.leakage)}  payoff {figure(outcome.payoff)}  "
        f"certificate {figure(outcome.certificate)}  hotspot ({spot.xy[0]:.2f}, {spot.xy[1]:.2f})",
        *table((reading.row_names, reading.names[1]), reading.matrix, reading.cell, equilibrium),
    ]
