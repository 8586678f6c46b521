"""Asking a Stable-Baselines3 model as it was trained: behind its wrappers, and with its memory."""

import gc
import warnings
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from swarmenv.core.game import Game
from swarmenv.core.options import Options
from swarmenv.policies import modules
from swarmenv.policies.protocol import VIEW_OPTIONS, Link
from swarmenv.policies.wrappers import Training, unwrap

_RESTORE = 'load it with its environment, as in PPO.load(path, env=VecNormalize.load("stats.pkl", env))'


def links(given: Any, game: Game, role: str) -> list[Link]:
    """The steps from the game's observations to the answer of a model, or of a model's `policy`."""
    model = given if hasattr(given, "policy") else _owner(given)
    policy, env = getattr(given, "policy", given), getattr(model, "env", None)
    training = Training([], policy.observation_space, None) if env is None else unwrap(env)
    _check_spaces(policy, training, game, role)
    _check_training(model, training, game, role)
    return [*training.links, Link(partial(_answer, policy), hasattr(policy, "lstm_actor"))]


def _owner(policy: Any) -> BaseAlgorithm | None:
    """The model that a policy belongs to. Only the model knows the wrappers, and the policy has no link to it."""
    models = (one for one in gc.get_objects() if issubclass(type(one), BaseAlgorithm))
    return next((model for model in models if getattr(model, "policy", None) is policy), None)


def _answer(policy: Any, seen: Any, starts: np.ndarray, kept: Any) -> tuple[Any, Any]:
    """Probabilities; for a screen, the likeliest action. A model that has no distribution acts greedily."""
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


def _check_spaces(policy: Any, training: Training, game: Game, role: str) -> None:
    if _form(training.space) != _form(game.observation_space()):
        lost = "" if training.core else "; if it was trained behind wrappers, give it those with set_env"
        raise ValueError(
            f"the model observes {training.space}, but {game.options.env_id} with obs_mode {game.options.obs_mode!r} "
            f"gives {game.observation_space()}; pass the options that it was trained with{lost}"
        )
    if policy.action_space != game.action_space(role):
        raise ValueError(
            f"the model acts in {policy.action_space}, but the {role} in {game.action_space(role)}"
        )


def _check_training(model: Any, training: Training, game: Game, role: str) -> None:
    """Look for signs that equal spaces do not mean equal inputs."""
    last = getattr(model, "_last_obs", None)
    if training.core is None and last is not None and not _within(last, training.space):
        raise ValueError(
            f"the model was trained on normalised observations, and has no normaliser now; {_RESTORE}"
        )
    normalised = isinstance(model, OnPolicyAlgorithm) and model._last_original_obs is not None
    if normalised and model.get_vec_normalize_env() is None and (training.core is not None or last is None):
        warnings.warn(
            f"the model was trained in a VecNormalize, and has none now; if that normalised observations, {_RESTORE}",
            stacklevel=2,
        )
    core = getattr(training.core, "vector", training.core)
    trained = getattr(getattr(core, "batch", core), "options", None)
    if not isinstance(trained, Options):
        return
    names = VIEW_OPTIONS if not game.flat else ()
    pairs = {name: (getattr(trained, name, None), getattr(game.options, name, None)) for name in names}
    for name, (then, now) in (pairs | {"role": (getattr(core, "role", role), role)}).items():
        if then != now:
            warnings.warn(f"the model was trained with {name}={then!r}, and plays with {now!r}", stacklevel=2)


def _within(seen: Any, space: Any) -> bool:
    if isinstance(seen, dict):
        return all(_within(part, space[name]) for name, part in seen.items())
    return bool(((seen >= space.low) & (seen <= space.high)).all())


def _form(space: Any) -> Any:
    """Shapes are sorted, since SB3 may have moved an image's channels to the front."""
    if isinstance(space, spaces.Dict):
        return {name: _form(part) for name, part in space.items()}
    return sorted(space.shape), space.dtype == np.uint8
