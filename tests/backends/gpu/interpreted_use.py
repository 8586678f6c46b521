"""`fused="triton"` as users meet it, in Triton's interpreter. `test_interpreter` runs this file."""

import copy
import json
import pickle
from contextlib import contextmanager

import numpy as np
import pytest
import torch

from support import VARIANTS, close, random_actions, sized_variant
from swarmenv import batch, solvers
from swarmenv.backends import Backend, comparison
from swarmenv.backends.gpu import runtime
from swarmenv.games import markov
from swarmenv.markov import gpu as trajectories
from swarmenv.markov.rules import Kernels
from swarmenv.sketch import load_sketch
from swarmenv_audits.context import Context, Setup
from swarmenv_audits.experiments import encoders, localizers
from swarmenv_audits.runner import run_audit
from swarmenv_audits.scales import SCALES

MORE = [
    ("FormationVaried-v0", {"obs_mode": "matchups", "n_defenders": 2, "n_attackers": 3}),
    ("Markov-v0", {"obs_mode": "both", "clock": True, "n_defenders": 1, "n_attackers": 2}),
    (
        "Endurance-v0",
        {"obs_mode": "both", "variant": sized_variant(2, 5), "n_defenders": 2, "n_attackers": 3},
    ),
    ("Endurance-v0", {"obs_mode": "payoffs", "variant": sized_variant(1, 1)}),
    ("MarkovVaried-v0", {"obs_mode": "both", "variant": sized_variant(7, 1)}),
]


@pytest.mark.parametrize(("env_id", "options"), VARIANTS + MORE)
def test_a_batch_plays_as_the_rules_do(env_id, options):
    options = {"resolution": 16, **options, "max_cycles": 2}
    envs = [batch.make(env_id, 3, "cpu", fused=fused, **options) for fused in ("triton", False)]
    close(*(env.reset(seed=[0, 2**40, 2**64 - 1]) for env in envs), 1e-5)
    close(*((env.payoff_matrix(), env.equilibrium().value) for env in envs), 1e-5)
    for t in range(2):
        moves = random_actions(envs[0], np.random.default_rng(t), 3)
        close(*(env.step(moves) for env in envs), 1e-5)
    close(*(env.reset(options={"reset_mask": np.arange(3) == 1}) for env in envs), 1e-5)


@contextmanager
def launched():
    """The names of the kernels that run inside."""
    names = set()
    with runtime.diverted(lambda call: names.add(call.kernel.__name__) or runtime.execute(call)):
        yield names


def test_a_rollout_draws_the_moves_that_the_cpu_draws():
    envs = [batch.make("Endurance-v0", 9, "cpu", fused=fused, obs_mode="state") for fused in ("triton", True)]
    for env in envs:
        env.reset(seed=0)
    network = torch.nn.Sequential(torch.nn.Linear(225, 8), torch.nn.Softmax(1))
    close(*(env.rollout({"defender": network, "attacker": "uniform"}, 3) for env in envs), 1e-5)


def test_actions_that_cannot_be_read_give_nan_rewards(monkeypatch):
    monkeypatch.setattr("swarmenv.batch.env.on_host", lambda x: False)
    env = batch.make(
        "Formation-v0", 4, "cpu", fused="triton", defender_action="screen", obs_mode="state", max_cycles=2
    )
    env.reset(seed=0)
    screens = torch.tensor([[0.0, 1.0], [0.0, 1.5], [torch.nan, 0.0], [0.0, 0.0]])
    reward = env.step({"defender": screens, "attacker": torch.tensor([3, 0, 0, 4])})[1]["defender"]
    assert reward.isnan().tolist() == [False, True, True, True]


def test_inputs_that_need_gradients_get_them():
    def gradients(fused):
        env = batch.make(
            "FormationVaried-v0", 2, "cpu", fused=fused, defender_action="screen", obs_mode="state"
        )
        game = batch.open_game("Markov-v0", fused=fused)
        env.reset(seed=0)
        screen = torch.full((2, 2), 0.3, requires_grad=True)
        policy = torch.tensor(markov.POLICIES[5], dtype=torch.float32, requires_grad=True)
        U, state = env.payoff_matrix().requires_grad_(), game.scenarios(range(2))
        total = (
            env.step({"defender": screen, "attacker": [0, 3]})[1]["defender"]
            + game.rollout(state, policy, 3).value
        )
        total = (
            total
            + solvers.exact(U, fused=fused).value
            + solvers.multiplicative_weights(U, 5, fused=fused).gap
        )
        functional = torch.func.jacfwd(lambda policy: game.rollout(state, policy, 2).value)(policy.detach())
        return *torch.autograd.grad(total.sum(), (screen, policy, U)), functional

    close(gradients("triton"), gradients(False), 1e-4)


def test_the_solvers_keep_the_kind_and_shape_of_their_input():
    U = np.random.default_rng(0).random((2, 3, 4, 5))
    found = solvers.exact(U, fused="triton")
    assert isinstance(found.row, np.ndarray)
    close(found, solvers.exact(U, fused=False))
    assert solvers.exact(torch.rand(0, 4, 4), fused="triton").row.shape == (0, 4)
    assert solvers.multiplicative_weights(torch.rand(2, 3), 2, fused="triton").value.shape == ()


def test_float32_weights_stay_with_float64_over_768_steps():
    game = batch.open_game("FormationVaried-v0", fused=False)
    U = game.matrix(game.scenarios(range(200)))
    close(*(solvers.multiplicative_weights(U, 768, fused=fused) for fused in ("triton", False)), 1e-4)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_keeps_the_kernels(duplicate):
    env = batch.make("Markov-v0", 2, "cpu", fused="triton")
    env.reset(seed=0)
    twin, moves = duplicate(env), dict.fromkeys(env.agents, (1, 2))
    assert twin.game.backend.kind == "gpu"
    close(twin.step(moves), env.step(moves), 0)


def test_an_audit_runs_end_to_end(monkeypatch):
    setup = Setup(SCALES["quick"]._replace(population=4), load_sketch("default"))
    with launched() as names:
        ours = run_audit("sketch", setup._replace(fused="triton"), {})
    assert {"_swarm", "_place", "_payoffs", "_simplex"} <= names
    rows = [found["tables"]["sketch_ablation"]["rows"] for found in (ours, run_audit("sketch", setup, {}))]
    for one, other in zip(*rows, strict=True):
        assert one == pytest.approx(other, abs=1e-5, nan_ok=True)  # So few scenarios give no interval.


def test_the_audits_own_kernels():
    def results(fused):
        game = Context("x", Setup(SCALES["quick"], load_sketch("default"), fused=fused)).formation(3)
        panel = encoders.Readers(game, [encoders.Encoder(32, 0.0)], range(9))
        return localizers.Localizers(game).measure(range(2)), panel.score(range(9, 13))

    with launched() as names:
        ours = results("triton")
    assert {"_peaks", "_read"} <= names
    close(ours, results(False), 1e-5)


def test_the_doctor_fails_on_a_wrong_kernel(cli, monkeypatch):
    monkeypatch.setattr("swarmenv.cli.doctor._timing", lambda *_: [])
    monkeypatch.setattr(
        "swarmenv.cli.doctor._cases", lambda backend, _: comparison.cases(backend, Backend(), Kernels)
    )
    step = trajectories.step
    monkeypatch.setattr(
        trajectories, "step", lambda *given, **named: tuple(x + 1e-3 for x in step(*given, **named))
    )
    status, out, error = cli("doctor", "--device", "cpu", "--json")
    assert status == 1
    assert [row["kernel"] for row in json.loads(out)["kernels"] if not row["agrees"]] == ["step_observed"]
    assert "step_observed" in error


def test_a_batch_whose_kernels_play_wrongly_gives_them_up(monkeypatch):
    step = trajectories.step
    monkeypatch.setattr("swarmenv.batch.rehearsal.DEVICES", ("cpu",))
    batch.make("Markov-v0", 2, "cpu", fused="triton")
    monkeypatch.setattr(
        trajectories, "step", lambda *given, **named: tuple(x + 0.01 for x in step(*given, **named))
    )
    with pytest.raises(RuntimeError, match="play Markov-v0 otherwise"):
        batch.make("Markov-v0", 2, "cpu", fused="triton")
