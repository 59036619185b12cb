"""DEGREE against Cartesian positions, in matchers that train from scratch and differ in no more.

    python -m benchmarks.accuracy.positions SCENES... --score DATA --out OUT

For each seed, both matchers train on the same pairs from SCENES, and then run in `a2b-paper`. Each
DATA has validation scenes, and may list its pairs in a pairs.txt. The same command resumes.
"""

from pathlib import Path

import cyclopts

import imc_pipeline as imc
from imc_pipeline.report.tables import LEGEND, aligned, comparison_cells

SMALL = ["width=64", "depth=3", "local=false"]
"""The local bases of the shipped matcher are not the paper's, so both rivals go without them."""
RIVALS = {"cartesian": [*SMALL, "basis=0"], "degree": [*SMALL, "basis=5"]}


def training_folder(out: Path, name: str) -> Path:
    """In one folder, the rivals would resume each other. They share only the prepared data."""
    (folder := out / name).mkdir(parents=True, exist_ok=True)
    for shared in ("views", "tracks"):
        (out / shared).mkdir(exist_ok=True)
        if not (folder / shared).exists():
            (folder / shared).symlink_to(Path("..", shared))
    return folder


def main(
    *scenes: Path,
    score: tuple[Path, ...],
    out: Path,
    fixed: tuple[Path, ...] = (),
    seeds: tuple[int, ...] = (6, 7),
    steps: int = 1500,
    towns: int = 24,
    workers: int | None = None,
) -> None:
    for seed in seeds:
        configs = {}
        for rival, shape in RIVALS.items():
            weights = imc.train(
                "degree-superglue",
                scenes,
                training_folder(out, f"{rival}-{seed}"),
                imc.load_config(overrides=[f"seed={seed}"]),
                fixed=fixed,
                shape=shape,
                steps=steps,
                towns=towns,
            )
            configs[rival] = imc.load_config("a2b-paper", overrides=[f"match.weights={weights}"])
        for data in score:
            comparison = imc.compare(
                data,
                out / f"{data.name}-{seed}",
                configs,
                pairs=next(data.glob("pairs.txt"), None),
                cache=out / "cache",
                workers=workers,
            )
            tables = (aligned(cells, 2) for cells in comparison_cells(comparison))
            print(f"Seed {seed}", *tables, LEGEND, sep="\n", flush=True)


if __name__ == "__main__":
    cyclopts.run(main)
