"""Handling an observation, whether it is one array or a dict of them."""

from collections.abc import Callable
from typing import Any


def map_observation(function: Callable[[Any], Any], observation: Any) -> Any:
    """Apply `function` to an observation, or to each part of one."""
    if isinstance(observation, dict):
        return {name: function(part) for name, part in observation.items()}
    return function(observation)
