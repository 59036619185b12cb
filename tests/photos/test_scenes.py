import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imc_pipeline.errors import InputError
from imc_pipeline.photos import scenes
from imc_pipeline.photos.scenes import all_pairs, find_scenes, pair_key, split_key


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.sets(st.text("aB9_ é.1", min_size=1, max_size=4), max_size=6))
def test_every_pair_has_one_key_with_the_greater_id_first(ids):
    pairs = all_pairs(ids)
    assert {pair_key(*pair) for pair in pairs} == {f"{a}-{b}" for a in ids for b in ids if a > b}
    assert len(pairs) == len(ids) * (len(ids) - 1) // 2
    for a, b in pairs:
        assert pair_key(b, a) == pair_key(a, b)
        assert split_key(pair_key(a, b), ids) == (a, b)


@pytest.mark.parametrize("layout", ["", "images/", "set_100/images/", "dense/images/"])
def test_a_scene_has_one_label_from_every_level(tmp_path, layout):
    touch(tmp_path, *(f"set/scene/{layout}{name}" for name in ("b.JPG", "a.Png", "a-1.webp")))
    start = tmp_path / "set/scene" / layout
    for folder in [start, *start.parents[: len(start.relative_to(tmp_path).parts)]]:
        (scene,) = find_scenes(folder)
        assert (scene.label, list(scene.images)) == ("set/scene", ["a", "a-1", "b"])
        assert scene.root == tmp_path / "set/scene"


def test_litter_and_a_preview_are_not_scenes_but_a_link_is(tmp_path):
    litter = ["s/._a.jpg", "s/Thumbs.db", "__MACOSX/a.jpg", ".git/a.png", "preview.png"]
    touch(tmp_path / "set", "s/a.jpg", *litter)
    (tmp_path / "set/linked").symlink_to(tmp_path / "set/s")
    found = {scene.label: list(scene.images) for scene in find_scenes(tmp_path / "set")}
    assert found == {"set/linked": ["a"], "set/s": ["a"]}


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["a.jpg", "a.png"], r"a\.jpg and .*a\.png"),
        (["c-b.jpg", "a.jpg", "c.jpg", "b-a.jpg"], "both be stored as 'c-b-a'"),
        (["notes.txt"], "no photos"),
        ([f"{n}.jpg" for n in range(6)], "the limit is 5"),
        ([], "does not exist"),
    ],
)
def test_unusable_folders_are_refused(tmp_path, monkeypatch, names, cause):
    monkeypatch.setattr(scenes, "MAX_IMAGES", 5)
    touch(tmp_path / "scene", *names)
    with pytest.raises(InputError, match=cause):
        find_scenes(tmp_path / "scene")
