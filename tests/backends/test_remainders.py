"""The CPU kernels at every remainder of their unrolled loops, lanes and tiles, against the rules as written."""

import numpy as np
import pytest

from support import close
from swarmenv import solvers
from swarmenv.backends import Backend
from swarmenv.backends.cpu.backend import FusedBackend, SingleBackend
from swarmenv.backends.cpu.runtime import WIDTH
from swarmenv.core.catalog import ENV_IDS
from swarmenv.core.game import make_game
from swarmenv.core.options import Options
from swarmenv.formation.rules import Kernels as Formation
from swarmenv.games import hotspot
from swarmenv.markov.rules import Kernels as Markov

FUSED, PLAIN = FusedBackend(), Backend()
ROWS = range(1, 4 * WIDTH + 2)
"""Some kernels take two vectors of rows at a time. This gives each remainder with and without a full pass."""
AGENTS = range(1, WIDTH + 3)


def placed(rows, n_d, n_a, seed, options=((), ())):
    """Capabilities and positions all over their ranges, so that each defender is some attacker's best."""
    shapes = (n_d, 5), (n_a, 5), (*options[0], n_d, 2), (*options[1], n_a, 2), (2,)
    rng = np.random.default_rng(seed)
    return [rng.random((rows, *shape)) for shape in shapes]


def first(rows, arrays):
    return tuple(x[:rows] for x in arrays)


@pytest.mark.parametrize(("backend", "tolerance"), [(FUSED, 1e-5), (SingleBackend(), 1e-12)])
def test_payoffs_at_every_swarm_size(backend, tolerance):
    for n in AGENTS:
        for sizes in ((n, 5), (5, n)):
            one, several = placed(WIDTH + 1, *sizes, n), placed(3, *sizes, n, ((1 + n % 9,), (1 + n % 5,)))
            close(backend.kernels(Formation).outcome(*one), PLAIN.kernels(Formation).outcome(*one), tolerance)
            close(
                backend.kernels(Formation).payoff_matrix(*several),
                PLAIN.kernels(Formation).payoff_matrix(*several),
                tolerance,
            )


def test_payoffs_at_every_batch_size():
    one, several = placed(ROWS[-1], 4, 3, 0), placed(ROWS[-1], 4, 3, 0, ((4,), (4,)))
    outcome, matrix = PLAIN.kernels(Formation).outcome(*one), PLAIN.kernels(Formation).payoff_matrix(*several)
    for rows in ROWS:
        close(tuple(FUSED.kernels(Formation).outcome(*first(rows, one))), first(rows, outcome), 1e-5)
        close(FUSED.kernels(Formation).payoff_matrix(*first(rows, several)), matrix[:rows], 1e-5)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_draws_at_every_swarm_and_batch_size(env_id):
    for n in AGENTS:
        options = Options.create(env_id, n_defenders=n, n_attackers=AGENTS[-n])
        fused, plain = (make_game(options, backend) for backend in (FUSED, PLAIN))
        for rows in (n, WIDTH + n):
            close(
                fused.vector(fused.scenarios(range(rows))), plain.vector(plain.scenarios(range(rows))), 1e-5
            )


@pytest.mark.parametrize("side", range(WIDTH, 3 * WIDTH + 1))
def test_grids_at_every_side(side):
    rng = np.random.default_rng(side)
    groups = [rng.random((2, n, 2)).astype(np.float32) for n in (1, 1 + side % 9, 3)]
    groups[2][:, 0] = 1.0
    wide, extra = (
        [group.astype(float) for group in groups],
        rng.integers(256, size=(2, side, side), dtype=np.uint8),
    )
    close(FUSED.planes(groups, side, 2.0), PLAIN.planes(wide, side, 2.0), 1e-5)
    for copies, more in ((1, None), (1, extra), (3, None)):
        close(FUSED.image(groups * copies, side, 2.0, more), PLAIN.image(wide * copies, side, 2.0, more))

    count = 1 + side % 9
    terms = hotspot.Sources(rng.random((4, count, 2)), rng.random((4, count)), (0.18,) * count)
    terms.xy[:, 0], terms.weight[:3, 0] = (
        [(1, 1), (1, 0), (0, 1), (0.5, 0.5)],
        9,
    )  # The peak is in a last cell.
    found, expected = FUSED.kernels(Formation).peak(terms, side), PLAIN.kernels(Formation).peak(terms, side)
    close(found.score, expected.score, 1e-4)
    close(found.xy[:3], expected.xy[:3], 1e-6)


@pytest.mark.parametrize("shared", [True, False])
def test_markov_rounds_at_every_batch_size(shared):
    rng, count = np.random.default_rng(0), ROWS[-1]
    state, edge, key = (
        rng.random((count, 11)),
        rng.normal(0, 0.1, count),
        rng.integers(2**32, size=(count, 2)),
    )
    policies, modes = (rng.random((1 if shared else count, 6, size)) for size in (6, 5))
    step = state, edge, policies, modes, *rng.integers(6, size=(2, count))
    stepped = PLAIN.kernels(Markov).step_observed(*step)
    for rows in ROWS:
        close(FUSED.kernels(Markov).step_observed(*first(rows, step)), first(rows, stepped), 1e-5)
        rollout = *first(rows, (state, policies[:, 0], modes, key)), 1 + rows % 9, edge[:rows]
        close(FUSED.kernels(Markov).rollout(*rollout), PLAIN.kernels(Markov).rollout(*rollout), 1e-5)


@pytest.mark.parametrize("backend", [FUSED, PLAIN])
@pytest.mark.parametrize("width", [1, 7, WIDTH, 64])
def test_shifted_rows_are_their_slices(backend, width):
    start, end = np.indices((width + 3, width + 3)).reshape(2, -1)
    table = 1 + np.random.default_rng(0).random((len(end), width), np.float32)
    for row, found, a, b in zip(table, backend.shifted(table, start, end), start, end, strict=True):
        assert found.tolist() == [*row[a:b], *[0] * (width - len(row[a:b]))]


def test_solvers_at_every_batch_size_and_step_count():
    games = np.random.default_rng(0).random((ROWS[-1], 4, 4)).astype(np.float32)
    values = solvers.exact(games.astype(float), fused=False).value
    for rows in ROWS:
        close(solvers.exact(games[:rows]).value, values[:rows], 1e-5)
        expected = solvers.multiplicative_weights(games[:rows].astype(float), rows, fused=False)
        close(solvers.multiplicative_weights(games[:rows], rows), expected, 1e-5)
