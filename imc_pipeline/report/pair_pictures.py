"""A scene's most telling stereo pairs, with every entry's matches drawn on each."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from imc_pipeline.drawing.canvas import GREEN, MOST_LINES, ORANGE, RED, Canvas
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.benchmark.explain import ExplainedScene, PairAccount
from imc_pipeline.evaluation.match_truth import Judgement
from imc_pipeline.photos.images import read_photo
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.pipeline.finished import FinishedScene
from imc_pipeline.records import Photo
from imc_pipeline.report.blocks import PICTURE_HEIGHT, Block, Gallery, Picture, Text

MOST_PAIRS = 4
COLOURS = {
    Judgement.UNCONFIRMED: (90, 170, 255),
    Judgement.RIGHT: GREEN,
    Judgement.DISPUTED: ORANGE,
    Judgement.WRONG: RED,
}
"""In the order of drawing."""
_KEY = (
    "Inliers that the ground truth confirms as right are green, and wrong ones red. Those that "
    "only fit their epipolar line are blue if unconfirmed, and orange if third views dispute them."
)
_LARGEST_ERROR = 90.0
"""In degrees. A pair without a pose is ranked as if it were so far off."""


def telling_pairs(entries: Sequence[Mapping[Pair, PairAccount]]) -> dict[Pair, str]:
    """The pairs to draw, each with the reason.

    They are those on which the entries' scores differ most, and the worst that all of them fail.
    Where no scores differ, as with one entry, they are the worst of each cause, and the median.
    """
    first = entries[0]

    def errors(pair: Pair) -> list[float]:
        return [min(entry[pair].error, _LARGEST_ERROR) for entry in entries]

    def difference(pair: Pair) -> tuple[float, float]:
        return round(np.ptp([entry[pair].maa for entry in entries]), 6), np.ptp(errors(pair))

    worst_first = sorted(first, key=lambda pair: -min(errors(pair)))
    failed = [pair for pair in worst_first if all(entry[pair].diagnosis for entry in entries)]
    differing = sorted((p for p in first if difference(p)[0]), key=difference, reverse=True)
    if differing:
        chosen = dict.fromkeys(differing[: MOST_PAIRS - 1], "The entries differ")
        return chosen | {pair: "Every entry fails" for pair in failed[:1] if pair not in chosen}
    by_cause: dict[str, Pair] = {}
    for pair in failed:
        if diagnosis := first[pair].diagnosis:
            by_cause.setdefault(f"The worst pair with the cause “{diagnosis.cause}”", pair)
    chosen = {pair: reason for reason, pair in list(by_cause.items())[: MOST_PAIRS - 1]}
    chosen = chosen or {worst_first[0]: "The worst pair"}
    chosen.setdefault(worst_first[len(worst_first) // 2], "The median pair")
    return chosen


def picture_blocks(entries: Sequence[tuple[str, ExplainedScene]]) -> Iterator[Block]:
    yield Text(_KEY, "note")
    for pair, reason in telling_pairs([explained.pairs for _, explained in entries]).items():
        yield Text(f"{reason}: {pair[0]} and {pair[1]}")
        try:
            photos = _photos(entries[0][1], pair)
        except InputError as error:
            yield Text(f"It cannot be drawn: {error}", "note")
            continue
        yield Gallery([pair_picture(name, explained, pair, photos) for name, explained in entries])


def anchor_pictures(explained: ExplainedScene) -> list[Picture]:
    """The median pair's anchors and DEGREE's maps, if the run had anchors and still has a cache."""
    ranked = sorted(explained.pairs, key=lambda pair: explained.pairs[pair].error)
    pair = ranked[len(ranked) // 2]
    try:
        with FinishedScene(explained.folder) as finished:
            features = finished.features(pair[0]), finished.features(pair[1])
            anchors = finished.anchors(*pair)
        photos = _photos(explained, pair)
    except (InputError, NotADirectoryError):
        return []
    if not len(anchors):
        return []
    # It loads torch, which no other part of the page needs.
    from imc_pipeline.drawing.basis import BasisCanvas, basis_points

    if (basis := basis_points(features, anchors)) is None:
        return []
    drawings = {
        f"The anchors of {pair[0]} and {pair[1]}, and the triangles of DEGREE's basis": (
            lambda canvas, _: canvas.draw_matches(anchors.points(*features))
        ),
        "Barycentric coordinates in the largest triangle: a point keeps its colour": (
            BasisCanvas.shade_coordinates
        ),
        "The mean confidence of the coordinates, from black for 0 to pale for 1": (
            BasisCanvas.shade_confidence
        ),
    }
    pictures = []
    for caption, draw in drawings.items():
        canvas = BasisCanvas(photos, PICTURE_HEIGHT)
        draw(canvas, basis)
        canvas.draw_basis(basis)
        pictures.append(Picture(caption, canvas.encode()))
    return pictures


def pair_picture(name: str, explained: ExplainedScene, pair: Pair, photos: list[Photo]) -> Picture:
    account, inliers = explained.pairs[pair], explained.inliers(pair)
    canvas = Canvas(photos, PICTURE_HEIGHT)
    # All kinds are thinned alike, but a few false matches, which can ruin a pose, all show.
    for judgement, colour in COLOURS.items():
        own = inliers.only(judgement)
        lines = max(MOST_LINES * len(own) // max(len(inliers), 1), MOST_LINES // 6)
        canvas.draw_matches(own.points, colour, lines)
    pose = "no pose"
    if account.errors:
        pose = "rotation {:.1f}° and translation {:.1f}° off".format(*account.errors)
    doubtful = f"{account.unconfirmed_inliers} unconfirmed and {account.disputed_inliers} disputed"
    right = f"{account.right_inliers} of {account.inliers} inliers are right"
    caption = f"{name}: {right}, {doubtful}; {pose}."
    if diagnosis := account.diagnosis:
        caption += f" {diagnosis.cause.capitalize()}: {diagnosis.evidence}."
    return Picture(caption, canvas.encode())


def _photos(explained: ExplainedScene, pair: Pair) -> list[Photo]:
    return [read_photo(explained.scene.images[image]) for image in pair]
