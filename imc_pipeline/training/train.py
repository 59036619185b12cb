"""Training one network from folders of photos and posed scenes."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch

from imc_pipeline.config.explain import suggest
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.devices import Device, count_devices
from imc_pipeline.engine.executor import IN_THIS_PROCESS, check_workers, open_executor
from imc_pipeline.engine.locks import lock_folder
from imc_pipeline.engine.process import keep_freed_memory
from imc_pipeline.errors import InputError, enough_memory
from imc_pipeline.photos.scenes import Scene, find_scenes
from imc_pipeline.photos.selection import Choice, choose, without_held_out
from imc_pipeline.training.loop import Loss, Schedule, fit, freeze_all_but
from imc_pipeline.training.parallel import shared_loss
from imc_pipeline.training.recipes import RECIPES, Recipe, Setup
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
    workers: int = 1,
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
    check_workers(workers)
    if workers > 1 and model == "superpoint":
        raise InputError("--workers is for the matchers: superpoint takes its batch as a whole")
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
        batch=batch or max(recipe.batch, workers),
        towns=towns,
        device=device,
        half_precision=half_precision,
    )
    keep_freed_memory()
    torch.manual_seed(config.seed)
    schedule = Schedule(steps or recipe.steps, rate or recipe.rate, config.seed, minutes)
    with (
        lock_folder(out),
        enough_memory(f"training {model}", "lower --batch"),
        ExitStack() as stack,
    ):
        if workers == 1:
            network, loss = _prepared(recipe, setup)
        else:
            executor = stack.enter_context(open_executor(workers, device=device))
            network, _ = recipe.prepare(replace(setup, workers=executor))
            quiet = replace(IN_THIS_PROCESS, shows_progress=False)
            prepare = partial(_prepared, recipe, replace(setup, batch=1, workers=quiet))
            loss = shared_loss(network, prepare, setup.batch, executor)
        if only:
            freeze_all_but(network, only)
        weights = fit(network, loss, schedule, out)
        if recipe.finish:
            recipe.finish(setup, network, weights)
        return weights


def _prepared(recipe: Recipe, setup: Setup) -> tuple[torch.nn.Module, Loss]:
    network, loss = recipe.prepare(setup)
    return network.to(setup.device), loss
