"""What a policy was made for: a role, a view of a game, and a variant.

Our environments mark their spaces with this, as plain data. Wrappers hand the action space on, and Stable-Baselines3
saves it with a model, so the mark outlives the environment.
"""

import sys
from typing import Any

from gymnasium import Space

from swarmenv.core.game import FLAT_MODES
from swarmenv.core.options import AGENTS, Options
from swarmenv.policies.protocol import VIEW_OPTIONS
from swarmenv.variants import Variant

_MARK = "swarmenv"


def described(options: Options, role: str | None) -> dict[str, Any]:
    """The mark of an environment. Its role is None if it has both agents."""
    names = ["obs_mode", "clock"] if options.obs_mode in FLAT_MODES else [*VIEW_OPTIONS]
    names += ["defender_action"] * (role == "defender")
    variant = None if options.variant is None else options.variant.to_dict() or None
    given = {name: getattr(options, name) for name in names}
    return {"format": 1, "game": options.game, "role": role, "options": given, "variant": variant}


def marked(space: Space[Any], options: Options, role: str | None = None) -> Space[Any]:
    """The same space, with its environment's mark."""
    setattr(space, _MARK, described(options, role))
    return space


def mark_of(space: Any) -> dict[str, Any] | None:
    """A space's mark, if it has one."""
    return getattr(space, _MARK, None)


def is_sb3(policy: Any) -> bool:
    """Whether `policy` is a Stable-Baselines3 model, or such a model's policy."""
    return hasattr(policy, "predict") and hasattr(getattr(policy, "policy", policy), "obs_to_tensor")


def is_experiment(policy: Any) -> bool:
    """Whether `policy` is a BenchMARL experiment."""
    return hasattr(policy, "group_policies") and hasattr(policy, "task")


def is_torchrl(policy: Any) -> bool:
    """Whether `policy` is a module on tensordicts, or a BenchMARL experiment that holds some."""
    base = getattr(sys.modules.get("tensordict.nn"), "TensorDictModuleBase", ())
    return isinstance(policy, base) or is_experiment(policy)


def origin(policy: Any) -> dict[str, Any] | None:
    """The mark of the environment that a model has or, if it has none, of the one that it was saved with."""
    if is_experiment(policy):
        options = getattr(policy.task, "options", None)
        return described(options, None) if isinstance(options, Options) else None
    return mark_of((getattr(policy, "env", None) or policy).action_space) if is_sb3(policy) else None


def env_options(policy: Any) -> dict[str, Any]:
    """The options that any policy was made for, as far as it knows them."""
    if (mark := origin(policy)) is None:
        return dict(getattr(policy, "env_options", {}))
    return mark["options"] | ({"variant": Variant.from_dict(mark["variant"])} if mark["variant"] else {})


def own_role(policy: Any) -> str | None:
    """The one role that any policy can take, if it knows."""
    if is_torchrl(policy):
        roles = [role for role in AGENTS if (role, "action") in getattr(policy, "out_keys", ())]
        return roles[0] if len(roles) == 1 else None
    role = mark["role"] if (mark := origin(policy)) else getattr(policy, "role", None)
    return role if isinstance(role, str) and role in AGENTS else None


def check_origin(policy: Any, options: Options, role: str) -> None:
    """Refuse a model that was trained for another game, role or variant."""
    if (mark := origin(policy)) is None:
        return
    way_out = "to try it elsewhere, give it an environment of that kind, or pass a callable that asks it"
    if mark["game"] != options.game:
        raise ValueError(f"the model was trained on the {mark['game']} game, not {options.env_id}; {way_out}")
    if mark["role"] not in (None, role):
        raise ValueError(f"the model was trained with role={mark['role']!r}, not {role!r}; {way_out}")
    then, now = Variant.from_dict(mark["variant"] or {}), options.variant or Variant()
    if then != now:
        names = [f"the variant {one.digest[:12]}" if one.to_dict() else "no variant" for one in (then, now)]
        raise ValueError(
            f"the model was trained with {names[0]}, and this game has {names[1]}; pass its own or, {way_out}"
        )
