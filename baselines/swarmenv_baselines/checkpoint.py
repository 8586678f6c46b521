"""A trained policy on disk: ROLE.json describes it, and ROLE.safetensors holds the network's `state_dict`.

The description has `format` ("swarmenv-policy") and `version` (2; 1 loads too). `env_id`, `variant` (a digest or
null), `moves` and `role` say what it plays, `env_options` and `observation_shape` what it sees, and `encoder` and
`width` which network it is. `weights_sha256` is checked on loading. `training` has the run's settings, inputs, steps,
CPU time, device and library versions.
"""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from swarmenv.checks import check_choice, check_int
from swarmenv.core.catalog import ENV_IDS
from swarmenv.core.game import Game
from swarmenv.core.options import AGENTS, MAX_AGENTS, Options
from swarmenv.outputs import write_output
from swarmenv_baselines import architectures, stored
from swarmenv_baselines.form import Form
from swarmenv_baselines.policy import Policy, host_game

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
_SIZES = ("n_defenders", "n_attackers")
_OPTIONS = ("obs_mode", "resolution", "bandwidth", *_SIZES, "defender_action", "clock")


def save(path: Path, network: torch.nn.Module, game: Game, role: str, fields: dict[str, Any]) -> None:
    """Write a policy. `fields` has its encoder, width and training record.

    Two files cannot be replaced at once. So while the weights are replaced, the description is the old one with the
    new one under "next", and the weights' digest says which holds.
    """
    options, form = game.options, Form.of(game)
    unused = ["resolution", "bandwidth"] * game.flat
    unused += ["defender_action"] * (role == "attacker") + ["clock"] * (not _offers_clock(game))
    tensors = network.state_dict()
    if architectures.ARCHITECTURES[fields["encoder"]].halved:
        tensors |= {name: x.detach().half() for name, x in network.named_parameters()}
    weights = safetensors.torch.save({name: x.cpu() for name, x in tensors.items()})
    description = stored.header("policy") | {
        "env_id": options.env_id,
        "variant": stored.variant_digest(options),
        "role": role,
        "moves": dict(form.moves),
        "env_options": {name: getattr(options, name) for name in _OPTIONS if name not in unused},
        "observation_shape": form.shape,
        "weights_sha256": hashlib.sha256(weights).hexdigest(),
        **fields,
    }
    with suppress(FileNotFoundError, ValueError):  # Then there is no whole policy to keep.
        stored.write_json(path, _read(path)[0] | {"next": description})
    write_output(path.with_suffix(".safetensors"), weights)
    stored.write_json(path, description)


def load(path: Path, name: str) -> Policy:
    """The policy that the JSON file at `path` describes. Its game need not be registered yet."""
    description, weights = _read(path)
    try:
        _check_fields(description)
        if description["version"] == 1:
            description = _with_moves(description)
        network = _blank(description)
    except ValueError as error:
        raise ValueError(f"cannot load {path}: {error}") from None
    source = path.with_suffix(".safetensors")
    try:
        tensors = safetensors.torch.load(weights)
    except safetensors.SafetensorError as error:
        raise ValueError(f"{source} is not a valid safetensors file ({error})") from None
    tensors = {name: x.float() if x.dtype == torch.float16 else x.clone() for name, x in tensors.items()}
    if _layout(tensors) != _layout(network.state_dict()):
        raise ValueError(f"the weights in {source} do not fit the network that {path.name} describes")
    network.load_state_dict(tensors, assign=True)
    return Policy(name, description, network.eval())


def unpickled(name: str, description: dict[str, Any], tensors: dict[str, torch.Tensor]) -> Policy:
    """The policy of a pickle, which holds what a checkpoint does."""
    if description["version"] == 1 and "moves" not in description:
        description = _with_moves(description)
    network = _blank(description)
    network.load_state_dict(tensors, assign=True)
    return Policy(name, description, network.eval())


def _read(path: Path) -> tuple[dict[str, Any], bytes]:
    """A policy's weights, and the description that goes with them."""
    description, source = stored.parse(path.read_bytes(), "policy", path), path.with_suffix(".safetensors")
    if not source.is_file():
        raise ValueError(f"cannot load {path}: its weights, {source.name}, are not beside it")
    weights = source.read_bytes()
    digest, following = hashlib.sha256(weights).hexdigest(), description.pop("next", None)
    for candidate in (description, following):
        if isinstance(candidate, dict) and candidate.get("weights_sha256") == digest:
            return stored.checked(candidate, "policy", path), weights
    raise ValueError(f"{source} is damaged, or is not the file that {path.name} describes")


def _check_fields(description: dict[str, Any]) -> None:
    for field, kind in _FIELDS.items():
        if not isinstance(description.get(field), kind):
            raise ValueError(f"its {field} must be of type {kind.__name__}, not {description.get(field)!r}")
    check_choice("role", description["role"], AGENTS)
    for name in description["env_options"]:
        check_choice("option", name, _OPTIONS)
    if not isinstance(description.get("variant"), str | None):
        raise ValueError(f"its variant must be a digest or null, not {description['variant']!r}")


def _with_moves(description: dict[str, Any]) -> dict[str, Any]:
    """A description of version 1, with what later ones say. It knew the built-in games alone."""
    env_id, options = description["env_id"], description["env_options"]
    if env_id not in ENV_IDS:
        raise ValueError(f"it was made for {env_id}, and this swarmenv has {', '.join(ENV_IDS)}")
    game = host_game(Options.create(env_id, **options))
    if list(shape := Form.of(game).shape) != description["observation_shape"]:
        raise ValueError(
            f"it takes observations of shape {tuple(description['observation_shape'])}, "
            f"and {env_id} with its options gives {shape}"
        )
    architectures.check(description["encoder"], description["width"], game)
    clock = (
        {"clock": False} if _offers_clock(game) else {}
    )  # One that learned without it must not be shown it.
    moves = {role: list(names) for role, names in game.moves.items()}
    return description | {"variant": None, "moves": moves, "env_options": clock | options}


def _blank(description: dict[str, Any]) -> torch.nn.Module:
    """The described network, without weights. Making it takes no memory and no random numbers."""
    options, moves = description["env_options"], description.get("moves")
    lists = [moves.get(role) for role in AGENTS] if isinstance(moves, dict) else [None]
    if not all(isinstance(x, list) and x and all(isinstance(name, str) for name in x) for x in lists):
        raise ValueError(f"its moves must be lists of names for {' and '.join(AGENTS)}, not {moves!r}")
    shape = tuple(check_int("observation_shape", n, 1, 2**31) for n in description["observation_shape"])
    defenders, attackers = (check_int(name, options.get(name, 6), 1, MAX_AGENTS) for name in _SIZES)
    form = Form(
        shape, description["moves"], (defenders, attackers), options.get("defender_action") == "screen"
    )
    encoder = check_choice("encoder", description["encoder"], architectures.ARCHITECTURES)
    width = check_int("width", description["width"], 1, architectures.MAX_WIDTH)
    try:
        with torch.device("meta"):
            return architectures.ARCHITECTURES[encoder].make(form, description["role"], width)
    except (RuntimeError, LookupError):
        raise ValueError(f"the encoder {encoder!r} cannot read observations of shape {shape}") from None


def _offers_clock(game: Game) -> bool:
    return game.presets[game.options.preset].clock


def _layout(tensors: dict[str, torch.Tensor]) -> dict[str, Any]:
    return {name: (x.shape, x.dtype) for name, x in tensors.items()}
