"""The formation game in a few lines of plain ASCII."""

from swarmenv.games import layouts
from swarmenv.render.formation import regimes
from swarmenv.render.formation.reading import FormationReading
from swarmenv.render.reading import figure


def lines(reading: FormationReading) -> list[str]:
    """The outcome, and the matrix with its equilibrium."""
    outcome, solution, spot = reading.outcome, reading.equilibrium, reading.hotspot
    text = [
        reading.heading,
        f"{' vs '.join(reading.moves)}: {regimes.REGIMES[reading.regime]}",
        f"leakage {figure(outcome.leakage)}  payoff {figure(outcome.payoff)}  "
        f"certificate {figure(outcome.certificate)}  hotspot ({spot.xy[0]:.2f}, {spot.xy[1]:.2f})",
        " " * 11 + "".join(f"{name:>7} " for name in layouts.ATTACKER_FORMATIONS) + " equilibrium",
    ]
    for row, (name, payoffs) in enumerate(zip(reading.row_names, reading.matrix, strict=True)):
        cells = "".join(
            f" [{figure(payoff)}]" if (row, column) == reading.cell else f"  {figure(payoff)} "
            for column, payoff in enumerate(payoffs)
        )
        text.append(f"{name:<11}{cells}" + (f" {solution.row[row]:4.0%}" if row < 4 else ""))
    shares = "".join(f"{share:7.0%} " for share in solution.col)
    return [*text, f"equilibrium{shares} value {figure(solution.value)}"]
