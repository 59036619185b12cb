import cv2
import numpy as np
import pytest
from PIL import ExifTags, Image

from imc_pipeline import InputError
from imc_pipeline.photos.images import read_photo

_Y, _X = np.mgrid[:40, :64]
COLOUR = np.dstack([_X * 4, _Y * 6, _X + _Y]).astype(np.uint8)
GREY = np.dstack([COLOUR[..., 0]] * 3)


@pytest.mark.parametrize(
    ("name", "mode", "mean_error"),
    [
        ("a.JPG", "RGB", 2),
        ("a.jpeg", "CMYK", 2),
        ("a.jpg", "L", 1),
        ("a.Png", "RGBA", 0),
        ("a.png", "LA", 0),
        ("a.png", "P", 4),
        ("a.tif", "RGB", 0),
        ("a.TIFF", "CMYK", 0),
        ("a.webp", "RGB", 3),
        ("a.ppm", "RGB", 0),
        ("a.pgm", "L", 0),
        ("a.bmp", "RGB", 0),
    ],
)
def test_a_format_reads_like_its_clean_twin(tmp_path, name, mode, mean_error):
    clean = GREY if mode.startswith("L") else COLOUR
    image = Image.fromarray(clean)
    (image.quantize() if mode == "P" else image.convert(mode)).save(tmp_path / name, quality=95)
    pixels = read_photo(tmp_path / name).pixels
    assert pixels.dtype == np.uint8
    assert np.abs(pixels.astype(int) - clean).mean() <= mean_error


@pytest.mark.parametrize("suffix", ["png", "tif", "pnm"])
@pytest.mark.parametrize(
    ("stored", "clean"),
    [
        (COLOUR[..., ::-1].astype(np.uint16) * 257, COLOUR),
        (GREY[..., 0].astype(np.uint16) * 257, GREY),
        (GREY[..., 0].astype(np.uint16) * 16, GREY),
    ],
    ids=["colour", "grey", "12 bits in 16"],
)
def test_deep_images_are_scaled_and_not_clipped(tmp_path, suffix, stored, clean):
    cv2.imwrite(str(tmp_path / f"a.{suffix}"), stored)
    np.testing.assert_allclose(
        read_photo(tmp_path / f"a.{suffix}").pixels.astype(int), clean, atol=1
    )


def test_floats_run_from_black_to_white(tmp_path):
    Image.fromarray(GREY[..., 0] / np.float32(255)).save(tmp_path / "a.tif")
    np.testing.assert_array_equal(read_photo(tmp_path / "a.tif").pixels, GREY)


@pytest.mark.parametrize(
    ("suffix", "options"),
    [("jpg", {}), ("png", {}), ("webp", {}), ("tif", {}), ("tif", {"compression": "tiff_lzw"})],
)
@pytest.mark.parametrize("clean", [COLOUR, GREY], ids=["colour", "grey"])
def test_orientation_is_noted_and_not_applied(tmp_path, suffix, options, clean):
    image = Image.fromarray(clean if clean is COLOUR else clean[..., 0])
    for orientation in range(10):
        if suffix == "tif" and options and orientation in (0, 9):
            continue  # libtiff refuses to write these.
        exif = Image.Exif()
        exif[ExifTags.Base.Orientation] = orientation
        image.save(tmp_path / f"a.{suffix}", exif=exif, **options)
        photo = read_photo(tmp_path / f"a.{suffix}")
        assert photo.orientation == (orientation if 1 <= orientation <= 8 else 1)
        assert np.abs(photo.pixels.astype(int) - clean).mean() < 3


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
def test_damaged_exif_does_not_cost_the_photo(tmp_path, suffix):
    Image.fromarray(COLOUR).save(tmp_path / f"a.{suffix}", exif=b"Exif\0\0nonsense, and more of it")
    assert read_photo(tmp_path / f"a.{suffix}").orientation == 1


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "ppm", "bmp"])
@pytest.mark.parametrize("share", [0, 0.05, 0.8])
def test_a_truncated_file_is_named(tmp_path, suffix, share):
    path = tmp_path / f"cut.{suffix}"
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (64, 64, 3), np.uint8)).save(path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=path.name):
        read_photo(path)


@pytest.mark.parametrize("side", [13_000, 100_000])
def test_too_many_pixels_are_refused_from_the_header(tmp_path, side):
    (tmp_path / "a.ppm").write_bytes(b"P6 %d %d 255 " % (side, side))
    with pytest.raises(InputError, match="limit of 160 megapixels"):
        read_photo(tmp_path / "a.ppm")


@pytest.mark.parametrize("mode", ["L", "RGBA", "P", "I;16"])
def test_a_mask_allows_whatever_is_not_black(tmp_path, mode):
    Image.fromarray(COLOUR).save(tmp_path / "a.png")
    Image.fromarray((_X > 20).astype(np.uint8)).convert(mode).save(tmp_path / "mask.png")
    np.testing.assert_array_equal(
        read_photo(tmp_path / "a.png", tmp_path / "mask.png").mask, _X > 20
    )


def test_a_mask_of_another_size_is_refused(tmp_path):
    Image.fromarray(COLOUR).save(tmp_path / "a.png")
    Image.new("L", (40, 64)).save(tmp_path / "mask.png")
    with pytest.raises(InputError, match=r"is 40 x 64 pixels, but .* is 64 x 40"):
        read_photo(tmp_path / "a.png", tmp_path / "mask.png")
