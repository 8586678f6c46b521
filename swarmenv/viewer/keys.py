"""Choosing a move from the keyboard."""

from collections.abc import Sequence

from swarmenv.viewer.footer import Key

CONFIRM = ("return", "enter", "space")
DIGITS = 9
"""With more moves than this, a digit does not play at once."""

_ARROWS = {"left": -1, "up": -1, "right": 1, "down": 1}


class Chooser:
    """The arrows go through the moves, and Enter plays one. A move's number plays it, or with many, goes to it."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.many = names, len(names) > DIGITS
        self.cursor: int | None = 0 if self.many else None
        self.legal = [True] * len(names)
        """Only these moves are offered."""
        self._typed = ""

    def press(self, key: str) -> int | None:
        """Act on a key; gives the move that it plays, if any."""
        move = self._pressed(key)
        return move if move is not None and self.legal[move] else None

    def _pressed(self, key: str) -> int | None:
        typed, self._typed, count = self._typed, "", len(self.names)
        if key in CONFIRM:
            return self.cursor
        if key in _ARROWS:
            self.cursor = 0 if self.cursor is None else (self.cursor + _ARROWS[key]) % count
        elif key.isdecimal():
            number = next((text for text in (typed + key, key) if 1 <= int(text) <= count), None)
            if number and not self.many:
                self.cursor = None
                return int(number) - 1
            if number:
                self.cursor, self._typed = int(number) - 1, number
        return None

    def keys(self) -> list[Key]:
        """What the footer says."""
        if self.cursor is None:
            return [
                (str(number), name) for number, name in enumerate(self.names, 1) if self.legal[number - 1]
            ]
        choose = f"Arrows or 1 to {len(self.names)}" if self.many else "Arrows"
        verb = "play" if self.legal[self.cursor] else "cannot play"
        return [(choose, "choose"), ("Enter", f"{verb} {self.cursor + 1}: {self.names[self.cursor]}")]
