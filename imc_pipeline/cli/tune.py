"""`imc tune`."""

from pathlib import Path

from imc_pipeline.cli.options import (
    Execution,
    From,
    OneTask,
    PairList,
    Scenes,
    Settings,
    numbers,
)


def tune(
    data: Path,
    /,
    *,
    out: Path,
    settings: Settings = Settings(),
    from_: From = (),
    thresholds: str = "",
    match_thresholds: str = "",
    task: OneTask = None,
    pairs: PairList = None,
    use_held_out: bool = False,
    scenes: Scenes = None,
    execution: Execution = Execution(),
) -> None:
    """Sweep the thresholds of each dataset and task over cached matches.

    Parameters
    ----------
    data
        A root, a dataset or a scene in the validation layout.
    out
        Where tuned.toml, tuning.csv, tuning.png and tuning.pdf are written.
    thresholds
        The inlier thresholds to try, with commas between; by default seven from 0.25 to 3.
    match_thresholds
        The match thresholds to try; by default six from 0 to 0.7.
    use_held_out
        Tune on the challenge's test scenes too, which its rules forbid for an entry.
    """
    from imc_pipeline.csv_files import write_csv
    from imc_pipeline.engine.atomic import write_bytes
    from imc_pipeline.evaluation.comparison.tune import (
        CONFIG_NAME,
        MATCH_THRESHOLDS,
        THRESHOLDS,
        tune,
    )
    from imc_pipeline.report.charts import tuning_curves
    from imc_pipeline.report.tables import aligned, tuning_cells

    tuning = tune(
        data,
        out,
        settings.load(),
        thresholds=numbers("--thresholds", thresholds) or THRESHOLDS,
        match_thresholds=numbers("--match-thresholds", match_thresholds) or MATCH_THRESHOLDS,
        from_=from_,
        task=task,
        pairs=pairs,
        use_held_out=use_held_out,
        scenes=scenes,
        **vars(execution),
    )
    write_csv(out / "tuning.csv", [vars(trial) for trial in tuning.trials])
    chart = tuning_curves(tuning)
    write_bytes(out / "tuning.png", chart.png)
    write_bytes(out / "tuning.pdf", chart.pdf)
    print(aligned(tuning_cells(tuning), 2))
    print(f"Wrote {out / CONFIG_NAME} for `imc run --config`, and tuning.csv, .png and .pdf")
