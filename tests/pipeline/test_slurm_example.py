"""examples/slurm_array.sh, with the variables that Slurm would set."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from tiny_runs import LABEL

from imc_pipeline.cli import main

SCRIPT = Path(__file__).parents[2] / "examples/slurm_array.sh"


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_the_jobs_run_each_test_scene_once(data, out, tmp_path, inline):
    """One dataset and one scene are links, and there are fewer scenes than jobs."""
    (root := tmp_path / "the data").mkdir()
    (root / "linked").symlink_to(data / "set")
    shutil.copytree(data / LABEL, root / "plain/validation/set_100/images")
    (root / "plain/linked").symlink_to(data / LABEL)
    (root / "plain/archive.tar.gz").touch()
    (echo := tmp_path / "imc").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    echo.chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_CPUS_PER_TASK": "1"}
    commands = [
        subprocess.check_output(
            ["bash", SCRIPT, root, out, "--preset", "rootsift-nn"],
            env=environment | {"SLURM_ARRAY_TASK_ID": str(job)},
            text=True,
        ).splitlines()
        for job in range(29)
    ]
    assert [main(words) for words in commands if words] == [0, 0]
    written = {path.parent.relative_to(out).as_posix() for path in out.glob("*/*/keypoints.h5")}
    assert written == {"linked/scene", "plain/linked"}
