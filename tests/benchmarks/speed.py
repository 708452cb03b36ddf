"""Times each recipe as a whole process, with its peak memory, beside charis-dep if given. See docs/speed.md."""

import argparse
import shlex
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from floors import measure_floors
from timing import CHARISDRP, Timing, time_in_turns, time_process

FILES_IN_A_RUN = 10


class Job(NamedTuple):
    name: str
    command: list
    floor_seconds: float | None = None
    files: int = 1


def parse_arguments(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flat", type=Path)
    parser.add_argument("science", type=Path)
    parser.add_argument("--reference", type=Path, required=True)
    parser.add_argument("--plain", type=Path, help="the compressed science frame after funpack, to compare the two")
    parser.add_argument("--short", type=Path, help="an exposure of few reads, for the same calibration")
    parser.add_argument("--long", type=Path, help="an exposure of many more reads, for the same calibration")
    parser.add_argument("--sequence", type=Path, nargs="+", help="laser flats, to time the `reference` recipe")
    parser.add_argument("--peer-fast", help="the command that runs charis-dep's Fast & Rough on the science frame")
    parser.add_argument("--peer-better", help="the command that runs its Slower & Better")
    parser.add_argument("--peer-short", help="the same on the short exposure")
    parser.add_argument("--repeats", type=int, default=5)
    return parser.parse_args(words)


def show(job, timing, peer=None, floor_seconds=None):
    against = f"{peer.seconds / timing.seconds:.1f} x" if peer else ""
    floor = f"{floor_seconds:.2f}" if floor_seconds else ""
    print(f"| {job} | {timing.seconds:.2f} | {floor} | {timing.peak_gb:.2f} | {against} |", flush=True)


def race(rounds, peer, *jobs):
    """Show charis-dep's job and ours, all timed in turns, since a machine's speed drifts."""
    peers = [peer] if peer.command else []
    timings = time_in_turns(rounds, *(job.command for job in (*peers, *jobs)))
    for index, (job, timing) in enumerate(zip((*peers, *jobs), timings, strict=True)):
        each = Timing(timing.seconds / job.files, timing.peak_gb)
        show(job.name, each, timings[0] if peers and index else None, job.floor_seconds)


def compare_with_plain(command, arguments, cubes):
    print("\n| recipe | compressed, s | plain, s | compressed over plain | more memory, GB |\n|---|---|---|---|---|")
    for recipe in ("science", "quicklook"):
        both = command(recipe, arguments.science, output="packed"), command(recipe, arguments.plain, output="unpacked")
        packed, unpacked = time_in_turns(2 * arguments.repeats, *both)
        (one,), (other,) = ((cubes / folder).glob("*_cube.fits") for folder in ("packed", "unpacked"))
        if not all(np.array_equal(fits.getdata(one, hdu), fits.getdata(other, hdu)) for hdu in (1, 2)):
            sys.exit(f"the two files give different cubes with {recipe}")
        ratio, more_gb = packed.seconds / unpacked.seconds, packed.peak_gb - unpacked.peak_gb
        print(
            f"| `{recipe}` | {packed.seconds:.2f} | {unpacked.seconds:.2f} | {ratio:.2f} | {more_gb:.2f} |", flush=True
        )


def benchmark(arguments, scratch):
    def command(recipe, *files, output="cubes"):
        gathers = recipe in ("calibrate", "reference")
        source = ["--reference", arguments.reference] if gathers else ["--calibration", scratch / "calibration"]
        return CHARISDRP, "run", recipe, *files, *source, "--output", scratch / output, "--overwrite"

    def show_alone(name, words, repeats=1):
        time_process(*words)  # brings the files into the page cache
        show(name, *time_in_turns(repeats, words))

    def peer(name, words):
        return Job(f"charis-dep, {name}", shlex.split(words or ""))

    def single(recipe):
        return Job(f"`{recipe}`", command(recipe, arguments.science), floors.per_file(recipe))

    def many(file, name, floors):
        links = [scratch / f"{name}{number}.fits" for number in range(FILES_IN_A_RUN)]
        for link in links:
            link.symlink_to(file.absolute())
        label = f"`science`, per {name} in a run of {len(links)}"
        return Job(label, command("science", *links), floors.per_file("science", len(links)), len(links))

    print("| job | seconds | floor | peak GB | against charis-dep |\n|---|---|---|---|---|")
    rounds = arguments.repeats
    show_alone("`calibrate`", command("calibrate", arguments.flat, output="calibration"), rounds)
    floors = measure_floors(arguments.science, scratch / "calibration")
    ours = single("science"), single("classic"), many(arguments.science, "file", floors)
    race(rounds, peer("Slower & Better", arguments.peer_better), *ours)
    race(rounds, peer("Fast & Rough", arguments.peer_fast), single("quicklook"))
    if arguments.short:
        short = many(arguments.short, "short exposure", measure_floors(arguments.short, scratch / "calibration"))
        race(rounds, peer("Slower & Better, the short exposure", arguments.peer_short), short)
    if arguments.long:
        show_alone("`science`, the long exposure", command("science", arguments.long))
    if flats := arguments.sequence:
        show_alone(f"`reference`, {len(flats)} flats", command("reference", *flats, output="new"))
    show_alone("`charisdrp --help`", (CHARISDRP, "--help"), rounds)
    if arguments.plain:
        compare_with_plain(command, arguments, scratch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        benchmark(parse_arguments(), Path(folder))
