"""The other side of a one-agent environment."""

import copy
from typing import TypeAlias

from swarmenv.core.game import Game
from swarmenv.policies import Player, PolicySource, other_role

Opponent: TypeAlias = PolicySource | Player
"""Any policy, or another environment's `opponent`."""


def policy_of(opponent: Opponent) -> PolicySource:
    """The policy that an opponent plays."""
    return opponent.policy if isinstance(opponent, Player) else opponent


def seated(opponent: Opponent, against: str, game: Game) -> Player:
    """A new player for one environment, since players may keep memory. Raises ValueError if it cannot play."""
    role = other_role(against)
    if not isinstance(opponent, Player):
        return Player(opponent, role, game)
    if opponent.role != role:
        raise ValueError(f"the opponent must play the {role}, and this player is the {opponent.role}")
    if type(opponent) is not Player:  # A subclass moves in its own way, which its policy alone does not hold.
        return copy.copy(opponent)
    player = Player(opponent.policy, role, game)
    player.name = opponent.name
    return player


def moved(player: Player, game: Game) -> Player:
    """The player, with all that it remembers, in its game on another sketch."""
    twin = copy.copy(player)
    twin.view = Player(player.policy, player.role, game).view
    return twin
