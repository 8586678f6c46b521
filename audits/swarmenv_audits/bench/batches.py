"""Benchmark cases for solvers, rollouts and images."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.optimize import linprog

from swarmenv import hashing, solvers
from swarmenv.arrays import to_numpy
from swarmenv.batch import open_game
from swarmenv.core.game import make_game
from swarmenv.evaluation import evaluate
from swarmenv.games import markov
from swarmenv_audits.bench import plain
from swarmenv_audits.bench.timing import Bench, Case, Job, Side, largest_difference

STEPS = 768
PLAIN = "plain torch"
_SOLVED = (
    ("Endurance-v0", 24, 5),
    ("Markov-v0", 24, 50),
    ("MarkovVaried-v0", 24, 50),
    ("MarkovVaried-v0", 4, 50),
)
"""An ID, its rounds, and the milliseconds that solving one scenario may take."""


def mw(bench: Bench) -> Iterator[Case]:
    """Multiplicative weights alone."""
    solve = partial(solvers.multiplicative_weights, steps=STEPS, compile=bench.compile)
    yardstick = partial(plain.multiplicative_weights, steps=STEPS)

    def side(function: Any, *sizes: int) -> Side:
        return Side(lambda size: (partial(function, _matrices(bench, size)), size), bench.sizes(*sizes))

    def difference() -> float:
        ours = solve(U := _matrices(bench, 256))
        return largest_difference((ours.row, ours.col, ours.gap), yardstick(U))

    ours, theirs = side(solve, 65536), side(yardstick, 1024, 4096, 16384, 32768)
    yield Case(f"MW, {STEPS} steps", "game", ours, PLAIN, theirs, 60, difference, 1e-4)


def games(bench: Bench) -> Iterator[Case]:
    """Draw, payoffs and multiplicative weights, at four swarm sizes."""
    for n in (6, 8, 16, 32):
        ours, theirs = _audit(bench, n), _plain_audit(bench, n)
        yield Case(
            f"game audit, {n}v{n}",
            "game",
            Side(partial(_over_seeds, ours), bench.sizes(4096, 16384)),
            PLAIN,
            Side(partial(_over_seeds, theirs), bench.sizes(1024, 4096, 16384)[: 2 if n > 16 else None]),
            40,
            lambda ours=ours, theirs=theirs: largest_difference(ours(range(64)), theirs(range(64))),  # type: ignore[misc]
            1e-4,
        )


def exact(bench: Bench) -> Iterator[Case]:
    """The exact solver, on games of which most have a mixed equilibrium."""

    def highs(games: np.ndarray) -> np.ndarray:
        return np.array([_linear_program(U) for U in games])

    wide = bench.device.type != "mps"
    games = partial(
        _matrices, bench, env_id="FormationVaried-v0", dtype=torch.float64 if wide else torch.float32
    )
    yield Case(
        "exact 4x4 equilibrium",
        "game",
        Side(lambda size: (partial(solvers.exact, games(size)), size), bench.sizes(65536)),
        "SciPy HiGHS",
        Side(lambda size: (partial(highs, to_numpy(games(size))), size), (64,)),
        1000,
        lambda: largest_difference(solvers.exact(games(64)).value, highs(to_numpy(games(64)))),
        1e-7 if wide else 1e-4,
    )


def minimax(bench: Bench) -> Iterator[Case]:
    """Endurance's induction; the Markov game's fit over 24 rounds, its tree over 4, and its search."""
    for env_id, rounds, limit in _SOLVED:
        ours = Side(partial(_solving, bench.game(env_id), rounds), (1, 16))
        yield Case(f"solve {env_id}, {rounds} rounds", "scenario", ours, f"{limit} ms", limit / 1000, 1)

    def searching(count: int) -> Job:
        return partial(evaluate, "MarkovVaried-v0", episodes=count, solved=count, device=bench.device), count

    yield Case("worst case in MarkovVaried-v0", "scenario", Side(searching, (32,)), "12 ms", 0.012, 1)


def rollouts(bench: Bench) -> Iterator[Case]:
    """A fixed policy against random modes."""
    game = bench.game("Markov-v0")
    eager: Any = open_game("Markov-v0", bench.device, fused=False)
    modes = eager.backend.floats(markov.MODES)

    def theirs(size: int) -> Job:
        state, source = eager.scenarios(range(size)), torch.Generator(bench.device).manual_seed(0)
        start = state.coordinates, eager.tables(state)[0][:, 5], modes
        draw = partial(torch.randint, 6, (size,), generator=source, device=bench.device)
        return lambda: plain.rollout(*start, (draw() for _ in range(32))), size

    def difference() -> float:
        state = eager.scenarios(range(256))
        choices = hashing.choice(eager.backend.words(state.key, hashing.MOVES, 64)[:, 1::2], 6).T
        expected = plain.rollout(state.coordinates, eager.tables(state)[0][:, 5], modes, choices)
        return largest_difference(ours(256)[0](), expected)

    def ours(size: int) -> Job:
        return partial(game.rollout, game.scenarios(range(size)), 5, 32), size

    yield Case(
        "Markov rollouts, 32 rounds",
        "trajectory",
        Side(ours, bench.sizes(65536)),
        PLAIN,
        Side(theirs, bench.sizes(8192, 32768, 65536, 131072)),
        25,
        difference,
    )


def raster(bench: Bench) -> Iterator[Case]:
    """Observations of 32v32 games, as bytes."""
    for side, target in ((32, 50), (128, 150)):
        options: dict[str, Any] = {"n_defenders": 32, "n_attackers": 32, "resolution": side}
        game = bench.game("Formation-v0", **options)
        eager = open_game("Formation-v0", bench.device, fused=False, **options)
        ours = partial(
            _images,
            game,
            lambda groups, game=game, side=side: game.backend.image(groups, side, game.width),
        )
        theirs = partial(_images, eager, partial(plain.raster, side=side))
        yield Case(
            f"raster, 32v32 at {side}",
            "image",
            Side(ours, bench.sizes(2**22 // side**2, 2**24 // side**2)),
            PLAIN,
            Side(theirs, bench.sizes(*(2**k // side**2 for k in (14, 16, 18, 20)))),
            target,
            lambda ours=ours, theirs=theirs: largest_difference(ours(8)[0](), theirs(8)[0]()),  # type: ignore[misc]
            1,
        )


def _matrices(bench: Bench, size: int, env_id: str = "Formation-v0", dtype: Any = None) -> torch.Tensor:
    game = open_game(env_id, bench.device)
    return torch.as_tensor(game.matrix(game.scenarios(range(size))), dtype=dtype)


def _audit(bench: Bench, n: int) -> Any:
    game = bench.game("Formation-v0", n_defenders=n, n_attackers=n)
    matrix = game.backend.compiled(game.matrix)

    def audit(seeds: range) -> Any:
        found = solvers.multiplicative_weights(matrix(game.scenarios(seeds)), STEPS, compile=bench.compile)
        return found.row, found.col, found.gap

    return audit


def _plain_audit(bench: Bench, n: int) -> Any:
    game: Any = open_game("Formation-v0", bench.device, fused=False, n_defenders=n, n_attackers=n)
    # On the CPU the payoffs are fastest in pieces that fit the cache, and the solver on the whole batch.
    piece = 2**16 // n**2 if bench.device.type == "cpu" else 2**24 // n**2

    def audit(seeds: range) -> Any:
        s = game.scenarios(seeds)
        parts = (s.defenders, s.attackers, s.defender_options, s.attacker_options, s.asset)
        U = [plain.payoff_matrix(*part) for part in zip(*(x.split(piece) for x in parts), strict=True)]
        return plain.multiplicative_weights(torch.cat(U), STEPS)

    return audit


def _solving(game: Any, rounds: int, size: int) -> Job:
    """Each call makes a new game, since a game remembers its latest solution and its fits."""
    state = game.scenarios(range(size))
    return lambda: make_game(game.options, game.backend).solve(state, rounds), size


def _over_seeds(function: Any, size: int) -> Job:
    return partial(function, range(size)), size


def _images(game: Any, draw: Any, size: int) -> Job:
    defenders, attackers, asset = game.positions(game.scenarios(range(size)))
    return partial(draw, [defenders, attackers, asset[:, None]]), size


def _linear_program(U: np.ndarray) -> float:
    """The game's value: the largest v with row U >= v in every column."""
    limits, total = np.c_[-U.T, np.ones(4)], [[1, 1, 1, 1, 0]]
    return -linprog(
        [0, 0, 0, 0, -1], limits, np.zeros(4), total, [1], [(0, 1)] * 4 + [(None, None)], "highs"
    ).fun
