"""Asking torch modules without changing them. Torch is never imported here: whoever has a module has loaded it."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from swarmenv.core.observations import map_observation

LOCK = threading.RLock()
"""One thread at a time asks a model, since its mode is shared, and so may its layers be with other models."""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=LOCK._at_fork_reinit)  # type: ignore[attr-defined]


def module_of(policy: Any) -> Any:
    """The `torch.nn.Module` that a policy is, or is a method of; otherwise None."""
    torch, owner = sys.modules.get("torch"), getattr(policy, "__self__", policy)
    return owner if torch is not None and isinstance(owner, torch.nn.Module) else None


@contextmanager
def evaluating(module: Any) -> Iterator[None]:
    """The module's own `eval()`, and no gradients. Afterwards each part is as it was."""
    torch = sys.modules["torch"]
    with LOCK, torch.no_grad():
        # A frozen TorchScript module has no mode.
        modes = {part: part.training for part in module.modules() if hasattr(part, "training")}
        usual = torch.nn.Module.train, torch.nn.Module.eval
        own = [(part, dict(vars(part))) for part in modes if (type(part).train, type(part).eval) != usual]
        if own and any(modes.values()):
            module.eval()
        # A `train` of the user's own may not undo what it set, such as a temperature that had been lowered.
        changed = [(part, {k: x for k, x in old.items() if vars(part).get(k) is not x}) for part, old in own]
        try:
            for part in () if own else filter(modes.get, modes):  # This is all that the usual `eval` does.
                part.training = False
            yield
        finally:
            for part, training in modes.items():
                if own and part.training != training:
                    part.train(training)
                elif training:
                    part.training = True
            for part, attributes in changed:
                vars(part).update(attributes)


def inputs(module: Any, observation: Any) -> Any:
    """Observations as tensors on the module's device, and real numbers in its precision. Images stay bytes."""
    torch = sys.modules["torch"]
    model = next((x for x in chain(module.parameters(), module.buffers()) if x.is_floating_point()), None)

    def convert(part: Any) -> Any:
        part = torch.as_tensor(part, device=None if model is None else model.device)
        return part.to(model.dtype) if model is not None and part.is_floating_point() else part

    return map_observation(convert, observation)


def hides_memory(module: Any, observe: Callable[[], Any]) -> bool:
    """Whether a module with recurrent layers answers differently when it is asked again. Its state is put back."""
    torch = sys.modules["torch"]
    if not any(isinstance(part, torch.nn.RNNBase | torch.nn.RNNCellBase) for part in module.modules()):
        return False
    with evaluating(module):
        tables = [
            (table, dict(table))
            for part in module.modules()
            for table in (vars(part), part._buffers)
            if isinstance(table, dict)
        ]
        try:
            for table, old in tables:
                table.update({name: x.clone() for name, x in old.items() if isinstance(x, torch.Tensor)})
            first, second = (module(inputs(module, observe())) for _ in range(2))
        except RuntimeError as error:
            raise ValueError(
                f"the module fails on two of this game's observations ({error}); if it keeps a memory between calls, "
                "give it `remembers = True` and a method `reset(rows)` that clears the rows of a mask"
            ) from error
        finally:
            for table, old in tables:
                table.clear()
                table.update(old)
    first, second = (getattr(answer, "probs", answer) for answer in (first, second))
    return isinstance(first, torch.Tensor) and not torch.allclose(first, second)
