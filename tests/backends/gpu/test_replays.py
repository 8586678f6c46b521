"""Replayed steps and rollouts against plain ones: on a card if there is one, and always on simulated graphs."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from support import VARIANTS, close, random_actions
from swarmenv import batch
from swarmenv.backends import graphs

ROWS = 5
needs_card = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
pytestmark = pytest.mark.filterwarnings("error:no CUDA graph")


class Recording(TorchDispatchMode):
    """Like a CUDA graph, it repeats operations on the same memory, with no Python and no count of edits."""

    def __init__(self):
        super().__init__()
        self.operations, self.done = [], True

    def __torch_dispatch__(self, function, types, args=(), options=None):
        result = function(*args, **options or {})
        if not function.is_view:
            self.operations.append((function, args, options or {}, result))
        return result

    def replay(self):
        operations, self.done = (
            [] if self.done else self.operations,
            False,
        )  # Recording has done the work once.
        for function, args, options, kept in operations:
            aliases = [x.data if torch.is_tensor(x) else x for x in args]
            for old, new in zip(tree_leaves(kept), tree_leaves(function(*aliases, **options)), strict=True):
                old.data.copy_(new)


@pytest.fixture(params=["simulated", pytest.param("cuda", marks=needs_card)])
def pair(request, monkeypatch):
    """Makes a batch that replays graphs and a twin that does not. Its `captures` counts the graphs."""
    capture, place = graphs.capture, {"device": "cuda"}
    if request.param == "simulated":

        def capture(function, device):
            with Recording() as recording:
                return recording.replay, function()

        place = {"device": "cpu", "fused": False}
        monkeypatch.setattr(graphs, "available", lambda device: True)
        for module in ("batch.env", "core.memo", "markov.game"):
            monkeypatch.setattr(f"swarmenv.{module}.on_host", lambda x: False)

    def make(env_id="Endurance-v0", **options):
        envs = [
            batch.make(env_id, ROWS, **place, **{"resolution": 16, "max_cycles": 3} | options) for _ in "ab"
        ]
        envs[1]._replays = None
        close(*(env.reset(seed=7) for env in envs), 0)
        return envs

    def counted(*given):
        make.captures += 1
        return capture(*given)

    make.captures = 0
    monkeypatch.setattr(graphs, "capture", counted)
    return make


def stepped(envs, count):
    """Each batch's results. They are compared only at the end, to show that no later call overwrites one."""
    rng, found = np.random.default_rng(count), ([], [])
    for t in range(count):
        moves = random_actions(envs[0], rng, ROWS)
        moves = moves if t == 2 else {k: torch.as_tensor(v).to(envs[0].device) for k, v in moves.items()}
        for env, results in zip(envs, found, strict=True):
            results += [env.step(moves), env.turn().state]
    close(*map(tuple, found), 0)
    close(*(env.get_state() for env in envs), 0)


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        *VARIANTS,
        ("FormationVaried-v0", {"max_cycles": 1}),
        ("Markov-v0", {"clock": True, "final_obs": False}),
    ],
)
def test_replayed_steps_are_the_plain_ones(pair, env_id, options):
    stepped(envs := pair(env_id, **options), 7)
    assert 4 <= pair.captures <= 5 or envs[0].game.continuous(
        "defender"
    )  # A screen takes constants from the host.


def test_replays_follow_all_that_may_happen_between_steps(pair):
    envs = pair()
    stepped(envs, 4)
    snapshot = envs[1].get_state()
    for change in (
        lambda env: env.reset(seed=99)[0],
        lambda env: env.solve(),
        lambda env: env.set_state(snapshot),
        lambda env: env.reset(options={"reset_mask": np.arange(ROWS) == 1})[0],
        lambda env: env.reset(options={"sketch": "visdrone"})[0],
        lambda env: setattr(env, "max_cycles", 2),
        lambda env: [env.rollout("uniform", 2) for _ in range(5)][-1],
    ):
        close(*map(change, envs), 0)
        envs[1]._replays = None
        stepped(envs, 4)
    with torch.inference_mode():
        stepped(envs, 3)


class Tempered(nn.Linear):
    temperature = 1.0

    def forward(self, seen):
        return (super().forward(seen.flatten(1).float()) / self.temperature).softmax(1)


@pytest.mark.parametrize(("options", "inputs", "steps"), [({"obs_mode": "state"}, 225, 2), ({}, 2560, 3)])
def test_replayed_rollouts_play_the_network_as_it_now_is(pair, options, inputs, steps):
    torch.manual_seed(0)
    envs = pair(**options)
    network, found = Tempered(inputs, 8).to(envs[0].device), ([], [])
    for call in range(18):
        network.weight.detach().normal_(0, 1 / inputs)
        if call == 16:
            network.temperature = 0.01
        for env, results in zip(envs, found, strict=True):
            results.append(env.rollout({"defender": network, "attacker": "uniform"}, steps))
    close(*map(tuple, found), 1e-6)
    assert pair.captures == 5 + (3 if steps == 2 else 1)
    stepped(envs, 4)


def test_a_network_that_holds_an_opaque_object_is_asked_each_time(pair):
    class Schedule:
        move = 0

    class Scheduled(nn.Module):
        def forward(self, seen):
            return torch.eye(8, device=seen.device)[self.schedule.move].expand(len(seen), 8)

    env, network = pair(obs_mode="state")[0], Scheduled()
    network.schedule = Schedule()
    for move in range(6):
        network.schedule.move = move
        assert (env.rollout(network, 3).actions["attacker"] == move).all()


def test_a_replayed_network_is_still_checked(pair):
    env = pair(obs_mode="state")[0]
    network = Tempered(225, 8).to(env.device)
    for _ in range(5):
        env.rollout(network, 3)
    before = env.get_state()
    network.bias.detach().fill_(torch.nan)
    with pytest.raises(ValueError, match="probabilities are not negative"):
        env.rollout(network, 3)
    close(env.get_state(), before, 0)


@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.parametrize("ending", ["episode", "reset", "close"])
def test_an_action_out_of_range_raises_by_the_end_of_its_episode(pair, which, ending):
    env = pair("Markov-v0")[which]
    good, bad = (torch.tensor([1, 1, x, 1, 1], device=env.device) for x in (1, 6))
    assert (
        env.step({"defender": good, "attacker": bad})[1]["defender"].isnan().tolist() == (bad == 6).tolist()
    )
    step = lambda: env.step({"defender": good, "attacker": good})  # noqa: E731
    step()
    with pytest.raises(ValueError, match="row 2 was out of range"):
        {"episode": step, "reset": env.reset, "close": env.close}[ending]()
    assert all(step()[1]["defender"].isfinite().all() for _ in range(4))


@pytest.mark.parametrize(
    "exchange", [lambda x: x.sum().item(), lambda x: x[x > 0], lambda x: torch.tensor([1.0], device=x.device)]
)
def test_work_that_involves_the_host_is_never_captured(pair, exchange):
    x = torch.ones(3, device=pair()[0].device)
    work = graphs.Replayed(lambda: (exchange(x), x.add_(1))[1], x.device)
    assert [work()[0].item() for _ in range(4)] == [2, 3, 4, 5]
    assert (pair.captures, work.capturable) == (0, False)


@pytest.mark.filterwarnings("default:no CUDA graph")
def test_a_failed_capture_leaves_plain_steps(pair, monkeypatch):
    envs = pair()
    monkeypatch.setattr(graphs, "capture", lambda *_: 1 / 0)
    with pytest.warns(RuntimeWarning, match="no CUDA graph"):
        stepped(envs, 4)


@needs_card
@pytest.mark.filterwarnings("ignore:The CUDA Graph is empty")
def test_a_callers_own_capture_is_refused_or_right():
    env = batch.make("Endurance-v0", ROWS, "cuda", resolution=16)
    moves = dict.fromkeys(env.agents, torch.ones(ROWS, dtype=torch.int64, device="cuda"))
    env.reset(seed=0)
    for call in (lambda: env.step(moves), env.observe, env.reset):
        with pytest.raises(RuntimeError, match="rollout"), torch.cuda.graph(torch.cuda.CUDAGraph()):
            call()
    game = env.game
    state, other = game.scenarios(range(ROWS)), game.scenarios(range(9, 9 + ROWS))
    game.observe(state)
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
        seen = game.observe(state)
    torch._foreach_copy_(state, other)
    graph.replay()
    close(seen, game.observe(other), 0)
