"""Checks on actions. Nothing here changes an environment, so a refusal leaves it as it was."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from swarmenv.arrays import Array, namespace, to_numpy
from swarmenv.core.game import Game, State
from swarmenv.core.options import AGENTS

if TYPE_CHECKING:
    import torch

Action: TypeAlias = int | np.integer[Any] | np.ndarray | Sequence[float]
"""A move's number or, for the continuous screen, two numbers."""
Actions: TypeAlias = "np.ndarray | torch.Tensor | Sequence[Action]"
"""One action for each row of a batch."""

ROUNDING = 1e-4
"""How far a screen action may lie outside [-1, 1], as rescaling in float32 can put it. It is clipped."""


def both(actions: Any) -> tuple[Any, Any]:
    """The defender's and the attacker's entry of an action dict."""
    if type(actions) is not dict and not isinstance(actions, Mapping):
        raise ValueError(f"actions must be a dict with the keys {AGENTS}, not {type(actions).__name__}")
    if len(actions) != 2 or "defender" not in actions or "attacker" not in actions:
        missing = [f"no action for {agent}" for agent in AGENTS if agent not in actions]
        unknown = [f"unknown agent {agent!r}" for agent in actions if agent not in AGENTS]
        raise ValueError(f"{' and '.join(missing + unknown)}; give one action each for defender and attacker")
    return actions["defender"], actions["attacker"]


def check_form(game: Game, agent: str, action: Array, lead: tuple[int, ...]) -> None:
    """Check an action's shape and data type, which needs none of its values."""
    continuous = game.continuous(agent)
    shape = (*lead, 2) if continuous else lead
    if tuple(action.shape) != shape:
        raise _refusal(game, agent, f"has shape {tuple(action.shape)}, not {shape}")
    dtype = str(action.dtype).removeprefix("torch.")
    if not dtype.startswith(("int", "uint", "float", "bfloat") if continuous else ("int", "uint")):
        shown = f"is {action.item()!r}" if not shape and namespace(action) is np else f"has data type {dtype}"
        raise _refusal(game, agent, shown)


def in_range(game: Game, agent: str, action: Array) -> Array:
    """Which rows hold a valid action."""
    if game.continuous(agent):
        return (abs(action) <= 1 + ROUNDING).all(-1)
    return (action >= 0) & (action < len(game.moves[agent]))


def checked(game: Game, agent: str, action: Any, lead: tuple[int, ...] = ()) -> np.ndarray:
    """The action, or the `lead` rows of actions, as a NumPy array."""
    try:
        action = _readable(action)
    except (ValueError, TypeError):
        raise _refusal(game, agent, "is not a regular array of numbers") from None
    if action.dtype == np.int64 and action.shape == lead and action.size and not game.continuous(agent):
        # Negative numbers wrap to huge ones. `argmax` starts far sooner than `max`.
        wrapped = action.view(np.uint64)
        if wrapped.item(wrapped.argmax()) < len(game.moves[agent]):
            return action
    check_form(game, agent, action, lead)
    valid = in_range(game, agent, action)
    if not valid.all():
        row = int(np.argmin(valid))
        raise _refusal(game, agent, f"is {action[row]} in row {row}" if lead else f"is {action}")
    return action.clip(-1, 1) if game.continuous(agent) else action


def single(game: Game, agent: str, action: Any) -> np.ndarray:
    """One agent's action as a batch of one."""
    if game.continuous(agent):
        return checked(game, agent, action).astype(np.float64)[None]
    if not ((type(action) is int or type(action) is np.int64) and 0 <= action < len(game.moves[agent])):
        action = checked(game, agent, action)
    return np.array([action], np.int64)


def legal(game: Game, state: State, agent: str, moves: Array, resting: np.ndarray | None = None) -> Array:
    """Checked moves (B,), refused if one is illegal. Rows that are `resting` get a legal move in place of theirs."""
    if not game.masked(agent):
        return moves
    mask, played = to_numpy(game.action_mask(state, agent)), to_numpy(moves)
    if resting is not None:
        played = np.where(resting, mask.argmax(-1), played)
    allowed = mask[np.arange(len(mask)), played] | (resting is not None and resting)
    if not allowed.all():
        row, names = allowed.argmin(), game.moves[agent]
        offered = ", ".join(f"{move} ({names[move]})" for move in np.flatnonzero(mask[row]))
        raise ValueError(
            f"the {agent}'s move {played[row]} ({names[played[row]]}) is illegal{f' in row {row}' * (len(mask) > 1)}; "
            f"the game's action_mask allows {offered or 'none, and must allow one until the episode ends'}"
        )
    return game.backend.integers(played)


def _readable(action: Any) -> np.ndarray:
    """NumPy has no bfloat16, which mixed-precision networks give."""
    xp = namespace(action)
    if xp is np:
        return np.asarray(action)
    if action.dtype is xp.int64 and action.is_cpu:
        return action.numpy()
    return to_numpy(action.float() if action.dtype is xp.bfloat16 else action)


def _refusal(game: Game, agent: str, problem: str) -> ValueError:
    if game.continuous(agent):
        valid = "two numbers from -1 to 1, for the screen's offset and span"
    else:
        valid = "an integer: " + ", ".join(
            f"{index} ({name})" for index, name in enumerate(game.moves[agent])
        )
    return ValueError(f"the {agent}'s action {problem}; an action is {valid}")
