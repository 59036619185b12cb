"""A pretend "cuda" that computes on the CPU, refuses what CUDA or MPS refuse, and counts how often
the host would have to wait for it. A tensor is on it if its storage has been marked."""

import traceback
import weakref
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

GPU = torch.device("cuda", 0)
# Their result, or its shape, is known only once the device has caught up.
WAITING = {"_local_scalar_dense", "item", "is_nonzero", "nonzero", "masked_select", "bincount"}
WAITING |= {"equal", "_unique2", "_linalg_check_errors", "combinations", "linalg_inv"}
INDEXING = {"__getitem__", "__setitem__"}


def tensors_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [tensor for part in value for tensor in tensors_in(part)]
    return [value] if isinstance(value, Tensor) else []


class StandIn(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.storages, self.syncs = weakref.WeakSet(), []

    def holds(self, tensor):
        return tensor.untyped_storage() in self.storages

    def wait(self):
        frames = [f for f in traceback.extract_stack() if "imc_pipeline" in f.filename]
        self.syncs.append(f"{frames[-1].name}:{frames[-1].lineno}" if frames else "?")

    def take(self, result):
        for tensor in tensors_in(result):
            if tensor.dtype == torch.float64:
                raise TypeError("MPS has no float64")
            self.storages.add(tensor.untyped_storage())
        return result

    def move(self, tensor, *args, **kwargs):
        device, dtype, *_ = torch._C._nn._parse_to(*args, **kwargs)
        if args and isinstance(args[0], Tensor) and self.holds(args[0]):
            device = GPU
        was_here, moved = self.holds(tensor), tensor.to(dtype or tensor.dtype)
        is_here = was_here if device is None else device.type == "cuda"
        if was_here and not is_here:
            self.wait()
        moved = moved if is_here == was_here else moved.clone()
        return self.take(moved) if is_here else moved

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        if name in ("to", "cpu"):
            return self.move(*args, *(["cpu"] if name == "cpu" else []), **kwargs)
        given = tensors_in([args, kwargs])
        here = [tensor for tensor in given if self.holds(tensor)]
        if kwargs.get("device") is not None and torch.device(kwargs["device"]).type == "cuda":
            return self.take(function(*args, **kwargs | {"device": "cpu"}))
        if not here or name in ("__set__", "_has_compatible_shallow_copy_type"):
            return function(*args, **kwargs)
        if name == "__get__" and function.__self__.__name__ in ("device", "is_cpu"):
            return GPU if function.__self__.__name__ == "device" else False
        if name in ("numpy", "__array__"):
            raise TypeError("a GPU's tensor is no array")
        # The host may lend indices and single numbers.
        checked = tensors_in([args[0], args[2:]]) if name in INDEXING else given
        if name != "copy_" and any(one.ndim and not self.holds(one) for one in checked):
            raise RuntimeError(f"{name} takes tensors on two devices")
        masked = name in INDEXING and any(i.dtype == torch.bool for i in tensors_in(args[1]))
        with Watch() as watch:
            result = function(*args, **kwargs)
        if watch.waited or masked or name == "tolist":
            self.wait()
        return result if name == "copy_" else self.take(result)


class Watch(TorchDispatchMode):
    """Sees the operations that a function is made of."""

    waited = False

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        self.waited |= operation.overloadpacket.__name__ in WAITING
        return operation(*args, **kwargs or {})


@contextmanager
def stand_in_gpu(monkeypatch):
    """Yields the list to which each sync adds the function and line that caused it."""
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    with StandIn() as mode:
        yield mode.syncs
