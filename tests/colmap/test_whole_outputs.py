"""Models and exports are whole and current, on a full disk and beside other commands."""

import csv
import resource
import shutil
from contextlib import contextmanager

import pytest
from exact_scenes import change_array, make_exact
from imc_pipeline.colmap.model_files import first_truncated
from visible import visible

import imc_pipeline as imc
from imc_pipeline.challenge.belonging import NOT_IN_RESULTS
from imc_pipeline.colmap import export, jobs, reconstruct
from imc_pipeline.engine.locks import lock_folder

pytestmark = pytest.mark.usefixtures("inline")


@contextmanager
def room_for(size):
    """Writing beyond so many bytes of a file fails, as it does on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def before_each_call(monkeypatch, module, name, action):
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: (action(*given), original(*given))[1])


@pytest.fixture
def kaggle(tmp_path):
    """A folder of photos with its results, and what exports it and gives each photo's cluster."""
    exact = make_exact(tmp_path, "abcd", "test/lake")
    photos = shutil.copytree(exact.truth / "images", tmp_path / "own/test/lake")

    def clusters():
        (table,) = imc.export(photos, exact.out, tmp_path / "table", "kaggle")
        return {row["image"]: row["scene"] for row in csv.DictReader(table.read_text().split())}

    return photos, exact, clusters


@pytest.mark.parametrize("to", ["colmap", "hloc"])
@pytest.mark.parametrize("share", [0.1, 0.6, 0.97])
def test_an_export_to_a_full_disk_fails_and_keeps_the_earlier_one(exact, tmp_path, to, share):
    largest = imc.export(exact.data, exact.out, tmp_path / "export", to)[0].stat().st_size
    before = visible(tmp_path / "export")
    with pytest.raises((imc.InputError, OSError)), room_for(int(share * largest)):
        imc.export(exact.data, exact.out, tmp_path / "export", to)
    assert visible(tmp_path / "export") == before


@pytest.mark.parametrize("fault", ["truncated", "journal"])
def test_a_database_that_colmap_left_incomplete_in_silence_is_noticed(
    exact, tmp_path, monkeypatch, fault
):
    """As when the disk fills while SQLite moves its journal into the database, on closing."""
    write = jobs.write_database

    def write_in_part(path, *rest):
        write(path, *rest)
        if fault == "journal":
            path.with_name(f"{path.name}-wal").write_text("the rest")
        else:
            path.write_bytes(path.read_bytes()[:-8192])

    monkeypatch.setattr(jobs, "write_database", write_in_part)
    with pytest.raises(imc.InputError, match="could not be written whole"):
        imc.export(exact.data, exact.out, tmp_path / "export", "colmap")
    assert not visible(tmp_path / "export")


@pytest.mark.parametrize("room", [100, 5000, 12000])
def test_a_full_disk_keeps_the_earlier_model(exact, room):
    imc.reconstruct(exact.data, exact.out)
    before = visible(exact.out)
    with pytest.raises((imc.InputError, OSError)), room_for(room):
        imc.reconstruct(exact.data, exact.out, cameras="one")
    assert visible(exact.out) == before


def test_a_model_that_lacks_one_byte_is_noticed(exact):
    folder = imc.reconstruct(exact.data, exact.out)[0].folder
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert first_truncated(files) is None
    for name in ("images.bin", "points3D.bin", "points.ply"):
        for length in (0, 50, -1):
            assert first_truncated(files | {name: files[name][:length]}) == name


def test_reconstruct_holds_the_lock_of_its_own_scenes_alone(tmp_path, monkeypatch):
    mine, other = (make_exact(tmp_path, label=f"set/{name}") for name in ("mine", "other"))

    def try_to_run(*_):
        with pytest.raises(imc.InputError, match="another run"), lock_folder(mine.results):
            pass

    before_each_call(monkeypatch, reconstruct, "build_models", try_to_run)
    with lock_folder(other.results):
        assert imc.reconstruct(mine.data, mine.out, scenes="mine")[0].folder
        with pytest.raises(imc.InputError, match="another run"):
            imc.reconstruct(mine.data, mine.out, scenes="other")


def test_no_model_lands_elsewhere_if_the_results_change_meanwhile(exact, tmp_path, monkeypatch):
    def run_again(*_):
        change_array(exact.results / "keypoints.h5", "a", lambda points: points + 1)

    before_each_call(monkeypatch, reconstruct, "build_models", run_again)
    with pytest.raises(imc.InputError, match="changed while"):
        imc.reconstruct(exact.data, exact.out, tmp_path / "models")
    assert not visible(tmp_path / "models")


def test_an_interrupted_export_can_be_repeated(tmp_path, monkeypatch):
    exact, _ = (make_exact(tmp_path, label=f"set/{name}") for name in ("first", "second"))

    def interrupt(path, *_):
        if "second" in path.parts:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        before_each_call(patch, export, "_write_hloc_matches", interrupt)
        imc.export(exact.data, exact.out, tmp_path / "export", "hloc")
    assert {name.split("/")[0] for name in visible(tmp_path / "export/set")} == {"first"}
    written = imc.export(exact.data, exact.out, tmp_path / "export", "hloc")
    assert len(written) == 6 and all(path.is_file() for path in written)
    written[-1].write_text("my own pairs")
    with pytest.raises(imc.InputError, match=r"pairs\.txt exists already"):
        imc.export(exact.data, exact.out, tmp_path / "export", "hloc")


@pytest.mark.parametrize("has_record", [True, False])
def test_kaggle_s_table_takes_no_model_of_other_names(kaggle, caplog, has_record):
    photos, exact, clusters = kaggle
    folder = imc.reconstruct(photos, exact.out)[0].folder
    if not has_record:
        (folder / "made-from.json").unlink()
    (photos / "a.png").rename(photos / "a.PNG")
    assert clusters() == dict.fromkeys(["a.PNG", "b.png", "c.png", "d.png"], "cluster0")
    assert "mapped afresh" in caplog.text


def test_kaggle_s_table_takes_a_model_only_while_it_is_current(kaggle, caplog):
    photos, exact, clusters = kaggle
    imc.reconstruct(photos, exact.out)
    assert clusters()["a.png"] == "cluster0" and not caplog.text
    for key in ("b-a", "c-a", "d-a"):
        change_array(exact.results / "matches_multiview.h5", key, lambda array: array[:, :0])
    assert clusters()["a.png"] == "outliers"


def test_a_photo_added_since_the_run_is_called_so(kaggle, caplog):
    photos, exact, clusters = kaggle
    shutil.copy(photos / "a.png", photos / "new.png")
    assert imc.reconstruct(photos, exact.out)[0].left_out == {"new": NOT_IN_RESULTS}
    assert clusters()["new.png"] == "outliers"
    assert "outliers only since the results lack them: 'new.png'" in caplog.text


def test_a_sample_of_other_photos_is_refused(kaggle):
    photos, _, clusters = kaggle
    sample = photos.parents[1] / "sample_submission.csv"
    sample.write_text("image_id,dataset,scene,image\n1,lake,x,a.jpg\n")
    with pytest.raises(imc.InputError, match=r"none of the run's photos.*lake/a\.jpg.*lake/a\.png"):
        clusters()
