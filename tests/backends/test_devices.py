"""The torch path: fake CUDA tensors, torch.compile, and real GPUs where there is one."""

import json
import shutil
import sys
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import swarmenv
from fake_cuda import fake_cuda
from support import VARIANTS, close, random_actions
from swarmenv import batch, policies, solvers
from swarmenv.arrays import like
from swarmenv.backends import comparison
from swarmenv.backends.device import COMPILES_FROM, TorchBackend
from swarmenv.solvers import weights

GPUS = [
    pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")),
    pytest.param("mps", marks=pytest.mark.skipif(not torch.mps.is_available(), reason="needs an Apple GPU")),
]
compiles = pytest.mark.skipif(torch.__version__ < COMPILES_FROM, reason="compile=True needs a later torch")


def exercise(env):
    """Everything that a training loop does with device tensors. Returns the results."""
    seen = env.reset(seed=0)[0]
    moves = {
        k: torch.tensor(v).to(env.device) for k, v in random_actions(env, np.random.default_rng(0), 4).items()
    }
    results = [seen, env.step(moves), env.reset(options={"reset_mask": np.arange(4) < 2})[0]]
    results += [env.step(moves) for _ in range(3)]
    env.set_state(env.get_state())
    U = env.payoff_matrix()
    results += [
        U,
        env.equilibrium().value,
        solvers.multiplicative_weights(U, 9),
        solvers.quantal_response(U, 0.5),
    ]
    if env.options.game == "formation":
        results += [env.hotspot().score, env.tuned_screen().security]
    for name in ("uniform", "best-response"):
        results.append(policies.Player(name, "attacker", env.game).move(env.turn()))
    return tuple(results)


@pytest.mark.filterwarnings("ignore:cuda.0 will run the torch rules")
@pytest.mark.parametrize(("env_id", "options"), VARIANTS[2:])
def test_fake_cuda_has_no_device_mismatch_and_reads_no_value(env_id, options):
    with fake_cuda():
        results = exercise(batch.make(env_id, 4, "cuda", **options | {"max_cycles": 2}))
    assert {x.device.type for x in torch.utils._pytree.tree_leaves(results)} == {"cuda"}


@pytest.mark.parametrize(
    "mistake", [lambda x: x + torch.ones(3), lambda x: x[torch.arange(2)], lambda x: bool(x.any())]
)
def test_fake_cuda_catches_mistakes(mistake):
    with fake_cuda(), pytest.raises(RuntimeError, match=r"[dD]evice|local_scalar"):
        mistake(torch.ones(3, device="cuda"))


def test_actions_that_cannot_be_read_give_nan_rewards(monkeypatch):
    monkeypatch.setattr("swarmenv.batch.env.on_host", lambda x: False)
    env = batch.make("Markov-v0", 3, "cpu", fused=False)
    env.reset(seed=0)
    reward = env.step({"defender": torch.tensor([0, 6, 0]), "attacker": torch.tensor([0, 0, -1])})[1]
    assert reward["defender"].isnan().tolist() == [False, True, True]


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_a_missing_gpu_is_named():
    with pytest.raises(RuntimeError, match="device cuda is not available"):
        batch.make("Markov-v0", 2, "cuda")


def compiled_matches_eager(env_id, options, device):
    torch.compiler.reset()
    envs = [batch.make(env_id, 5, device, fused=False, compile=flag, **options) for flag in (True, False)]
    close(*(env.reset(seed=2**40) for env in envs), 1e-5)
    moves = random_actions(envs[0], np.random.default_rng(0), 5)
    for _ in range(3):
        close(*(env.step(moves) for env in envs), 1e-5)
    U = envs[1].payoff_matrix()
    close(solvers.multiplicative_weights(U, 20, compile=True), solvers.multiplicative_weights(U, 20), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "options"), VARIANTS[:1] + VARIANTS[-3:])
@compiles
def test_the_torch_path_traces_as_full_graphs(env_id, options, monkeypatch):
    graphs, compile = [], torch.compile

    def recording(function, *, fullgraph):
        assert fullgraph
        return compile(function, fullgraph=True, backend=lambda graph, _: graphs.append(graph) or graph)

    monkeypatch.setattr(torch, "compile", recording)
    monkeypatch.setattr(weights, "_compiled", weights._compiled.__wrapped__)
    compiled_matches_eager(env_id, options, "cpu")
    assert len(graphs) >= 4  # draw, step, observation and the solver's block


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("g++"), reason="torch's CPU code generator needs a C++ compiler")
@compiles
def test_generated_code_matches_eager():
    torch.compiler.reset()
    envs = [batch.make("Markov-v0", 5, "cpu", fused=False, compile=flag) for flag in (True, False)]
    close(*(env.reset(seed=2**40) for env in envs), 1e-6)
    close(*(env.step({"defender": [0, 1, 2, 3, 4], "attacker": [5, 4, 3, 2, 1]}) for env in envs), 1e-6)


@pytest.mark.parametrize("device", GPUS)
@pytest.mark.parametrize(("env_id", "options"), VARIANTS)
def test_a_gpu_matches_the_cpu(device, env_id, options):
    close(*(exercise(batch.make(env_id, 4, place, **options)) for place in (device, "cpu")), 1e-4)
    close(
        *(swarmenv.evaluate(env_id, episodes=64, device=place, **options).value for place in (device, "cpu")),
        1e-4,
    )


@pytest.mark.parametrize("device", GPUS[:1])
@pytest.mark.parametrize(("env_id", "options"), VARIANTS)
@compiles
def test_a_gpu_compiles(device, env_id, options):
    compiled_matches_eager(env_id, options, device)


@pytest.mark.parametrize("device", GPUS[:1])
@pytest.mark.parametrize(("env_id", "options"), VARIANTS)
def test_a_gpu_waits_only_when_an_episode_ends(device, env_id, options):
    env = batch.make(env_id, 4, device, **options)
    env.reset(seed=0)
    moves = {
        k: torch.tensor(v, device=device) for k, v in random_actions(env, np.random.default_rng(0), 4).items()
    }
    torch.cuda.set_sync_debug_mode("error")
    try:
        for _ in range(env.max_cycles - 1):
            env.step(moves)
        solvers.multiplicative_weights(env.payoff_matrix(), 16)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    reward = env.step(moves)[1]["defender"]
    assert reward.isfinite().all()


class Watching(TorchDispatchMode):
    def __init__(self, check):
        super().__init__()
        self.check = check

    def __torch_dispatch__(self, function, types, args=(), options=None):
        self.check(function, args, options or {})
        return function(*args, **options or {})


@pytest.mark.parametrize("env_id", ["Formation-v0", "Markov-v0", "Endurance-v0"])
def test_the_torch_path_takes_no_outer_product(env_id):
    """On CUDA torch hands that shape of `bmm` to Triton, which fails without a C compiler."""

    def check(function, args, options):
        assert function is not torch.ops.aten.bmm.default or args[0].shape[2] > 1

    with Watching(check):
        batch.make(env_id, 2, "cpu", fused=False, obs_mode="both", n_defenders=1, resolution=16).reset(seed=0)
        for U in (torch.rand(2, 3, 1), torch.rand(2, 1, 3)):
            (
                solvers.exact(U, fused=False),
                solvers.multiplicative_weights(U, 1),
                solvers.quantal_response(U, 0.1),
            )


class TensorFloat32(TorchDispatchMode):
    """Products of float32 matrices keep 10 bits of each factor, as they do on a GPU that is allowed TF32."""

    def __torch_dispatch__(self, function, types, args=(), options=None):
        if function.overloadpacket.__name__ in ("mm", "bmm") and args[0].dtype == torch.float32:
            args = [(x.contiguous().view(torch.int32) & ~0x1FFF).view(torch.float32) for x in args]
        return function(*args, **options or {})


@contextmanager
def tensor_float_32():
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("high")
    try:
        with TensorFloat32():
            yield
    finally:
        torch.set_float32_matmul_precision(before)


@pytest.mark.parametrize("setting", [tensor_float_32, partial(torch.autocast, "cpu", torch.bfloat16)])
def test_the_torch_rules_ignore_the_callers_precision(setting):
    backend = batch.make_backend(fused=False)
    for case in comparison.cases(backend, backend).values():
        with setting():
            found = case.kernel()
        close(found, case.rules(), 1e-6)  # The products are then made in float64, which rounds less.


@pytest.mark.parametrize(("device", "early"), [("mps", False), ("cuda", True)])
def test_only_cuda_copies_a_temporary_without_waiting(device, early, monkeypatch):
    x, asked = torch.zeros(1), []
    monkeypatch.setattr(torch.Tensor, "device", torch.device(device))
    monkeypatch.setattr(torch.Tensor, "to", lambda *_, non_blocking: asked.append(non_blocking))
    like([1.0], x), TorchBackend(torch.device(device)).floats([1.0])
    assert asked == [early, early]


@compiles
def test_a_process_can_compile_any_number_of_environments(monkeypatch):
    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend="eager"))
    with torch._dynamo.config.patch(recompile_limit=1, accumulated_recompile_limit=1):
        for clock in (False, True):
            env = batch.make("Markov-v0", 2, "cpu", compile=True, clock=clock)
            env.set_state(batch_state(clock))
            assert env.observe()["defender"].shape == (2, 11 + 2 * clock)
        for n in (1, 2):
            assert solvers.multiplicative_weights(torch.ones(n, 1), 8, compile=True).value == 1


def test_an_old_torch_says_that_it_cannot_compile(monkeypatch):
    monkeypatch.setattr(torch, "__version__", "2.8.0+cu128")
    with pytest.raises(RuntimeError, match=r"compile=True needs torch 2\.13"):
        batch.make("Markov-v0", 2, "cpu", compile=True)


@pytest.mark.parametrize(
    ("found", "expected", "agrees"),
    [
        ([1e6 + 1, np.nan, np.inf], [1e6, np.nan, np.inf], True),
        ([0.001], [0.0], False),
        ([np.nan], [0.0], False),
        ([0.0], [np.nan], False),
        ([10**6 + 1], [10**6], False),
    ],
)
def test_what_counts_as_agreement(found, expected, agrees):
    assert comparison.Case(lambda: np.array(found), lambda: np.array(expected)).run().agrees == agrees


def batch_state(clock):
    env = batch.make("Markov-v0", 2, "cpu", fused=False, clock=clock)
    env.reset(seed=0)
    return env.get_state()


def test_an_audit_on_the_cpu_mentions_an_idle_gpu(monkeypatch, cli, tmp_path):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    monkeypatch.setattr(torch.mps, "is_available", lambda: False)
    monkeypatch.setattr("swarmenv_audits.runner.run_audit", lambda *_: sys.exit(0))
    for present in (True, False):
        monkeypatch.setattr(torch.cuda, "is_available", lambda answer=present: answer)
        assert ("--device cuda" in cli("audit", "sketch", "--out", tmp_path / "report")[2]) == present


def test_the_doctor_finds_this_machine_well(cli):
    status, out, _ = cli("doctor", "--json")
    found = json.loads(out)
    assert status == 0
    assert torch.__version__.startswith(found["versions"]["torch"])
    assert {"markov: rollout", "exact, 8x8", "image"} <= {
        row["kernel"] for row in found["kernels"] if row["agrees"]
    }
    assert all(row["per_second"] > 0 for row in found["timing"])
