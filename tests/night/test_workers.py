"""`reduce` and `run` on several files at once."""

import os
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest

import charisdrp

from .helpers import PROGRAM, copy_raw, wait_for


@pytest.fixture
def caught(observation, _interruptible):
    """Starts a command with two workers, of which one hangs while it writes the products of `b`."""
    copy_raw(observation.flat, "flat")
    for name in "abc":
        copy_raw(observation.science, name)
    copy_raw(observation.science, "timeless", **dict.fromkeys(("MJD", "MJD-STR", "MJD-END"), ""))
    os.truncate(copy_raw(observation.science, "cut"), 100_000)
    Path("raw/b.trap").touch()
    Path("traced.yaml").write_text("steps: [fit_ramp, extract_optimal, leave_trace]")
    charisdrp.run("calibrate", "raw/flat.fits", reference=observation.reference.root, output="cal")
    commands = {
        "reduce": [
            "reduce",
            "raw",
            "--recipe",
            "traced.yaml",
            "--no-groups",
            "--reference",
            observation.reference.root,
        ],
        "run": ["run", "traced.yaml", "raw/[!f]*.fits", "--calibration", "cal", "--output", "reduced"],
    }
    options = "--plugin", Path(__file__).with_name("stalling_plugin.py"), "--workers", "2", "--threads", "4"

    @contextmanager
    def start(command):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen([*PROGRAM, *commands[command], *options], start_new_session=True, **pipes) as process:
            try:
                wait_for(Path("raw/caught").exists)
                yield process, psutil.Process(int(Path("raw/caught").read_text()))
            finally:
                process.kill()

    return start


@pytest.mark.parametrize("command", ["reduce", "run"])
def test_a_worker_that_dies_loses_one_file_and_the_rest_are_those_of_one_process(caught, command):
    with caught(command) as (process, worker):
        worker.kill()
        printed, complaints = process.communicate(timeout=60)
    assert process.returncode == 1
    errors = sorted(line for line in complaints.splitlines() if not line.startswith("warning:"))
    assert len(errors) == 2 and "b.fits: the process that worked on it died" in errors[0]
    assert "cut.fits: is cut off" in errors[1]
    assert complaints.count("timeless.fits: the header gives no time") == 1
    cubes = [Path(line).name for line in printed.splitlines() if line.endswith("_cube.fits")]
    assert cubes == ["a_cube.fits", "c_cube.fits", "timeless_cube.fits"]
    assert {path.read_text() for path in Path("reduced").glob("*_threads.txt")} == {"2"}
    alone = charisdrp.run({"steps": ["fit_ramp", "extract_optimal"]}, "raw/c.fits", calibration="cal", threads=1).cube
    np.testing.assert_array_equal(charisdrp.Cube.open("reduced/c_cube.fits").flux, alone.flux)


@pytest.mark.parametrize(("command", "number"), [("reduce", signal.SIGINT), ("run", signal.SIGKILL)])
def test_workers_end_with_the_command_and_leave_nothing_half_written(caught, command, number):
    with caught(command) as (process, _):
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        complaints = process.communicate(timeout=60)[1]  # the pipes close with the last worker
    assert process.returncode == {signal.SIGINT: 130, signal.SIGKILL: -9}[number]
    assert "Traceback" not in complaints
    assert not list(Path("reduced").glob("b_*")) and not list(Path("reduced").rglob("*.partial"))


def test_a_worker_ends_with_the_command_even_if_its_exit_is_swallowed(caught):
    Path("raw/b.trap").write_text("swallow")
    with caught("run") as (process, _):
        process.kill()
        complaints = process.communicate(timeout=60)[1]
    assert "Traceback" not in complaints
    assert not list(Path("reduced").rglob("*.partial"))
