"""Whether a user's game plays as its solution and its exact scores assume."""

from typing import Any

import numpy as np

from swarmenv.arrays import Array, namespace, to_numpy

SCENARIOS = 256
MOST_ROUNDS = 64
TOLERANCE = 1e-4


def departure(game: Any) -> str | None:
    """How `step` or `value` differs from the game's `model`, in episodes of random moves."""
    kind, generator = type(game), np.random.default_rng(0)
    if kind.__module__.startswith("swarmenv."):
        return None
    owner: Any = next(one for one in kind.__mro__ if "model" in vars(one))
    start = state = game.scenarios(range(SCENARIOS))
    rewards = []
    for _ in range(min(game.options.max_cycles, MOST_ROUNDS)):
        moves = [_random_moves(game, role, generator) for role in ("defender", "attacker")]
        assumed, promised = game.model(state, *moves)
        state, reward, _ = game.step(state, *moves)
        rewards.append(reward)
        if _differ(reward, promised):
            return f"{kind.__name__}.step pays other rewards than the game's solver assumes"
        if assumed is not None and any(map(_differ, state, assumed)):
            return f"{kind.__name__}.step leads to other states than the game's solver assumes"
    earlier = state._replace(**{name: getattr(start, name) for name in game.unseen})
    if game.unseen and any(map(_differ, _parts(game.observe(state)), _parts(game.observe(earlier)))):
        return f"{kind.__name__} shows the state's {' or '.join(game.unseen)}, which the game's solver takes as hidden"
    paid = namespace(rewards[0]).stack(rewards, -1)
    if _differ(game.value(start, paid), owner.value(game, start, paid)):
        return f"{kind.__name__}.value weighs the rewards otherwise than the game's solver assumes"
    return None


def _parts(observation: Any) -> list[Array]:
    return list(observation.values()) if isinstance(observation, dict) else [observation]


def _random_moves(game: Any, role: str, generator: np.random.Generator) -> Array:
    if game.continuous(role):
        return game.backend.floats(generator.uniform(-1, 1, (SCENARIOS, 2)))
    return game.backend.integers(generator.integers(len(game.moves[role]), size=SCENARIOS))


def _differ(a: Array | None, b: Array | None) -> bool:
    if a is None or b is None:
        return a is not b
    return a.shape != b.shape or not np.allclose(to_numpy(a), to_numpy(b), TOLERANCE, TOLERANCE)
