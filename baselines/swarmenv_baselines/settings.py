"""The settings of each learner: changing them from text, and reading those that a run recorded."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from swarmenv.checks import check_choice, check_int, check_number
from swarmenv_baselines.recipes import Recipe

FREE = ("steps", "score_every", "keep")
"""These may change when a run is resumed."""

_RUN = (*FREE, "envs", "stage", "learning_rate")
_PPO = (*_RUN, "rollout", "batch", "epochs", "entropy", "gae_lambda", "clip", "value_weight", "max_gradient")
NAMES = {
    "ppo": (*_PPO, "gamma", "encoder", "width"),
    "self-play": (*_PPO, "gamma", "encoder", "width"),
    "plain-self-play": (*_PPO, "entropy_decay", "width"),
    "stock-ppo": (*_PPO, "gamma"),
    "descent": (*_RUN, "rollout", "entropy", "encoder", "width"),
    "mmd": (*_RUN, "batch", "entropy", "width"),
    "nash-dqn": (*_RUN, "batch", "epochs", "width"),
}
"""The settings that each method reads."""

_CHOICES = {"keep": ("last", "best", "all"), "encoder": ("flat", "pairs", "rows")}
_SHARES = ("entropy_decay", "gamma", "gae_lambda", "clip")
_WEIGHTS = {"learning_rate": 1e-12, "max_gradient": 1e-12, "entropy": 0, "value_weight": 0}
"""The least value of each. All other settings are whole numbers."""
_FORMER = {"plain-self-play": {"gae_lambda": 0.5}, "stock-ppo": {"gamma": 0.99, "gae_lambda": 0.95}}
"""Constants that runs did not record before version 3, where they differ from the defaults of `Recipe`."""


def changed(recipe: Recipe, assignments: Sequence[str]) -> Recipe:
    """The recipe with each "NAME=VALUE" applied, after checking it against the learner's settings."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = map(str.strip, assignment.partition("="))
        if not equals:
            raise ValueError(f"--set takes NAME=VALUE, such as learning_rate=0.001, not {assignment!r}")
        name = check_choice(f"{recipe.method} setting", name.replace("-", "_"), NAMES[recipe.method])
        if name in values:
            raise ValueError(f"{name} is set twice")
        values[name] = _parsed(name, text)
    return replace(recipe, **values)


def _parsed(name: str, text: str) -> Any:
    if name in _CHOICES:
        return check_choice(name, text, _CHOICES[name])
    value: Any = text
    with suppress(ValueError):
        value = float(text)
    if name in _SHARES:
        return check_number(name, value, 0, 1)
    if name in _WEIGHTS:
        return check_number(name, value, _WEIGHTS[name], 1000)
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    return check_int(name, whole, 0 if name == "score_every" else 1, 2**53)


def recorded(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a run of any release recorded, with those that it did not yet record filled in."""
    method = settings["method"]
    defaults = {name: getattr(Recipe, name) for name in NAMES[method] if name != "steps"}
    return defaults | _FORMER.get(method, {}) | dict(settings)
