"""Fake CUDA tensors on a CPU build of torch."""

import sys
from contextlib import contextmanager
from unittest.mock import patch

import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map_only

from swarmenv.backends import graphs
from swarmenv.batch import rehearsal


class _WithoutDeviceGuard(TorchFunctionMode):
    """Indexing and `to` ask the CUDA runtime for a device guard before fake tensors get a say.

    This takes them round it, and still refuses any mix of devices.
    """

    def __init__(self, waits):
        super().__init__()
        self.waits = waits

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func is torch.Tensor.__bool__ and sys._getframe(1).f_code.co_name in self.waits:
            return False
        if func is torch.Tensor.to:
            device, dtype, *_ = torch._C._nn._parse_to(*args[1:], **kwargs)
            return torch.empty(args[0].shape, dtype=dtype or args[0].dtype, device=device or args[0].device)
        if func not in (torch.Tensor.__getitem__, torch.Tensor.__setitem__):
            return func(*args, **kwargs)
        devices = {x.device.type for x in tree_leaves(args) if isinstance(x, torch.Tensor)}
        if len(devices) > 1:
            raise RuntimeError(f"indexing mixes the devices {devices}")
        result = func(*tree_map_only(torch.Tensor, lambda x: torch.empty(x.shape, dtype=x.dtype), args))
        return (
            result if result is None else torch.empty(result.shape, dtype=result.dtype, device=args[0].device)
        )


@contextmanager
def fake_cuda(waits=("exact", "quantal_response", "_in_arrays", "_check_actions")):
    """Tensors have a shape and a device but no values: mixing devices raises, and so does reading a value.

    The functions in `waits` may ask whether anything is wrong or left to do, and are told that nothing is.
    """
    with (
        patch.object(rehearsal, "DEVICES", ()),
        patch.object(graphs, "available", lambda device: False),
        FakeTensorMode(),
        _WithoutDeviceGuard(waits),
    ):
        yield
