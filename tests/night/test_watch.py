import gzip
import os
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import charisdrp
from charisdrp.engine.registry import Registry
from charisdrp.night.arrival import ABANDONED_SECONDS, QUIET_SECONDS, Arrivals
from charisdrp.night.survey import list_files
from charisdrp.night.watch import follow

from .helpers import PROGRAM, copy_raw, wait_for


@pytest.fixture(scope="module")
def registry():
    return Registry.load()


def seconds_until_ready(registry):
    now = 0
    arrivals = Arrivals(registry, lambda: now)
    assert not arrivals.complete({})
    assert not arrivals.complete(list_files([Path("raw")]))
    while not arrivals.complete(list_files([Path("raw")])):
        now += 1
    return now


def read_ends(path):
    with fits.open(path) as hdus:
        return [info["datLoc"] + info["datSpan"] for info in map(hdus.fileinfo, range(len(hdus)))]


def test_a_file_is_ready_at_once_only_when_it_holds_every_read(observation, registry):
    content, ends = observation.science.read_bytes(), read_ends(observation.science)
    for size in (0, 100, ends[0], ends[1], ends[3] + 80, ends[3] + 2880, ends[-2], ends[-1] - 2880):
        Path("raw/a.fits").write_bytes(content[:size])
        assert seconds_until_ready(registry) == ABANDONED_SECONDS, size
    Path("raw/a.fits").write_bytes(content)
    assert seconds_until_ready(registry) == 0
    packed = gzip.compress(content, 0)
    for size, seconds in ((len(packed) // 2, ABANDONED_SECONDS), (len(packed), 0)):
        Path("raw/a.fits").write_bytes(packed[:size])
        assert seconds_until_ready(registry) == seconds


def test_a_file_that_does_not_tell_its_length_must_fall_quiet(observation, registry):
    copy_raw(observation.science, "a", EXPTIME="")
    assert seconds_until_ready(registry) == QUIET_SECONDS


def test_a_stack_of_finished_frames_is_ready_when_whole(registry):
    fits.writeto("raw/a.fits", np.zeros((2, 64, 64), np.float32), fits.Header({"INSTRUME": "MINI"}))
    assert seconds_until_ready(registry) == 0
    os.truncate("raw/a.fits", 8 * 2880)
    assert seconds_until_ready(registry) == ABANDONED_SECONDS


def test_old_files_are_ready_from_the_start(registry):
    Path("raw/a.fits").write_text("junk")
    os.utime("raw/a.fits", (1, 1))
    assert Arrivals(registry).complete(list_files([Path("raw")]))


def test_a_file_keeps_its_place_while_it_is_written_anew(observation, registry):
    arrivals = Arrivals(registry)
    os.utime(path := copy_raw(observation.flat, "flat"), (1, 1))
    before = arrivals.complete(list_files([Path("raw")])).copy()
    os.truncate(path, 100)
    assert [arrivals.complete(list_files([Path("raw")])) for _ in range(2)] == [before, before]
    path.unlink()
    assert not arrivals.complete(list_files([Path("raw")]))


def test_a_folder_that_drops_out_does_not_end_the_watch(registry, caplog):
    Path("raw/a.fits").touch(), os.utime("raw/a.fits", (1, 1))
    changes = follow([Path("raw")], Path("fix.yaml"), registry)
    files, _ = next(changes)
    Path("raw").rename("away"), Path("fix.yaml").touch()
    assert list(next(changes)[0]) == list(files) == [Path("raw/a.fits")]
    assert "waiting for it" in caplog.text


@pytest.mark.usefixtures("_interruptible")
def test_watch_reduces_a_growing_file_once_and_keeps_the_report_current(observation):
    def report_says(words):
        return lambda: Path("reduced/report.html").exists() and words in Path("reduced/report.html").read_text()

    content, half = observation.science.read_bytes(), read_ends(observation.science)[5]
    Path("raw/growing.fits").write_bytes(content[:half])
    copy_raw(observation.science, "early")
    Path("fix.yaml").touch()
    options = "--watch", "--recipe", "quicklook", "--reference", observation.reference.root, "--corrections", "fix.yaml"
    with subprocess.Popen(
        [*PROGRAM, "reduce", "raw", "--no-groups", *options], stdout=subprocess.PIPE, text=True
    ) as watcher:
        try:
            wait_for(report_says("has no calibration"))
            copy_raw(observation.flat, "flat", OBJECT="TEST")
            Path("fix.yaml").write_text("flat: {frame: flat}")
            wait_for(report_says("early_cube.fits"))
            assert not Path("reduced/growing_cube.fits").exists()
            (
                shutil.rmtree("reduced/calibrations"),
                next(Path("reduced/report_files").glob("*.json")).with_suffix(".js").unlink(),
            )
            with Path("raw/growing.fits").open("ab") as file:
                file.write(content[half:])
            wait_for(report_says("growing_cube.fits"))
            watcher.send_signal(signal.SIGINT)
            printed = watcher.communicate(timeout=60)[0]
        finally:
            watcher.kill()
    assert watcher.returncode == 0
    assert printed.count("growing_cube.fits") == 1
    assert not report_says("watching for")()
    assert all(path.with_suffix(".js").exists() for path in Path("reduced/report_files").glob("*.json"))
    early, growing = (charisdrp.Cube.open(f"reduced/{name}_cube.fits").flux for name in ("early", "growing"))
    np.testing.assert_array_equal(early, growing)
