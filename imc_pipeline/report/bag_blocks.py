"""A scene's multiview bags: what each entry's models lack, and one bag in 3D."""

from collections.abc import Iterator, Sequence

import numpy as np

from imc_pipeline.evaluation.benchmark.explain import ExplainedScene
from imc_pipeline.evaluation.benchmark.scores import BagScore
from imc_pipeline.report.blocks import Block, Gallery, SortableTable, Text, Viewer
from imc_pipeline.report.space import bag_space


def bag_blocks(entries: Sequence[tuple[str, ExplainedScene]]) -> Iterator[Block]:
    scored = [
        (name, explained, explained.scores.multiview.bags)
        for name, explained in entries
        if explained.scores.multiview
    ]
    if not scored:
        return
    rows = [
        [label, name, round(bag.maa(), 3), len(bag.cameras), _missing(explained, bag)]
        for name, explained, bags in scored
        for label, bag in bags.items()
    ]
    header = ["Bag", "Entry", "mAA@10", "Registered", "Missing photos"]
    yield Text("Multiview bags", "heading")
    yield SortableTable(header, sorted(rows, key=lambda row: row[2]), {"mAA@10": 3})
    if (label := telling_bag([bags for *_, bags in scored])) is None:
        return
    reason = "The bag on which the entries differ most" if len(scored) > 1 else "The largest bag"
    yield Text(f"{reason}, of those with a model: {label}. True cameras are blue, COLMAP's orange.")
    viewers = []
    for name, explained, bags in scored:
        if (bag := bags[label]).cameras:
            caption = f"{name}: {len(bag.cameras)} of {len(bag.images)} photos"
            caption += f", mAA@10 {bag.maa():.3f}."
            viewers.append(Viewer(caption, bag_space(bag, explained.truth.cameras)))
        else:
            yield Text(f"{name} has no model of it.", "note")
    yield Gallery(viewers)


def telling_bag(entries: Sequence[dict[str, BagScore]]) -> str | None:
    """The bag that most entries have a model of, on which they differ most; then the largest."""

    def rank(label: str) -> tuple[int, float, int]:
        bags = [entry[label] for entry in entries]
        models = sum(bool(bag.cameras) for bag in bags)
        return models, np.ptp([bag.maa() for bag in bags]), len(bags[0].images)

    best = max(entries[0], key=rank)
    return best if rank(best)[0] else None


def _missing(explained: ExplainedScene, bag: BagScore) -> str:
    lines = [f"No model: {bag.failure}"] if bag.failure else []
    for image, most in explained.missing_photos(bag):
        evidence = f"at most {most} matches with another of the bag"
        if most is None:
            evidence = "the benchmark gives COLMAP none of its pairs"
        lines.append(f"{image}: {evidence}")
    return "\n".join(lines)
