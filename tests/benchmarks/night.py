"""Times `charisdrp reduce` against `charisdrp run`, in whole processes. Run it on a quiet machine.

    python tests/benchmarks/night.py FOLDER [--exposures 40] [--frames 2000] [--only plan night watch workers]

FOLDER holds `raw/`, with a flat and a science frame, and `reference/`, as `charisdrp simulate FOLDER` writes them.
The many frames are links to those two, so all are read from the page cache. The exit status is 1 if a target is missed.
"""

import argparse
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import psutil
from astropy.io import fits

import charisdrp
from charisdrp.engine.registry import Registry
from charisdrp.native.resources import available_cores
from charisdrp.report.page import write_page
from charisdrp.report.previews import Previews
from charisdrp.report.rows import Row

REPEATS = 3
FRAMES_PER_FLAT = 100
READ_INTERVAL_SECONDS = 0.1
SAMPLE_SECONDS = 0.05
PARTS = ["plan", "night", "watch", "workers"]
CORE_ONLY = "--no-groups", "--workers", 1


@dataclass
class Timing:
    seconds: float
    cube_seconds: list[float]
    """When each cube was announced."""
    cube_megabytes: list[float]
    """The resident memory at that moment."""

    @property
    def seconds_per_file(self):
        return (self.cube_seconds[-1] - self.cube_seconds[0]) / (len(self.cube_seconds) - 1)


@contextmanager
def started(*arguments):
    command = [sys.executable, "-m", "charisdrp", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        except BaseException:
            process.kill()
            raise
    if process.returncode:
        sys.exit(f"charisdrp {arguments[0]} ended with the status {process.returncode}")


def timed(*arguments):
    start, moments, megabytes = time.perf_counter(), [], []
    with started(*arguments) as process:
        for line in process.stdout:
            if line.endswith("_cube.fits\n"):
                moments.append(time.perf_counter() - start)
                megabytes.append(psutil.Process(process.pid).memory_info().rss / 1e6)
    return Timing(time.perf_counter() - start, moments, megabytes)


def family_megabytes(process):
    """The resident memory of a command and its workers."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        return sum(one.memory_info().rss for one in (parent, *parent.children())) / 1e6
    return 0


def wait_for_line(process, ending):
    if not any(line.rstrip().endswith(ending) for line in process.stdout):
        sys.exit(f"the watch ended without writing {ending}")


class Benchmark:
    def __init__(self, folder, scratch):
        frames = {frame.kind: frame.path for frame in map(charisdrp.describe, sorted(folder.glob("raw/*.fits")))}
        self.flat, self.science, self.scratch = frames["flat"], frames["science"], scratch
        self.reference = "--reference", folder / "reference"
        self.calibration = "--calibration", scratch / "calibration"
        self.missed = False
        timed("run", "calibrate", self.flat, *self.reference, "--output", self.calibration[1])

    def show(self, label, value, unit="s"):
        print(f"{label:58}{value:9.2f} {unit}", flush=True)

    def judge(self, label, value, limit):
        self.missed |= value >= limit
        self.show(label, value, f"  target: below {limit:g}  {'met' if value < limit else 'MISSED'}")

    def linked(self, name, exposures):
        folder = self.scratch / name
        folder.mkdir()
        for index in range(exposures // FRAMES_PER_FLAT or 1):
            (folder / f"flat{index:05d}.fits").symlink_to(self.flat)
        for index in range(exposures):
            (folder / f"star{index:05d}.fits").symlink_to(self.science)
        return folder

    def cold_run_seconds(self, recipe):
        arguments = "run", recipe, self.science, *self.calibration, "--output", self.scratch / "one", "--overwrite"
        seconds = median(timed(*arguments).seconds for _ in range(REPEATS))
        self.show(f"a cold `run {recipe}`", seconds)
        return seconds

    def plan(self, frames):
        science_seconds, seconds = self.cold_run_seconds("science"), {}
        for count in (1, frames, 10 * frames):
            arguments = "reduce", self.linked(f"plan{count}", count), *self.reference, "--dry-run"
            arguments += "--output", self.scratch / "unused"
            seconds[count] = median(timed(*arguments).seconds for _ in range(REPEATS))
            self.show(f"planning {count} frames", seconds[count])
        few, many = ((seconds[count] - seconds[1]) / count for count in (frames, 10 * frames))
        self.judge(f"planning {frames} frames, in `science` runs", seconds[frames] / science_seconds, 3)
        self.judge(f"time per frame at {10 * frames} over that at {frames}", many / few, 1.3)

    def workers(self):
        """A run of ten, with the usual number of workers and with each power of two."""
        stars, cores = self.linked("ten", 10) / "star*", available_cores()
        for count in (None, *(2**power for power in range(min(cores, 10).bit_length()))):
            options = "--output", self.scratch / "ten_cubes", "--overwrite", *(("--workers", count) if count else ())
            start, megabytes = time.perf_counter(), 0
            with started("run", "science", stars, *self.calibration, *options) as process:
                while process.poll() is None:
                    megabytes = max(megabytes, family_megabytes(process))
                    time.sleep(SAMPLE_SECONDS)
            label = f"a run of ten, --workers {count or 'as usual'}"
            self.show(f"{label}: per file", (time.perf_counter() - start) / 10)
            if count is None and cores == 2:
                self.judge(f"{label}: MB in all", megabytes, 1200)
            else:
                self.show(f"{label}: memory in all", megabytes, "MB")

    def night(self, exposures):
        raw, output = self.linked("night", exposures), self.scratch / "reduced"
        run = timed(
            "run", "science", raw / "star*", *self.calibration, "--workers", 1, "--output", self.scratch / "run"
        )
        shutil.rmtree(self.scratch / "run")
        first, second = (timed("reduce", raw, *CORE_ONLY, *self.reference, "--output", output) for _ in range(2))
        previews_seconds, page_seconds = self.report_seconds(sorted(output.glob("*_cube.fits")))
        report_seconds = previews_seconds + page_seconds
        self.show("per file: `run science`", run.seconds_per_file)
        self.show("per file: `reduce`, with its report", first.seconds_per_file)
        self.show(f"a night of {exposures} exposures", first.seconds)
        self.show("of that, the report", report_seconds)
        self.show("a second run", second.seconds)
        quarter = max(exposures // 4, 1)  # the last reading is left out, as the process may be ending by then
        early, late = median(first.cube_megabytes[:quarter]), median(first.cube_megabytes[-quarter - 1 : -1])
        self.show("memory in the first quarter of the night", early, "MB")
        self.show("memory in the last quarter", late, "MB")
        bare_seconds = first.seconds_per_file - previews_seconds / exposures
        self.judge("per file without the report, `reduce` over `run`", bare_seconds / run.seconds_per_file, 1.1)
        self.judge("the report adds (%)", 100 * report_seconds / (first.seconds - report_seconds), 25)
        self.judge("memory, last over first", late / early, 1.1)
        self.judge("the second run (% of the first)", 100 * second.seconds / first.seconds, 5)

    def report_seconds(self, paths):
        """The same calls as in `reduce`, which has each cube in memory."""
        previews, seconds = Previews(self.scratch / "again.html", Registry.load().instruments_by_name()), 0
        for path in paths:
            cube, start = charisdrp.Cube.open(path), time.perf_counter()
            previews.write(path, cube)
            seconds += time.perf_counter() - start
        start = time.perf_counter()
        write_page("again", [Row(path=path, state="done", cubes=(path,)) for path in paths], previews, [])
        return seconds, time.perf_counter() - start

    def watch(self):
        cold_seconds, raw, delays = self.cold_run_seconds("quicklook"), self.linked("arriving", 0), []
        with fits.open(self.science) as hdus:
            sizes = [info["datLoc"] + info["datSpan"] - info["hdrLoc"] for info in map(hdus.fileinfo, range(len(hdus)))]
        options = "--watch", "--recipe", "quicklook", "--output", self.scratch / "watched"
        with started("reduce", raw, *CORE_ONLY, *self.reference, *options) as process:
            wait_for_line(process, "calibration.fits")
            for index in range(REPEATS):
                with self.science.open("rb") as source, (raw / f"new{index}.fits").open("wb", buffering=0) as target:
                    for size in sizes:
                        time.sleep(READ_INTERVAL_SECONDS)
                        target.write(source.read(size))
                closed = time.perf_counter()
                wait_for_line(process, f"new{index}_cube.fits")
                delays.append(time.perf_counter() - closed)
                self.show(f"`--watch`: from the close of file {index + 1} to its cube", delays[-1])
                Path(target.name).unlink()
            process.send_signal(signal.SIGINT)
            process.communicate()
        self.judge("the slowest of these over a cold run", max(delays) / cold_seconds, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--exposures", type=int, default=40, help="in the night; at least 4")
    parser.add_argument("--frames", type=int, default=2000, help="to plan; then ten times as many")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    # A background job ignores Ctrl-C, and so would the watch that this has to end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(arguments.folder.resolve(), Path(scratch))
        if "plan" in arguments.only:
            benchmark.plan(arguments.frames)
        if "night" in arguments.only:
            benchmark.night(arguments.exposures)
        if "watch" in arguments.only:
            benchmark.watch()
        if "workers" in arguments.only:
            benchmark.workers()
    return int(benchmark.missed)


if __name__ == "__main__":
    sys.exit(main())
