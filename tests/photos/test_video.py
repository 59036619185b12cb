import cv2
import numpy as np
import pytest
from PIL import Image
from videos import write_video

from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.provenance.video_frames import photos_of

WALL = cv2.resize(np.random.default_rng(0).integers(0, 255, (30, 150, 3), np.uint8), (600, 120))


def pan(offsets, blurred=()):
    frames = [WALL[:, offset : offset + 160] for offset in offsets]
    return [cv2.blur(frame, (9, 3)) if n in blurred else frame for n, frame in enumerate(frames)]


def frames_of(video, out):
    (scene,) = find_scenes(photos_of(video, out))
    return {int(name.removeprefix("frame")): path for name, path in scene.images.items()}


def test_frames_are_sharp_upright_and_evenly_apart_however_the_camera_lingers(tmp_path):
    offsets = [*range(0, 150, 3), *[150, 151] * 30, *range(152, 400, 6)]
    blurred = {number for number in range(len(offsets)) if number % 3 == 0}
    video = write_video(tmp_path / "my clip.MP4", pan(offsets, blurred), turned=True)
    frames = frames_of(video, tmp_path / "out")
    steps = np.diff([offsets[number] for number in frames])
    assert blurred.isdisjoint(frames) and len(frames) > 20 and 6 <= steps.min() <= steps.max() <= 26
    for number, path in frames.items():
        assert (
            np.abs(np.array(Image.open(path), int) - pan(offsets[number : number + 1])).mean() < 25
        )


def test_frames_are_kept_for_their_own_video_alone(tmp_path):
    video, out = write_video(tmp_path / "clip.mp4", pan(range(0, 60, 4))), tmp_path / "out"
    first, *rest = frames_of(video, out).values()
    first.unlink()
    assert list(frames_of(video, out).values()) == rest
    with pytest.raises(InputError, match="another video"):
        photos_of(write_video(video, pan(range(0, 80, 4))), out)


def test_a_still_or_broken_video_is_refused(tmp_path):
    with pytest.raises(InputError, match="no two frames with motion"):
        photos_of(video := write_video(tmp_path / "clip.mp4", pan([0, 1] * 10)), tmp_path / "out")
    video.write_bytes(video.read_bytes()[:2000])
    with pytest.raises(InputError, match="cannot read the video"):
        photos_of(video, tmp_path / "out")
