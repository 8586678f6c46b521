"""Endurance in a few lines of plain ASCII."""

from swarmenv.games import endurance
from swarmenv.render.endurance.reading import EnduranceReading, signed
from swarmenv.render.panels.matrix import SUPPORT
from swarmenv.scenarios.options import AGENTS


def lines(reading: EnduranceReading) -> list[str]:
    """The last moves, the stakes with each side's efforts under them, and this round's equilibrium."""
    stakes, now = "".join(map(str, reading.stakes)), reading.round
    last = f"{' vs '.join(reading.moves)}  reward {signed(reading.reward)}" if now else "none yet"
    text = [
        reading.heading,
        f"last round: {last}  value so far {signed(reading.value)}",
        f"stakes   {stakes[:now]}|{stakes[now:]}",
    ]
    for side, (role, stock) in enumerate(zip(AGENTS, reading.stocks, strict=True)):
        marks = {t: ".#"[endurance.effort(moves[side])] for t, moves in reading.record.items()}
        efforts = "".join(marks.get(t, " ") for t in range(min(now, len(stakes))))
        text.append(f"{role} {efforts}| stock {stock}")
    if reading.over:
        return [*text, "the game is over"]
    text.append(f"equilibrium of round {now + 1}; value of the rest {signed(reading.equilibrium.value)}")
    for role, mix in zip(AGENTS, reading.equilibrium[:2], strict=True):
        shares = zip(reading.game.moves[role], mix, strict=True)
        text.append(
            f"{role} " + ", ".join(f"{name} {share:.0%}" for name, share in shares if share > SUPPORT)
        )
    return text
