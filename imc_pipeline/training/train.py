"""Training one network from folders of photos and posed scenes."""

import math
from collections.abc import Sequence
from pathlib import Path

import torch

from imc_pipeline.config.explain import suggest
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.devices import Device, count_devices
from imc_pipeline.engine.locks import lock_folder
from imc_pipeline.engine.process import keep_freed_memory
from imc_pipeline.errors import InputError, enough_memory
from imc_pipeline.photos.scenes import Scene, find_scenes
from imc_pipeline.photos.selection import Choice, choose, without_held_out
from imc_pipeline.training.loop import Schedule, fit, freeze_all_but
from imc_pipeline.training.recipes import RECIPES, Setup
from imc_pipeline.weights.registry import locate


def train(
    model: str,
    data: Sequence[Path | str],
    out: Path | str,
    config: Config,
    *,
    scenes: Choice = None,
    use_held_out: bool = False,
    fixed: Sequence[Path | str] = (),
    steps: int | None = None,
    minutes: float = math.inf,
    batch: int | None = None,
    rate: float | None = None,
    start: str | None = None,
    shape: Sequence[str] = (),
    only: Sequence[str] = (),
    towns: int = 400,
    half_precision: bool = False,
    device: Device = "cpu",
) -> Path:
    """Train `model` in the folder `out`, or go on training it there. Returns the weights' path.

    The arguments are those of `imc train`. The config gives the seed and the extractor, which
    is SuperPoint's teacher and the source of the other networks' features. The challenge's
    validation and test scenes are left out unless `use_held_out`.
    """
    if model not in RECIPES:
        raise InputError(f"there is no network {model!r} to train: {suggest(model, RECIPES)}")
    if not data and not fixed:
        raise InputError("give at least one folder of photos or posed scenes to train on")
    if start and shape:
        raise InputError("--shape cannot change the network that --start loads")
    for name, value in {"steps": steps, "minutes": minutes, "batch": batch, "rate": rate}.items():
        if value is not None and not value > 0:
            raise InputError(f"--{name} must be above 0, not {value}")
    if towns < 0:
        raise InputError(f"--towns must be at least 0, not {towns}")
    count_devices(device := str(device))

    def found(folders: Sequence[Path | str], choice: Choice) -> list[Scene]:
        chosen = choose([one for folder in folders for one in find_scenes(Path(folder))], choice)
        if use_held_out or not chosen:
            return chosen
        return without_held_out(chosen, ["validation", "test"])

    recipe, out = RECIPES[model], Path(out)
    setup = Setup(
        scenes=found(data, scenes),
        fixed=found(fixed, None),
        config=config,
        folder=out,
        start=locate(start) if start else None,
        shape=shape,
        batch=batch or recipe.batch,
        towns=towns,
        device=device,
        half_precision=half_precision,
    )
    keep_freed_memory()
    torch.manual_seed(config.seed)
    schedule = Schedule(steps or recipe.steps, rate or recipe.rate, config.seed, minutes)
    with lock_folder(out), enough_memory(f"training {model}", "lower --batch"):
        network, loss = recipe.prepare(setup)
        if only:
            freeze_all_but(network, only)
        weights = fit(network.to(device), loss, schedule, out)
        if recipe.finish:
            recipe.finish(setup, network, weights)
        return weights
