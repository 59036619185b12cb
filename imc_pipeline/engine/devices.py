"""Whether the device that a user names is there, and what it can do."""

from functools import cache
from typing import Protocol

from imc_pipeline.errors import InputError


class _TorchDevice(Protocol):
    """Stands for `torch.device`, since a run's main process does not import torch."""

    type: str


Device = str | _TorchDevice
"""A device as a program may give it. `str` gives its name."""


def count_devices(device: str) -> int:
    """How many there are, if any. For a GPU, this loads torch."""
    if device == "cpu":
        return 1
    kind = device.partition(":")[0]
    if kind not in ("cuda", "mps"):
        raise InputError(f"--device must be cpu, cuda or mps, not {device!r}")
    import torch

    count = torch.cuda.device_count() if kind == "cuda" else int(torch.backends.mps.is_available())
    if count == 0:
        raise InputError(f"--device {device}: PyTorch finds no such device on this machine")
    return count


@cache
def has_bfloat16(device: str) -> bool:
    """Whether it is a processor that computes in bfloat16, and does not merely emulate it."""
    import torch

    # Where torch cannot tell, single precision only costs some speed.
    offered: dict[str, bool] = getattr(torch.cpu, "get_capabilities", dict)()
    return device == "cpu" and bool(offered.get("avx512_bf16") or offered.get("amx_bf16"))
