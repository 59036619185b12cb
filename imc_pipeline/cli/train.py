"""`imc train`."""

import math
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from imc_pipeline.cli.options import (
    Changes,
    Device,
    Scenes,
)


def train(
    model: str,
    /,
    *data: Path,
    out: Path,
    fixed: Annotated[tuple[Path, ...], Parameter(show_default=False)] = (),
    preset: str | None = None,
    changes: Changes = Changes(),
    scenes: Scenes = None,
    use_held_out: bool = False,
    steps: int | None = None,
    minutes: Annotated[float, Parameter(show_default=False)] = math.inf,
    batch: int | None = None,
    rate: float | None = None,
    start: str | None = None,
    shape: Annotated[tuple[str, ...], Parameter(show_default=False)] = (),
    only: Annotated[tuple[str, ...], Parameter(show_default=False)] = (),
    towns: int = 400,
    half_precision: bool = False,
    device: Device = "cpu",
    workers: int = 1,
) -> None:
    """Train one of the networks. The same command resumes a run that was stopped.

    Parameters
    ----------
    model
        superpoint, smfnet, superglue (the guided matcher), degree-superglue or oanet.
    data
        Folders of photos, and scenes with a COLMAP model or with poses and depth.
    out
        Where the weights, the state to resume from and the prepared data are kept.
    fixed
        A folder of photos from one fixed camera, or of such folders. May be repeated.
    preset
        The preset whose extractor is superpoint's teacher (by default rootsift-nn), or gives the
        other networks their features (by default a2b).
    use_held_out
        Train on the challenge's validation and test scenes too, which spoils their scores.
    steps
        The total number of steps over all runs. Raise it to continue training.
    minutes
        Stop this run after this many minutes of training.
    batch
        The number of image pairs in a step.
    rate
        The highest learning rate.
    start
        Weights to fine-tune, as a file or a name that `imc weights` lists.
    shape
        One model config value of a new network, as in widths=[8,24,48,96]. May be repeated.
    only
        Train just this part of the network, such as superpoint's placer. May be repeated.
    towns
        How many scenes to render from the photos that have no poses.
    half_precision
        Train superpoint or degree-superglue in bfloat16, which is faster only where the processor
        has it.
    workers
        So many processes share the matchers' extraction, and the pairs of each batch. By default
        the batch then has a pair for each.
    """
    from imc_pipeline.training.train import train

    preset = preset or ("rootsift-nn" if model == "superpoint" else "a2b")
    weights = train(
        model,
        data,
        out,
        changes.over(preset),
        scenes=scenes,
        use_held_out=use_held_out,
        fixed=fixed,
        steps=steps,
        minutes=minutes,
        batch=batch,
        rate=rate,
        start=start,
        shape=shape,
        only=only,
        towns=towns,
        half_precision=half_precision,
        device=device,
        workers=workers,
    )
    print(f"Wrote {weights}")
