"""`imc compare`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from imc_pipeline.cli.options import (
    Execution,
    OneTask,
    Overrides,
    PairList,
    Scenes,
    check_folder,
    words,
)
from imc_pipeline.errors import InputError


def compare(
    data: Path,
    /,
    *submissions: Path,
    out: Path,
    preset: Annotated[tuple[str, ...], Parameter(show_default=False)] = (),
    config: Annotated[tuple[Path, ...], Parameter(show_default=False)] = (),
    overrides: Overrides = (),
    keypoints: str = "2048,8000",
    task: OneTask = None,
    pairs: PairList = None,
    scenes: Scenes = None,
    execution: Execution = Execution(),
) -> None:
    """Score each preset at each keypoint budget, and say which is better, and how surely.

    Parameters
    ----------
    data
        A root, a dataset or a scene in the validation layout.
    submissions
        Finished results to compare as well: folders or zips.
    out
        Where the runs, report.html, its charts as PDFs, and the tables are written.
    preset
        Presets to run, with commas between. By default a2b, if nothing else is given.
    config
        A TOML file to run, over the default preset. May be repeated.
    keypoints
        The keypoint budgets, with commas between.
    """
    from imc_pipeline.config.load import DEFAULT_PRESET, load_config
    from imc_pipeline.evaluation.comparison.compare import compare
    from imc_pipeline.evaluation.comparison.conclusion import conclusion
    from imc_pipeline.report.comparison_files import write_tables
    from imc_pipeline.report.page import write_page
    from imc_pipeline.report.tables import aligned, score_tables

    if not (budgets := words(keypoints)) or not all(map(str.isdecimal, budgets)):
        raise InputError(f"--keypoints takes whole numbers, as in 2048,8000, not {keypoints!r}")
    counts = [int(budget) for budget in budgets]
    names = words(",".join(preset)) or ([] if config or submissions else [DEFAULT_PRESET])
    configs = {name: load_config(name, None, overrides, max(counts)) for name in names}
    for file in config:
        if file.stem in configs:
            raise InputError(f"two rows would be named {file.stem}: rename {file}")
        configs[file.stem] = load_config(DEFAULT_PRESET, file, overrides, max(counts))
    check_folder("--out", out)
    comparison = compare(
        data,
        out,
        configs,
        counts,
        submissions,
        task=task,
        pairs=pairs,
        scenes=scenes,
        **vars(execution),
    )
    tables, notes = score_tables(comparison)
    print(
        conclusion(comparison),
        *(aligned(cells, 2) for cells in tables),
        "\n".join(notes),
        sep="\n\n",
    )
    written = [*write_tables(comparison, out), *write_page(out / "report.html", comparison)]
    print("Wrote", ", ".join(map(str, written)))
