"""The part of a page that shows scored entries: their tables and curves, and then each scene."""

from collections.abc import Iterator, Sequence

from imc_pipeline.evaluation.benchmark.explain import ExplainedScene
from imc_pipeline.evaluation.comparison.conclusion import conclusion
from imc_pipeline.evaluation.comparison.side_by_side import Comparison
from imc_pipeline.report import charts
from imc_pipeline.report.bag_blocks import bag_blocks
from imc_pipeline.report.blocks import Block, Gallery, Picture, Section, Table, Text
from imc_pipeline.report.pair_pictures import anchor_pictures, picture_blocks
from imc_pipeline.report.pair_tables import Losses, loss_blocks, pair_blocks, pair_row
from imc_pipeline.report.tables import score_tables

Entries = Sequence[tuple[str, ExplainedScene]]
"""Each entry's name, with its results on one scene."""


def scores_part(
    comparison: Comparison, drawn: Sequence[charts.Chart]
) -> tuple[list[Block], list[dict[str, object]]]:
    """The blocks, and a row for each entry's every stereo pair."""
    losses = [(entry.name, Losses()) for entry in comparison.entries]
    rows: list[dict[str, object]] = []
    scenes: list[Block] = []
    anchors: list[Block] = []
    # One scene at a time, since all the matches of an entry may not fit in memory.
    for label in comparison.labels:
        entries = [
            (entry.name, ExplainedScene(entry.results, scores))
            for entry in comparison.entries
            for scores in entry.evaluation.scenes
            if scores.scene.label == label
        ]
        scenes.append(Section(label, list(_scene(entries)), is_open=not scenes))
        for (name, explained), (_, lost) in zip(entries, losses, strict=True):
            if accounts := list(explained.pairs.values()):
                lost.add(accounts)
                rows += [{"Scene": label, "Entry": name} | pair_row(one) for one in accounts]
                if not anchors and (pictures := anchor_pictures(explained)):
                    title = f"Anchors and barycentric coordinates: {name} on one pair of {label}"
                    anchors = [Section(title, [Gallery(pictures)])]
    tables, notes = score_tables(comparison)
    blocks = [
        *([Text(conclusion(comparison), "conclusion")] if comparison.tasks else []),
        *map(Table, tables),
        *(Text(note, "note") for note in notes),
        Gallery([Picture(chart.caption, chart.png) for chart in drawn]),
        *loss_blocks(losses),
        Text("Scenes", "heading"),
    ]
    return blocks + scenes + anchors, rows


def _scene(entries: Entries) -> Iterator[Block]:
    for name, explained in entries:
        crashes = explained.scores.multiview.failed_pairs if explained.scores.multiview else {}
        for pair, cause in crashes.items():
            yield Text(f"{name}: the bags ran without {pair}, which failed: {cause}", "warning")
    if entries[0][1].pairs:
        yield from _stereo(entries)
    yield from bag_blocks(entries)


def _stereo(entries: Entries) -> Iterator[Block]:
    yield Text("Stereo pairs", "heading")
    matrices = []
    for name, explained in entries:
        assert explained.scores.stereo is not None
        if explained.scores.stereo.later_runs:
            yield Text(f"{name} has three stereo runs. The pairs are those of the first.", "note")
        matrix = charts.pair_matrix(explained.truth.ids, explained.scores.stereo)
        matrices.append(Picture(f"{name}: every scored pair", matrix))
    yield from pair_blocks([(name, list(explained.pairs.values())) for name, explained in entries])
    yield from picture_blocks(entries)
    yield Section("Every pair's pose error and inliers, as matrices", matrices)
