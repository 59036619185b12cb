"""A real Dask scheduler and two workers, on loopback."""

import json
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from tiny_runs import contents, read, settings, start, view, wait_until, write_scene
from unruly_methods import CURSED_WIDTH

from imc_pipeline import InputError, evaluate, load_config, run
from imc_pipeline.engine.executor import open_executor

distributed = pytest.importorskip("distributed")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and the file in which a stalled worker leaves its pid."""
    folder = tmp_path_factory.mktemp("dask")
    contact, processes = folder / "scheduler.json", []
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("STALL_FILE", str(folder / "stall"))
            patch.setenv("DASK_TEMPORARY_DIRECTORY", str(folder))
            patch.setenv("DASK_LOGGING__DISTRIBUTED", "error")
            # Each death costs the start of a worker, so allow the fewest.
            patch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
            shared = (*LOOPBACK, "--scheduler-file", contact)
            processes.append(start("scheduler", "--port", 0, *shared, module="dask"))
            processes.append(
                start("worker", "--nworkers=2", "--nthreads=1", *shared, module="dask")
            )
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, folder / "stall"
    finally:
        for process in processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()


def test_a_cluster_gives_the_arrays_of_one_machine(cluster, data, out, unbroken):
    run(data, out, settings(), scheduler=cluster[0])
    assert contents(out) == unbroken


def test_a_detector_free_matcher_runs_on_a_cluster(cluster, data, out, tmp_path, inline):
    config = settings("dense.method=examples.my_methods:flow", "dense.long_side=0")
    assert run(data, out, config, scheduler=cluster[0]).scenes[0].inliers["stereo"] > 30
    run(data, tmp_path / "here", config)
    assert contents(out) == contents(tmp_path / "here")


def test_a_worker_killed_midway_changes_nothing(cluster, data, out, unbroken):
    address, stall = cluster
    config = settings("match.method=unruly_methods:stalling_matcher")
    with ThreadPoolExecutor() as threads:
        running = threads.submit(run, data, out, config, scheduler=address)
        wait_until(lambda: stall.is_symlink() or running.done())
        os.kill(int(stall.readlink().name), signal.SIGKILL)
        assert running.result().scenes[0].failed_pairs == {}
    assert contents(out) == unbroken


def test_a_crash_on_a_cluster_costs_one_pair(cluster, data, out):
    write_scene(data, {"b": view(1)[:, :CURSED_WIDTH], "d": view(3)[:, :CURSED_WIDTH]})
    config = settings("match.method=unruly_methods:crashing_matcher")
    with pytest.raises(InputError, match="is incomplete") as raised:
        run(data, out, config, scheduler=cluster[0])
    assert list(raised.value.summary.scenes[0].failed_pairs) == ["d-b"]
    assert sum(found.size > 0 for found in read(out, "matches_stereo").values()) == 9


def test_a_cluster_gives_the_scores_of_one_machine(cluster, street, tmp_path):
    run(street, out := tmp_path / "out", load_config("rootsift-nn"), scheduler=cluster[0])
    here, there = (evaluate(street, out, scheduler=where).scenes[0] for where in (None, cluster[0]))
    assert there.stereo.errors().tolist() == here.stereo.errors().tolist()
    assert there.maa("multiview") == here.maa("multiview") > 0


def test_workers_with_a_gpu_get_the_networks_and_the_others_the_rest(cluster):
    def workers(device):
        with open_executor(scheduler=cluster[0], device=device) as executor:
            found = executor.map(lambda _: distributed.get_worker().address, range(8), "")
            return {address for _, address in found}

    with distributed.Client(cluster[0]) as client:
        client.wait_for_workers(2, timeout=120)
        with_gpu, without = client.nthreads()

        async def declare(dask_worker):
            await dask_worker.set_resources(GPU=1)

        client.run(declare, workers=[with_gpu])
    assert (workers("cuda"), workers("cpu")) == ({with_gpu}, {without})


def test_an_absent_scheduler_is_named(data, out):
    from dask import config

    with socket.socket() as deaf, config.set({"distributed.comm.timeouts.connect": "100ms"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
            run(data, out, settings(), scheduler=address)
