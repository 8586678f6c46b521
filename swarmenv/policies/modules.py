"""Asking torch modules without changing them. Torch is never imported here: whoever has a module has loaded it."""

import copy
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from swarmenv.core.observations import map_observation


def module_of(policy: Any) -> Any:
    """The `torch.nn.Module` that a policy is, or is a method of; otherwise None."""
    torch, owner = sys.modules.get("torch"), getattr(policy, "__self__", policy)
    return owner if torch is not None and isinstance(owner, torch.nn.Module) else None


@contextmanager
def evaluating(module: Any) -> Iterator[None]:
    """Evaluation mode and no gradients. Afterwards each part is in the mode that it was in."""
    training = [part for part in module.modules() if part.training]
    try:
        for part in training:
            part.training = False
        with sys.modules["torch"].no_grad():
            yield
    finally:
        for part in training:
            part.training = True


def inputs(module: Any, observation: Any) -> Any:
    """Observations as tensors on the module's device, and real numbers in its precision. Images stay bytes."""
    torch = sys.modules["torch"]
    model = next((x for x in chain(module.parameters(), module.buffers()) if x.is_floating_point()), None)

    def convert(part: Any) -> Any:
        part = torch.as_tensor(part, device=None if model is None else model.device)
        return part.to(model.dtype) if model is not None and part.is_floating_point() else part

    return map_observation(convert, observation)


def hides_memory(module: Any, observe: Callable[[], Any]) -> bool:
    """Whether a module with recurrent layers answers differently when it is asked again. A copy is asked."""
    torch = sys.modules["torch"]
    if not any(isinstance(part, torch.nn.RNNBase | torch.nn.RNNCellBase) for part in module.modules()):
        return False
    try:
        twin = copy.deepcopy(module)
        with evaluating(twin):
            first, second = (twin(inputs(twin, observe())) for _ in range(2))
    except RuntimeError:  # It holds an earlier call's result: with gradients, or for another number of rows.
        return True
    return isinstance(first, torch.Tensor) and not torch.allclose(first, second)
