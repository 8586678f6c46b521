"""The kernels compile for real GPUs, with no GPU present."""

import re
import subprocess
from types import SimpleNamespace
from unittest.mock import patch

import pytest
import torch

pytest.importorskip("triton")

import triton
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
from swarmenv.formation.gpu import peaks
from swarmenv_audits.experiments import gpu_kernels

pytestmark = [pytest.mark.slow, pytest.mark.skipif(runtime.INTERPRETED, reason="needs Triton's compiler")]
META = torch.device("meta")


@pytest.fixture
def recorded(monkeypatch):
    """A backend on tensors without memory, and the list that its launches go to."""
    monkeypatch.setattr(rehearsal.ArrayEnv, "_check_actions", lambda *_: None)
    calls = []
    with runtime.diverted(calls.append):
        yield TritonBackend(META, "triton"), calls


def spilled(call, capability, folder):
    """The bytes of local memory that a thread takes, in the binary that a real launch would build."""
    target = GPUTarget("cuda", capability, 32)
    card = SimpleNamespace(
        get_current_device=lambda: target,
        get_current_stream=lambda _: None,
        get_current_target=lambda: target,
    )
    with patch("triton.runtime.jit.driver", SimpleNamespace(active=card)):
        built = call.kernel.warmup(*call.arguments, grid=(call.programs,), **call.constants)
    (folder / "cubin").write_bytes(built.asm["cubin"])
    command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", folder / "cubin"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    stack, local = (int(re.search(rf"\b{name}:(\d+)", report)[1]) for name in ("STACK", "LOCAL"))
    return stack + local


def launch_all(backend):
    """Every kernel, with its smallest and its largest tiles."""

    def real(*shape):
        return torch.empty(shape, device=META)

    for case in comparison.all_cases(backend, Backend(), n_a=6, side=64, moves=(4, 4)).values():
        case.kernel()
    large = comparison.all_cases(backend, Backend(), n_d=32, n_a=32, side=128)
    for name in ("formation: outcome", "formation: payoff_matrix", "image"):
        large[name].kernel()
    for env_id in ("FormationVaried-v0", "MarkovVaried-v0", "Endurance-v0"):
        for options in ({"resolution": 16}, {"obs_mode": "state"}):
            rehearsal.episode(make_game(batch.open_game(env_id, **options).options, backend))
    options = batch.open_game("MarkovVaried-v0", variant=sized_variant(16, 1)).options
    make_game(options, backend).scenarios(range(5))
    for size in (4, 8):
        matrices.exact(real(5, size, size), 1e-9)
        matrices.quantal_response(real(5, size, size), 5.0, 1000)
    matrices.exact(real(5, 8, 2), 1e-9)
    matrices.multiplicative_weights(real(5, 4, 4), 768, 0.07)
    peaks.peaks(real(5, 13, 2), real(5, 3, 13), real(13), 64, real(3, 64, 64))
    gpu_kernels.read_rasters(real(5, 32, 2), real(5, 32, 2), 1.0, real(64, 64), real(3, 2, 64, 64), 0.05)


@pytest.mark.parametrize("capability", [80, 90])
def test_no_kernel_spills(capability, recorded, tmp_path):
    backend, calls = recorded
    launch_all(backend)
    distinct = {binary(call): call for call in calls}.values()
    assert len(distinct) > 20
    used = [(call.kernel.__name__, call.constants, spilled(call, capability, tmp_path)) for call in distinct]
    assert [one for one in used if one[-1]] == []


def binary(call):
    """What Triton tells a kernel's binaries apart by: argument types, constants, alignment and options."""
    kernel, backend = call.kernel, make_backend(GPUTarget("cuda", 90, 32))
    bind = create_function_from_signature(kernel.signature, kernel.params, backend)
    return kernel.__name__, str(bind(*call.arguments, **call.constants)[1:])


@pytest.mark.parametrize("env_id", IDS)
def test_a_rehearsal_builds_every_binary_that_steps_use(env_id, recorded):
    backend, calls = recorded

    def binaries(work):
        calls.clear()
        work()
        return set(map(binary, calls))

    def play():
        env = TensorEnv(game, 4096)
        env.reset(seed=0)
        for _ in range(env.max_cycles + 1):
            env.step(dict.fromkeys(env.agents, torch.empty(4096, dtype=torch.int64, device=META)))

    game = make_game(batch.open_game(env_id).options, backend)
    assert binaries(play) == binaries(lambda: rehearsal.episode(game)) != set()
