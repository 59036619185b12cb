"""Moving each of a scene's models into its frame. Only a worker imports this."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from imc_pipeline.colmap.native import poses as native
from imc_pipeline.colmap.native.model import Model, read_model
from imc_pipeline.errors import InputError, some
from imc_pipeline.geometry.similarity import Similarity
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.sfm.frame import options
from imc_pipeline.sfm.frame.alignment import Alignment, align, to_positions
from imc_pipeline.sfm.frame.earlier import Poses, into_frame, kept_ids
from imc_pipeline.sfm.frame.given import Framing, Positions, gps_positions
from imc_pipeline.sfm.frame.upright import horizontals, rough_up
from imc_pipeline.sfm.verdict.record import Frame, Verdict

_SOURCES = {"gps": "GPS", "positions": "the given positions"}


@dataclass(frozen=True, eq=False)
class _Choice:
    """A note names no latitude or longitude, since the report shows it."""

    similarity: Similarity | None = None
    frame: Frame | None = None
    note: str = ""


def framed(
    scene: Scene, models: Sequence[Model], verdict: Verdict, framing: Framing
) -> tuple[list[Model], Verdict]:
    earlier: list[tuple[Poses, Frame | None]] = []
    for folder, frame in framing.earlier.items():
        with suppress(InputError):  # A damaged model has no frame to keep.
            earlier.append((native.poses_of(read_model(folder)), frame))
    records, notes = [], list(verdict.notes)
    for model, record in zip(models, verdict.models, strict=True):
        if framing.poses:
            choice = _Choice(None, Frame("poses"))
        else:
            choice = _chosen(scene, model, framing.positions, _kept(model, earlier))
        if choice.similarity:
            native.transform(model, choice.similarity)
        records.append(replace(record, frame=choice.frame))
        notes += [f"{record.folder} {choice.note}"] if choice.note else []
    every = {name: posed for poses, _ in earlier for name, posed in poses.items()}
    every = {
        scene.file_name(p): posed for p, posed in framing.poses.items() if posed.number
    } or every
    ids = kept_ids([model.images[photo] for model in models for photo in model.photos], every)
    models = [native.renumbered(model, *ids) for model in models]
    return models, replace(verdict, models=records, notes=notes)


def _kept(model: Model, earlier: Sequence[tuple[Poses, Frame | None]]) -> _Choice:
    """The frame of the earlier model that has the most of its photos."""
    poses = native.poses_of(model.native)
    before, frame = max(earlier, key=lambda one: len(poses.keys() & one[0]), default=({}, None))
    if not (similarity := into_frame(poses, before)):
        is_lost = len(poses.keys() & before.keys()) >= 2
        return _Choice(note="has a new frame, since it contradicts the earlier model" * is_lost)
    is_changed = poses.keys() != before.keys()
    return _Choice(similarity, frame, "keeps the frame of the earlier model" * is_changed)


def _chosen(scene: Scene, model: Model, given: Positions | None, kept: _Choice) -> _Choice:
    """Given positions come first, then a frame that was given earlier, then GPS, then any."""
    before = kept.frame
    if not given and before and before.source != "gps":
        return kept
    positions = given or gps_positions(scene, model.photos)
    # A receiver repeats its last fix until it has a new one.
    distinct = {positions.points[p]: p for p in reversed(model.photos) if p in positions.points}
    if len(distinct) < options.FEWEST_POSITIONS:
        note = "is not in metres, since under three of its photos have distinct positions"
        return replace(kept, note=note) if positions.points and not before else kept
    photos, sparse = list(distinct.values()), model.sparse()
    centres = np.array([sparse.images[photo].camera.centre for photo in photos])
    frame = Frame("positions" if given else "gps")
    targets, frame = _in_metres(np.array(list(distinct)), positions.is_geodetic, frame, before)
    found = align(centres, targets, lambda: horizontals(sparse, scene.images))
    if not positions.is_geodetic and (
        options.MIRRORED * to_positions(centres, targets * [1, 1, -1]).noise < found.noise
    ):
        return replace(
            kept, note="ignores the given positions, which are left-handed: swap x and y"
        )
    residual = float(np.median(found.similarity.distances(centres, targets)))
    outliers = sorted(photo for photo, fits in zip(photos, found.inliers, strict=True) if not fits)
    frame = replace(frame, residual=residual, outliers=outliers)
    if not given and kept.similarity and before and before.is_aligned:
        staying = float(np.median(kept.similarity.distances(centres, targets)))
        if staying <= options.STILL_FITS * residual or not found.has_rotation:
            frame = replace(frame, residual=staying)
            return _Choice(kept.similarity, frame, _aligned_note(scene, frame))
    if not found.has_rotation:
        return _scaled(found, frame, kept)
    note = _aligned_note(scene, frame)
    if not frame.origin and found.uses_photos:
        note += "; z was taken to be up"
    elif not frame.origin and found.similarity.R[2] @ rough_up(sparse, scene.images) < 0:
        note += "; z points down in the photos, so swap x and y if it should point up"
    if kept.similarity and not given:
        note += "; that replaces the frame of the earlier model"
    return _Choice(found.similarity, frame, note)


def _in_metres(
    points: np.ndarray, is_geodetic: bool, frame: Frame, before: Frame | None
) -> tuple[np.ndarray, Frame]:
    """(N, 3) positions around an origin, which is the earlier one if that lies near them."""
    if is_geodetic:
        origin = native.central_fix(points)
        if before and before.origin:
            shift = native.east_north_up(np.array([before.origin]), origin)
            origin = before.origin if np.linalg.norm(shift) < options.FAR_FROM_ZERO else origin
        return native.east_north_up(points, origin), replace(frame, origin=origin)
    middle = np.median(points, axis=0)
    offsets = (before and before.offset, [0.0] * 3, middle.round(-3).tolist())
    offset = next(o for o in offsets if o and np.linalg.norm(middle - o) < options.FAR_FROM_ZERO)
    return points - offset, replace(frame, offset=offset if any(offset) else None)


def _aligned_note(scene: Scene, frame: Frame) -> str:
    axes = "in metres, east, north and up, by" if frame.origin else "in the frame of"
    note = f"is {axes} {_SOURCES[frame.source]}, with a residual of {frame.residual:.2f} m"
    note += "; the verdict has the offset that was subtracted" * bool(frame.offset)
    if frame.outliers:
        note += f"; ignored the positions of {some(list(map(scene.file_name, frame.outliers)))}"
    return note


def _scaled(found: Alignment, frame: Frame, kept: _Choice) -> _Choice:
    """Where positions leave the rotation open, the model keeps its own, rather than take a tilt."""
    source = _SOURCES[frame.source]
    if kept.frame and (frame.source == "gps" or not found.has_scale):
        return replace(kept, note=f"keeps the frame of the earlier model, as {source} can fix none")
    if not found.has_scale:
        note = f"is not in metres, since its cameras lie too close for the errors of {source}"
        return replace(kept, note=note)
    start = kept.similarity or Similarity(1, np.eye(3), np.zeros(3))
    scale = found.similarity.scale
    note = (
        f"is in metres by {source}, but its axes are arbitrary: the cameras lie too close or "
        "too near to one line, and the photos do not show which way is up"
    )
    frame = replace(frame, is_aligned=False, origin=None, offset=None)
    return _Choice(Similarity(scale, start.R, start.T * scale / start.scale), frame, note)
