"""Times the recipe `sphere` on frames simulated from the real PSFlets, beside `science` on a CHARIS frame."""

import argparse
import resource
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import simulation

from charisdrp import Cube
from charisdrp.testing import compare_with_truth


def timed(*arguments):
    """Wall and CPU seconds of `charisdrp run`."""
    cpu, wall = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    command = [sys.executable, "-m", "charisdrp", "run", "--overwrite", *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, help="the folder that holds the real SPHERE/")
    parser.add_argument("scratch", type=Path, help="a new folder")
    parser.add_argument("--charis", nargs=3, type=Path, required=True, metavar=("FLAT", "SCIENCE", "REFERENCE"))
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()

    nights, truths = {"CHARIS": ("calibrate", "science", *options.charis)}, {}
    for mode in ("YJ", "YH"):
        observation = simulation.observe_real(options.scratch / mode, mode, options.reference)
        star = simulation.write_frames(observation, "star", observation.light + 30)
        nights[mode] = (
            "sphere_calibrate",
            "sphere",
            simulation.write_lasers(observation),
            star,
            observation.reference.root,
        )
        truths[mode] = observation.truth
    for name, (calibrate, _, flat, _, reference) in nights.items():
        timed(calibrate, flat, "--reference", reference, "--output", options.scratch / name / "calibration")

    times = {name: [] for name in nights}
    for _ in range(options.repeats):
        for name, (_, recipe, _, frame, _) in nights.items():
            folder = options.scratch / name
            times[name].append(timed(recipe, frame, "--calibration", folder / "calibration", "--output", folder))
    for name, pairs in times.items():
        wall, cpu = map(median, zip(*pairs, strict=True))
        print(f"{name}: {wall:.2f} s, {cpu:.2f} s of CPU")
        if name in truths:
            print(" ", compare_with_truth(Cube.open(options.scratch / name / "star_cube.fits"), truths[name]))


if __name__ == "__main__":
    main()
