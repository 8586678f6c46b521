"""The kernels in Triton's interpreter, with the blocks that a GPU gets. `test_interpreter` runs this file."""

import numpy as np
import pytest
import torch
from triton.runtime.interpreter import TensorHandle, interpreter_builder

from support import close, lp_value
from swarmenv import solvers
from swarmenv.arrays import pick
from swarmenv.backends import comparison
from swarmenv.backends.base import Backend
from swarmenv.backends.device import TorchBackend
from swarmenv.backends.gpu import draws, fields, images, matrices, panels, runtime
from swarmenv.backends.gpu.backend import TritonBackend
from swarmenv.backends.nested import leaves, refilled
from swarmenv.endurance import rules as endurance
from swarmenv.formation import rules as formation
from swarmenv.formation.gpu import payoffs, peaks, placing
from swarmenv.games import hotspot, raster
from swarmenv.markov import gpu as trajectories
from swarmenv.markov import rules as markov
from swarmenv.sketch.probes import ProbeTables
from swarmenv_audits.experiments import gpu_kernels

CPU = torch.device("cpu")
OURS, PLAIN = TritonBackend(CPU, "triton"), Backend()
FORMATION, MARKOV, ENDURANCE = formation.Kernels, markov.Kernels, endurance.Kernels


class Watch:
    """Checks each address that a launch uses: within an argument, written once at most, and never also read."""

    def __init__(self, monkeypatch, touch=True):
        load, store = interpreter_builder.create_masked_load, interpreter_builder.create_masked_store

        def used(pointers, mask):
            return pointers.data[np.broadcast_to(mask.data, pointers.data.shape)].astype(np.int64)

        def loading(pointers, mask, *rest):
            self.read.append(used(pointers, mask))
            return load(pointers, mask if touch else TensorHandle(mask.data & False, mask.dtype), *rest)

        def storing(pointers, value, mask, *rest):
            self.written.append(used(pointers, mask))
            return store(pointers, value, mask, *rest) if touch else None

        monkeypatch.setattr(interpreter_builder, "create_masked_load", loading)
        monkeypatch.setattr(interpreter_builder, "create_masked_store", storing)

    def run(self, call, sizes=None):
        self.read, self.written = [], []
        runtime.execute(call)
        tensors = [x for x in leaves(call.arguments) if isinstance(x, torch.Tensor)]
        starts = np.array([x.data_ptr() for x in tensors])
        ends = starts + (sizes or [extent(x) for x in tensors])
        read, written = np.unique(np.concatenate(self.read)), np.concatenate(self.written)
        for places in (read, written):
            assert ((places[:, None] >= starts) & (places[:, None] < ends)).any(1).all(), "out of bounds"
        assert len(np.unique(written)) == len(written), "written twice"
        assert sizes or not np.isin(written, read).any(), "read and written"
        return written


def extent(x):
    return x.element_size() * (1 + sum((n - 1) * step for n, step in zip(x.shape, x.stride(), strict=True)))


@pytest.fixture(autouse=True)
def watched(monkeypatch):
    monkeypatch.setattr(runtime, "widen_blocks", False)
    with runtime.diverted(Watch(monkeypatch).run):
        yield


def agree(kernels, names, **sizes):
    cases = comparison.cases(OURS, PLAIN, kernels, **sizes)
    found = {name: cases[name].run() for name in names}
    assert not {name: one for name, one in found.items() if not one.agrees}


@pytest.mark.parametrize(("rows", "n_d", "n_a"), [(1, 1, 1), (16, 8, 8), (3, 6, 5), (1, 32, 33), (1, 67, 2)])
def test_the_formation_kernels(rows, n_d, n_a):
    sizes = {"rows": rows, "n_d": n_d, "n_a": n_a}
    agree(None, ["swarm", "swarm_mean"], **sizes)
    agree(FORMATION, ["place", "place, turned", "outcome", "payoff_matrix"], **sizes)
    if rows < 16:
        agree(ENDURANCE, ["payoff_matrix"], **sizes)


@pytest.mark.parametrize("moves", [(1, 1), (1, 16), (16, 3)])
def test_any_numbers_of_moves(moves):
    sizes = {"rows": 2, "n_d": 3, "n_a": 2, "moves": moves}
    agree(FORMATION, ["place", "place, turned"], **sizes)
    agree(ENDURANCE, ["payoff_matrix, other efforts"], **sizes)
    agree(MARKOV, ["step_observed", "rollout"], **sizes)


@pytest.mark.parametrize(("rows", "moves"), [(1, (1, 16)), (75, (5, 3))])
def test_endurances_rounds(rows, moves):
    agree(None, ["shifted"], rows=rows)
    agree(ENDURANCE, ["step", "levels"], rows=rows, side=16, moves=moves)


def test_34_channels_and_more_points_than_one_product_takes():
    rng = np.random.default_rng(0)
    groups = [rng.random((1, n, 2)) for n in (16, 17, 35, *[1] * 30)]
    extra, heights = rng.integers(256, size=(1, 9, 9), dtype=np.uint8), [0.1 * xy[..., 0] for xy in groups]
    close(OURS.image(groups, 9, 1.0, torch.tensor(extra)), PLAIN.image(groups, 9, 1.0, extra))
    close(
        *(backend.kernels(FORMATION).lit_image(groups[:3], heights[:3], 9, 1.0) for backend in (OURS, PLAIN))
    )


def test_traced_code_looks_up_its_arguments():
    def code(table, index):
        return pick(table, index), pick(table[:, :, 1], index.clip(None, 2)), pick(table[:, :1], 0 * index)

    arguments = torch.rand(7, 5, 2), torch.arange(7) % 5
    close(OURS.rowwise(code, *arguments), code(*arguments), 0)
    with pytest.raises(TypeError, match="only its arguments"):
        OURS.rowwise(lambda table, index: pick(2 * table, index), *arguments)
    found = TritonBackend(CPU).rowwise(lambda table, index: pick(2 * table, index), *arguments)
    close(found, 2 * pick(*arguments), 0)


@pytest.mark.parametrize("rows", [1, 128, 261, 512])
def test_the_kernels_with_a_thread_for_each_row(rows):
    agree(None, ["key", "words", "uniform", "swarm_mean"], rows=rows, n_d=2)
    agree(MARKOV, ["step_observed", "rollout"], rows=rows)
    agree(ENDURANCE, ["step"], rows=rows)


@pytest.mark.parametrize(("rows", "side"), [(4, 16), (5, 16), (1, 21), (1, 64), (1, 70)])
def test_the_field_kernels(rows, side):
    sizes = {"rows": rows, "n_d": 2, "n_a": 1, "side": side}
    agree(None, ["planes", "image", "with_channel"], **sizes)
    agree(FORMATION, ["peak", "lit_image"], **sizes)
    agree(ENDURANCE, ["levels"], **sizes)


@pytest.mark.parametrize(("side", "bandwidth"), [(17, 0.01), (17, 0.05), (20, 0), (33, 100)])
def test_narrow_and_wide_rasters(side, bandwidth):
    xy = np.random.default_rng(side).uniform(-0.1, 1.1, (2, 3, 2)).clip(0, 1).astype(np.float32)
    width = raster.sigma(side, bandwidth)
    close(
        OURS.planes([xy], side, width),
        PLAIN.planes([xy.astype(float)], side, width),
        1e-5 if width > 0.2 else 1e-3,
    )


@pytest.mark.parametrize("bandwidth", [0.01, 0.05, 0, 100])
def test_narrow_and_wide_images(bandwidth):
    groups = list(np.random.default_rng(1).uniform(-0.1, 1.1, (2, 2, 3, 2)).clip(0, 1).astype(np.float32))
    width = raster.sigma(18, bandwidth)
    close(OURS.image(groups, 18, width), PLAIN.image([xy.astype(float) for xy in groups], 18, width))


def test_parts_of_any_layout_and_type_are_joined():
    parts = (
        torch.rand(11, 4, 9)[:, 1],
        torch.arange(11),
        torch.rand(11, 3, 20).mT,
        torch.rand(1, 2).expand(11, 2),
    )
    close(OURS.joined(parts), torch.cat([x.reshape(11, -1) for x in parts], 1), 0)


def test_the_first_of_equal_peaks_wins():
    flat = hotspot.Sources(torch.rand(1, 1, 2), torch.zeros(1, 1), (0.2,))
    assert OURS.kernels(FORMATION).peak(flat, 40).xy.tolist() == [[0, 0]]


def test_several_peaks_over_their_bases():
    xy, weights, bases = torch.rand(2, 3, 2), torch.randn(2, 3, 3), torch.rand(3, 23, 23)
    scales = 0.1, 0.2, 0.3
    field = hotspot.field(hotspot.Sources(torch.stack([xy] * 3, 1), weights, scales), 23)
    close(peaks.peaks(xy, weights, torch.tensor(scales), 23, bases), hotspot.peak(field + bases), 1e-5)


@pytest.mark.parametrize("side", [32, 40])
def test_rasters_are_read_as_the_array_code_reads_them(side):
    d, a, asset, templates = (
        torch.rand(2, 2, 2),
        torch.rand(2, 3, 2),
        torch.rand(side, side),
        torch.rand(3, 2, side, side),
    )
    planes = raster.planes([d, a], side, 2.0)
    v = planes.sum(1) + asset
    expected = [
        (planes[:, None] * templates).sum((2, 3, 4)),
        hotspot.peak(raster.score(planes[:, 0], planes[:, 1], asset)).xy,
        torch.stack(
            [(planes > 0.05).sum((1, 2, 3)) + (asset > 0.05).sum(), v.sum((1, 2)), v.xlogy(v).sum((1, 2))], 1
        ),
    ]
    found = gpu_kernels.read_rasters(d, a, 2.0, asset, templates, 0.05)
    torch.testing.assert_close(found, torch.cat(expected, 1), rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize(
    "shape", [(32, 4, 4), (37, 4, 4), (3, 8, 8), (3, 6, 6), (2, 32, 4), (2, 1, 1), (2, 1, 3)]
)
@pytest.mark.parametrize("degenerate", [False, True])
def test_the_exact_solver_against_a_linear_programme(shape, degenerate):
    rng = np.random.default_rng(0)
    U = rng.integers(3, size=shape).astype(float) if degenerate else 100 * rng.normal(size=shape)
    found = solvers.Solution(*matrices.exact(torch.tensor(U), 1e-9))
    close(found.value, np.array([lp_value(game) for game in U]), 1e-7)
    close(
        (solvers.nash_conv(U, found.row.numpy(), found.col.numpy()), found.gap), (np.zeros(len(U)),) * 2, 1e-8
    )


def test_the_exact_solver_tries_again_and_else_gives_nan():
    U = np.random.default_rng(0).normal(size=(32, 4, 4))
    U[:16, 3], U[16:, :2, 0] = -1e9, -1e12
    row, col, value, _ = (x.numpy() for x in matrices.exact(torch.tensor(U), 1e-9))
    close(value[:16], np.array([lp_value(game[:3]) for game in U[:16]]), 1e-7)
    solved = ~np.isnan(value)
    assert not solved.all() and np.isnan(row[~solved]).all()
    assert solvers.nash_conv(U, row, col)[solved].max() < 1e-4
    assert solvers.exact(U, fused="triton").gap.max() < 1e-9


@pytest.mark.parametrize(
    ("shape", "dtype", "tolerance"),
    [((32, 4, 4), torch.float32, 1e-6), ((37, 3, 2), torch.float64, 1e-12), ((3, 6, 9), torch.float16, 2e-3)],
)
def test_multiplicative_weights(shape, dtype, tolerance):
    U = torch.rand(shape, generator=torch.Generator().manual_seed(0)).to(dtype).mT
    found = matrices.multiplicative_weights(U, 9, 0.7)
    assert {x.dtype for x in found} == {dtype}
    close(found, solvers.multiplicative_weights(U.double(), 9, 0.7, fused=False), tolerance)


@pytest.mark.parametrize(("shape", "strength"), [((5, 3, 4), 50.0), ((2, 5, 2), 1e3), ((1, 1, 1), 0.0)])
def test_quantal_response(shape, strength):
    U = np.random.default_rng(0).random(shape)
    close(solvers.quantal_response(U, strength, fused="triton"), solvers.quantal_response(U, strength), 1e-9)
    assert matrices.quantal_response(torch.tensor(U), 1e4, 0)[0].isnan().all()


def test_a_nan_is_never_hidden():
    U = torch.full((1, 4, 4), 0.5)
    U[0, 1, 2] = torch.nan
    assert all(x.isnan().all() for x in matrices.exact(U, 1e-9)[2:])
    step = torch.rand(3, 11), torch.zeros(3), torch.rand(1, 6, 6), torch.rand(1, 6, 5)
    moves = torch.tensor([-1, 6, 5]), torch.tensor([0, 0, 10**12])
    assert OURS.kernels(MARKOV).step(*step, *moves)[1].isnan().tolist() == [False, True, True]


def test_inputs_of_the_wrong_size_are_refused():
    with pytest.raises(ValueError, match="shape"):
        OURS.kernels(FORMATION).outcome(
            torch.rand(3, 2, 5),
            torch.rand(3, 2, 5),
            torch.rand(2, 2, 2),
            torch.rand(3, 2, 2),
            torch.rand(3, 2),
        )


def huge_calls():
    """Calls whose last rows lie beyond 2**31 elements, on tensors without memory."""
    B, on_meta = 2**31 + 3, TritonBackend(torch.device("meta"))

    def real(*shape, dtype=torch.float32):
        return torch.empty(shape, dtype=dtype, device="meta")

    def whole(*shape):
        return real(*shape, dtype=torch.int64)

    few, key, tables = (
        2**28 + 1,
        whole(B, 2),
        ProbeTables(real(2**20, dtype=torch.uint8), real(100), real(4096), None),
    )
    placed = real(few, 2, 5), real(few, 2, 5), real(few, 4, 2, 2), real(few, 4, 2, 2), real(few, 2)
    yield lambda: on_meta.key(whole(B), whole(B))
    yield lambda: draws.words(key, 0, 2, torch.int64)
    yield lambda: draws.swarm(tables, key, 0, 2)
    yield lambda: draws.swarm_mean(tables, key, 0, 2)
    yield lambda: placing.place(real(B, 2, 2, 2), real(B, 2, 2), real(B, 2), real(B, 2))
    yield lambda: payoffs.matrix(*placed, efforts=(0.6, 0.35))
    yield lambda: payoffs.outcome(real(B, 2, 5), real(B, 2, 5), real(B, 2, 2), real(B, 2, 2), real(B, 2))
    yield lambda: images.image(
        real(few, 3, 2), whole(3), 16, 1.0, real(few, 16, 16, dtype=torch.uint8), real(few, 3)
    )
    yield lambda: panels.joined([real(few, 3, 2), real(few, 9)])
    yield lambda: on_meta.kernels(ENDURANCE).vector(
        [real(few, 9)], real(few, 64), whole(few), whole(few), whole(few, 2)
    )
    yield lambda: panels.shifted(real(few, 64), whole(few), whole(few))
    yield lambda: on_meta.kernels(ENDURANCE).levels(real(few, 64), whole(few), whole(few), whole(few, 2), 16)
    yield lambda: panels.with_channel(
        real(few, 16, 16, 9, dtype=torch.uint8), real(few, 96, dtype=torch.uint8), whole(16, 16)
    )
    yield lambda: fields.planes(real(few, 3, 2), whole(3), 16, 1.0)
    yield lambda: peaks.peaks(real(2**30 + 1, 2, 2), real(2**30 + 1, 3, 2), real(2), 16)
    yield lambda: trajectories.step(
        [real(B, 11), real(B), real(B, 6, 6), real(B, 6, 5)], whole(B), whole(B), True
    )
    yield lambda: trajectories.rollout(real(B, 11), real(B, 6), real(B, 6, 5), key, real(1), None)
    yield lambda: matrices.exact(real(2**30, 4, 4), 1e-9)
    yield lambda: matrices.multiplicative_weights(real(2**30, 4, 4), 1, 0.1)
    yield lambda: gpu_kernels.read_rasters(
        real(few, 2, 2), real(few, 2, 2), 1.0, real(16, 16), real(3, 2, 16, 16), 0.1
    )


@pytest.mark.parametrize("call", list(huge_calls()))
def test_offsets_past_two_to_the_31(call, monkeypatch):
    """The last program runs with nothing read or written, and must aim at the very end of an output."""
    monkeypatch.undo()
    monkeypatch.setattr(runtime, "widen_blocks", False)
    watch, launches = Watch(monkeypatch, touch=False), []
    with runtime.diverted(launches.append):
        call()
    for launch in launches:
        assert launch.programs < 2**31
        last = launch.programs - 1
        monkeypatch.setattr(interpreter_builder, "set_grid_idx", lambda *_, at=last: set_program(at))
        given = leaves(launch.arguments)
        small = [torch.empty(1, dtype=x.dtype) if torch.is_tensor(x) else x for x in given]
        sizes = [extent(x) for x in given if torch.is_tensor(x)]
        arguments = refilled(launch.arguments, iter(small))
        written = watch.run(launch._replace(programs=1, arguments=arguments), sizes)
        tensors = (x for x in small if torch.is_tensor(x))
        assert any(
            x.data_ptr() + size - x.element_size() in written for x, size in zip(tensors, sizes, strict=True)
        )


def set_program(index):
    interpreter_builder.grid_idx = index, 0, 0


def test_traced_code_agrees_with_torch():
    table, shift = torch.rand(7, 2), torch.rand(2)

    def code(index, x, power):
        xp = np if not isinstance(x, torch.Tensor) else torch
        mixed = xp.where(x > 0, xp.cos(9 * x), xp.sin(9 * x)).clip(-0.9, 0.9) + shift
        return (
            table[index, ...] * mixed**power,
            None,
            (index // 4, index % 4),
            (abs(x) < 1).all(-1),
            x.mean(1),
        )

    arguments = torch.arange(-7, 7), torch.randn(14, 2), 2
    close(OURS.rowwise(code, *arguments), TorchBackend(CPU).rowwise(code, *arguments), 1e-5)
