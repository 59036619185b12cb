"""The training loop of every network: seeded, resumable, and able to stop on a clock."""

import json
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

from imc_pipeline.config.explain import suggest
from imc_pipeline.errors import InputError
from imc_pipeline.training.optimiser import Optimiser
from imc_pipeline.weights.checkpoint import kind_of, read_checkpoint, save_checkpoint

SAVE_EVERY_SECONDS = 45
WARM_UP_STEPS = 50
DECAY_SHARE = 0.4
_OPTIMISER = "optimiser/"

Loss = Callable[[np.random.Generator], dict[str, Tensor]]
"""Draws a batch with the given generator and returns the terms to add up."""


@dataclass(frozen=True)
class Schedule:
    steps: int
    """The total, over all runs. Raising it later continues the same training."""
    rate: float
    seed: int = 0
    minutes: float = math.inf
    """Stop this run, resumably, after so long."""

    def rate_at(self, step: int) -> float:
        warm_up = (step + 1) / WARM_UP_STEPS
        decay = (self.steps - step) / (DECAY_SHARE * self.steps)
        return self.rate * min(warm_up, 1, decay)


def state_file(folder: Path, network: str) -> Path:
    return folder / f"{network}.state.safetensors"


def freeze_all_but(model: nn.Module, parts: Sequence[str]) -> None:
    """The `parts` are named as the tensors of a checkpoint begin."""
    known = {name: part for name, part in model.named_modules() if name and [*part.parameters()]}
    model.requires_grad_(False)
    for name in parts:
        if name not in known:
            outer = [one for one in known if "." not in one]
            raise InputError(f"the network has no part {name!r}: {suggest(name, outer)}")
        known[name].requires_grad_()


def fit(model: nn.Module, loss: Loss, schedule: Schedule, folder: Path) -> Path:
    """Train `model` in `folder`, continuing from the state there. Returns the weights' path.

    A step's batch depends on the seed and the step's number alone, so a resumed run equals an
    unbroken one.
    """
    kind = kind_of(type(model))
    state, weights = state_file(folder, kind), folder / f"{kind}.safetensors"
    optimiser = Optimiser(model, weight_decay=0.03)
    done, seconds = _resume(state, model, optimiser) if state.exists() else (0, 0.0)
    started = saved = time.monotonic()
    history: dict[str, list[float]] = defaultdict(list)
    model.train()
    for part in model.modules():
        if isinstance(part, nn.BatchNorm2d) and not part.weight.requires_grad:
            part.eval()  # The statistics of a frozen part must stay too.
    with tqdm(total=schedule.steps, initial=done, desc=kind, unit="step", disable=None) as bar:
        for step in range(done + 1, schedule.steps + 1):
            terms = loss(np.random.default_rng([schedule.seed, step]))
            if (total := torch.stack(list(terms.values())).sum()).requires_grad:
                total.backward()
                optimiser.step(schedule.rate_at(step - 1))
            for name, term in terms.items():
                history[name].append(term.item())
            bar.update()

            now = time.monotonic()
            stop = step == schedule.steps or now - started > 60 * schedule.minutes
            if stop or now - saved > SAVE_EVERY_SECONDS:
                notes = {"seed": schedule.seed, "seconds": round(seconds + now - started, 1)}
                extra = {_OPTIMISER + key: value for key, value in optimiser.state().items()}
                save_checkpoint(weights, model, step, notes)
                save_checkpoint(state, model, step, notes, extra)
                means = {name: round(float(np.mean(terms)), 4) for name, terms in history.items()}
                with (folder / f"{kind}.log.jsonl").open("a") as log:
                    print(json.dumps({"step": step, **means}), file=log)
                bar.set_postfix(means)
                history.clear()
                saved = now
            if stop:
                break
    return weights


def _resume(state: Path, model: nn.Module, optimiser: Optimiser) -> tuple[int, float]:
    checkpoint = read_checkpoint(state)
    own = {k: v for k, v in checkpoint.tensors.items() if not k.startswith(_OPTIMISER)}
    try:
        model.load_state_dict(own)
    except RuntimeError as error:
        raise InputError(
            f"{state} is the state of a network of another shape: train in another folder"
        ) from error
    optimiser.restore(
        {k.removeprefix(_OPTIMISER): v for k, v in checkpoint.tensors.items() if k not in own}
    )
    return checkpoint.steps, checkpoint.notes["seconds"]
