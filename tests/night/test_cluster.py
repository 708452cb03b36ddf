import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from charisdrp import Cube

from .helpers import copy_raw, wait_for, write_group_recipes

pytestmark = pytest.mark.skipif(not find_spec("distributed"), reason="needs the dask extra")

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler with two worker processes, whose working folder is not the test's."""
    folder = tmp_path / "cluster"
    folder.mkdir()
    with ExitStack() as stack:

        def start(program, *arguments):
            command = [
                sys.executable,
                "-m",
                f"distributed.cli.{program}",
                *LOOPBACK,
                "--scheduler-file",
                "address.json",
            ]
            process = stack.enter_context(subprocess.Popen([*command, *arguments], cwd=folder))
            stack.callback(process.kill)

        start("dask_scheduler", "--port", "0")
        for _ in range(2):
            start("dask_worker", "--nthreads", "1", "--no-nanny", "--local-directory", folder)
        note = folder / "address.json"
        wait_for(lambda: note.exists() and note.read_text().endswith("}"))
        yield json.loads(note.read_text())["address"]


def test_a_cluster_that_loses_a_worker_gives_the_cubes_of_a_local_run(cluster, reduce, observation, monkeypatch):
    copy_raw(observation.flat, "flat")
    names = [copy_raw(observation.science, name).stem for name in "abc"]
    copy_raw(observation.science, "timeless", **dict.fromkeys(("MJD", "MJD-STR", "MJD-END"), ""))
    os.truncate(copy_raw(observation.science, "cut"), 100_000)
    Path("raw/b.trap").touch()
    Path("traced.yaml").write_text("steps: [fit_optimal_ramp, extract_joint, leave_trace]")
    plugin = Path(__file__).with_name("stalling_plugin.py")
    arguments = "--reference", observation.reference.root, "--recipe", "traced.yaml", "--plugin", plugin

    def kill_the_caught_worker():
        wait_for(Path("raw/caught").exists)
        os.kill(int(Path("raw/caught").read_text()), signal.SIGKILL)

    with ThreadPoolExecutor() as pool:
        killing = pool.submit(kill_the_caught_worker)
        run = reduce(*arguments, "--scheduler", cluster, "--threads", 8)
    killing.result()

    assert run.status == 1
    assert run.err.count("error:") == 1 and "cut.fits: is cut off" in run.err
    assert "timeless.fits: the header gives no time" in run.err
    assert {path.read_text() for path in Path("reduced").glob("*_threads.txt")} == {"1"}
    assert not list(Path("reduced").rglob("*.partial"))
    assert reduce(*arguments).made == []
    write_group_recipes(), monkeypatch.setenv("CHARISDRP_RECIPES", ".")
    grouping = "--plugin", plugin.with_name("grouping_plugin.py"), "--scheduler", cluster
    assert "a_roll.fits" in reduce(*arguments, *grouping).made
    assert Path("reduced/a_roll.fits").read_text() == "a_clean b_clean c_clean timeless_clean"
    reduce(*arguments, "--output", "local")
    for name in names:
        there, here = (Cube.open(f"{folder}/{name}_cube.fits") for folder in ("reduced", "local"))
        np.testing.assert_array_equal([there.flux, there.ivar], [here.flux, here.ivar])
