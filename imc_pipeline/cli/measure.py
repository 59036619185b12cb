"""`imc measure`."""

from pathlib import Path

from imc_pipeline.cli.options import (
    CacheFolder,
    ConfigFile,
    Device,
    Keypoints,
    Overrides,
    Preset,
    Scheduler,
    Workers,
)


def measure(
    data: Path,
    /,
    *,
    out: Path,
    pairs: Path | None = None,
    covisibility: str = "0.1",
    preset: Preset = "a2b",
    config: ConfigFile = None,
    overrides: Overrides = (),
    keypoints: Keypoints = None,
    cache: CacheFolder = None,
    workers: Workers = None,
    device: Device = "cpu",
    scheduler: Scheduler = None,
) -> None:
    """Take the paper's measures: precision, recall, pose AUC, homographies and top-10 anchors.

    Parameters
    ----------
    data
        Validation scenes, HPatches or Oxford sequences, or the folder that --pairs starts from.
    out
        Where measures.csv is written.
    pairs
        A list of pairs with poses, in SuperGlue's format.
    covisibility
        Which pairs of a validation scene count.
    """
    from imc_pipeline.config.load import load_config
    from imc_pipeline.evaluation.columns import mean_columns
    from imc_pipeline.evaluation.measure import measure
    from imc_pipeline.pipeline.run import CACHE_NAME
    from imc_pipeline.report.tables import aligned, cells_of, write_csv

    rows = measure(
        data,
        cache or out / CACHE_NAME,
        load_config(preset, config, overrides, keypoints),
        pairs=pairs,
        covisibility=covisibility,
        workers=workers,
        device=device,
        scheduler=scheduler,
    )
    rows["Mean over scenes"] = mean_columns(list(rows.values()))
    print(aligned(cells_of("Scene", rows)))
    write_csv(out / "measures.csv", [{"Scene": label} | row for label, row in rows.items()])
    print(f"Wrote {out / 'measures.csv'}")
