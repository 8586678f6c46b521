"""A trained policy on disk: ROLE.json describes it, and ROLE.safetensors holds its weights."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.torch
import torch

from swarmenv.batch import make_backend
from swarmenv.checks import check_choice
from swarmenv.files import atomic_write
from swarmenv.policies import pretrained_names
from swarmenv.scenarios import Game, make_game
from swarmenv.scenarios.catalog import ENVIRONMENTS
from swarmenv.scenarios.options import AGENTS, ENV_IDS, Options
from swarmenv_baselines import architectures, stored
from swarmenv_baselines.naming import policy_name, recipe_name

_FIELDS = {
    "env_id": str,
    "role": str,
    "env_options": dict,
    "observation_shape": list,
    "encoder": str,
    "width": int,
    "weights_sha256": str,
    "training": dict,
}
_OPTIONS = ("obs_mode", "resolution", "bandwidth", "n_defenders", "n_attackers", "defender_action", "clock")


class Policy:
    """A loaded checkpoint. Call it with a batch of observations; `network` is the torch module."""

    def __init__(self, name: str, description: dict[str, Any], network: torch.nn.Module) -> None:
        self.name, self.description, self.network = name, description, network
        self.env_id: str = description["env_id"]
        self.role: str = description["role"]
        self.env_options: dict[str, Any] = description["env_options"]
        game, preset = ENVIRONMENTS[self.env_id]
        if game.presets[preset].clock:  # One that learned without the clock must not be shown it.
            self.env_options = {"clock": False, **self.env_options}
        self.observation_shape = tuple(description["observation_shape"])

    def __call__(self, observations: Any) -> np.ndarray:
        # A copy, since torch takes neither read-only nor reversed arrays.
        batch = (
            observations if isinstance(observations, torch.Tensor) else torch.tensor(np.array(observations))
        )
        if tuple(batch.shape[1:]) != self.observation_shape:
            raise ValueError(
                f"{self.name} takes a batch of observations of shape {self.observation_shape}, "
                f"not an array of shape {tuple(batch.shape)}"
            )
        with torch.no_grad():
            return self.network(batch.to(next(self.network.parameters()).device)).cpu().numpy()

    def check(self, options: Options, role: str) -> None:
        """Refuse a game that the policy was not made for. Pixels suit any swarm size."""
        if options.env_id != self.env_id:
            raise ValueError(f"{self.name} was made for {self.env_id}, not {options.env_id}")
        if role != self.role:
            other = policy_name(recipe_name(self.name.partition("@")[0]), role)
            advice = f"; its {role} is {other}" if other in pretrained_names() else ""
            raise ValueError(f"{self.name} plays the {self.role}, not the {role}{advice}")
        shape = _game(options).observation_space().shape
        if shape != self.observation_shape:
            made_for = ", ".join(f"{name}={value!r}" for name, value in self.env_options.items())
            raise ValueError(
                f"{self.name} takes observations of shape {self.observation_shape}, and these options give "
                f"{shape}; it was made for {made_for}"
            )
        for name, value in self.env_options.items():
            free = name in ("n_defenders", "n_attackers") and options.obs_mode != "state"
            if not free and getattr(options, name) != value:
                raise ValueError(f"{self.name} was made for {name}={value!r}, not {getattr(options, name)!r}")


def save(path: Path, network: torch.nn.Module, game: Game, role: str, fields: dict[str, Any]) -> None:
    """Write a policy. `fields` has its encoder, width and training record."""
    unused = ["resolution", "bandwidth"] * (game.options.obs_mode == "state")
    unused += ["defender_action"] * (role == "attacker") + ["clock"] * (not game.options.clock)
    weights = safetensors.torch.save({name: x.cpu() for name, x in network.state_dict().items()})
    with atomic_write(path.with_suffix(".safetensors")) as file:
        file.write(weights)
    description = {
        "env_id": game.options.env_id,
        "role": role,
        "env_options": {name: getattr(game.options, name) for name in _OPTIONS if name not in unused},
        "observation_shape": game.observation_space().shape,
        "weights_sha256": hashlib.sha256(weights).hexdigest(),
    }
    stored.write_json(path, stored.header("policy") | description | fields)


def load(path: Path, name: str) -> Policy:
    """The policy that the JSON file at `path` describes."""
    description = stored.parse(path.read_bytes(), "policy", path)
    try:
        network = _blank(description)
    except ValueError as error:
        raise ValueError(f"cannot load {path}: {error}") from None
    weights = path.with_suffix(".safetensors")
    if not weights.is_file():
        raise ValueError(f"cannot load {path}: its weights, {weights.name}, are not beside it")
    if hashlib.sha256(weights.read_bytes()).hexdigest() != description["weights_sha256"]:
        raise ValueError(f"{weights} is damaged, or is not the file that {path.name} describes")
    tensors = stored.read_tensors(weights)[0]
    if _layout(tensors) != _layout(network.state_dict()):
        raise ValueError(f"the weights in {weights} do not fit the network that {path.name} describes")
    network.load_state_dict(tensors, assign=True)
    return Policy(name, description, network.eval())


def _blank(description: dict[str, Any]) -> torch.nn.Module:
    """The described network, without weights. Making it takes no memory and no random numbers."""
    for field, kind in _FIELDS.items():
        if not isinstance(description.get(field), kind):
            raise ValueError(f"its {field} must be of type {kind.__name__}, not {description.get(field)!r}")
    env_id, role = description["env_id"], check_choice("role", description["role"], AGENTS)
    if env_id not in ENV_IDS:
        raise ValueError(f"it was made for {env_id}, and this swarmenv has {', '.join(ENV_IDS)}")
    for name in description["env_options"]:
        check_choice("option", name, _OPTIONS)
    game = _game(Options.create(env_id, **description["env_options"]))
    shape = game.observation_space().shape
    if shape is None or list(shape) != description["observation_shape"]:
        raise ValueError(
            f"it takes observations of shape {tuple(description['observation_shape'])}, "
            f"and {env_id} with its options gives {shape}"
        )
    architecture = architectures.check(description["encoder"], description["width"], game)
    with torch.device("meta"):
        return architecture.make(game, role, description["width"])


def _game(options: Options) -> Game:
    return make_game(options, make_backend())


def _layout(tensors: dict[str, torch.Tensor]) -> dict[str, Any]:
    return {name: (x.shape, x.dtype) for name, x in tensors.items()}
