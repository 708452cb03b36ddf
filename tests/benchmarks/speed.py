"""Times each recipe as a whole process, with its peak memory, beside charis-dep if given. See docs/speed.md."""

import argparse
import shlex
import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from floors import measure_floors
from timing import CHARISDRP, Timing, time_process, time_repeatedly

FILES_IN_A_RUN = 10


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


def compare_with_plain(run, compressed, plain, cubes):
    print("\n| recipe | compressed, s | plain, s | compressed over plain | more memory, GB |\n|---|---|---|---|---|")
    for recipe in ("science", "quicklook"):
        packed, unpacked = run(recipe, compressed, output="packed"), run(recipe, plain, output="unpacked")
        (one,), (other,) = ((cubes / folder).glob("*_cube.fits") for folder in ("packed", "unpacked"))
        if not all(np.array_equal(fits.getdata(one, hdu), fits.getdata(other, hdu)) for hdu in (1, 2)):
            sys.exit(f"the two files give different cubes with {recipe}")
        ratio, more_gb = packed.seconds / unpacked.seconds, packed.peak_gb - unpacked.peak_gb
        print(
            f"| `{recipe}` | {packed.seconds:.2f} | {unpacked.seconds:.2f} | {ratio:.2f} | {more_gb:.2f} |", flush=True
        )


def benchmark(arguments, scratch):
    def run(recipe, *files, output="cubes", repeats=arguments.repeats):
        gathers = recipe in ("calibrate", "reference")
        source = ["--reference", arguments.reference] if gathers else ["--calibration", scratch / "calibration"]
        command = CHARISDRP, "run", recipe, *files, *source, "--output", scratch / output, "--overwrite"
        time_process(*command)  # brings the files into the page cache
        return time_repeatedly(repeats, *command)

    print("| job | seconds | floor | peak GB | against charis-dep |\n|---|---|---|---|---|")
    show("`calibrate`", run("calibrate", arguments.flat, output="calibration"))

    def time_peer(name, command):
        if not command:
            return None
        show(f"charis-dep, {name}", timing := time_process(*shlex.split(command)))
        return timing

    def time_many(file, name, peer, floors):
        links = [scratch / f"{name}{number}.fits" for number in range(FILES_IN_A_RUN)]
        for link in links:
            link.symlink_to(file.absolute())
        many = run("science", *links, repeats=1)
        job, each = f"`science`, per {name} in a run of {len(links)}", Timing(many.seconds / len(links), many.peak_gb)
        show(job, each, peer, floors.per_file("science", len(links)))

    floors = measure_floors(arguments.science, scratch / "calibration")
    better = time_peer("Slower & Better", arguments.peer_better)
    for recipe in ("science", "classic"):
        show(f"`{recipe}`", run(recipe, arguments.science), better, floors.per_file(recipe))
    time_many(arguments.science, "file", better, floors)
    fast = time_peer("Fast & Rough", arguments.peer_fast)
    show("`quicklook`", run("quicklook", arguments.science), fast, floors.per_file("quicklook"))
    if arguments.short:
        peer = time_peer("Slower & Better, the short exposure", arguments.peer_short)
        time_many(arguments.short, "short exposure", peer, measure_floors(arguments.short, scratch / "calibration"))
    if arguments.long:
        show("`science`, the long exposure", run("science", arguments.long, repeats=1))
    if arguments.sequence:
        show(
            f"`reference`, {len(arguments.sequence)} flats",
            run("reference", *arguments.sequence, output="new", repeats=1),
        )
    show("`charisdrp --help`", time_repeatedly(arguments.repeats, CHARISDRP, "--help"))
    if arguments.plain:
        compare_with_plain(run, arguments.science, arguments.plain, scratch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        benchmark(parse_arguments(), Path(folder))
