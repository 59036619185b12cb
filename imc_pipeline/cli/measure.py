"""`imc measure`."""

from dataclasses import replace
from pathlib import Path

from imc_pipeline.cli.options import (
    Execution,
    Scenes,
    Settings,
    check_folder,
)


def measure(
    data: Path,
    /,
    *,
    out: Path,
    pairs: Path | None = None,
    covisibility: str = "0.1",
    settings: Settings = Settings(),
    scenes: Scenes = None,
    execution: Execution = Execution(),
) -> None:
    """Compute the paper's metrics: precision, recall, pose AUC, homographies and top-10 anchors.

    Parameters
    ----------
    data
        Validation scenes, HPatches or Oxford sequences, or the folder that --pairs starts from.
    out
        Where measures.csv is written.
    pairs
        A list of pairs with poses, in SuperGlue's format.
    covisibility
        The lowest co-visibility at which a pair of a validation scene is measured.
    """
    from imc_pipeline.csv_files import write_csv
    from imc_pipeline.evaluation.columns import mean_columns
    from imc_pipeline.evaluation.paper.measure import measure
    from imc_pipeline.pipeline.run import CACHE_NAME
    from imc_pipeline.report.tables import aligned, cells_of

    check_folder("--out", out)
    rows = measure(
        data,
        config=settings.load(),
        pairs=pairs,
        covisibility=covisibility,
        scenes=scenes,
        **vars(replace(execution, cache=execution.cache or out / CACHE_NAME)),
    )
    rows["Mean over scenes"] = mean_columns(list(rows.values()))
    print(aligned(cells_of("Scene", rows)))
    write_csv(out / "measures.csv", [{"Scene": label} | row for label, row in rows.items()])
    print(f"Wrote {out / 'measures.csv'}")
