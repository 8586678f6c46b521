"""A short episode on a GPU's kernels and on the torch rules, before a batch is handed out.

Triton builds a binary for each size and layout of a kernel's arguments. Playing the game itself checks the very
binaries that its steps will run, whatever its options or variant.
"""

from typing import Any

import numpy as np

from swarmenv.backends import make_backend
from swarmenv.backends.comparison import Case
from swarmenv.backends.gpu import availability
from swarmenv.batch.env import ArrayEnv
from swarmenv.core.game import Game, make_game
from swarmenv.core.options import AGENTS

DEVICES = ("cuda",)
"""Triton's interpreter is too slow to rehearse in."""
ROWS, ROUNDS = 5, 2
TOLERANCE = 1e-3
"""Wider than for one kernel, since errors add up along an episode and any options may be in use."""


def rehearse(game: Game) -> None:
    """If a game runs on CUDA kernels that play it wrongly, give them up: with a warning, or for "triton" an error."""
    backend: Any = game.backend
    if backend.kind == "gpu" and backend.device.type in DEVICES:
        availability.attempt(backend.device, backend.fused, lambda: _compare(game))


def episode(game: Game) -> list[Any]:
    """The arrays that a small batch gives, from its reset to the start of its next episode."""
    env: ArrayEnv[Any] = ArrayEnv(game, ROWS)
    env.render_mode, env.max_cycles = None, min(ROUNDS, env.max_cycles)
    rng, backend, found = np.random.default_rng(0), game.backend, [env.reset(seed=0)[0]]
    moves = {
        agent: backend.floats(rng.uniform(-1, 1, (ROWS, 2)))
        if game.continuous(agent)
        else backend.integers(rng.integers(len(game.moves[agent]), size=ROWS))
        for agent in AGENTS
    }
    for _ in range(env.max_cycles):
        found += env.step(moves)
    return [_listed(part) for part in found]


def _compare(game: Game) -> None:
    backend: Any = game.backend
    rules = make_game(game.options, make_backend(backend.device, fused=False))
    found = Case(lambda: episode(game), lambda: episode(rules)).run(TOLERANCE)
    if not found.agrees:
        raise availability.KernelError(
            f"the kernels play {game.options.env_id} otherwise than the torch rules, by {found.difference:.2g}"
        )


def _listed(x: Any) -> Any:
    return [_listed(part) for part in x.values()] if isinstance(x, dict) else x
