"""A video as a scene: sharp frames with enough motion between them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np
from PIL import ExifTags, Image
from scipy.ndimage import percentile_filter

from imc_pipeline.engine.executor import progress_bar
from imc_pipeline.errors import InputError

TRACKED_SIDE, CORNERS = 480, 150
"""Motion and sharpness are measured in a copy with this longer side, at so many corners."""
SHAKE = 0.02
"""As a share of the longer side, like all motion here. Less does not add up, so a hand that holds
the camera still gives no further frames."""
SPACING = 0.08
"""The motion between frames. A point then stays in view for about a dozen of them."""
FEWEST_FRAMES = 20
"""A short clip's frames lie closer, so that it gives about so many."""
NEAREST, FURTHEST = 0.5, 2.0
"""As multiples of the spacing: the range in which the next frame is chosen."""
BLURRED, NEARBY = 0.5, 31
"""A frame with less than this share of the upper quartile of so many around it is never chosen."""
ROUND_TRIP = 1.0
"""In pixels. A corner that is tracked there and back must return so near."""
QUALITY = 95


def write_frames(video: Path, folder: Path) -> None:
    """Write the chosen frames upright, each under its number. Their EXIF names one camera."""
    chosen = choose_frames(*np.array(list(_measured(video))).reshape(-1, 2).T)
    if len(chosen) < 2:
        raise InputError(f"{video} gives no two frames with motion between them")
    exif = Image.Exif()
    exif[ExifTags.Base.Model] = "video"
    folder.mkdir(parents=True)
    with _opened(video) as capture:
        for number in range(max(chosen) + 1):
            if capture.grab() and number in chosen:
                pixels = cv2.cvtColor(capture.retrieve()[1], cv2.COLOR_BGR2RGB)
                path = folder / f"frame{number:06}.jpg"
                Image.fromarray(pixels).save(path, quality=QUALITY, exif=exif)


def choose_frames(travel: np.ndarray, sharpness: np.ndarray) -> set[int]:
    """From each frame's (N,) motion since the start, and its (N,) sharpness.

    Each next frame is the sharpest, after a discount for lying nearer or further than the spacing.
    """
    if not len(travel):
        return set()
    is_sharp = sharpness >= BLURRED * percentile_filter(sharpness, 75, NEARBY)
    spacing = np.clip(travel.max() / FEWEST_FRAMES, SHAKE, SPACING)
    is_early = travel <= travel[is_sharp.argmax()] + NEAREST * spacing
    chosen = [int((sharpness * is_early * is_sharp).argmax())]
    while True:
        start = chosen[-1] + 1
        steps = (travel[start:] - travel[chosen[-1]]) / spacing
        if not len(later := np.flatnonzero((steps >= NEAREST) & is_sharp[start:])):
            return set(chosen)
        near = later[steps[later] <= max(FURTHEST, steps[later[0]])]
        merit = sharpness[start + near] * np.exp(-(np.log(steps[near]) ** 2))
        chosen.append(start + int(near[merit.argmax()]))


@contextmanager
def _opened(video: Path) -> Iterator[cv2.VideoCapture]:
    # An absolute path, so that FFmpeg takes no part of the name for a protocol.
    capture = cv2.VideoCapture(str(video.absolute()), cv2.CAP_FFMPEG)
    try:
        if not capture.isOpened():
            raise InputError(f"cannot read the video {video}: convert it to H.264 in an MP4")
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
        yield capture
    finally:
        capture.release()


def _measured(video: Path) -> Iterator[tuple[float, float]]:
    """Each frame's motion since the start, and the variance of its Laplacian."""
    anchor: np.ndarray = np.zeros(0)
    corners, travelled = None, 0.0
    with _opened(video) as capture:
        total = int(capture.get(cv2.CAP_PROP_FRAME_COUNT))
        with progress_bar(f"{video.name}: frames", total if total > 0 else None, "frame") as bar:
            while (frame := capture.read()[1]) is not None:
                scale = min(1, TRACKED_SIDE / max(frame.shape))
                grey = cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)
                grey = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
                motion = 0.0 if corners is None else _motion(anchor, grey, corners)
                yield travelled + motion, float(cv2.Laplacian(grey, cv2.CV_32F).var())
                if corners is None or motion > SHAKE:
                    anchor, travelled = grey, travelled + motion
                    corners = cv2.goodFeaturesToTrack(grey, CORNERS, 0.01, max(grey.shape) / 30)
                bar.update()


def _motion(anchor: np.ndarray, frame: np.ndarray, corners: np.ndarray) -> float:
    """The upper quartile of the corners' steps, since the subject may stay in the middle.

    Where most are lost, as in a cut, that is taken for one spacing.
    """
    there, found, _ = cv2.calcOpticalFlowPyrLK(anchor, frame, corners, corners.copy())
    back, returned, _ = cv2.calcOpticalFlowPyrLK(frame, anchor, there, there.copy())
    tracked = np.all([found, returned, np.linalg.norm(back - corners, axis=2) < ROUND_TRIP], axis=0)
    if tracked.mean() < 0.25:
        return SPACING
    steps = np.linalg.norm(there - corners, axis=2)[tracked]
    return float(np.quantile(steps, 0.75)) / max(frame.shape)
