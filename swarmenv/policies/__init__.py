"""Policies: the scripted baselines, users' own, and how either is made to move.

A policy is a baseline's name, "module:callable", a Stable-Baselines3 model, a TorchRL actor, a BenchMARL experiment, a
`Mixture`, or any callable from a batch of observations to action probabilities (where actions are continuous, to
actions). Callables get NumPy arrays; a `torch.nn.Module` gets tensors on its own device. With `takes_tensors = True` a
callable gets the backend's own arrays, which are tensors on a GPU and NumPy's on a CPU, and may answer with a tensor.

Some attributes are optional. `env_options` is a dict of the options that the policy was made for, and
`check(options, role)` raises ValueError for a game that it cannot play. A policy with memory sets `remembers = True`;
it is then asked once a round, with each episode in the same row, and its `reset(rows)` is called first with a mask
of the rows whose episodes start.
"""

from swarmenv.policies.loading import load, needed_options, pretrained_names
from swarmenv.policies.mixture import Mixture
from swarmenv.policies.origin import env_options, own_role
from swarmenv.policies.player import Player, other_role, strategies
from swarmenv.policies.protocol import Policy, PolicySource
from swarmenv.policies.scripted import baseline_names
from swarmenv.policies.turn import Turn

__all__ = [
    "Mixture",
    "Player",
    "Policy",
    "PolicySource",
    "Turn",
    "baseline_names",
    "env_options",
    "load",
    "needed_options",
    "other_role",
    "own_role",
    "pretrained_names",
    "strategies",
]
