"""Playing a game with its chance and its legal moves. Every API does so here, so a seed means the same in all."""

from collections.abc import Callable
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, cast, namespace, on_host, widest

Chance: TypeAlias = Callable[[Array], Array]
"""From weights (B, K), in any scale, to the outcomes (B,). A row of zeros gives 0."""
CHANCE = 16 << 16
"""The n-th call of `chance` in a round hashes the round with the word of the counter CHANCE + n."""


def sampler(backend: Any, key: Array, played: np.ndarray | int) -> Chance:
    """The `chance` of the round that follows `played` rounds, or for -1 that of the deal."""
    calls, rounds = count(CHANCE), backend.integers(np.reshape(played, -1) + 1)

    def chance(weights: Array) -> Array:
        weights = checked_weights(backend, weights, len(key))
        word = hashing.word(hashing.word(key[:, 0], key[:, 1], next(calls)), key[:, 1], rounds)
        running = cast(weights, widest(weights)).cumsum(-1)
        return (running[:, :-1] < hashing.unit(word, backend.dtype)[:, None] * running[:, -1:]).sum(-1)

    return chance


def checked_weights(backend: Any, weights: Array, rows: int) -> Array:
    """The argument of a `chance`, as the backend's reals."""
    weights = backend.floats(weights)
    if weights.ndim != 2 or len(weights) != rows or not weights.shape[1]:
        raise ValueError(f"chance takes weights of shape ({rows}, outcomes), not {tuple(weights.shape)}")
    if on_host(weights) and not ((weights >= 0) & (weights < np.inf)).all():
        raise ValueError("chance takes finite weights, none of them negative")
    return weights


def dealt(game: Any, state: Any) -> Any:
    """Drawn states after the game's `deal`."""
    return game.deal(state, sampler(game.backend, state.key, -1)) if "deal" in game.hooks else state


def play_round(
    game: Any, state: Any, defender: Array, attacker: Array, played: np.ndarray | int, key: Array = None
) -> tuple[Any, Array, dict[str, Array]]:
    """The game's `step` and `roll`, after `played` rounds. Chance comes from `key`, by default the state's."""
    following, reward, info = game.step(state, defender, attacker)
    if "roll" in game.hooks:
        following, added = game.roll(
            following, sampler(game.backend, state.key if key is None else key, played)
        )
        reward = reward + added
    return following, reward, info


def legal_only(game: Any, state: Any, role: str, strategy: Array) -> Array:
    """A strategy with its weight on illegal moves spread over the legal ones: in proportion, or else evenly."""
    if not game.masked(role):
        return strategy
    xp, legal = namespace(strategy), game.action_mask(state, role)
    kept = strategy * legal
    kept = xp.where(kept.sum(-1)[:, None] > 0, kept, kept + (legal | ~legal.any(-1)[:, None]))
    return kept / kept.sum(-1)[:, None]
