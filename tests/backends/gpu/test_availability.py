"""When the kernels are refused, and what users are told."""

import sys
import warnings
from importlib.util import find_spec

import numpy as np
import pytest
import torch

from fake_cuda import fake_cuda
from swarmenv import batch, solvers
from swarmenv.backends.gpu import availability
from swarmenv.formation.rules import Kernels
from swarmenv.games import formation

needs_triton = pytest.mark.skipif(not find_spec("triton"), reason="needs Triton")


@pytest.fixture(autouse=True)
def first_use(monkeypatch):
    for name, value in (("_refused", {}), ("_warned", set())):
        monkeypatch.setattr(availability, name, value)


def warnings_on_cuda():
    """Use every entry point twice, with the default `fused`."""
    with warnings.catch_warnings(record=True, action="always") as caught, fake_cuda():
        for _ in range(2):
            env = batch.make("Markov-v0", 2, "cuda")
            assert env.reset(seed=0)[0]["defender"].is_cuda
            assert solvers.exact(torch.ones(2, 1, 2, device="cuda")).value.is_cuda
    return [str(one.message) for one in caught if one.category is RuntimeWarning]


def test_without_triton_cuda_warns_once_and_takes_the_rules(monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    (message,) = warnings_on_cuda()
    assert "Triton is missing" in message
    with pytest.raises(RuntimeError, match="Triton is missing"):
        batch.make("Markov-v0", 2, "cpu", fused="triton")


@needs_triton
def test_a_kernel_that_fails_to_build_later_gives_way_to_the_rules():
    from swarmenv.backends.gpu import runtime
    from swarmenv.backends.gpu.backend import TritonBackend

    def fail(call):
        raise availability.KernelError("no compiler")

    cpu, seeds = torch.device("cpu"), torch.arange(3)
    with runtime.diverted(fail):
        with pytest.raises(RuntimeError, match="no compiler"):
            TritonBackend(cpu, "triton").key(seeds, seeds)
        with pytest.warns(RuntimeWarning, match="no compiler") as caught:
            keys = [TritonBackend(cpu).key(seeds, seeds) for _ in range(2)]
    assert len(caught) == 1
    assert torch.equal(keys[0], batch.make_backend(fused=False).key(seeds, seeds))


@needs_triton
@pytest.mark.parametrize(
    "call",
    [
        lambda: batch.make("Markov-v0", 2, "cpu", fused="triton"),
        lambda: batch.open_game("Formation-v0", fused="triton"),
        lambda: solvers.exact(np.eye(4), fused="triton"),
        lambda: solvers.multiplicative_weights(torch.eye(4), fused="triton"),
    ],
)
def test_insisting_on_a_cpu_names_the_interpreter(call, monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with pytest.raises(RuntimeError, match="TRITON_INTERPRET=1"):
        call()


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: batch.make("Markov-v0", 2, "cpu", fused="tritn"), "fused must be"),
        (lambda: solvers.exact(np.eye(2), fused="numba"), "fused must be"),
        (lambda: batch.make("Markov-v0", 2, "cpu", fused="triton", dtype="float64"), "float32"),
        (lambda: batch.make("Markov-v0", 2, "cpu", fused="triton", compile=True), "compile=False"),
        (lambda: solvers.multiplicative_weights(torch.eye(2), fused="triton", compile=True), "compile=False"),
        (lambda: solvers.exact(np.eye(65), fused="triton"), "64x64"),
    ],
)
def test_what_the_kernels_cannot_do_is_refused(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


@needs_triton
@pytest.mark.parametrize(
    ("name", "value"), [("DISTANCE_COST", 2.0), ("attacker_shape", lambda spread: -0.3 * spread)]
)
def test_a_change_to_the_rules_is_followed_and_may_be_undone(name, value, monkeypatch):
    from swarmenv.backends.gpu import runtime
    from swarmenv.backends.gpu.backend import TritonBackend

    cpu, launches = torch.device("cpu"), []
    placed = [torch.rand(2, *shape) for shape in ((3, 5), (3, 5), (1, 3, 2), (1, 3, 2), (2,))]
    kernels, before = TritonBackend(cpu).kernels(Kernels), formation.payoff_matrix(*placed)
    with runtime.diverted(launches.append):
        with monkeypatch.context() as patch:
            patch.setattr(formation, name, value)
            with pytest.warns(RuntimeWarning, match=f"formation.{name} was changed"):
                found = kernels.payoff_matrix(*placed)
            assert torch.equal(found, formation.payoff_matrix(*placed))
            assert not torch.equal(found, before)
            with pytest.raises(RuntimeError, match=name):
                TritonBackend(cpu, "triton").kernels(Kernels).payoff_matrix(*placed)
        assert not launches
        kernels.payoff_matrix(*placed)
    assert launches
