"""Muon for the hidden weight matrices and AdamW for the rest, as one optimiser."""

import torch
from torch import Tensor, nn


class Optimiser:
    """Muon's orthogonalised updates suit short runs, which is all that a CPU affords."""

    def __init__(self, model: nn.Module, weight_decay: float) -> None:
        self.parameters = list(model.parameters())
        # Muon takes matrices alone, so it gets a flat view that shares each kernel's memory.
        self.matrices = {p: p.detach().flatten(1) for p in self.parameters if _is_hidden(p)}
        rest = [p for p in self.parameters if p not in self.matrices]
        self.parts: list[torch.optim.Optimizer] = [
            torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0)
        ]
        if self.matrices:
            views = list(self.matrices.values())
            self.parts.append(
                torch.optim.Muon(views, weight_decay=weight_decay, adjust_lr_fn="match_rms_adamw")
            )

    def step(self, rate: float) -> None:
        """Apply and clear the gradients. Gradients that are not finite are dropped."""
        if nn.utils.clip_grad_norm_(self.parameters, max_norm=5).isfinite():
            for parameter, view in self.matrices.items():
                view.grad = None if parameter.grad is None else parameter.grad.flatten(1)
            for part in self.parts:
                part.param_groups[0]["lr"] = rate
                part.step()
        for parameter in self.parameters:
            parameter.grad = None

    def state(self) -> dict[str, Tensor]:
        return {
            f"{number}.{index}.{name}": value.contiguous()
            for number, part in enumerate(self.parts)
            for index, entries in part.state_dict()["state"].items()
            for name, value in entries.items()
        }

    def restore(self, state: dict[str, Tensor]) -> None:
        saved = [part.state_dict() for part in self.parts]
        for key, value in state.items():
            number, index, name = key.split(".")
            saved[int(number)]["state"].setdefault(int(index), {})[name] = value
        for part, entries in zip(self.parts, saved, strict=True):
            part.load_state_dict(entries)


def _is_hidden(parameter: Tensor) -> bool:
    return parameter.ndim >= 2 and min(parameter.flatten(1).shape) >= 16
