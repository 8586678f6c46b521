"""`rollout` against the calls of `step` that it stands for."""

import pickle

import numpy as np
import pytest
import torch
from torch import nn

from support import close
from swarmenv import batch
from swarmenv.policies import Player

UNIFORM = {"defender": "uniform", "attacker": "uniform"}


def started(env_id="Endurance-v0", **options):
    env = batch.make(env_id, 5, "cpu", **{"obs_mode": "state", "max_cycles": 3} | options)
    env.reset(seed=3)
    return env


@pytest.mark.parametrize(
    ("env_id", "options", "defender"),
    [
        ("Endurance-v0", {}, nn.Sequential(nn.Linear(225, 8), nn.Softmax(1))),
        ("Endurance-v0", {"fused": False}, "paced"),
        ("Markov-v0", {"obs_mode": "both", "resolution": 16, "clock": True}, "uniform"),
        ("Formation-v0", {"defender_action": "screen", "max_cycles": 1}, lambda seen: seen[:, :2]),
    ],
)
def test_a_rollout_gives_what_steps_would(env_id, options, defender):
    ours, twin = started(env_id, **options), started(env_id, **options)
    policies = {"defender": defender, "attacker": "uniform"}
    players = {role: Player(policy, role, twin.game) for role, policy in policies.items()}
    for steps in (2, 5):
        play = ours.rollout(policies, steps)
        for t in range(steps):
            seen = play.observations
            close(
                {k: x[t] for k, x in seen.items()} if isinstance(seen, dict) else seen[t],
                twin.observe()["defender"],
                0,
            )
            moves = {role: player.move(twin.turn()) for role, player in players.items()}
            _, rewards, ended, *_ = twin.step(moves)
            for role in policies:
                close(
                    (play.actions[role][t].numpy(), play.rewards[role][t]),
                    (np.asarray(moves[role]), rewards[role]),
                    0,
                )
            assert torch.equal(play.terminated[t], ended["defender"])
        for env in (ours, twin):
            env.reset(options={"reset_mask": np.arange(5) == 1})
    close(ours.get_state(), twin.get_state(), 0)


def test_one_network_for_both_sides_is_asked_once():
    class Both(nn.Linear):
        calls = 0

        def forward(self, seen):
            self.calls += 1
            return dict(zip(UNIFORM, super().forward(seen).view(-1, 2, 8).softmax(2).unbind(1), strict=True))

    network = Both(225, 16)
    play = started().rollout(network, 4)
    assert network.calls == 4
    for role, expected in network(play.observations.flatten(0, 1)).items():
        close(play.probabilities[role].flatten(0, 1), expected.detach(), 1e-6)


def test_a_policy_cannot_spoil_the_record():
    def careless(seen):
        seen[:] = 0
        return np.full((len(seen), 8), 1 / 8)

    found, expected = (started().rollout(UNIFORM | {"defender": one}, 4) for one in (careless, "uniform"))
    close(found, expected, 0)


def test_a_memory_lasts_from_one_rollout_to_the_next():
    class Counting:
        remembers = True

        def reset(self, rows):
            self.count = 0

        def __call__(self, seen):
            self.count += 1
            return np.eye(8)[[self.count] * len(seen)]

    env, policies = started(), UNIFORM | {"defender": Counting()}
    assert [env.rollout(policies, 2).actions["defender"][:, 0].tolist() for _ in range(2)] == [[1, 2], [3, 1]]
    close(pickle.loads(pickle.dumps(env)).rollout(UNIFORM, 2), env.rollout(UNIFORM, 2), 0)


@pytest.mark.parametrize(
    ("policies", "steps", "reason"),
    [
        ({"defender": "uniform"}, 1, "one policy each"),
        (UNIFORM, 0, "steps"),
        (UNIFORM, 4, "without autoreset"),
    ],
)
def test_a_refused_rollout_plays_nothing(policies, steps, reason):
    env = started(autoreset=False)
    with pytest.raises(ValueError, match=reason):
        env.rollout(policies, steps)
    assert env.rollout(UNIFORM, 3).terminated[:, 0].tolist() == [False, False, True]
