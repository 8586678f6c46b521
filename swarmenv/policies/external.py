"""Calling users' policies: plain callables, torch modules and Stable-Baselines3 models."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from swarmenv.arrays import to_numpy
from swarmenv.scenarios import Game, actions


def is_sb3(policy: Any) -> bool:
    """Whether `policy` is a Stable-Baselines3 model."""
    return hasattr(policy, "predict") and hasattr(getattr(policy, "policy", None), "obs_to_tensor")


def check_sb3(model: Any, game: Game, role: str) -> None:
    """Refuse a model whose spaces are not the game's."""
    seen, expected = _shapes(model.observation_space), _shapes(game.observation_space())
    if seen != expected:
        raise ValueError(
            f"the model observes {model.observation_space}, but {game.options.env_id} with obs_mode "
            f"{game.options.obs_mode!r} gives {game.observation_space()}; pass the options that it was trained with"
        )
    if model.action_space != game.action_space(role):
        raise ValueError(
            f"the model acts in {model.action_space}, but the {role} in {game.action_space(role)}"
        )


def strategy_of(policy: Any, observation: Any, game: Game, role: str, rows: int) -> np.ndarray:
    """What the policy answers to a batch of observations, checked."""
    answer = _ask(policy, observation)
    if game.continuous(role):
        return actions.checked(game, role, answer, (rows,))
    shape = (rows, len(game.moves[role]))
    try:
        probabilities = to_numpy(answer).astype(np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            f"the {role}'s policy must return probabilities, not {type(answer).__name__}"
        ) from None
    if probabilities.shape != shape:
        raise ValueError(
            f"the {role}'s policy must return probabilities of shape {shape}, not {probabilities.shape}"
        )
    totals = probabilities.sum(1, keepdims=True)
    valid = (probabilities >= 0).all(1) & (abs(totals[:, 0] - 1) < 1e-3)
    if not valid.all():
        wrong = probabilities[np.argmin(valid)]
        raise ValueError(f"the {role}'s policy returned {wrong}; probabilities are not negative and sum to 1")
    return probabilities / totals


def _ask(policy: Any, observation: Any) -> Any:
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(policy, torch.nn.Module):
        device = next((parameter.device for parameter in policy.parameters()), None)
        with torch.no_grad():
            return policy(map_observation(lambda x: torch.as_tensor(x, device=device), observation))
    observation = map_observation(to_numpy, observation)
    if torch is None or not is_sb3(policy):
        return policy(observation)
    if not isinstance(policy.action_space, spaces.Discrete):
        return policy.predict(observation, deterministic=True)[0]
    if not hasattr(policy.policy, "get_distribution"):  # DQN acts greedily.
        return np.eye(int(policy.action_space.n))[policy.predict(observation, deterministic=True)[0]]
    policy.policy.set_training_mode(False)
    with torch.no_grad():
        return policy.policy.get_distribution(policy.policy.obs_to_tensor(observation)[0]).distribution.probs


def map_observation(function: Callable[[Any], Any], observation: Any) -> Any:
    """Apply `function` to an observation, or to each part of one."""
    if isinstance(observation, dict):
        return {name: function(part) for name, part in observation.items()}
    return function(observation)


def _shapes(space: Any) -> Any:
    """Sorted, since SB3 may have moved an image's channels to the front."""
    if isinstance(space, spaces.Dict):
        return {name: _shapes(part) for name, part in space.items()}
    return sorted(space.shape)
