"""Reset options: what a user chooses of a scenario, in place of the seed's draw."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, NamedTuple, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from swarmenv.arrays import Array, copy, namespace, to_numpy
from swarmenv.core.catalog import ENTRIES
from swarmenv.core.game import Game, State
from swarmenv.core.options import EnvOptions, SketchSource
from swarmenv.sketch import load_sketch

CAPABILITIES = 5
_MISSPELT = 0.82
"""A key this similar to a reset option is a misspelling of it. A wrapper's "stage" is 0.8 of "state"."""


class ResetOptions(TypedDict, total=False):
    """The `options` of every `reset`. None is the same as leaving a key out.

    A misspelt key, or an option of the constructor, is refused. Other keys are left to wrappers.
    In a batch, each array serves all rows, or has a leading axis with one entry for each.

    Example:
        >>> from swarmenv import markov_v0
        >>> env = markov_v0.parallel_env()
        >>> seen, _ = env.reset(seed=8, options={"sketch": "uavswarm", "state": [0.5] * 11})
        >>> seen["defender"][:3].tolist()
        [0.5, 0.5, 0.5]
    """

    sketch: SketchSource | None
    """The dataset that this episode and the later ones are drawn from, until another is given."""
    defenders: ArrayLike | None
    """(n_defenders, 5) capabilities from 0 to 1, for this episode."""
    attackers: ArrayLike | None
    """(n_attackers, 5) capabilities from 0 to 1, for this episode."""
    state: ArrayLike | None
    """The Markov game's 11 starting coordinates from 0 to 1, for this episode."""
    reset_mask: ArrayLike | None
    """In a batch, a boolean for each row: only those that are true start anew."""


AnyResetOptions: TypeAlias = ResetOptions | Mapping[str, Any] | None


class Start(NamedTuple):
    """Checked reset options."""

    game: Game | None
    """The game on the chosen sketch, if one was chosen."""
    arrays: dict[str, Array]
    """The chosen arrays by key, with a leading axis of rows. One that needs gradients is still a tensor."""

    def applied(self, game: Game, state: State, rows: np.ndarray | slice = slice(None)) -> State:
        """The newly drawn `state` of some rows, with the chosen arrays in it."""
        if not self.arrays:
            return state
        given = {key: game.backend.floats(copy(values[rows])) for key, values in self.arrays.items()}
        if "defenders" in given or "attackers" in given:
            state = game.with_swarms(state, given.get("defenders"), given.get("attackers"))
        return state._replace(
            **{name: given[key] for key, (name, _) in game.start_fields.items() if key in given}
        )


DRAWN = Start(None, {})
"""The start that leaves everything to the seed."""


def check_start(game: Game, options: AnyResetOptions, rows: int = 1) -> Start:
    """What `options` choose for `rows` games. Raises ValueError for a bad value, and changes nothing."""
    if not isinstance(options, Mapping):
        if options is None or (isinstance(options, list | tuple) and not options):
            return DRAWN
        raise ValueError(f"reset options must be a dict or None, not {type(options).__name__}")
    given: Mapping[str, Any] = options
    swarms = {
        "defenders": (game.options.n_defenders, CAPABILITIES),
        "attackers": (game.options.n_attackers, CAPABILITIES),
    }
    shapes: dict[str, tuple[int, ...]] = {}
    shapes |= (swarms if game.has_swarms else {}) | {
        key: shape for key, (_, shape) in game.start_fields.items()
    }
    others = {
        key: f"the {x.game.name} game" for x in ENTRIES.values() if x.built_in for key in x.game.start_fields
    }
    for key, owner in (others | dict.fromkeys(swarms, "games of swarms")).items():
        if given.get(key) is not None and key not in shapes:
            raise ValueError(
                f"the reset option {key!r} belongs to {owner}, and this is {game.options.env_id}"
            )
    _check_keys(game, given, [*shapes, "sketch", "reset_mask"])
    arrays = {
        key: _unit_array(game, key, given[key], shape, rows)
        for key, shape in shapes.items()
        if given.get(key) is not None
    }
    if given.get("sketch") is None:
        return Start(None, arrays)
    sketch = load_sketch(given["sketch"])
    if sketch != game.options.sketch:
        game = type(game)(replace(game.options, sketch=sketch), game.backend)
    return Start(game, arrays)


def _check_keys(game: Game, given: Mapping[str, Any], known: list[str]) -> None:
    for key in (key for key, value in given.items() if key not in known and value is not None):
        if key in (*EnvOptions.__annotations__, *game.own_options, "role", "opponent"):
            raise ValueError(f"{key!r} is no reset option: give it when the environment is made")
        word = str(key).lower()
        shuffled = [name for name in known if sorted(name) == sorted(word)]
        if meant := shuffled or get_close_matches(word, known, 1, _MISSPELT):
            raise ValueError(f"unknown reset option {key!r}; did you mean {meant[0]!r}?")


def _unit_array(game: Game, key: str, given: Array, shape: tuple[int, ...], rows: int) -> Array:
    try:
        values = to_numpy(given)
    except (TypeError, ValueError, RuntimeError):
        values = None
    if values is None or values.dtype.kind not in "fiu":
        raise ValueError(
            f"the reset option {key!r} must be an array of numbers of shape {shape}, not {given!r:.60}"
        )
    if values.shape not in (shape, (1, *shape), (rows, *shape)):
        each = f", or {(rows, *shape)} for one in each row" if rows > 1 else ""
        raise ValueError(f"the reset option {key!r} must have shape {shape}{each}, not {values.shape}")
    inside = (values >= 0) & (values <= 1)
    if not inside.all():
        raise ValueError(f"the reset option {key!r} must lie between 0 and 1, but holds {values[~inside][0]}")
    if getattr(given, "requires_grad", False) and namespace(given).is_grad_enabled():
        if not hasattr(game.backend, "device"):
            raise ValueError(
                f"the reset option {key!r} needs gradients, which only a batch on torch carries: "
                "detach it, or use batch.make with fused=False"
            )
        return given.expand(rows, *shape)
    return np.broadcast_to(values.astype(np.float64), (rows, *shape))
