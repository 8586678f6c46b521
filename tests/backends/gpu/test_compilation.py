"""The kernels compile for real GPUs, with no GPU present."""

from importlib.metadata import version

import pytest
import torch

pytest.importorskip("triton")

from triton.backends.compiler import GPUTarget
from triton.compiler import make_backend
from triton.runtime.jit import create_function_from_signature

from support import IDS, sized_variant
from swarmenv import batch
from swarmenv.backends import Backend, comparison
from swarmenv.backends.gpu import matrices, runtime
from swarmenv.backends.gpu.backend import TritonBackend
from swarmenv.batch import rehearsal
from swarmenv.batch.env import TensorEnv
from swarmenv.core.game import make_game
from swarmenv.endurance import rules as endurance
from swarmenv.formation import rules as formation
from swarmenv.formation.gpu import peaks
from swarmenv.markov import rules as markov
from swarmenv_audits.bench import inspection
from swarmenv_audits.bench.census import META, absent_gpu
from swarmenv_audits.experiments import gpu_kernels

pytestmark = [pytest.mark.slow, pytest.mark.skipif(runtime.INTERPRETED, reason="needs Triton's compiler")]


def launches():
    """Every kernel, with its smallest and its largest tiles."""

    def real(*shape):
        return torch.empty(shape, device=META)

    with absent_gpu(True) as (backend, count):
        for kernels in (None, formation.Kernels, markov.Kernels, endurance.Kernels):
            for sizes in ({"n_a": 6, "side": 64, "moves": (4, 4)}, {"n_d": 32, "n_a": 32, "side": 128}):
                for case in comparison.cases(backend, Backend(), kernels, **sizes).values():
                    case.kernel()
        for env_id in ("FormationVaried-v0", "MarkovVaried-v0", "Endurance-v0"):
            env = TensorEnv(make_game(batch.open_game(env_id).options, backend), 5)
            env.reset(seed=0)
            env.step(dict.fromkeys(env.agents, real(5).long()))
        options = batch.open_game("MarkovVaried-v0", variant=sized_variant(16, 1)).options
        make_game(options, backend).scenarios(range(5))
        for size in (4, 8):
            matrices.exact(real(5, size, size), 1e-9)
            matrices.quantal_response(real(5, size, size), 5.0, 1000)
        matrices.exact(real(5, 8, 2), 1e-9)
        matrices.multiplicative_weights(real(5, 4, 4), 768, 0.07)
        peaks.peaks(real(5, 13, 2), real(5, 3, 13), real(13), 64, real(3, 64, 64))
        gpu_kernels.read_rasters(real(5, 32, 2), real(5, 32, 2), 1.0, real(64, 64), real(3, 2, 64, 64), 0.05)
    return count.kernels.values()


@pytest.mark.parametrize("capability", [80, 90])
def test_no_kernel_spills(capability):
    used = [
        (call.kernel.__name__, call.constants, inspection.resources(call, capability)) for call in launches()
    ]
    assert len(used) > 20
    known = {"_raster": 8} if version("triton").startswith("3.4.") and capability == 90 else {}
    assert [one for one in used if one[-1].spilled > known.get(one[0], 0)] == []


def test_a_raster_takes_fewer_exponentials_than_pixels():
    """Each thread's share of two profiles of 16 points, where a sum pixel by pixel takes one a pixel and point."""
    calls = []
    with runtime.diverted(calls.append):
        comparison.cases(TritonBackend(META), Backend(), side=64)["image"].kernel()
    (call,) = calls
    code = inspection.compiled(call, GPUTarget("cuda", 90, 32)).asm["ptx"]
    assert 0 < code.count("ex2.approx") * 32 * call.constants["num_warps"] <= 2 * 64 * 16
    assert "tf32" not in code


def binary(call):
    """What Triton tells a kernel's binaries apart by: argument types, constants, alignment and options."""
    kernel, backend = call.kernel, make_backend(GPUTarget("cuda", 90, 32))
    bind = create_function_from_signature(kernel.signature, kernel.params, backend)
    return kernel.__name__, str(bind(*call.arguments, **call.constants)[1:])


@pytest.mark.parametrize("env_id", IDS)
def test_a_rehearsal_builds_every_binary_that_steps_use(env_id):
    def binaries(work):
        calls = []
        with runtime.diverted(calls.append):
            work()
        return set(map(binary, calls))

    def play():
        env = TensorEnv(game, 4096)
        env.reset(seed=0)
        for _ in range(env.max_cycles + 1):
            env.step(dict.fromkeys(env.agents, torch.empty(4096, dtype=torch.int64, device=META)))

    with absent_gpu(True) as (backend, _):
        game = make_game(batch.open_game(env_id).options, backend)
        assert binaries(play) == binaries(lambda: rehearsal.episode(game)) != set()
