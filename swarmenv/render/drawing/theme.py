"""The frame's size and colours. The hues are Okabe and Ito's, which colour-blind readers can tell apart."""

Colour = tuple[int, int, int]
Point = tuple[float, float]

WIDTH, HEIGHT = 1280, 720
"""Everything is laid out in these units, whatever the scale."""
MIN_SCALE, MAX_SCALE = 0.25, 4.0
GAP = 16
TOP, BOTTOM = 88, 704
"""Where the panels under the banner begin and end."""

PAGE = (13, 17, 24)
CARD = (24, 30, 41)
WELL = (37, 45, 60)
RULE = (68, 79, 99)
MUTED = (156, 167, 186)
INK = (240, 243, 248)

DEFENDER = (86, 180, 233)
ATTACKER = (230, 159, 0)
ACCENT = (226, 140, 190)
EQUILIBRIUM = (240, 228, 66)
SIDES = {"defender": DEFENDER, "attacker": ATTACKER}


def mix(base: Colour, other: Colour, share: float) -> Colour:
    """`base` with a share of `other` in it."""
    red, green, blue = (round(a + (b - a) * share) for a, b in zip(base, other, strict=True))
    return red, green, blue
