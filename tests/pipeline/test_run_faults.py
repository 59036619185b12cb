"""Real processes, killed, interrupted, crashed and starved."""

import json
import os
import random
import resource
import shutil
import signal
import time

import pytest
from tiny_runs import (
    LABEL,
    arguments,
    contents,
    read,
    settings,
    start,
    view,
    wait_until,
    write_scene,
)
from unruly_methods import CURSED_WIDTH

from imc_pipeline import InputError, run
from imc_pipeline.cli import main

STALLING = "match.method=unruly_methods:stalling_matcher"


def finished(out):
    provenance = out / LABEL / "provenance.json"
    return provenance.exists() and json.loads(provenance.read_text())["summary"] is not None


@pytest.fixture
def stalled(data, out, tmp_path, monkeypatch):
    """A run that has matched two pairs and hangs on the third."""
    monkeypatch.setenv("STALL_FILE", str(tmp_path / "stall"))
    process = start(*arguments(data, out, "--workers", 1, "--set", STALLING))
    wait_until((tmp_path / "stall").is_symlink)
    yield process
    process.kill()
    # The worker shares these pipes, so they close only once it has gone too.
    process.communicate(timeout=60)


def test_any_number_of_workers_gives_the_same_arrays(data, out, unbroken):
    run(data, out, settings(), workers=3)
    assert contents(out) == unbroken


def test_kills_at_random_moments_lose_nothing(data, out, unbroken, inline):
    rng = random.Random(0)
    cache = out / ".imc-cache" / "v1"
    signs_of_progress = [
        cache / "checks",
        cache / "extract",
        cache / "match",
        cache / "verify",
        out / LABEL / "provenance.json",
        out / LABEL / "keypoints.h5",
    ]
    for sign in signs_of_progress:
        process = start(*arguments(data, out, "--workers", 1))
        wait_until(sign.exists)
        time.sleep(rng.uniform(0, 0.01))
        process.kill()
        process.communicate()
        found = contents(out)
        assert found == (unbroken if finished(out) else {name: unbroken[name] for name in found})
    assert not any(run(data, out, settings()).scenes[0].computed.values())
    assert contents(out) == unbroken
    assert not list(out.rglob("*.imc-partial"))


def test_a_second_run_is_refused_until_the_first_is_killed(stalled, data, out, unbroken, inline):
    with pytest.raises(InputError, match="another run is using"):
        run(data, out, settings())
    stalled.kill()
    stalled.communicate(timeout=60)
    computed = run(data, out, settings(STALLING)).scenes[0].computed
    assert computed["extract"] == 0
    assert computed["match"] in (8, 9)
    assert contents(out) == unbroken


def test_runs_on_other_scenes_share_the_output_and_the_cache(stalled, data, out, unbroken, inline):
    (in_progress := out / ".imc-cache/v1/extract/.0.imc-partial").touch()
    shutil.copytree(data / LABEL, data / "set/other")
    summary = run(data, out, settings(), scenes="other").scenes[0]
    assert (summary.computed["extract"], summary.computed["match"]) == (0, 10)
    assert in_progress.exists()
    stalled.kill()
    stalled.communicate(timeout=60)
    run(data, out, settings())
    assert contents(out) == unbroken and not in_progress.exists()


def test_ctrl_c_stops_with_one_line(stalled, data, out, unbroken, inline):
    os.killpg(stalled.pid, signal.SIGINT)
    assert stalled.communicate(timeout=60) == ("", "imc: interrupted\n")
    assert stalled.returncode == 130
    assert contents(out) == {}
    assert run(data, out, settings(STALLING)).scenes[0].computed["extract"] == 0
    assert contents(out) == unbroken


@pytest.mark.parametrize("room", [5_000, 40_000, 200_000], ids=["table", "features", "h5"])
def test_a_full_disk_is_one_line_and_the_run_resumes(data, out, unbroken, inline, room):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    process = start(*arguments(data, out, "--workers", 1), preexec_fn=limit_file_size)
    _, errors = process.communicate()
    assert process.returncode == 1
    assert errors.startswith("imc: error: ") and errors.count("\n") == 1
    assert not finished(out)
    assert contents(out) == {}
    run(data, out, settings())
    assert contents(out) == unbroken


def test_old_matches_never_lie_beside_new_keypoints(data, out, inline, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    run(data, out, settings())
    earlier = contents(out)
    monkeypatch.setattr("imc_pipeline.pipeline.outputs.write_matches", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(data, out, settings("extract.long_side=140"))
    assert contents(out) == earlier and finished(out)


def test_a_native_crash_costs_one_pair(data, out, capsys):
    write_scene(data, {"b": view(1)[:, :CURSED_WIDTH], "d": view(3)[:, :CURSED_WIDTH]})
    crashing = "match.method=unruly_methods:crashing_matcher"
    assert main(arguments(data, out, "--workers", 1, "--set", crashing)) == 1
    assert "d-b failed and is written empty: match: the process crashed" in capsys.readouterr().out
    assert [key for key, found in read(out, "matches_stereo").items() if not found.size] == ["d-b"]


def test_a_native_crash_costs_one_image(data, out):
    write_scene(data, {"a": view(0)[:, :CURSED_WIDTH]})
    config = settings("extract.method=unruly_methods:crashing_extractor")
    with pytest.raises(InputError, match="is incomplete") as raised:
        run(data, out, config, workers=1)
    assert list(raised.value.summary.scenes[0].failed_images) == ["a"]
    assert read(out, "descriptors")["a"].shape == (0, 128)
    assert sum(found.size > 0 for found in read(out, "matches_stereo").values()) == 6


@pytest.mark.parametrize(
    ("words", "absent"),
    [(["--help"], "numpy"), (["run", "--help"], "numpy"), (None, "torch")],
)
def test_the_main_process_stays_light(data, out, words, absent):
    (data / "probe.py").write_text(
        "import sys; from imc_pipeline.cli import main\n"
        f"print(main(sys.argv[1:]), {absent!r} in sys.modules, file=sys.stderr)"
    )
    process = start(*words or arguments(data, out, "--workers", 1), module="probe", cwd=data)
    assert process.communicate()[1] == "0 False\n"
