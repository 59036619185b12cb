"""One self-contained HTML page about a run or a comparison."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import jinja2
import numpy as np

from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL, Truth
from imc_pipeline.challenge.results import NO_MATCHES
from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.engine.atomic import write_text
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.scores import SceneScores, StereoScores
from imc_pipeline.evaluation.side_by_side import Comparison, Entry
from imc_pipeline.geometry.epipolar import fundamental_matrix, sampson_distance
from imc_pipeline.photos.images import read_photo
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.pipeline.finished import FinishedScene
from imc_pipeline.report import charts
from imc_pipeline.report.pictures import WORST_ERROR, Canvas, basis_points
from imc_pipeline.report.space import space_of
from imc_pipeline.report.tables import LEGEND, comparison_cells
from imc_pipeline.version import __version__

PICTURE_HEIGHT = 320


@dataclass(frozen=True)
class Picture:
    caption: str
    content: bytes

    @property
    def source(self) -> str:
        kind = "png" if self.content.startswith(b"\x89PNG") else "jpeg"
        return f"data:image/{kind};base64,{base64.b64encode(self.content).decode()}"


@dataclass(frozen=True)
class Section:
    """One entry on one scene. Its size does not grow with the scene's."""

    title: str
    pictures: list[Picture]
    space: tuple[str, dict[str, list]] | None
    """A caption and what the 3D view shows."""
    failures: dict[str, str]


def write_report(comparison: Comparison, path: Path | str) -> Path:
    """Write the page, which needs no network and no other file."""
    overview = [Picture("Accuracy against the error allowed", charts.accuracy_curves(comparison))]
    costs = {"Keypoints": "Keypoints an image", "Seconds": "Workers' seconds a scene"}
    for column, label in costs.items() if len(comparison.entries) > 1 else ():
        if any(line.columns[column] is not None for line in comparison.lines):
            chart = charts.score_against(comparison, column, label)
            overview.append(Picture(f"Score against {label.lower()}", chart))
    sections = [
        _section(entry, scores)
        for label in comparison.labels
        for entry in comparison.entries
        for scores in entry.evaluation.scenes
        if scores.scene.label == label
    ]
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    page = templates.get_template("page.html").render(
        names=[entry.name for entry in comparison.entries],
        tables=[(cells[0], cells[1:]) for cells in comparison_cells(comparison)],
        legend=LEGEND,
        overview=overview,
        sections=sections,
        version=__version__,
    )
    write_text(Path(path), page)
    return Path(path)


def _section(entry: Entry, scores: SceneScores) -> Section:
    scene, truth = scores.scene, Truth(scores.scene)
    pictures, space = [], None
    if scores.stereo is not None and scores.stereo.at():
        pictures.append(Picture("Every scored pair", charts.pair_matrix(truth.ids, scores.stereo)))
        pictures += _pair_pictures(entry.results, truth, scores.stereo)
    bags = scores.multiview.bags if scores.multiview else {}
    if built := [name for name, bag in bags.items() if bag.cameras]:
        name = max(built, key=lambda name: len(bags[name].images))
        bag = bags[name]
        caption = f"{name}: {len(bag.cameras)} of {len(bag.images)} images, mAA@10 {bag.maa():.3f}"
        space = caption, space_of(bag, truth.cameras)
    return Section(f"{scene.label}: {entry.name}", pictures, space, scores.failures)


def _pair_pictures(results: Path, truth: Truth, stereo: StereoScores) -> Iterator[Picture]:
    scene = truth.scene
    ranked = sorted(stereo.levels[HEADLINE_LEVEL], key=lambda pair: max(stereo.pairs[pair].error))
    shown = {ranked[-2:][0]: "Second worst", ranked[-1]: "Worst"} | {ranked[0]: "Best"}
    with open_submission(results) as submission:
        folder = submission.find([scene])[scene.label]
        keypoints = submission.keypoints(folder, scene)
        matches = submission.matches(folder, "stereo", keypoints)
    for a, b in sorted(shown, key=ranked.index):
        i, j = matches.get((a, b), NO_MATCHES).T
        points, canvas = (keypoints[a][i], keypoints[b][j]), _canvas(scene, (a, b))
        true = fundamental_matrix(truth.cameras[a], truth.cameras[b])
        canvas.draw_matches(points, sampson_distance(true, *points))
        error = np.degrees(max(stereo.pairs[a, b].error))
        caption = (
            f"{shown[a, b]} pair, {a} and {b}: {error:.2f}° off, from {len(i)} matches. "
            f"Green ones lie on their true epipolar lines, and red ones {WORST_ERROR:g} px away"
        )
        yield Picture(caption, canvas.encode())
    yield from _anchor_pictures(results / folder, scene, ranked[len(ranked) // 2])


def _anchor_pictures(folder: Path, scene: Scene, pair: Pair) -> Iterator[Picture]:
    try:
        with FinishedScene(folder) as finished:
            features = finished.features(pair[0]), finished.features(pair[1])
            anchors = finished.anchors(*pair)
    except (InputError, NotADirectoryError):
        return  # Only a run of ours that still has its cache knows its anchors.
    if (basis := basis_points(features, anchors)) is None:
        return
    drawings = {
        f"Median pair, {pair[0]} and {pair[1]}: its anchors, and the triangles of DEGREE's basis": (
            lambda canvas, _: canvas.draw_matches(anchors.points(*features))
        ),
        "Barycentric coordinates in the largest triangle: a point keeps its colour": (
            Canvas.shade_coordinates
        ),
        "The mean confidence of the coordinates, from black for 0 to pale for 1": (
            Canvas.shade_confidence
        ),
    }
    for caption, draw in drawings.items():
        canvas = _canvas(scene, pair)
        draw(canvas, basis)
        canvas.draw_basis(basis)
        yield Picture(caption, canvas.encode())


def _canvas(scene: Scene, pair: Pair) -> Canvas:
    photos = read_photo(scene.images[pair[0]]), read_photo(scene.images[pair[1]])
    return Canvas(photos, PICTURE_HEIGHT)
