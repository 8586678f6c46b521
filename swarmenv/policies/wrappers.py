"""What the wrappers of a Stable-Baselines3 model's environment did to its observations, redone for a batch.

A wrapper is harmless, or it is redone, or the model is refused. Statistics are read, and never updated.
"""

import copy
import inspect
import re
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from types import SimpleNamespace
from typing import Any, NamedTuple, NoReturn

import gymnasium
import numpy as np
from gymnasium import wrappers
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import concatenate, create_empty_array
from stable_baselines3.common import vec_env

from swarmenv.core.observations import map_observation
from swarmenv.policies import modules
from swarmenv.policies.origin import mark_of
from swarmenv.policies.protocol import ADVICE, Link

HARMLESS = {
    "gymnasium": "AddWhiteNoise Autoreset HumanRendering NormalizeReward ObstructView OrderEnforcing PassiveEnvChecker "
    "RecordEpisodeStatistics RecordVideo RenderCollection TimeLimit ClipReward TransformReward",
    "stable_baselines3": "ClipRewardEnv DummyVecEnv Monitor VecCheckNan VecMonitor VecVideoRecorder",
    "pettingzoo": "AssertOutOfBoundsWrapper OrderEnforcingWrapper aec_to_parallel_wrapper parallel_to_aec_wrapper",
    "supersuit": "ConcatVecEnv MarkovVectorEnv SB3VecEnvWrapper SingleVecEnv "
    "aec_reward_lambda black_death_par gym_reward_lambda",
}
"""By library, the classes that pass observations and actions on as they are. So does any `RewardWrapper`."""
_HARMLESS_NAMES = frozenset(" ".join(HARMLESS.values()).split())


class Training(NamedTuple):
    """What a model's environment was made of."""

    links: list[Link]
    """From the innermost wrapper outwards."""
    space: gymnasium.Space[Any]
    """The observations that the first link took."""
    core: Any
    """The environment inside all wrappers, or its `SubprocVecEnv`. None if that is closed or a pickle left it out."""


def unwrap(env: Any, role: str) -> Training:
    """Take a model's environment apart, or raise ValueError."""
    links: list[Link] = []
    while _library(env) != "swarmenv":
        remote = type(env) is vec_env.SubprocVecEnv
        if remote and (env.closed or env.waiting):
            return Training(links, env.observation_space, None)
        if remote or type(env) is vec_env.DummyVecEnv:
            _check_rows(env)
        if remote:
            break
        inner = _inner(env)
        if not _harmless(env):
            links.insert(0, _link(env, inner, role))
        if inner is None:
            return Training(links, env.observation_space, None)
        env = inner
    return Training(links, _space(env, role), env)


def _library(layer: Any) -> str:
    return type(layer).__module__.partition(".")[0]


def _inner(layer: Any) -> Any:
    """What a wrapper holds; of many environments, the first."""
    held = vars(layer)
    if rows := held.get("envs") or held.get("vec_envs"):
        return rows[0]
    return next(
        (held[name] for name in ("venv", "par_env", "aec_env", "gym_env", "env") if name in held), None
    )


def _space(layer: Any, role: str) -> Any:
    space = layer.observation_space
    return space if isinstance(space, gymnasium.Space) else space(role)


def _harmless(layer: Any) -> bool:
    listed = type(layer).__name__ in HARMLESS.get(_library(layer), "").split()
    return listed or _is_plain(layer, gymnasium.RewardWrapper)


def _is_plain(layer: Any, kind: Any) -> bool:
    """Whether a wrapper is of one of Gymnasium's kinds, and steps and resets as that kind does."""
    return isinstance(layer, kind) and type(layer).step is kind.step and type(layer).reset is kind.reset


def _refuse(name: str, why: str = "which cannot be redone") -> NoReturn:
    raise ValueError(f"the model was trained behind {name}, {why}. To score it as it is, {ADVICE}")


def _check_rows(env: Any) -> None:
    """The first row must stand for all. Of wrappers in other processes, only the names can be read."""
    with modules.LOCK:
        texts, marks = env.env_method("__str__"), list(map(mark_of, env.get_attr("action_space")))
    names = [
        [x for x in re.findall(r"<(\w+)(?=<| instance)", text) if x not in _HARMLESS_NAMES] for text in texts
    ]
    if names.count(names[0]) + marks.count(marks[0]) < 2 * len(texts):
        _refuse(
            "environments that differ in their wrappers, roles, views or variants",
            "so no one of them is its own",
        )
    if type(env) is vec_env.SubprocVecEnv and names[0] != ["GymEnv"]:
        _refuse(
            " and ".join(names[0][:-1] or names[0]), "in another process; set_env can give it a DummyVecEnv"
        )


def _link(wrapper: Any, inner: Any, role: str) -> Link:
    kind, name = type(wrapper), type(wrapper).__name__
    if kind is vec_env.VecNormalize:
        return _plain(wrapper.normalize_obs)
    if kind is vec_env.VecTransposeImage:
        return _plain(wrapper.transpose_observations)
    if kind is vec_env.VecExtractDictObs:
        return _plain(itemgetter(wrapper.key))
    if kind is vec_env.VecFrameStack:
        return Link(partial(_joined_frames, wrapper.stacked_obs), wrapper.stacked_obs.n_stack > 1)
    if kind is wrappers.FrameStackObservation:
        return Link(partial(_stacked_frames, wrapper), wrapper.stack_size > 1)
    if kind is wrappers.NormalizeObservation:
        return _plain(partial(_row_by_row, wrapper))
    if _is_plain(wrapper, gymnasium.ObservationWrapper) and kind is not wrappers.AddRenderObservation:
        own = wrapper.func if kind is wrappers.TransformObservation else wrapper.observation
        return _pure(name, _detached(wrapper), own, inner.observation_space)
    if _library(wrapper) == "supersuit":
        return _supersuit_link(wrapper, inner, role)
    _refuse(name)


def _supersuit_link(wrapper: Any, inner: Any, role: str) -> Link:
    """SuperSuit makes most of its wrappers from a few classes, and a function or a class that tells them apart."""
    if inner is None:  # As with ProcConcatVec.
        _refuse(
            type(wrapper).__name__,
            "in another process; PPO.load(path, env) can give it one with num_cpus=0",
        )
    held, before, after = vars(wrapper), _space(inner, role), _space(wrapper, role)
    function = held.get("change_observation_fn")
    maker = function or held.get("modifier_class") or type(held.get("modifier", wrapper))
    name = getattr(maker, "__qualname__", type(wrapper).__name__).partition(".")[0]
    same_axes = len(before.shape or ()) == len(after.shape or ())
    if function is None:
        if name not in ("frame_stack_v1", "frame_stack_v2") or not same_axes:
            _refuse(f"SuperSuit's {name}")
        axis = int(np.argmax(np.subtract(after.shape, before.shape)))
        count = after.shape[axis] // before.shape[axis]
        stack = SimpleNamespace(n_stack=count, stack_dimension=axis + 1, repeats=name.endswith("v2"))
        return Link(partial(_joined_frames, stack), count > 1)
    arguments = (before, role)[: len(inspect.signature(function).parameters) - 1]
    if name == "agent_indicator_v0" and same_axes:
        return _plain(partial(_appended, function(before.low, *arguments)[..., before.shape[-1] :]))
    twin = SimpleNamespace(observation=lambda seen: function(seen, *arguments), observation_space=after)
    return _pure("SuperSuit's observation_lambda_v0", twin, function, before)


def _detached(wrapper: Any) -> Any:
    """A copy of a wrapper that holds only the spaces of its environment."""
    inner = wrapper.env
    spaces = SimpleNamespace(observation_space=inner.observation_space, action_space=inner.action_space)
    try:
        return copy.deepcopy(
            wrapper, {id(inner): spaces, id(inner.unwrapped): spaces, id(wrapper._cached_spec): None}
        )
    except (TypeError, RuntimeError) as error:
        _refuse(type(wrapper).__name__, f"which cannot be copied ({error})")


def _pure(name: str, wrapper: Any, function: Any, space: Any) -> Link:
    """The link for a wrapper whose `function` must depend on the observation alone, which is tried here."""
    outer = (
        inspect.getclosurevars(function)
        if inspect.isroutine(function) and hasattr(function, "__code__")
        else None
    )
    if outer and any(hasattr(x, "unwrapped") for x in (*outer.nonlocals.values(), *outer.globals.values())):
        _refuse(name, "which reads its environment")
    space = copy.deepcopy(space)
    first, other = space.sample(), space.sample()
    try:
        answers = [copy.deepcopy(wrapper.observation(copy.deepcopy(x))) for x in (first, other, first)]
    except AttributeError as error:
        _refuse(name, f"which reads its environment ({error})")
    if not data_equivalence(answers[0], answers[2], exact=True):
        _refuse(name, "which has memory or draws at random")
    return _plain(partial(_row_by_row, wrapper))


def _plain(function: Callable[[Any], Any]) -> Link:
    return Link(partial(_forgetful, function))


def _forgetful(function: Callable[[Any], Any], seen: Any, starts: np.ndarray, kept: None) -> tuple[Any, None]:
    return function(seen), None


def _row_by_row(wrapper: Any, seen: Any) -> Any:
    if isinstance(wrapper, wrappers.NormalizeObservation):
        wrapper = copy.copy(wrapper)
        wrapper.update_running_mean = False
    rows = len(next(iter(seen.values())) if isinstance(seen, dict) else seen)
    space = wrapper.observation_space
    changed = [wrapper.observation(map_observation(itemgetter(row), seen)) for row in range(rows)]
    empty: Any = create_empty_array(space, rows)
    return concatenate(space, changed, empty)


def _appended(indicator: np.ndarray, seen: np.ndarray) -> np.ndarray:
    return np.concatenate([seen, np.broadcast_to(indicator, (len(seen), *indicator.shape))], -1)


def _joined_frames(stack: Any, seen: Any, starts: np.ndarray, kept: Any) -> tuple[Any, Any]:
    """`VecFrameStack`: frames side by side along an axis, after zeros or, if it `repeats`, the first frame."""
    if isinstance(seen, dict):
        parts = stack.sub_stacked_observations
        frames = {k: _joined_frames(parts[k], x, starts, kept and kept[k])[0] for k, x in seen.items()}
        return frames, frames
    first = seen if getattr(stack, "repeats", False) else np.zeros_like(seen)
    blank = np.concatenate([first] * stack.n_stack, stack.stack_dimension)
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
