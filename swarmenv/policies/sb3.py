"""Asking a Stable-Baselines3 model as it was trained: behind its wrappers, and with its memory."""

from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.preprocessing import is_image_space

from swarmenv.core.game import Game
from swarmenv.policies import modules
from swarmenv.policies.origin import mark_of, origin
from swarmenv.policies.protocol import ADVICE, Link
from swarmenv.policies.wrappers import Training, unwrap

_GIVE = "give it its environment with all its wrappers, as in PPO.load(path, env)"
_RESTORE = 'load it with its environment, as in PPO.load(path, env=VecNormalize.load("stats.pkl", env))'


def links(model: Any, game: Game, role: str) -> list[Link]:
    """The steps from the game's observations to the answer of a model."""
    if not hasattr(model, "policy"):
        raise ValueError(
            "a Stable-Baselines3 policy does not know the wrappers that it was trained behind; pass its model, "
            f"or a snapshot from PPO.load(path, env), or {ADVICE}"
        )
    policy = model.policy
    training = Training([], model.observation_space, None) if model.env is None else unwrap(model.env, role)
    _check_normaliser(model, training)
    if training.core is None:
        _check_unwrapped(model, training.space, game)
    elif _shapes(training.space) != _shapes(game.observation_space()):
        raise ValueError(
            f"the model observes the shape {_shapes(training.space)}, but {game.options.env_id} gives "
            f"{_shapes(game.observation_space())}; "
            "pass the options that it was trained with"
        )
    if policy.action_space != game.action_space(role):
        raise ValueError(
            f"the model acts in {policy.action_space}, but the {role} in {game.action_space(role)}"
        )
    return [*training.links, Link(partial(_answer, policy), hasattr(policy, "lstm_actor"))]


def _answer(policy: Any, seen: Any, starts: np.ndarray, kept: Any) -> tuple[Any, Any]:
    """Probabilities, or the likeliest continuous action. A model that has no distribution acts greedily."""
    recurrent = hasattr(policy, "lstm_actor")
    with modules.evaluating(policy):
        if not isinstance(policy.action_space, spaces.Discrete) or not hasattr(policy, "get_distribution"):
            action, kept = policy.predict(seen, kept, starts, deterministic=True)
            count = getattr(policy.action_space, "n", None)
            return (action if count is None else np.eye(count)[action]), kept
        tensor = policy.obs_to_tensor(seen)[0]
        if not recurrent:
            return policy.get_distribution(tensor).distribution.probs, None
        layers, _, width = policy.lstm_hidden_state_shape
        kept = kept or (torch.zeros(layers, len(starts), width, device=policy.device),) * 2
        found, kept = policy.get_distribution(
            tensor, kept, torch.as_tensor(starts, device=policy.device).float()
        )
        return found.distribution.probs, kept


def _check_normaliser(model: Any, training: Training) -> None:
    """A saved model holds no statistics, but its last observations show whether it had a normaliser."""
    last = model._last_obs
    if model.get_vec_normalize_env() is not None or (training.core is not None and last is not None):
        return
    had_one = isinstance(model, OnPolicyAlgorithm) and model._last_original_obs is not None
    if had_one or (model.env is None and last is not None and not _within(last, training.space)):
        raise ValueError(
            f"the model was trained on normalised observations or rewards, and has no normaliser now; {_RESTORE}"
        )


def _check_unwrapped(model: Any, space: Any, game: Game) -> None:
    """Where the environment is gone, the spaces must be the very ones that it had, with their marks."""
    masked = hasattr(getattr(model.policy, "action_dist", None), "apply_masking")
    if origin(model) is None or masked:
        unknown = "masks" if masked else "wrappers and options"
        raise ValueError(f"the model's {unknown} are not known; {_GIVE}, or {ADVICE}")
    given = game.observation_space()
    # SB3 moves an image's channels to the front, in a new space.
    if not _same(space, given) or (mark_of(space) is None and not is_image_space(given)):
        raise ValueError(
            f"the model's observations, of shape {_shapes(space)}, are not those of {game.options.env_id}; pass the "
            f"options that it was trained with or, if it had wrappers, {_GIVE}, or {ADVICE}"
        )


def _same(saved: Any, given: Any) -> bool:
    if isinstance(saved, spaces.Dict) and isinstance(given, spaces.Dict):
        return saved.keys() == given.keys() and all(_same(saved[name], given[name]) for name in given)
    moved = is_image_space(given) and is_image_space(saved) and saved.shape == tuple(np.roll(given.shape, 1))
    return bool(moved or saved == given)


def _within(seen: Any, space: Any) -> bool:
    if isinstance(seen, dict):
        return all(_within(part, space[name]) for name, part in seen.items())
    return bool(((seen >= space.low) & (seen <= space.high)).all())


def _shapes(space: Any) -> Any:
    return (
        {name: part.shape for name, part in space.items()} if isinstance(space, spaces.Dict) else space.shape
    )
