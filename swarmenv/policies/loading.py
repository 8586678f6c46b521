"""Finding the policy that a string names."""

import os
import re
from collections.abc import Mapping
from importlib.metadata import entry_points
from operator import attrgetter
from typing import Any

from swarmenv.backends import Backend
from swarmenv.core.game import make_game
from swarmenv.core.options import AGENTS, Options
from swarmenv.extras import import_here
from swarmenv.policies import scripted
from swarmenv.policies.origin import env_options
from swarmenv.policies.protocol import PolicySource

_IMPORT_PATH = re.compile(r"([\w.]+):([\w.]+)")


def _providers() -> list[Any]:
    """Modules with `names()` and `load(name)`, which gives None for a name that is not theirs."""
    return [point.load() for point in entry_points(group="swarmenv.policies")]


def pretrained_names() -> list[str]:
    """The names of the installed pretrained policies."""
    return [name for provider in _providers() for name in provider.names()]


def load(policy: PolicySource, env_id: str | None = None, options: Mapping[str, Any] | None = None) -> Any:
    """The object that "module:callable", a pretrained name or a checkpoint's path stands for.

    Anything else passes through, scripted baselines' names included.

    Args:
        policy: any policy.
        env_id: the game that it is for, if that is known. Its moves' names then pass through, whatever they are.
        options: that game's options, such as its `variant`.

    Example:
        >>> load("math:sqrt")(4.0), load("mw:768")
        (2.0, 'mw:768')
    """
    policy = os.fspath(policy) if isinstance(policy, os.PathLike) else policy
    if not isinstance(policy, str) or scripted.is_built_in(policy):
        return policy
    if env_id is not None and _names_a_baseline(policy, env_id, options or {}):
        return policy
    if match := _IMPORT_PATH.fullmatch(policy):
        return _imported(*match.groups())
    for provider in _providers():
        if (found := provider.load(policy)) is not None:
            return found
    return policy


def _names_a_baseline(name: str, env_id: str, options: Mapping[str, Any]) -> bool:
    known = {
        key: value for key, value in options.items() if key not in ("device", "dtype", "fused", "compile")
    }
    checked = Options.create(env_id, **known)
    if checked.variant is None and checked.entry.built_in:
        return False
    game = make_game(checked, Backend())
    return any(scripted.baseline(name, game, role) for role in AGENTS)


def needed_options(given: Mapping[str, Any], players: Mapping[str, Any]) -> dict[str, Any]:
    """The options `given`, plus the kind of defender action that the loaded `players` (by role) need."""
    options = dict(given)
    for role, policy in players.items():
        if isinstance(policy, str):
            for entry in scripted.built_in():
                options = scripted.implied(entry, role).get(policy, {}) | options
        elif role == "defender" and "defender_action" in (own := env_options(policy)):
            options.setdefault("defender_action", own["defender_action"])
    return options


def _imported(module: str, attribute: str) -> Any:
    try:
        loaded = import_here(module)
    except ImportError as error:
        raise ValueError(f"cannot import the policy {module}:{attribute}: {error}") from error
    try:
        return attrgetter(attribute)(loaded)
    except AttributeError:
        raise ValueError(f"cannot find the policy {attribute!r} in module {module}") from None
