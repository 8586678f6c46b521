"""The CPU kernels with a variant's numbers of moves and its efforts, against the rules as written."""

import numpy as np
import pytest

from support import close
from swarmenv.backends import Backend
from swarmenv.backends.cpu.backend import FusedBackend, SingleBackend
from swarmenv.endurance.rules import Kernels as Endurance
from swarmenv.formation.cpu import payoffs, single
from swarmenv.formation.rules import Kernels as Formation
from swarmenv.games import endurance_view, markov
from swarmenv.markov.rules import Kernels as Markov

FUSED, SINGLE, PLAIN = FusedBackend(), SingleBackend(), Backend()
COUNTS = [(1, 1), (5, 7), (7, 16), (16, 1), (9, 8), (16, 16)]
ROWS = 37


def placed(counts):
    shapes = (3, 5), (5, 5), (counts[0], 3, 2), (counts[1], 5, 2), (2,)
    rng = np.random.default_rng(counts)
    return [rng.random((ROWS, *shape)) for shape in shapes]


@pytest.mark.parametrize("counts", [*COUNTS, (17, 40)])
@pytest.mark.parametrize("games", [(1, 1), (ROWS, ROWS), (1, ROWS), (ROWS, 1)])
def test_markov_rounds(counts, games):
    rng = np.random.default_rng(counts)
    state, edge = rng.random((ROWS, 11)), rng.normal(0, 0.1, ROWS)
    policies, modes = (rng.random(shape) for shape in zip(games, counts, (6, 5), strict=True))
    moves = (rng.permutation(ROWS + count)[:ROWS] % count for count in counts)
    step = state, edge, policies, modes, *moves
    close(FUSED.kernels(Markov).step_observed(*step), PLAIN.kernels(Markov).step_observed(*step), 1e-5)
    one = [x[:1] for x in step]
    close(SINGLE.kernels(Markov).step(*one), PLAIN.kernels(Markov).step(*one), 1e-12)
    rollout = state, policies[:, -1], modes, rng.integers(2**32, size=(ROWS, 2)), 9, edge
    close(FUSED.kernels(Markov).rollout(*rollout), PLAIN.kernels(Markov).rollout(*rollout), 1e-5)


@pytest.mark.parametrize("counts", [(1, 1), (5, 7), (16, 3)])
@pytest.mark.parametrize(("games", "width"), [(ROWS, 1), (3, 7), (2, 32), (0, 1)])
def test_every_pair_of_markov_moves(counts, games, width):
    rng, (P, M) = np.random.default_rng(counts), counts
    shapes = (width, 11), (P, 6), (M, 5), (11,), (P, M)
    states, policies, modes, slopes, offsets = (rng.random((games, *shape)) for shape in shapes)
    following, utility = markov.transition(
        states[:, None, None], policies[:, :, None, None], modes[:, None, :, None]
    )
    expected = -utility + (following * slopes[:, None, None, None]).sum(-1) + offsets[..., None]
    tables = states, policies, modes
    for kernels in (FUSED.kernels(Markov), PLAIN.kernels(Markov)):
        close(kernels.ahead(*tables, -1.0, slopes, offsets), np.moveaxis(expected, 0, 2), 1e-5)
        close(kernels.held(*tables, 1), np.moveaxis(utility, 0, 2), 1e-5)
    close(FUSED.kernels(Markov).held(*tables, 9), PLAIN.kernels(Markov).held(*tables, 9), 1e-5)


@pytest.mark.parametrize("shape", [(2, 6, 6), (1, 0, 6), (1, 6, 5)])
def test_a_table_that_does_not_fit_is_refused(shape):
    moves = np.zeros((2, 3), int)
    with pytest.raises(ValueError, match="a table must have shape"):
        FUSED.kernels(Markov).step(
            np.zeros((3, 11)), np.zeros(3), np.zeros(shape), np.zeros((1, 6, 5)), *moves
        )


@pytest.mark.parametrize("counts", COUNTS)
@pytest.mark.parametrize(("backend", "tolerance"), [(FUSED, 1e-5), (SINGLE, 1e-12)])
def test_payoffs_and_places(counts, backend, tolerance):
    swarms = placed(counts)
    close(
        backend.kernels(Formation).payoff_matrix(*swarms),
        PLAIN.kernels(Formation).payoff_matrix(*swarms),
        tolerance,
    )
    close(
        backend.kernels(Endurance).payoff_matrix(*swarms, (0.7, 0.3)),
        PLAIN.kernels(Endurance).payoff_matrix(*swarms, (0.7, 0.3)),
        tolerance,
    )
    _, _, xy, _, asset = swarms
    for angle in (None, 7 * xy[..., 0, 0]):
        placing = xy[:1] - 0.5, 0.01 * xy[:, 0], asset, angle
        close(backend.kernels(Formation).place(*placing), PLAIN.kernels(Formation).place(*placing), tolerance)


@pytest.mark.parametrize("rows", [1, 5, 7, 16])
def test_drawn_tables(rows):
    rng = np.random.default_rng(rows)
    drawing = rng.integers(2**32, size=(ROWS, 2)), 9, rng.random((ROWS, 5), np.float32), rows, 0.25
    close(FUSED.perturbed(*drawing), Backend("float32").perturbed(*drawing), 0)


@pytest.mark.parametrize("channels", [3, 13, 33])
def test_images(channels):
    rng, side = np.random.default_rng(channels), 19
    groups = [rng.random((3, 1 + c % 4, 2)) for c in range(channels)]
    weights = [rng.random(group.shape[:2]) for group in groups]
    close(FUSED.image(groups, side, 2.0), PLAIN.image(groups, side, 2.0))
    close(
        FUSED.kernels(Formation).lit_image(groups, weights, side, 2.0),
        PLAIN.kernels(Formation).lit_image(groups, weights, side, 2.0),
    )


@pytest.mark.parametrize("channels", [1, 3, 16, 33])
def test_one_more_channel(channels):
    rng = np.random.default_rng(channels)
    image, levels = (rng.integers(256, size=s, dtype=np.uint8) for s in ((5, 17, 17, channels), (5, 70)))
    layout = rng.integers(70, size=(17, 17))
    close(FUSED.with_channel(image, levels, layout), PLAIN.with_channel(image, levels, layout), 0)


@pytest.mark.parametrize("side", [16, 21, 64])
def test_the_panel_as_one_more_channel(side):
    rng, layout = np.random.default_rng(side), endurance_view.layout(side)
    image, levels = (
        rng.integers(256, size=s, dtype=np.uint8) for s in ((5, side, side, 9), (5, 64 + 2 * side))
    )
    assert (FUSED.with_channel(image, levels, layout) == PLAIN.with_channel(image, levels, layout)).all()


def test_other_efforts_compile_nothing():
    swarms = placed((5, 7))
    for backend, kernel in ((FUSED, payoffs.payoffs), (SINGLE, single.payoffs)):
        backend.kernels(Endurance).payoff_matrix(*swarms, (0.7, 0.3))
        compiled = len(kernel.overloads)
        for efforts in ((1, 0), (0.0, 1.0), (np.float32(5), 0.5)):
            close(
                backend.kernels(Endurance).payoff_matrix(*swarms, efforts),
                PLAIN.kernels(Endurance).payoff_matrix(*swarms, efforts),
                1e-5,
            )
        assert len(kernel.overloads) == compiled
