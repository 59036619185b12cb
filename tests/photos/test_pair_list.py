from pathlib import Path

import pytest

from imc_pipeline import InputError
from imc_pipeline.photos.pair_list import read_pair_list
from imc_pipeline.photos.scenes import Scene


def scene(name, *images):
    root = Path("/data/set") / name
    return Scene("set", name, root, {image: root / "images" / f"{image}.jpg" for image in images})


SCENES = [scene("one", "a", "b", "my café", "x-1", "a a"), scene("two", "a", "z")]


@pytest.fixture
def listed(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "pairs.txt").write_bytes(text.encode(encoding))
        return read_pair_list(tmp_path / "pairs.txt", SCENES)

    return read


@pytest.mark.parametrize(
    ("text", "pair"),
    [
        ("a.jpg b.jpg\nb.jpg a.jpg\nb.jpg b.jpg", ("b", "a")),
        ("# first, second\r\n\r\n  a\tb  \r\n", ("b", "a")),
        ("b-a", ("b", "a")),
        ("a.jpg b.jpg 0 0 1163.45 0. 653.6", ("b", "a")),
        (r"one\images\a.jpg set/one/b.jpg", ("b", "a")),
        ('"my café.jpg","b.jpg"', ("my café", "b")),
        ("b.jpg my cafe\u0301.jpg", ("my café", "b")),
        ("./images/a.jpg ./b.jpg", ("b", "a")),
        ("/data/set/one/images/a.jpg /old disk/one-b/b.jpg 0 0", ("b", "a")),
        (r"C:\photos\a.jpg ..\photos\my café.jpg", ("my café", "a")),
        ("x-1-b", ("x-1", "b")),
    ],
)
def test_ways_to_write_a_pair(listed, text, pair):
    assert listed(text) == listed(text, "utf-8-sig") == {"set/one": {pair}, "set/two": set()}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a b\n\na.jpg c.jpg", "line 3: no image is named 'c.jpg'"),
        ("/x/a.jpg /x/c.jpg", "no image is named '/x/c.jpg'"),
        ("/x/a.jpg /x/b.jpg /x/x-1.jpg", "more than two"),
        ("a.jpg", "line 1: expected the names of two"),
        ("b z", "different scenes"),
        ("a a a", "two ways"),
        ("a.jpg b.jpg x-1.jpg", "more than two"),
        ("# nothing\n", "lists no pairs"),
    ],
)
def test_a_bad_line_is_named(listed, text, cause):
    with pytest.raises(InputError, match=cause):
        listed(text)
