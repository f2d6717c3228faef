"""Two real processes on the loopback interface, each with two CPU devices."""

import os
import socket
import subprocess
import sys
import time

import pytest
from numpy.testing import assert_array_equal

import oscred
from oscred.cli._shared import template

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs JAX's CPU collectives")


@pytest.fixture
def launch(tmp_path):
    started = []

    def launch(*arguments, slurm=False):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        for rank in "01":
            environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
            flags = ["--coordinator", address] + ["--processes", "2", "--process-id", rank] * (
                not slurm
            )
            if slurm:
                environment |= {"SLURM_PROCID": rank, "SLURM_LOCALID": rank, "SLURM_NTASKS": "2"}
                environment |= {
                    "SLURM_JOB_ID": "1",
                    "SLURM_STEP_NODELIST": "localhost",
                    "SLURM_STEP_NUM_NODES": "1",
                }
            call = [sys.executable, "-m", "oscred", "basin", "-q", "--distributed", *flags]
            started.append(subprocess.Popen([*call, *arguments], cwd=tmp_path, env=environment))
        return started[-2:]

    yield launch
    for process in started:
        process.kill()
        process.wait()


def assert_equals_one_process(result, size):
    alone = oscred.Study(template()).basin_map(size=size)
    assert_array_equal(result.labels, alone.labels)
    assert_array_equal(result.times, alone.times)


@pytest.mark.slow
def test_two_processes_give_the_result_of_one(launch, tmp_path):
    assert [process.wait(300) for process in launch("--size", "33", slurm=True)] == [0, 0]
    assert_equals_one_process(oscred.load(tmp_path / "map.nc"), 33)


@pytest.mark.slow
def test_the_same_command_completes_a_store_after_a_kill(launch, tmp_path):
    arguments, path = ("--size", "700", "-o", "map.zarr"), tmp_path / "map.zarr"
    processes = launch(*arguments)
    while not (path / "status/c/1/0").exists():
        assert [process.poll() for process in processes] == [None, None]
        time.sleep(0.01)
    for process in processes:
        process.terminate()
    assert all(process.wait(300) for process in processes)
    with pytest.raises(ValueError, match="unfinished"):
        oscred.load(path)
    written = (path / "labels/c/1/0").stat().st_mtime_ns

    assert [process.wait(300) for process in launch(*arguments)] == [0, 0]
    assert (path / "labels/c/1/0").stat().st_mtime_ns == written
    assert_equals_one_process(oscred.load(path), 700)
