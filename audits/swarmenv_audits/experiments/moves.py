"""The moves that the paper's experiments name. A variant may lack any of them, and have others."""

from typing import Any

from swarmenv.core.game import Game
from swarmenv.games import layouts, markov
from swarmenv.variants import load_variant

Move = tuple[str, str]
"""A role, and the name of one of its moves."""
RING, SCREEN, FIXED_SCREEN = ("defender", "ring"), ("defender", "screen"), ("defender", "fixed-screen")
LINE, PINCER = ("attacker", "line"), ("attacker", "pincer")
_BUILT_IN = {"defender": layouts.DEFENDER_FORMATIONS, "attacker": layouts.ATTACKER_FORMATIONS}


def find(game: Game, move: Move) -> int | None:
    """A move's number, or None if the game lacks it."""
    role, name = move
    return game.moves[role].index(name) if name in game.moves[role] else None


def lacking(game: Game, *moves: Move) -> str | None:
    """Which of these moves the game lacks, as the reason why a claim cannot be posed."""
    missing = [f'{role} move named "{name}"' for role, name in moves if name not in game.moves[role]]
    return f"the variant has no {' and no '.join(missing)}" if missing else None


def attacks(game: Game, reading: str) -> dict[str, Any]:
    """The attacker's formations under a reading of the paper. There are none if the game lacks the one it names."""
    own = game.constants["attacker_formations"]
    if reading == "all":
        return own
    if reading == "line":
        return {name: shape for name, shape in own.items() if name == "line"}
    if "pincer" not in own:
        return {}
    if reading == "no pincer":
        return {name: shape for name, shape in own.items() if name != "pincer"}
    return own | {"pincer": load_variant("joined-pincer").to_dict()["attacker_formations"]["pincer"]}


def formation_labels(game: Game, role: str) -> list[str]:
    """A side's formations, named so that none can be taken for another column or row of a table."""
    return [name if name in _BUILT_IN[role] else f"{role}'s [{name}]" for name in game.moves[role]]


def policy_labels(game: Game) -> list[str]:
    """The Markov defender's moves, with the paper's six spelt as it spells them."""
    return [
        name.replace("-", " ") if name in markov.POLICY_NAMES else name for name in game.moves["defender"]
    ]
