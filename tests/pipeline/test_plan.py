"""`run --dry-run`."""

import pytest
from tiny_runs import LABEL, arguments, settings, view, write_scene

from imc_pipeline import InputError, run
from imc_pipeline.cli import main
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.pipeline.plan import plan

pytestmark = pytest.mark.usefixtures("inline", "examples")


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_command_lists_the_work_and_writes_nothing(data, out, capsys):
    assert main(arguments(data, out, "--dry-run")) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:5] == [LABEL, "5", "10", "0", "0"]
    assert not out.exists()
    with pytest.raises(InputError, match="cannot be loaded"):
        plan(data, out, settings("match.method=absent:load"))


@pytest.mark.parametrize(
    "overrides", [(), ("sources.a={}", "sources.b.dense.method=my_methods:flow")]
)
def test_cached_work_is_counted_and_the_disk_is_foreseen(overrides, data, out):
    config = settings(*overrides)
    (before,) = plan(data, out, config).scenes
    run(data, out, config)
    written = sum(path.stat().st_size for path in out.rglob("*.h5"))
    assert before.seconds > 0 and before.output_bytes == pytest.approx(written, rel=0.15)

    (after,), stored = plan(data, out, config).scenes, files(out)
    assert (after.cached_images, after.cached_pairs, after.seconds) == (5, 10, 0)
    assert after.cache_bytes == 0
    assert plan(data, out, config, redo="match").scenes[0].cached_pairs == 0
    write_scene(data, {"f": view(5)})
    (more,) = plan(data, out, config).scenes
    assert (more.images, more.pairs, more.cached_images, more.cached_pairs) == (6, 15, 5, 10)
    assert more.seconds > 0 and files(out) == stored


def test_files_and_retrieval_are_planned_too(data, out, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(Scene, "pairs")  # Those of a large scene would fill the memory.
        assert plan(data, out, settings(), retrieve=1).scenes[0].pairs == 5
    pairs = run(data, out, settings(), retrieve=1).scenes[0].pairs
    assert plan(data, out, settings(), retrieve=1).scenes[0].cached_pairs == pairs
    (scene,) = plan(data, tmp_path / "other", settings(), from_=out).scenes
    assert (scene.pairs, scene.cached_pairs) == (pairs, 0) and scene.seconds > 0
