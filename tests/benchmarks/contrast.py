"""The high-contrast plugin: its time per frame beside `science`, and the memory of a long stack. See its README."""

import argparse
import tempfile
from pathlib import Path

from timing import CHARISDRP, time_process

FILES_IN_A_RUN = 20


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("science", type=Path, help="a full-size raw exposure with satellite spots")
    parser.add_argument("--calibration", type=Path, required=True)
    parser.add_argument("--cubes", type=int, default=300, help="in the stack; each takes 15 MB of $TMPDIR")
    return parser.parse_args()


def links(target, folder, count, ending):
    folder.mkdir()
    paths = [folder / f"frame{number:03}{ending}.fits" for number in range(count)]
    for path in paths:
        path.symlink_to(target.absolute())
    return paths


def benchmark(arguments, scratch):
    def run(recipe, files, *options, output):
        return time_process(CHARISDRP, "run", recipe, *files, "--output", scratch / output, *options)

    raw = links(arguments.science, scratch / "raw", FILES_IN_A_RUN, "")
    science = run("science", raw, "--calibration", arguments.calibration, output="cubes")
    cubes = sorted((scratch / "cubes").glob("*_cube.fits"))
    contrast = run("contrast", cubes, output="contrast")
    by_halo = run("contrast", cubes, "--set", "find_star.method=halo", output="halo")
    stack = run("stack", links(cubes[0], scratch / "many", arguments.cubes, "_cube"), output="stack")

    print("| job | seconds per frame | over `science` | peak GB |\n|---|---|---|---|")
    for job, timing, frames in (
        ("`science`", science, FILES_IN_A_RUN),
        ("`contrast`", contrast, FILES_IN_A_RUN),
        ("`contrast`, centred by the halo", by_halo, FILES_IN_A_RUN),
        (f"`stack`, from {arguments.cubes} plain cubes", stack, arguments.cubes),
    ):
        share = timing.seconds / frames / (science.seconds / FILES_IN_A_RUN)
        print(f"| {job} | {timing.seconds / frames:.2f} | {share:.2f} | {timing.peak_gb:.2f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        benchmark(parse_arguments(), Path(folder))
