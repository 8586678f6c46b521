"""What the wrappers of a Stable-Baselines3 model's environment did to its observations, redone for a batch.

Statistics are read from the wrappers as they stand, and never updated.
"""

import copy
import warnings
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import wrappers
from gymnasium.vector.utils import concatenate, create_empty_array
from stable_baselines3.common import vec_env

from swarmenv.core.observations import map_observation
from swarmenv.policies.protocol import Link

_ADVICE = "pass a callable that prepares the observations itself and returns the model's probabilities"


class Training(NamedTuple):
    """What a model's environment was made of."""

    links: list[Link]
    """From the innermost wrapper outwards."""
    space: gymnasium.Space[Any]
    """The observations that the first link took."""
    core: Any
    """The environment inside all wrappers, if it is in this process."""


def unwrap(env: vec_env.VecEnv) -> Training:
    """Take a model's environment apart."""
    links: list[Link | None] = []
    while isinstance(env, vec_env.VecEnvWrapper):
        links.append(_vector_link(env))
        env = env.venv
    core: Any = env
    if isinstance(env, vec_env.DummyVecEnv):
        core = env.envs[0]
        while isinstance(core, gymnasium.Wrapper):
            links.append(_single_link(core))
            core = core.env
    elif isinstance(env, vec_env.SubprocVecEnv) and not (env.closed or env.waiting):
        for kind in (gymnasium.ObservationWrapper, gymnasium.ActionWrapper, wrappers.FrameStackObservation):
            if env.env_is_wrapped(kind, [0])[0]:
                raise ValueError(
                    f"the model's environments have a {kind.__name__} in another process, where it cannot be "
                    f"read; give it a DummyVecEnv with set_env, or {_ADVICE}"
                )
    return Training([link for link in reversed(links) if link], core.observation_space, core)


def _vector_link(wrapper: Any) -> Link | None:
    if isinstance(wrapper, vec_env.VecNormalize):
        return _plain(wrapper.normalize_obs)
    if isinstance(wrapper, vec_env.VecTransposeImage):
        return _plain(wrapper.transpose_observations)
    if isinstance(wrapper, vec_env.VecExtractDictObs):
        return _plain(itemgetter(wrapper.key))
    if isinstance(wrapper, vec_env.VecFrameStack):
        return Link(partial(_joined_frames, wrapper.stacked_obs), wrapper.stacked_obs.n_stack > 1)
    _check_unknown(wrapper, wrapper.venv)
    return None


def _single_link(wrapper: Any) -> Link | None:
    if isinstance(wrapper, wrappers.FrameStackObservation):
        return Link(partial(_stacked_frames, wrapper), wrapper.stack_size > 1)
    if isinstance(
        wrapper, wrappers.TimeAwareObservation | wrappers.DelayObservation | wrappers.AddRenderObservation
    ):
        raise ValueError(
            f"the model was trained behind {type(wrapper).__name__}, which cannot be redone; {_ADVICE}"
        )
    if isinstance(wrapper, gymnasium.ObservationWrapper):
        return _plain(partial(_row_by_row, wrapper))
    _check_unknown(wrapper, wrapper.env)
    return None


def _check_unknown(wrapper: Any, inner: Any) -> None:
    name = type(wrapper).__name__
    if wrapper.observation_space != inner.observation_space:
        raise ValueError(
            f"the model was trained behind {name}, whose observations cannot be redone; {_ADVICE}"
        )
    acts = isinstance(wrapper, gymnasium.ActionWrapper) and not isinstance(wrapper, wrappers.ClipAction)
    if acts or not type(wrapper).__module__.startswith(
        ("stable_baselines3", "gymnasium", "supersuit", "swarmenv")
    ):
        warnings.warn(
            f"the model was trained behind {name} and plays without it here; if that wrapper changes "
            f"observations or actions, {_ADVICE}",
            stacklevel=2,
        )


def _plain(function: Callable[[Any], Any]) -> Link:
    return Link(partial(_forgetful, function))


def _forgetful(function: Callable[[Any], Any], seen: Any, starts: np.ndarray, kept: None) -> tuple[Any, None]:
    return function(seen), None


def _row_by_row(wrapper: Any, seen: Any) -> Any:
    if isinstance(wrapper, wrappers.NormalizeObservation):
        wrapper = copy.copy(wrapper)
        wrapper.update_running_mean = False
    rows, space = (
        len(next(iter(seen.values())) if isinstance(seen, dict) else seen),
        wrapper.observation_space,
    )
    changed = [wrapper.observation(map_observation(itemgetter(row), seen)) for row in range(rows)]
    empty: Any = create_empty_array(space, rows)
    return concatenate(space, changed, empty)


def _joined_frames(stack: Any, seen: Any, starts: np.ndarray, kept: Any) -> tuple[Any, Any]:
    """`VecFrameStack`: frames side by side along an axis, after zeros."""
    if isinstance(seen, dict):
        parts = stack.sub_stacked_observations
        frames = {k: _joined_frames(parts[k], x, starts, kept and kept[k])[0] for k, x in seen.items()}
        return frames, frames
    blank = np.concatenate([np.zeros_like(seen)] * stack.n_stack, stack.stack_dimension)
    joined = _shifted(seen, starts, kept, blank, stack.stack_dimension)
    return joined, joined


def _stacked_frames(wrapper: Any, seen: Any, starts: np.ndarray, kept: Any) -> tuple[Any, Any]:
    """`FrameStackObservation`: frames along a new axis, after its padding."""

    def stacked(frame: np.ndarray, padding: Any, old: Any) -> np.ndarray:
        first = frame if wrapper.padding_type == "reset" else np.broadcast_to(padding, frame.shape)
        return _shifted(frame[:, None], starts, old, np.stack([first] * wrapper.stack_size, 1), 1)

    if isinstance(seen, dict):
        frames: Any = {k: stacked(x, wrapper.padding_value[k], kept and kept[k]) for k, x in seen.items()}
    else:
        frames = stacked(seen, wrapper.padding_value, kept)
    return frames, frames


def _shifted(frame: np.ndarray, starts: np.ndarray, kept: Any, blank: np.ndarray, axis: int) -> np.ndarray:
    old = blank if kept is None else np.where(starts.reshape(-1, *(1,) * (blank.ndim - 1)), blank, kept)
    return np.concatenate([np.split(old, [frame.shape[axis]], axis)[1], frame], axis)
