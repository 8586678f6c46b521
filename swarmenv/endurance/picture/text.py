"""Endurance in a few lines of text."""

from swarmenv.core.options import AGENTS
from swarmenv.endurance.picture.reading import EnduranceReading, signed
from swarmenv.render.panels.matrix import SUPPORT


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
        marks = {t: ".#"[efforts[side]] for t, efforts in reading.made.items()}
        made = "".join(marks.get(t, " ") for t in range(min(now, len(stakes))))
        text.append(f"{role} {made}| stock {stock}")
    if reading.over:
        return [*text, "the game is over"]
    text.append(f"equilibrium of round {now + 1}; value of the rest {signed(reading.equilibrium.value)}")
    for role, names, mix in zip(AGENTS, reading.names, reading.equilibrium[:2], strict=True):
        shares = zip(names, mix, strict=True)
        text.append(
            f"{role} " + ", ".join(f"{name} {share:.0%}" for name, share in shares if share > SUPPORT)
        )
    return text
