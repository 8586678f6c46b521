"""Users' names, of moves and of policies, as they are shown."""

BRIEF = 22
"""The most characters that are shown of a name that shares its line with others."""
ELLIPSIS = "..."


def printable(name: str) -> str:
    """A name on one line, with control characters and undecodable bytes spelled out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in name)


def shortened(name: str, kept: int) -> str:
    """Shorten a name to `kept` characters. The middle is cut, since names that begin alike mostly differ at the end."""
    tail = kept // 3
    return name[: kept - tail].rstrip() + ELLIPSIS + name[len(name) - tail :].lstrip()


def brief(name: str) -> str:
    """A printable name of at most BRIEF characters."""
    name = printable(name)
    return name if len(name) <= BRIEF else shortened(name, BRIEF - len(ELLIPSIS))
