"""Policies: the scripted baselines, users' own, and how either is made to move.

A policy is a baseline's name, "module:callable", a Stable-Baselines3 model, or any callable from a batch of
observations to action probabilities (for the continuous screen, to actions). Callables get NumPy arrays; a
`torch.nn.Module` gets tensors on its own device.

Some attributes are optional. `env_options` is a dict of the options that the policy was made for, and
`check(options, role)` raises ValueError for a game that it cannot play. A policy with memory sets `remembers = True`;
it is then asked once a round, with each episode in the same row, and its `reset(rows)` is called first with a mask
of the rows whose episodes start.
"""

from swarmenv.policies.loading import load, needed_options, pretrained_names
from swarmenv.policies.player import Player, other_role, strategies
from swarmenv.policies.protocol import Policy, PolicySource
from swarmenv.policies.scripted import baseline_names
from swarmenv.policies.turn import Turn

__all__ = [
    "Player",
    "Policy",
    "PolicySource",
    "Turn",
    "baseline_names",
    "load",
    "needed_options",
    "other_role",
    "pretrained_names",
    "strategies",
]
