"""Models and exports are whole and current, on a full disk and beside other commands."""

import csv
import resource
import shutil
from contextlib import contextmanager

import pycolmap
import pytest
from exact_scenes import change_array, make_exact
from visible import visible

import imc_pipeline as imc
from imc_pipeline.challenge.belonging import NOT_IN_RESULTS
from imc_pipeline.cli import main
from imc_pipeline.colmap import jobs
from imc_pipeline.colmap.native.model import is_whole
from imc_pipeline.engine.locks import lock_folder
from imc_pipeline.exporters import hloc
from imc_pipeline.sfm import mapper, reconstruct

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
    model, cloud = pycolmap.Reconstruction(folder), folder / "points.ply"
    assert is_whole(model, folder, cloud)
    for path in folder / "images.bin", folder / "points3D.bin", cloud:
        content = path.read_bytes()
        for length in (0, 50, -1):
            path.write_bytes(content[:length])
            assert not is_whole(model, folder, cloud)
        path.write_bytes(content)


def test_reconstruct_holds_the_lock_of_its_own_scenes_alone(tmp_path, monkeypatch):
    mine, other = (make_exact(tmp_path, label=f"set/{name}") for name in ("mine", "other"))

    def try_to_run(*_):
        with pytest.raises(imc.InputError, match="another run"), lock_folder(mine.results):
            pass

    before_each_call(monkeypatch, reconstruct, "read_view_graph", try_to_run)
    with lock_folder(other.results):
        assert imc.reconstruct(mine.data, mine.out, scenes="mine")[0].folder
        with pytest.raises(imc.InputError, match="another run"):
            imc.reconstruct(mine.data, mine.out, scenes="other")


def test_no_model_lands_elsewhere_if_the_results_change_meanwhile(exact, tmp_path, monkeypatch):
    def run_again(*_):
        change_array(exact.results / "keypoints.h5", "a", lambda points: points + 1)

    before_each_call(monkeypatch, reconstruct, "read_view_graph", run_again)
    with pytest.raises(imc.InputError, match="changed while"):
        imc.reconstruct(exact.data, exact.out, tmp_path / "models")
    assert not visible(tmp_path / "models")


def test_an_interrupted_export_can_be_repeated(tmp_path, monkeypatch):
    exact, _ = (make_exact(tmp_path, label=f"set/{name}") for name in ("first", "second"))

    def interrupt(path, *_):
        if "second" in path.parts:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        before_each_call(patch, hloc, "_write_matches", interrupt)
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


def test_a_dataset_that_crashes_costs_only_its_own_poses(tmp_path, monkeypatch):
    exact, _ = (make_exact(tmp_path, label=f"set/{name}") for name in ("crash", "fine"))

    def crash(scene, *_):
        if scene.name == "crash":
            raise RuntimeError("a failed check")

    before_each_call(monkeypatch, mapper, "map_scene", crash)
    with pytest.raises(imc.InputError, match="set/crash: COLMAP stopped: a failed check"):
        imc.export(exact.data, exact.out, tmp_path / "table", "kaggle")
    rows = csv.DictReader((tmp_path / "table/submission.csv").read_text().split())
    assert {(row["dataset"], row["scene"]) for row in rows} == {
        ("crash", "outliers"),
        ("fine", "cluster0"),
    }
    assert main(["reconstruct", str(exact.data), str(exact.out)]) == 1
    assert (exact.out / "set/fine/colmap/images.bin").is_file()


def test_a_full_disk_keeps_the_earlier_data_set_for_splatting(exact, tmp_path):
    imc.reconstruct(exact.data, exact.out)
    folder = imc.export(exact.data, exact.out, tmp_path / "export", "splatting")[0].parent
    before, room = visible(folder), (folder / "sparse/0/images.bin").stat().st_size - 100
    with pytest.raises(imc.InputError, match="only a part of a model"), room_for(room):
        imc.export(exact.data, exact.out, tmp_path / "export", "splatting")
    assert visible(folder) == before


def test_a_model_that_a_user_refined_is_kept_each_time(exact):
    kept = []
    for scale in 2, 3:
        folder = imc.reconstruct(exact.data, exact.out)[0].folder
        model = pycolmap.Reconstruction(folder)
        model.transform(pycolmap.Sim3d(scale, pycolmap.Rotation3d(), [0, 0, 0]))
        model.delete_point3D(min(model.point3D_ids()))
        model.write(folder)
        kept.append(visible(folder))
    for _ in range(2):
        imc.reconstruct(exact.data, exact.out)
    assert [visible(path) for path in sorted(exact.results.glob("colmap-*"))] == kept


def test_a_user_s_own_model_is_kept(exact):
    (exact.results / "colmap").mkdir()
    (exact.results / "colmap/images.txt").write_text("mine")
    assert not (imc.reconstruct(exact.data, exact.out)[0].folder / "images.txt").exists()
    assert visible(exact.results / "colmap-outdated") == {"images.txt": b"mine"}


@pytest.mark.parametrize("to", ["colmap", "hloc", "kaggle", "splatting"])
def test_no_export_names_a_folder_of_this_machine(exact, tmp_path, to):
    (file := tmp_path / "cameras.txt").write_text("PINHOLE 384 384 160 120")
    options = {} if to == "hloc" else {"intrinsics": file}
    imc.export(exact.data, exact.out, tmp_path / "export", to, **options)
    assert tmp_path.name.encode() not in b"".join(visible(tmp_path / "export").values())
