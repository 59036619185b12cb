"""Folders and files as people keep them."""

import cv2
import numpy as np
import pillow_heif
import pytest
from PIL import ExifTags, Image

from imc_pipeline import InputError
from imc_pipeline.photos import formats
from imc_pipeline.photos.images import read_header, read_photo
from imc_pipeline.photos.left_out import warn_of_left_out
from imc_pipeline.photos.masks import find_masks
from imc_pipeline.photos.pair_list import read_pair_list
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.photos.sequence import pairs_in_sequence

_Y, _X = np.mgrid[:40, :64]
COLOUR = np.dstack([_X * 4, _Y * 6, _X + _Y]).astype(np.uint8)


def scene_of(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    (scene,) = find_scenes(root)
    return scene


def test_sub_folders_and_phone_formats_join_the_scene(tmp_path):
    scene = scene_of(tmp_path, "a.jpg", "b.HEIC", "c.avif", "d.jfif", "drone/a.jpg", "x/y/a.png")
    assert list(scene.images) == ["a", "b", "c", "d", "drone__a", "x__y__a"]
    assert scene.file_name("x__y__a") == "x/y/a.png"


def test_a_rig_s_folders_are_one_scene_from_either_level(tmp_path):
    scene = scene_of(tmp_path, *(f"images/cam{c}/f{n}.jpg" for c in (0, 1) for n in (9, 10)))
    assert find_scenes(tmp_path / "images") == [scene]
    assert pairs_in_sequence(scene, 1) == {
        ("cam1__f9", "cam0__f9"),
        ("cam1__f9", "cam0__f10"),
        ("cam1__f10", "cam0__f10"),
        ("cam0__f9", "cam0__f10"),
        ("cam1__f9", "cam1__f10"),
    }
    listed = tmp_path / "pairs.txt"
    listed.write_text("cam0/f9.jpg cam1/f9.jpg")
    assert read_pair_list(listed, [scene]) == {scene.label: {("cam1__f9", "cam0__f9")}}
    listed.write_text("f9.jpg cam1/f10.jpg")
    with pytest.raises(InputError, match=r"more than one image is named 'f9\.jpg'"):
        read_pair_list(listed, [scene])


def test_a_link_back_up_is_followed_once(tmp_path):
    (tmp_path / "again").symlink_to(tmp_path)
    assert list(scene_of(tmp_path, "a.jpg", "b.jpg").images) == ["a", "b"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a.jpg.png", "as masks"),
        ("a_mask.png", "as masks"),
        ("masks/b.png", "as masks"),
        ("a.heic", "as copies"),
        ("c.CR2", "format is not read"),
        ("depth/a.png", "outside every scene"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, caplog, name, cause):
    scene = scene_of(tmp_path, "a.jpg", "b.jpg", "notes.txt", name)
    assert list(scene.images) == ["a", "b"]
    warn_of_left_out(tmp_path, [scene])
    (line,) = caplog.messages
    assert cause in line and repr(name) in line


def test_masks_beside_the_photos_are_found_and_then_not_named(tmp_path, caplog):
    scene = scene_of(tmp_path, "a.jpg", "a.jpg.png", "b.jpg", "b_mask.png")
    masks = find_masks(tmp_path, tmp_path, [scene])
    assert {photo.name: mask.name for photo, mask in masks.items()} == {
        "a.jpg": "a.jpg.png",
        "b.jpg": "b_mask.png",
    }
    warn_of_left_out(tmp_path, [scene], masks.values())
    assert not caplog.messages


def test_without_its_extra_heic_is_named_with_the_cure(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"c\.heic cannot be read: HEIC needs the heic extra"):
        scene_of(tmp_path, "c.heic")
    warn_of_left_out(tmp_path, [scene_of(tmp_path, "a.jpg", "b.jpg")])
    assert "heic extra" in caplog.text and "c.heic" in caplog.text


@pytest.mark.parametrize("suffix", ["jfif", "avif", "heic"])
def test_a_phone_format_reads_like_its_clean_twin(tmp_path, suffix):
    path, exif = tmp_path / f"a.{suffix}", Image.Exif()
    if suffix == "avif" and ".avif" not in Image.registered_extensions():
        path.write_bytes(b"\0\0\0\x1cftypavif")
        with pytest.raises(InputError, match="AVIF needs Pillow 11"):
            read_photo(path)
        return
    exif[ExifTags.Base.Model] = "Phone"
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.FocalLengthIn35mmFilm: 26}
    if suffix == "heic":
        pillow_heif.from_pillow(Image.fromarray(COLOUR)).save(path, exif=exif.tobytes(), quality=95)
    else:
        Image.fromarray(COLOUR).save(path, exif=exif, quality=95)
    assert np.abs(read_photo(path).pixels.astype(int) - COLOUR).mean() < 3
    assert read_header(path).size == (64, 40)
    assert read_header(path).focal_length == pytest.approx(26 / 43.27 * np.hypot(64, 40))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=path.name):
        read_photo(path)


@pytest.mark.parametrize(
    ("suffix", "stored"),
    [
        *((suffix, COLOUR.astype(np.uint16) * 4) for suffix in ("tif", "png", "ppm")),
        ("tif", COLOUR / np.float32(255)),
        ("tif", COLOUR.astype(np.float32)),
    ],
)
def test_deep_colour_keeps_its_levels(tmp_path, suffix, stored):
    lossless = [cv2.IMWRITE_TIFF_COMPRESSION, 1] * (stored.dtype == np.float32)
    cv2.imwrite(str(path := tmp_path / f"a.{suffix}"), stored[..., ::-1], lossless)
    np.testing.assert_allclose(read_photo(path).pixels.astype(int), COLOUR, atol=1)
    assert read_header(path).size == (64, 40)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=path.name):
        read_photo(path)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_deep_colour_tiff_keeps_its_stored_frame(tmp_path, orientation):
    cv2.imwrite(str(path := tmp_path / "a.tif"), COLOUR[..., ::-1].astype(np.uint16) * 257)
    # The entry for the planar configuration, which has its default, becomes the orientation.
    content, entry = path.read_bytes(), "0300 01000000 {:02x}000000"
    planar, turned = (
        bytes.fromhex(x) for x in ("1c01" + entry.format(1), "1201" + entry.format(orientation))
    )
    assert planar in content
    path.write_bytes(content.replace(planar, turned))
    photo = read_photo(path)
    assert photo.orientation == orientation
    np.testing.assert_array_equal(photo.pixels, COLOUR)


@pytest.mark.parametrize(
    "values",
    [(29000 + 8 * _X).astype(np.uint16), (_X - 20).astype(np.float32), (_X / 999).astype("f4")],
    ids=["thermal", "signed", "dim"],
)
def test_a_narrow_band_of_values_is_stretched(tmp_path, values):
    Image.fromarray(values).save(tmp_path / "a.tif")
    np.testing.assert_allclose(read_photo(tmp_path / "a.tif").pixels[..., 0], _X * 255 / 63, atol=1)


@pytest.mark.parametrize(("mode", "grey"), [("RGBA", 255), ("LA", 255), ("RGBA", 0), ("P", 255)])
def test_a_transparent_mask_excludes(tmp_path, mode, grey):
    Image.fromarray(COLOUR).save(tmp_path / "a.png")
    mask = Image.new("RGB", (64, 40), (grey,) * 3)
    mask.putalpha(Image.fromarray(np.uint8(255) * (_X >= 32)))
    mask.convert(mode).save(tmp_path / "mask.png")
    photo = read_photo(tmp_path / "a.png", tmp_path / "mask.png")
    np.testing.assert_array_equal(photo.mask, _X >= 32)
