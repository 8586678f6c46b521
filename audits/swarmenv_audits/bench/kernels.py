"""Benchmark cases that justify each CPU kernel: it must be twice as fast as the rules as written, on torch."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

from swarmenv import batch, solvers
from swarmenv_audits.bench.timing import Bench, Case, Job, Side, largest_difference


def _draw(game: Any, state: Any, _: Any) -> Any:
    return game.scenarios(range(len(state.key)))


# For each kernel: an ID, the batch sizes to try, and the work on a game, its state and a call for its matrices.
_WORK: dict[str, tuple[str, tuple[int, ...], Callable[[Any, Any, Any], Any]]] = {
    "draw": ("Formation-v0", (4096, 16384), _draw),
    "varied draw": ("FormationVaried-v0", (4096, 16384), _draw),
    "Markov draw": ("Markov-v0", (4096, 16384), _draw),
    "payoffs": ("Formation-v0", (1024, 8192), lambda game, state, _: game.matrix(state)),
    "raster": ("Formation-v0", (64, 512), lambda game, state, _: game.image(state)),
    "gauges": ("Markov-v0", (64, 512), lambda game, state, _: game.kernels.gauges(state.coordinates, 64)),
    "Markov tables": ("MarkovVaried-v0", (4096, 16384), _draw),
    "Endurance draw": ("Endurance-v0", (1024, 4096), _draw),
    "matchups": ("Endurance-v0", (64, 512), lambda game, state, _: game.formation.matchups(state)),
    "Endurance panel": ("Endurance-v0", (64, 512), lambda game, state, _: game.image(state)),
    "stakes to come": ("Endurance-v0", (1024, 16384), lambda game, state, _: game.upcoming(state)),
    "Endurance step": (
        "Endurance-v0",
        (1024, 16384),
        lambda game, s, _: game.step(s, s.round, s.round + 5)[1],
    ),
    "Endurance state": ("Endurance-v0", (1024, 16384), lambda game, state, _: game.vector(state)),
    "hotspot": ("Formation-v0", (32, 256), lambda game, state, _: game.hotspot(state).score),
    "Markov step": (
        "Markov-v0",
        (16384, 65536),
        lambda game, s, _: game.step(s, s.policy + 1, s.mode + 2)[1],
    ),
    "rollout": ("Markov-v0", (16384, 65536), lambda game, state, _: game.rollout(state, 5, 8).value),
    "MW": (
        "Formation-v0",
        (1024, 8192),
        lambda game, _, U: solvers.multiplicative_weights(U(), 64, fused=_fused(game)),
    ),
    "simplex": (
        "FormationVaried-v0",
        (1024, 8192),
        lambda game, _, U: solvers.exact(U(), fused=_fused(game)).value,
    ),
}
_BYTES = ("raster", "gauges", "matchups", "Endurance panel")


def _fused(game: Any) -> bool:
    return not game.backend.pairwise


def _prepare(env_id: str, work: Callable[..., Any], fused: bool, size: int) -> Job:
    game = batch.open_game(env_id, fused=fused)
    state = game.scenarios(range(size))
    return partial(work, game, state, cache(partial(game.matrix, state))), size


def _difference(ours: Side, theirs: Side) -> float:
    return largest_difference(ours.prepare(64)[0](), theirs.prepare(64)[0]())


def kernels(_: Bench) -> Iterator[Case]:
    """Every kernel, at 6v6."""
    for name, (env_id, sizes, work) in _WORK.items():
        ours, theirs = (Side(partial(_prepare, env_id, work, fused), sizes) for fused in (True, False))
        check = partial(_difference, ours, theirs)
        tolerance = 1 if name in _BYTES else 1e-5
        yield Case(f"kernel: {name}", "row", ours, "rules on torch", theirs, 2, check, tolerance)
