"""Calling users' policies: plain callables, torch modules and Stable-Baselines3 models."""

from functools import partial
from typing import Any

import numpy as np

from swarmenv.arrays import namespace, to_numpy
from swarmenv.policies import modules
from swarmenv.policies.protocol import Stage
from swarmenv.scenarios import Game, actions
from swarmenv.scenarios.observations import map_observation


def is_sb3(policy: Any) -> bool:
    """Whether `policy` is a Stable-Baselines3 model, or such a model's policy."""
    return hasattr(policy, "predict") and hasattr(getattr(policy, "policy", policy), "obs_to_tensor")


class Caller:
    """A user's policy, and what it remembers of the episodes under way in one batch."""

    def __init__(self, policy: Any, game: Game, role: str) -> None:
        self._game, self._role = game, role
        self._tensors = modules.module_of(policy) is policy and not is_sb3(policy)
        if is_sb3(policy):
            from swarmenv.policies import sb3

            self._stages = sb3.stages(policy, game, role)
        else:
            self._stages = [Stage(partial(_call, policy), bool(getattr(policy, "remembers", False)))]
        self.remembers = any(stage.remembers for stage in self._stages)
        self._round = np.zeros(0, np.int64)
        self._kept: list[Any] = []

    def strategy(self, observation: Any, played: np.ndarray) -> np.ndarray:
        """The checked answer to observations in the rounds `played`.

        A row's memory lasts while it is asked in one round after another, and otherwise starts anew.
        """
        if len(played) != len(self._round):
            self._round, self._kept = np.full(len(played), -2), [None] * len(self._stages)
        starts = (played == 0) | (played != self._round + 1)
        answer, kept = observation if self._tensors else map_observation(to_numpy, observation), []
        for stage, old in zip(self._stages, self._kept, strict=True):
            answer, new = stage.apply(answer, starts, old)
            kept.append(new)
        self._round, self._kept = played.copy(), kept
        return _checked(answer, self._game, self._role, len(played))


def _call(policy: Any, observation: Any, starts: np.ndarray, kept: None) -> tuple[Any, None]:
    if getattr(policy, "remembers", False) and starts.any() and hasattr(policy, "reset"):
        policy.reset(starts)
    module = modules.module_of(policy)
    if module is None:
        return policy(observation), None
    with modules.evaluating(module):
        return policy(modules.inputs(module, observation) if module is policy else observation), None


def _checked(answer: Any, game: Game, role: str, rows: int) -> np.ndarray:
    answer = getattr(answer, "probs", answer)  # A categorical distribution.
    coarse = "float16" in str(getattr(answer, "dtype", ""))
    if coarse:
        answer = np.asarray(answer, np.float32) if namespace(answer) is np else answer.float()
    if game.continuous(role):
        return actions.checked(game, role, answer, (rows,))
    shape = (rows, len(game.moves[role]))
    try:
        probabilities = to_numpy(answer).astype(np.float64)
    except (TypeError, ValueError, RuntimeError):
        raise ValueError(
            f"the {role}'s policy must return probabilities, not {type(answer).__name__}"
        ) from None
    if probabilities.shape != shape:
        raise ValueError(
            f"the {role}'s policy must return probabilities of shape {shape}, not {probabilities.shape}"
        )
    totals = probabilities.sum(1, keepdims=True)
    # A list or a wider array may hold half-precision numbers, which show in their bits.
    coarse = coarse or not (probabilities.astype(np.float32).view(np.uint32) & 0x1FFF).any()
    valid = (probabilities >= 0).all(1) & (abs(totals[:, 0] - 1) < (1e-2 if coarse else 1e-3))
    if not valid.all():
        wrong = probabilities[np.argmin(valid)]
        raise ValueError(f"the {role}'s policy returned {wrong}; probabilities are not negative and sum to 1")
    return probabilities / totals
