"""Benchmark cases for variants: the kernels take them as data, so only their size should cost time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from swarmenv import batch
from swarmenv.variants import Variant
from swarmenv.variants.fields import MAX_MOVES
from swarmenv_audits.bench.steps import batch_case
from swarmenv_audits.bench.timing import Bench, Case

SLACK = 1.2
"""How much longer than the built-in game's a variant's step may take, for the same work."""
SETTINGS = (
    ("Formation-v0", "raster", 256),
    ("FormationVaried-v0", "options", 256),
    ("Markov-v0", "state", 8192),
    ("MarkovVaried-v0", "state", 8192),
    ("Endurance-v0", "options", 256),
    ("Endurance-v0", "state", 8192),
)
"""An ID, its observation mode, and the batch's rows."""


def variants(bench: Bench) -> Iterator[Case]:
    """Whole episodes of a variant with the built-in numbers of moves, and of the largest.

    A step's work is taken to be the bytes of its state and its observation.
    """
    sizes = {"same counts": _invented(4, 6), f"{MAX_MOVES} a side": _invented(MAX_MOVES, MAX_MOVES)}
    for env_id, mode, rows in SETTINGS:
        built_in = batch_case(bench, env_id, mode, rows, None).ours
        for name, variant in sizes.items():
            growth = _bytes(env_id, obs_mode=mode, variant=variant) / _bytes(env_id, obs_mode=mode)
            case = batch_case(bench, env_id, mode, rows, round(SLACK * growth, 1), variant=variant)
            yield case._replace(
                work=f"variant, {name}, {env_id} {mode}", yardstick="the built-in game", theirs=built_in
            )


def _invented(formations: int, moves: int) -> Variant:
    """Other numbers than ours throughout, with formations about as wide."""
    rng = np.random.default_rng(0)

    def named(count: int, low: Any, high: Any, *shape: int) -> dict[str, Any]:
        return {f"move-{k}": rng.uniform(low, high, shape) for k in range(count)}

    return Variant(
        defender_formations=named(formations, (-0.05, -0.2), (0.2, 0.2), 6, 2),
        attacker_formations=named(formations, (0.35, -0.2), (0.6, 0.2), 6, 2),
        jitter=0.02,
        policies=named(moves, 0.2, 0.8, 6),
        modes=named(moves, 0.2, 0.8, 5),
        effort_shift=0.9,
        low_pressure=0.5,
        stock_share=0.3,
    )


def _bytes(env_id: str, **options: Any) -> int:
    game = batch.open_game(env_id, **options)
    state = game.scenarios(range(1))
    return sum(x.nbytes for x in (*state, game.observe(state)) if x is not None)
