"""The rows of a vector environment as single environments: what `call`, `get_attr` and `set_attr` do."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from gymnasium.utils import seeding

from swarmenv.arrays import to_numpy
from swarmenv.batch.env import Starts
from swarmenv.core.game import map_state
from swarmenv.core.seeds import SPAN, Seed
from swarmenv.core.starts import AnyResetOptions, Start, check_start
from swarmenv.envs.attributes import WRITABLE, FixedOptions, refuse
from swarmenv.envs.base import Snapshot
from swarmenv.policies import Turn

Vector: TypeAlias = Any
"""A `GymVectorEnv`, which imports this module."""

_SHARED = (*WRITABLE, "metadata")


def is_method(env: Vector, name: str) -> bool:
    """Whether a single environment has a method of that name."""
    return name in _METHODS or (name not in _ATTRIBUTES and callable(getattr(type(env.batch), name, None)))


def get(env: Vector, name: str, indices: Iterable[int]) -> list[Any]:
    """An attribute of some rows."""
    rows = _checked(env, indices)
    if name in _ATTRIBUTES:
        return [_ATTRIBUTES[name](env, row) for row in rows]
    if is_method(env, name):
        return [partial(_call_one, env, name, row) for row in rows]
    if name in env.notes and env.notes[name].keys() >= set(rows):
        return [env.notes[name][row] for row in rows]
    if not hasattr(env.batch, name):
        raise AttributeError(f"the environments have no attribute {name!r}")
    return [getattr(env.batch, name)] * len(rows)


def put(env: Vector, name: str, values: Sequence[tuple[int, Any]]) -> None:
    """Set an attribute of some rows, given as (row, value), or refuse and change nothing."""
    rows = _checked(env, (row for row, _ in values))
    given = [value for _, value in values]
    if name == "opponent":
        env.opponents = env.opponents.joined(list(zip(rows, given, strict=True)), env.role, env.batch.game)
    elif name in _SHARED:
        if len(set(rows)) != env.num_envs or any(value != given[0] for value in given):
            raise ValueError(f"all rows share {name}, so it cannot be set for some of them")
        setattr(env, name, given[0])
        env.batch.metadata = env.metadata
    elif name == "role" or hasattr(FixedOptions, name):
        refuse(name)
    elif name in _ATTRIBUTES or name in _METHODS or hasattr(env.batch, name) or hasattr(env, name):
        raise AttributeError(
            f"{name} cannot be set; opponent, {', '.join(_SHARED)} and names of your own can"
        )
    else:
        env.notes.setdefault(name, {}).update(zip(rows, given, strict=True))


def call(
    env: Vector, name: str, indices: Iterable[int], args: Sequence[Any], kwargs: Mapping[str, Any]
) -> list[Any]:
    """A method's result for some rows. A read-out is computed once, for the whole batch."""
    rows = _checked(env, indices)
    if name in _METHODS:
        return _METHODS[name](env, rows, *args, **kwargs)
    if not is_method(env, name):
        return [function(*args, **kwargs) for function in get(env, name, rows)]
    result = _on_host(getattr(env.batch, name)(*args, **kwargs))
    return [_row(result, row, env.num_envs) for row in rows]


def starts(env: Vector, options: Sequence[AnyResetOptions]) -> Starts:
    """The checked reset options of each row. Rows with the same object or sketch name are drawn together."""
    if len(options) != env.num_envs:
        raise ValueError(f"options must be one dict or {env.num_envs} of them, not {len(options)}")
    groups: dict[object, list[int]] = {}
    for row, given in enumerate(options):
        if given:
            named = isinstance(given, Mapping) and len(given) == 1 and isinstance(given.get("sketch"), str)
            groups.setdefault(given["sketch"] if named else id(given), []).append(row)
    return [(_mask(env, rows), _start(env, options[rows[0]])) for rows in groups.values()]


def _start(env: Vector, options: AnyResetOptions) -> Start:
    return check_start(env.batch.game, options, env.num_envs)


def _checked(env: Vector, indices: Iterable[int]) -> list[int]:
    rows = range(env.num_envs)
    return [rows[index] for index in indices]


def _mask(env: Vector, rows: list[int]) -> np.ndarray:
    mask = np.zeros(env.num_envs, bool)
    mask[rows] = True
    return mask


def _mapped(function: Callable[[Any], Any], result: Any) -> Any:
    if isinstance(result, dict):
        return {name: _mapped(function, part) for name, part in result.items()}
    if isinstance(result, tuple):
        parts = [_mapped(function, part) for part in result]
        return type(result)(*parts) if hasattr(result, "_fields") else tuple(parts)
    return function(result) if hasattr(result, "shape") else result


def _on_host(result: Any) -> Any:
    return _mapped(to_numpy, result)


def _row(result: Any, row: int | slice, rows: int) -> Any:
    return _mapped(lambda x: x[row] if x.shape[:1] == (rows,) else x, result)


def _call_one(env: Vector, name: str, row: int, /, *args: Any, **kwargs: Any) -> Any:
    return call(env, name, [row], args, kwargs)[0]


def _seed(env: Vector, row: int) -> int | None:
    seeds = env.batch._seed
    return env.np_random_seed if seeds is None else int(seeds[row]) % SPAN


def _observe(env: Vector, rows: list[int]) -> list[Any]:
    seen = env.observe()
    return [_row(seen, row, env.num_envs) for row in rows]


def _reset(
    env: Vector, rows: list[int], *, seed: Seed | None = None, options: AnyResetOptions = None
) -> list[Any]:
    env.begin(
        None if seed is None else [seed] * env.num_envs, _mask(env, rows), [(None, _start(env, options))]
    )
    masks = env.mask_info()
    return [
        (seen, _row(masks, row, env.num_envs)) for row, seen in zip(rows, _observe(env, rows), strict=True)
    ]


def _step(env: Vector, rows: list[int], *args: Any, **kwargs: Any) -> list[Any]:
    raise ValueError("the rows step together: use the vector environment's own step()")


def _get_state(env: Vector, rows: list[int]) -> list[Snapshot]:
    snapshot = _on_host(env.batch.get_state())
    return [_row(snapshot, slice(row, row + 1), env.num_envs) for row in rows]


def _set_state(env: Vector, rows: list[int], snapshot: Snapshot) -> list[None]:
    env.batch.set_state(snapshot, _mask(env, rows))
    return [None] * len(rows)


def _turn(env: Vector, rows: list[int]) -> list[Turn]:
    turn = env.batch.turn()

    def of(row: slice) -> Turn:
        return Turn(
            turn.game, map_state(lambda x: x[row], turn.state), turn.round[row], turn.rounds_left[row]
        )

    return [of(slice(row, row + 1)) for row in rows]


def _has(env: Vector, rows: list[int], name: str) -> list[bool]:
    everywhere = name in _ATTRIBUTES or name in _METHODS or hasattr(env.batch, name)
    return [everywhere or row in env.notes.get(name, ()) for row in rows]


def _set(env: Vector, rows: list[int], name: str, value: Any, *, force: bool = True) -> list[bool]:
    done = [force or has for has in _has(env, rows, name)]
    put(env, name, [(row, value) for row, wanted in zip(rows, done, strict=True) if wanted])
    return done


_ATTRIBUTES: dict[str, Callable[[Vector, int], Any]] = {
    "observation_space": lambda env, row: env.single_observation_space,
    "action_space": lambda env, row: env.single_action_space,
    "role": lambda env, row: env.role,
    "opponent": lambda env, row: env.opponents.player(row),
    "options": lambda env, row: env.batch._options_of(row),
    "sketch": lambda env, row: env.batch._options_of(row).sketch,
    "spec": lambda env, row: env.spec,
    "np_random_seed": _seed,
    "np_random": lambda env, row: seeding.np_random(_seed(env, row))[0],
}
_METHODS: dict[str, Callable[..., list[Any]]] = {
    "reset": _reset,
    "step": _step,
    "observe": _observe,
    "action_masks": lambda env, rows: list(env.action_masks()[rows]),
    "get_state": _get_state,
    "set_state": _set_state,
    "turn": _turn,
    "render": lambda env, rows: [env.batch.render(row) for row in rows],
    "scene": lambda env, rows: [env.batch.scene(row) for row in rows],
    "has_wrapper_attr": _has,
    "get_wrapper_attr": lambda env, rows, name: get(env, name, rows),
    "set_wrapper_attr": _set,
}
