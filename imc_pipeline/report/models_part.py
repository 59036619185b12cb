"""The part of a page that shows a scene's models and their verdict. It needs no ground truth."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from imc_pipeline.challenge.results import NO_MATCHES
from imc_pipeline.colmap.pose_table import PoseTable
from imc_pipeline.drawing.canvas import ORANGE, RED, Canvas
from imc_pipeline.errors import InputError
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.photos.images import read_header, read_photo
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.report.blocks import (
    PICTURE_HEIGHT,
    Block,
    Gallery,
    Picture,
    Section,
    SortableTable,
    Text,
    Thumbnails,
    Viewer,
)
from imc_pipeline.report.pair_graph import MOST_PHOTOS, pair_graph
from imc_pipeline.report.space import space_of
from imc_pipeline.report.stored_scene import StoredScene
from imc_pipeline.sfm.verdict.record import PairVerdict, Verdict

MOST_PAIRS = 6
MOST_THUMBNAILS = 8
"""For each finding of the verdict. Its text names all the photos."""
THUMBNAIL_HEIGHT = 100
_MODEL_COLOURS = 4
"""style.css has so many. Further models are grey."""


def model_section(stored: StoredScene, is_open: bool, queries: PoseTable | None = None) -> Section:
    blocks: list[Block] = [Text(warning, "warning") for warning in stored.warnings]
    if stored.verdict:
        blocks += _verdict(stored.scene, stored.verdict)
    if viewers := list(_viewers(stored, queries)):
        blocks += [Text("Cameras and points", "heading"), viewers[0], Gallery(viewers[1:])]
    blocks += _queries(queries) if queries else ()
    blocks += [*_graph(stored), *_doubtful_pairs(stored)]
    return Section(f"{stored.scene.label}: {_summary(stored)}", blocks, is_open)


def _summary(stored: StoredScene) -> str:
    photos = len(stored.scene.images)
    if not (count := len(stored.models)):
        return f"no model of its {photos} photos"
    placed = len({name for model in stored.models.values() for name in model.images})
    summary = f"{placed} of {photos} photos in {'one model' if count == 1 else f'{count} models'}"
    if not stored.verdict:
        return f"{summary}, unchecked"
    return f"{summary}, {len(stored.verdict.doubtful) or 'none'} in doubt"


def _verdict(scene: Scene, verdict: Verdict) -> Iterator[Block]:
    yield Text("Verdict", "heading")
    for model in verdict.models:
        if not model.doubts:
            yield Text(f"{model.folder}: no check found fault with its {len(model.photos)} photos.")
        for doubt in model.doubts:
            yield Text(f"{model.folder}, {doubt.kind}: {doubt.reason}", "warning")
            yield from _photos(scene, doubt.photos)
    for split in verdict.splits:
        yield Text(f"Two groups were kept apart: {split.reason}", "warning")
        yield from _photos(scene, split.first, "One group: ")
        yield from _photos(scene, split.second, "The other: ")
    for cause in dict.fromkeys(verdict.left_out.values()):
        yield Text(f"Left out: {cause}")
        yield from _photos(scene, [name for name, own in verdict.left_out.items() if own == cause])
    yield from map(Text, verdict.notes)


def _photos(scene: Scene, photos: Sequence[str], label: str = "") -> Iterator[Block]:
    pictures = []
    for photo in photos[:MOST_THUMBNAILS]:
        with suppress(InputError, KeyError):  # It may be left out because it cannot be read.
            canvas = Canvas([read_photo(scene.images[photo])], THUMBNAIL_HEIGHT)
            pictures.append(Picture(photo, canvas.encode()))
    if label or len(pictures) < len(photos):
        yield Text(label + ", ".join(photos), "note")
    yield Thumbnails(pictures)


def _viewers(stored: StoredScene, queries: PoseTable | None) -> Iterator[Viewer]:
    doubted = stored.verdict.doubtful if stored.verdict else {}
    for name, model in stored.models.items():
        if not (cameras := stored.cameras(name)):
            continue
        groups = {
            "placed": {photo: own for photo, own in cameras.items() if photo not in doubted},
            "doubted": {photo: own for photo, own in cameras.items() if photo in doubted},
        }
        caption = f"{name}: {len(cameras)} photos and {len(model.points)} points."
        caption += " Cameras in doubt are red." if groups["doubted"] else ""
        if queries and queries.model == name and (own := queries.poses):
            groups["query"] = {f"query {n}": Camera(np.eye(3), p.R, p.T) for n, p in own.items()}
            caption += f" The {len(own)} queries are orange."
        yield Viewer(caption, space_of(groups, model.points, _orientations(stored.scene, cameras)))


def _queries(queries: PoseTable) -> Iterator[Block]:
    yield Text("Queries", "heading")
    rows: list[list] = [[name, own.inliers, ""] for name, own in queries.poses.items()]
    rows += [[name, None, reason or "no pose"] for name, reason in queries.reasons.items()]
    yield SortableTable(["Query", "Inliers", "Why it has no pose"], rows, {})


def _orientations(scene: Scene, photos: Iterable[str]) -> dict[str, int]:
    orientations = {}
    for photo in photos:
        with suppress(InputError, KeyError):
            orientations[photo] = read_header(scene.images[photo]).orientation
    return orientations


def _graph(stored: StoredScene) -> Iterator[Block]:
    yield Text("Pairs", "heading")
    if len(stored.scene.images) > MOST_PHOTOS:
        yield Text(f"The graph of pairs is drawn only for up to {MOST_PHOTOS} photos.", "note")
        return
    absent = "photo left-out" if stored.models else "photo"
    styles = dict.fromkeys(stored.scene.images, absent)
    key = {absent: "a photo in no model"}
    for number, name in enumerate(stored.models):
        style = f"photo model-{number}" if number < _MODEL_COLOURS else "photo"
        styles |= dict.fromkeys(stored.cameras(name), style)
        key[style] = f"in {name}" if number < _MODEL_COLOURS else "in a smaller model"
    key = {style: meaning for style, meaning in key.items() if style in styles.values()}
    photos = {photo: (style, photo) for photo, style in styles.items()}
    for photo, doubts in stored.verdict.doubtful.items() if stored.verdict else ():
        kinds = ", ".join(dict.fromkeys(doubt.kind for doubt in doubts))
        photos[photo] = f"{styles.get(photo, absent)} doubted", f"{photo}: {kinds}"
        key["photo left-out doubted"] = "in doubt"
    yield pair_graph(photos, stored.pairs, list(key.items()), judged=bool(stored.verdict))


def _doubtful_pairs(stored: StoredScene) -> Iterator[Block]:
    pairs = [pair for pair in stored.pairs if pair.status in ("doubtful", "rejected")]
    if not pairs:
        return
    pairs.sort(key=lambda pair: -pair.inliers)
    yield Text("Doubtful and rejected pairs", "heading")
    pictures = []
    for pair in varied_pairs(pairs):
        with suppress(InputError, KeyError):  # A photo may have gone since the model was built.
            pictures.append(_picture(stored, pair))
    yield Gallery(pictures)
    rows = [[pair.a, pair.b, pair.inliers, pair.status, pair.reason] for pair in pairs]
    yield SortableTable(["Photo A", "Photo B", "Inliers", "Status", "Reason"], rows, {})


def varied_pairs(pairs: Sequence[PairVerdict]) -> list[PairVerdict]:
    """The first few, preferring those whose photos and status have not been shown yet."""
    chosen: list[PairVerdict] = []
    rest = list(pairs)
    while rest and len(chosen) < MOST_PAIRS:
        photos = {photo for pair in chosen for photo in (pair.a, pair.b)}
        statuses = {pair.status for pair in chosen}
        chosen.append(min(rest, key=lambda p: (p.status in statuses, len({p.a, p.b} & photos))))
        rest.remove(chosen[-1])
    return chosen


def _picture(stored: StoredScene, pair: PairVerdict) -> Picture:
    canvas = Canvas([read_photo(stored.scene.images[p]) for p in (pair.a, pair.b)], PICTURE_HEIGHT)
    i, j = stored.matches.get((pair.a, pair.b), NO_MATCHES).T
    colour = RED if pair.status == "rejected" else ORANGE
    canvas.draw_matches((stored.keypoints[pair.a][i], stored.keypoints[pair.b][j]), colour, 60)
    caption = f"{pair.a} and {pair.b}, {len(i)} matches. {pair.status.capitalize()}: {pair.reason}"
    return Picture(caption, canvas.encode())
