"""Playing a few episodes of a user's game, to say in plain words what is wrong with it."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from swarmenv.arrays import to_numpy
from swarmenv.core.options import AGENTS
from swarmenv.core.play import sampler

MOST_ROUNDS = 64
_METHODS = {"action_mask": "action_mask", "terminated": "terminated", "truncated": "terminated"}
"""Keys that have no effect in an info, and the methods that do."""
_checked: set[Any] = set()

Trace = dict[tuple[int, str, int], np.ndarray]
"""What a game gave, by round, method and seed."""


def check_once(game: Any) -> None:
    """The cheap checks, for the first game of its class, ID and observation mode."""
    if (kind := (type(game), game.options.env_id, game.options.obs_mode)) not in _checked:
        _played(game, range(3), 2, lambda problem: warnings.warn(problem, stacklevel=1))
        _checked.add(kind)


def check_fully(game: Any, episodes: int) -> None:
    """Whole episodes, played in one batch, once more, and then one by one."""
    together, again = (_played(game, range(episodes), MOST_ROUNDS, _refuse) for _ in range(2))
    for _, method, _ in _differences(together, again):
        _refuse(f"{method} answers the same arguments in different ways; leave chance to `deal` and `roll`")
    for seed in range(episodes):
        for _, method, _ in _differences(_played(game, [seed], MOST_ROUNDS, _refuse), together):
            _refuse(f"{method} mixes rows: it gives another result for a game alone than for it in a batch")


def _played(game: Any, seeds: Sequence[int], rounds: int, complain: Callable[[str], Any]) -> Trace:
    """Episodes of random legal moves. An observation outside its bounds is a complaint, and other faults raise."""
    backend, trace, alive = game.backend, Trace(), np.array(seeds)

    def note(method: str, values: Any, shape: tuple[int, ...] | None = None, kind: str = "") -> Any:
        name, found = f"{type(game).__name__}.{method}", to_numpy(values)
        wanted = (len(alive), *(found.shape[1:] if shape is None else shape))
        if found.shape != wanted or (kind and found.dtype != kind):
            _refuse(
                f"{name} must be {kind or 'numbers'} of shape {wanted}, not {found.dtype} of shape {found.shape}"
            )
        trace.update({(played, name, seed): row for seed, row in zip(alive, found.copy(), strict=True)})
        return found

    def called(method: str, *arguments: Any) -> Any:
        arrays = [*arguments[0], *arguments[1:]] if method == "step" else list(arguments[0])
        before = [x if x is None else to_numpy(x).tobytes() for x in arrays]
        result = getattr(game, method)(*arguments)
        if before != [x if x is None else to_numpy(x).tobytes() for x in arrays]:
            _refuse(
                f"{type(game).__name__}.{method} changes its argument; return new arrays with `state._replace`"
            )
        return result

    def shown(method: str, state: Any) -> Any:
        if not (hasattr(state, "_fields") and hasattr(state, "key")):
            _refuse(
                f"{type(game).__name__}.{method} must give a state: a named tuple of arrays, with a field `key`"
            )
        for name, field in state._asdict().items():
            if field is not None:
                note(f"{method}'s {name}", field)
        return state

    played, rounds = 0, min(rounds, game.options.max_cycles)
    state = shown("draw", game.draw(backend.integers(alive), backend.integers(0 * alive)))
    state, space = (
        shown("deal", called("deal", state, sampler(backend, state.key, -1))),
        game.observation_space(),
    )
    while True:
        seen, outside = called("observe", state), []
        if isinstance(seen, dict) != isinstance(space, spaces.Dict) or set(AGENTS) <= set(_parts(seen)):
            _refuse(
                f"{type(game).__name__}.observe must fit {space}. Both sides see the same, so none has its own"
            )
        for key, box in _parts(getattr(space, "spaces", space)).items():
            part = note(f"observe{key and f'[{key!r}]'}", _parts(seen)[key], box.shape)
            if isinstance(box, spaces.Box):
                outside += part[~((part >= box.low) & (part <= box.high))].tolist()
        if outside:
            complain(
                f"{type(game).__name__} observes {outside[0]:g}, outside {space}; set the game's `bounds`"
            )
        going = (
            ~note("terminated", game.terminated(state), (), "bool") if played else np.ones(len(alive), bool)
        )
        if played == rounds or not going.any():
            return trace
        rows, alive, played = backend.integers(np.flatnonzero(going)), alive[going], played + 1
        state = type(state)(*(x if x is None else x[rows] for x in state))
        moves, choose = [], sampler(backend, state.key ^ 1, played)
        for role in AGENTS:
            mask = note(
                f"action_mask for the {role}", game.action_mask(state, role), (len(game.moves[role]),), "bool"
            )
            if not mask.any(-1).all():
                _refuse(f"{type(game).__name__}.action_mask leaves the {role} no move in round {played}")
            moves.append(backend.floats(np.zeros((len(alive), 2))) if game.continuous(role) else choose(mask))
        state, reward, info = called("step", state, *moves)
        for key in _METHODS.keys() & info.keys():
            _refuse(
                f"{type(game).__name__}.step's info has {key!r}, to no effect; define the method `{_METHODS[key]}`"
            )
        state, added = called("roll", shown("step", state), sampler(backend, state.key, played - 1))
        if not np.isfinite(note("step's reward", reward, ()) + note("roll's reward", added, ())).all():
            _refuse(f"{type(game).__name__} pays a reward that is not finite")
        for key, values in info.items():
            note(f"step's info[{key!r}]", values)
        shown("roll", state)


def _parts(seen: Any) -> dict[str, Any]:
    return dict(seen) if isinstance(seen, dict) else {"": seen}


def _differences(one: Trace, other: Trace) -> Iterator[tuple[int, str, int]]:
    return (key for key, x in one.items() if not np.allclose(x, other.get(key, np.inf), 1e-5, 1e-6, True))


def _refuse(problem: str) -> None:
    raise ValueError(problem)
