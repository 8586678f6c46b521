"""The check on a state that a user hands to `set_state`."""

from typing import Any

import numpy as np

from swarmenv.arrays import Array, copy, namespace, on_host, to_numpy
from swarmenv.core.game import Game, State


def checked_state(game: Game, state: Any, rows: int) -> State:
    """A copy of the state in the game's own arrays. Raises ValueError if it is no state of `rows` such games."""
    model, fields = game.scenarios(range(1)), []
    if type(state) is not type(model):
        raise ValueError(f"set_state needs a snapshot that get_state made for {game.options.env_id}")
    for name, given, expected in zip(model._fields, state, model, strict=True):
        shapes = [x if x is None else tuple(np.shape(x)) for x in (given, expected)]
        wanted = None if shapes[1] is None else (rows, *shapes[1][1:])
        if shapes[0] != wanted and not (given is None and name in game.derived):
            raise ValueError(f"the snapshot's {name} has shape {shapes[0]}, and here it must be {wanted}")
        if given is not None:
            given, kind = to_numpy(given) if namespace(expected) is np else given, str(expected.dtype)
            given = copy((game.backend.floats if "float" in kind else game.backend.integers)(given))
            if on_host(given):  # Reading values on a GPU would wait for it.
                _check_range(game, name, given)
            given = given > 0 if "bool" in kind else given
        fields.append(given)
    return type(model)(*fields)


def _check_range(game: Game, name: str, values: Array) -> None:
    low, high = game.ranges.get(name, game.usual_range)
    if not ((values >= low) & (values <= high)).all():
        raise ValueError(f"the snapshot's {name} must lie between {low} and {high}")
    for side, (role, names) in enumerate(game.moves.items() if name in game.move_pairs else ()):
        if (values[:, side] >= len(names)).any():
            raise ValueError(f"the snapshot's {name} must lie between 0 and {len(names) - 1} for the {role}")
