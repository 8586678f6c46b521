"""Calling users' policies: plain callables, torch modules, and the models of Stable-Baselines3 and TorchRL."""

from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from swarmenv.arrays import Array, copy, namespace, on_host, to_numpy
from swarmenv.core import actions
from swarmenv.core.game import Game
from swarmenv.core.observations import map_observation
from swarmenv.policies import modules
from swarmenv.policies.origin import check_origin, is_sb3, is_torchrl
from swarmenv.policies.protocol import Link
from swarmenv.policies.witness import Witness

_SLACK, _HALF_SLACK = 1e-3, 1e-2
"""How far from 1 probabilities may sum, and those in half precision."""
_ROUNDING = 3
"""Sums within this many units in the last place are as near to 1 as a division would bring them."""
_BEYOND_HALF = 0x1FFF
"""The bits of a float32 that no half-precision number sets."""
CARRIED_LINKS: ContextVar[dict[int, list[Link]]] = ContextVar("carried links")
"""While a pickled player is seated again, the links that each of its models had, by the model's `id`."""


class Caller:
    """A user's policy, and what it remembers of the episodes under way in one batch."""

    def __init__(self, policy: Any, game: Game, role: str) -> None:
        self._game, self._role = game, role
        self.witness: Witness | None = None
        takes = modules.module_of(policy) is policy or getattr(policy, "takes_tensors", False)
        self._tensors = is_torchrl(policy) or (bool(takes) and not is_sb3(policy))
        self.links = CARRIED_LINKS.get({}).get(id(policy)) or _links(policy, game, role)
        self.remembers = any(link.remembers for link in self.links)
        self.round = np.zeros(0, np.int64)
        self.kept: list[Any] = []

    def strategy(self, observation: Any, played: np.ndarray) -> Array:
        """The checked answer to observations in the rounds `played`.

        A row's memory lasts while it is asked in one round after another, and otherwise starts anew.
        """
        if self.witness is None or (self.remembers and self._game.options.max_cycles > 1):
            return self._answer(observation, played)
        return self.witness.asked(self._answer, observation, played)

    def _answer(self, observation: Any, played: np.ndarray) -> Array:
        if len(played) != len(self.round):
            self.round, self.kept = np.full(len(played), -2), [None] * len(self.links)
        starts = (played == 0) | (played != self.round + 1)
        answer, kept = observation if self._tensors else map_observation(to_numpy, observation), []
        for link, old in zip(self.links, self.kept, strict=True):
            answer, new = link.apply(answer, starts, old)
            kept.append(new)
        self.round, self.kept = played.copy(), kept
        return checked(answer, self._game, self._role, len(played))


def _links(policy: Any, game: Game, role: str) -> list[Link]:
    check_origin(policy, game.options, role)
    if is_sb3(policy):
        from swarmenv.policies import sb3

        return sb3.links(policy, game, role)
    if is_torchrl(policy):
        from swarmenv.policies import actors

        return actors.links(policy, game, role)
    if not callable(policy):
        raise ValueError(f"a policy is a name, a callable or a model, not a {type(policy).__name__}")
    return [Link(partial(_call, policy), bool(getattr(policy, "remembers", False)))]


def _call(policy: Any, observation: Any, starts: np.ndarray, kept: None) -> tuple[Any, None]:
    if getattr(policy, "remembers", False) and starts.any() and hasattr(policy, "reset"):
        policy.reset(starts)
    module = modules.module_of(policy)
    if module is None:
        return policy(observation), None
    with modules.evaluating(module):
        return policy(modules.inputs(module, observation) if module is policy else observation), None


def checked(answer: Any, game: Game, role: str, rows: int) -> Array:
    """A policy's answer as probabilities (rows, moves), or as continuous actions. On a GPU this waits."""
    answer = getattr(answer, "probs", answer)  # A categorical distribution.
    coarse = "float16" in str(getattr(answer, "dtype", ""))
    if coarse:
        answer = np.asarray(answer, np.float32) if namespace(answer) is np else answer.float()
    if game.continuous(role):
        return actions.checked(game, role, answer, (rows,))
    shape = (rows, len(game.moves[role]))
    probabilities = _numbers(answer, game, role)
    if tuple(probabilities.shape) != shape:
        raise ValueError(
            f"the {role}'s policy must return probabilities of shape {shape}, not {tuple(probabilities.shape)}"
        )
    if namespace(probabilities) is np:  # NumPy is slow to sum along a short axis.
        totals = probabilities @ np.ones((shape[1], 1), probabilities.dtype)
    else:
        totals = probabilities.sum(1, keepdim=True)
    xp = namespace(probabilities)
    lowest, off = to_numpy(xp.stack([probabilities.min(), abs(totals - 1).max()]))
    if not (lowest >= 0 and off < _SLACK):
        _check_rows(to_numpy(probabilities), coarse, role)
    rounding = _ROUNDING * xp.finfo(probabilities.dtype).eps
    return copy(probabilities) if off <= rounding else probabilities / totals


def _numbers(answer: Any, game: Game, role: str) -> Array:
    """An answer on the game's GPU stays there. Any other comes to the host, in at least the game's precision."""
    if not on_host(answer) and hasattr(game.backend, "device"):
        return game.backend.floats(answer.detach())
    try:
        found = to_numpy(answer)
        return found if found.dtype == game.backend.dtype else found.astype(np.float64)
    except (TypeError, ValueError, RuntimeError):
        raise ValueError(
            f"the {role}'s policy must return probabilities, not {type(answer).__name__}"
        ) from None


def _check_rows(probabilities: np.ndarray, coarse: bool, role: str) -> None:
    # A list or a wider array may hold half-precision numbers, which show in their bits.
    coarse = coarse or not (probabilities.astype(np.float32).view(np.uint32) & _BEYOND_HALF).any()
    slack = _HALF_SLACK if coarse else _SLACK
    valid = (probabilities >= 0).all(1) & (abs(probabilities.sum(1) - 1) < slack)
    if not valid.all():
        wrong = probabilities[np.argmin(valid)]
        raise ValueError(f"the {role}'s policy returned {wrong}; probabilities are not negative and sum to 1")
