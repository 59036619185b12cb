"""An output is the old one or the new one, whole, wherever its command stops."""

import os
import subprocess
import sys
import tempfile
from itertools import count

import pytest
from visible import visible

from imc_pipeline.engine.atomic import (
    finish_swaps,
    new_output,
    remove_partials,
    scratch_folder,
    set_aside,
    write_text,
)
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.engine.locks import lock_folder
from imc_pipeline.errors import InputError

OLD = {"model/a": "old", "model/b": "old", "model/record.json": "old", "model/notes": "mine"}
NEW = {"model/a": "new", "more/c": "new", "model/record.json": "new", "model/notes": "mine"}
HOLDER = """
import sys
from pathlib import Path
from imc_pipeline.engine.atomic import new_output, scratch_folder
with new_output(Path(sys.argv[1])) as new, scratch_folder() as scratch:
    for folder in (new, scratch):
        (folder / "entry.zip").write_text("half")
    print(flush=True)
    sys.stdin.read()
"""


def contents(folder):
    return {name: content.decode() for name, content in visible(folder).items()}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def renew(folder, files=NEW, known=()):
    with new_output(folder / "model", replaces=["model/b"], known=known) as new:
        fill(new, {name: text for name, text in files.items() if text != "mine"})


def aside(files, ending="-outdated"):
    return {n.replace("/", f"{ending}/"): text for n, text in files.items() if text != "mine"}


def die_at(step, folder):
    """In a forked process, which ends without any clearing up at its `step`th change of a name."""
    steps = count()

    def counted(call):
        return lambda *given, **named: os._exit(9) if next(steps) == step else call(*given, **named)

    try:
        for name in ("rename", "replace", "unlink", "rmdir", "mkdir"):
            setattr(os, name, counted(getattr(os, name)))
        renew(folder)
    finally:
        os._exit(0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("edits", [{}, {"model/b": "edited"}])
def test_a_kill_at_any_step_leaves_the_old_or_the_new(tmp_path, edits):
    outcomes, before = [], OLD | edits
    after = NEW | aside(before) if edits else NEW
    for step in count():
        renew(folder := tmp_path / str(step), OLD)
        fill(folder, before)
        if not (child := os.fork()):
            die_at(step, folder)
        killed = os.waitpid(child, 0)[1]
        seen = contents(folder)
        assert seen.items() <= before.items() or seen.items() <= after.items()
        finish_swaps(folder)
        outcomes.append([before, after].index(contents(folder)))
        remove_partials(folder)
        assert not list(folder.glob("*.imc-partial"))
        renew(folder)
        assert contents(folder) == after
        if not killed:
            break
    assert outcomes == sorted(outcomes) and outcomes.count(0) > 3 and outcomes.count(1) > 3


def test_no_name_is_used_twice_for_what_is_set_aside(tmp_path):
    fill(tmp_path, OLD)
    renew(tmp_path)
    fill(tmp_path, edits := {"model/a": "edited"})
    set_aside(tmp_path / "model", ["model/a", "more"])
    assert contents(tmp_path) == aside(OLD) | aside(edits | {"more/c": "new"}, "-outdated-2") | {
        "model/record.json": "new",
        "model/notes": "mine",
    }


def test_files_that_a_record_lists_are_replaced(tmp_path):
    fill(tmp_path, OLD)
    renew(tmp_path, known=[file_digest(tmp_path / "model/a")])
    assert contents(tmp_path) == NEW


def test_a_file_put_in_place_after_a_kill_is_kept(tmp_path):
    fill(tmp_path, {".0a.imc-partial/ready/model/a": "new", "model/a": "mine"})
    finish_swaps(tmp_path)
    assert contents(tmp_path) == {"model/a": "new", "model/a-outdated": "mine"}


def test_a_file_of_the_longest_name_can_be_set_aside(tmp_path):
    (path := tmp_path / ("é" * 125 + ".csv")).write_text("mine")
    write_text(path, "new")
    assert sorted(contents(tmp_path).values()) == ["mine", "new"]


def test_a_file_keeps_its_whole_suffix_when_it_is_set_aside(tmp_path):
    (path := tmp_path / "net.safetensors").write_text("mine")
    write_text(path, "new")
    assert contents(tmp_path) == {"net.safetensors": "new", "net-outdated.safetensors": "mine"}


def test_lock_files_stay(tmp_path):
    with lock_folder(tmp_path), new_output(tmp_path / "model"):
        locks = {path: path.stat().st_ino for path in tmp_path.rglob("*lock")}
    assert len(locks) == 2 and all(path.stat().st_ino == inode for path, inode in locks.items())


def test_a_failed_check_changes_nothing(tmp_path):
    fill(tmp_path, OLD)
    for target in (tmp_path / "model", tmp_path / "absent/model"):
        with pytest.raises(InputError), new_output(target, ["model/b"]) as new:
            fill(new, NEW)
            raise InputError
    assert contents(tmp_path) == OLD and not list(tmp_path.rglob("*.imc-partial"))


@pytest.mark.parametrize("obstacle", ["more", "more/c/file"])
def test_a_file_and_a_folder_never_replace_each_other(tmp_path, obstacle):
    fill(tmp_path, before := OLD | {obstacle: "mine"})
    with pytest.raises(InputError, match="where a"):
        renew(tmp_path)
    assert contents(tmp_path) == before


def test_a_workspace_is_kept_while_its_command_lives_and_then_removed(tmp_path, monkeypatch):
    out, temporary = tmp_path / "out", tmp_path / "tmp"
    temporary.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, out / "entry.zip"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(temporary)},
    ) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="another command"), new_output(out / "entry.zip"):
            pass
        write_text(out / "other", "whole")
        with scratch_folder():
            assert len(list(tmp_path.rglob("entry.zip"))) == 2
        holder.kill()
    (out / f".{'0a' * 16}.imc-partial").write_text("as 0.3.0 left it")
    write_text(out / "other", "whole")
    with scratch_folder():
        pass
    assert contents(tmp_path) == {"out/other": "whole"} and not list(tmp_path.rglob("*-partial"))
