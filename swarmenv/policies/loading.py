"""Finding the policy that a string names."""

import os
import re
import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points
from operator import attrgetter
from typing import Any

from swarmenv.policies import scripted
from swarmenv.policies.protocol import PolicySource
from swarmenv.scenarios.catalog import GAMES

_IMPORT_PATH = re.compile(r"([\w.]+):([\w.]+)")


def _providers() -> list[Any]:
    """Modules with `names()` and `load(name)`, which gives None for a name that is not theirs."""
    return [point.load() for point in entry_points(group="swarmenv.policies")]


def pretrained_names() -> list[str]:
    """The names of the installed pretrained policies."""
    return [name for provider in _providers() for name in provider.names()]


def load(policy: PolicySource) -> Any:
    """The object that "module:callable", a pretrained name or a checkpoint's path stands for.

    Anything else passes through, scripted baselines' names included.
    """
    policy = os.fspath(policy) if isinstance(policy, os.PathLike) else policy
    if not isinstance(policy, str) or policy in scripted.all_names() or policy.startswith("qre:"):
        return policy
    if match := _IMPORT_PATH.fullmatch(policy):
        return _imported(*match.groups())
    for provider in _providers():
        if (found := provider.load(policy)) is not None:
            return found
    return policy


def needed_options(given: Mapping[str, Any], players: Mapping[str, Any]) -> dict[str, Any]:
    """The options `given`, plus the kind of defender action that the loaded `players` (by role) need."""
    options = dict(given)
    for role, policy in players.items():
        if isinstance(policy, str):
            for game in GAMES:
                options = scripted.implied(game, role).get(policy, {}) | options
        elif role == "defender" and "defender_action" in getattr(policy, "env_options", {}):
            options.setdefault("defender_action", policy.env_options["defender_action"])
    return options


def _imported(module: str, attribute: str) -> Any:
    here = os.getcwd()  # An installed program does not look in the current folder by itself.
    sys.path.append(here)
    try:
        loaded = import_module(module)
    except ImportError as error:
        raise ValueError(f"cannot import the policy {module}:{attribute}: {error}") from error
    finally:
        sys.path.remove(here)
    try:
        return attrgetter(attribute)(loaded)
    except AttributeError:
        raise ValueError(f"cannot find the policy {attribute!r} in module {module}") from None
