"""Peak memory of recipes over 40 and over 400 cubes.

The cubes have the cards and the provenance of a real run.
"""

import argparse
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from timing import CHARISDRP, time_process

COUNTS = (40, 400)
MAX_RATIO = 1.25
REAL_RAW_CARDS = 200
PLUGIN = """
from collections.abc import Iterator, Sequence
from dataclasses import replace

from charisdrp import Cube, Primitive, hookimpl


class Halve(Primitive):
    def run(self, cube: Cube) -> Cube:
        return replace(cube, flux=cube.flux / 2)


class SubtractMean(Primitive):
    def run(self, cubes: Sequence[Cube]) -> Iterator[Cube]:
        mean = sum(cube.flux for cube in cubes) / len(cubes)
        return (replace(cube, flux=cube.flux - mean) for cube in cubes)


class AddUp(Primitive):
    def run(self, cubes: Sequence[Cube]) -> Cube:
        return replace(cubes[0], flux=sum(cube.flux for cube in cubes), suffix="sum")


@hookimpl
def charisdrp_primitives():
    return [Halve, SubtractMean, AddUp]
"""
RECIPES = {"many to many to one": "[halve, subtract_mean, add_up]", "many to one": "[add_up]", "each": "[halve]"}


def write_cube(folder, side):
    """Run in a process of its own, as a command's peak is never less than that of the process that starts it."""
    import numpy as np
    from astropy.io import fits

    import charisdrp
    from charisdrp.testing import Observation

    observation = Observation(folder / "night")
    results = charisdrp.run("quicklook", observation.science, calibration=observation.calibration, output=folder)
    cube, [path] = results.cube, results.paths
    header = cube.raw_header.copy()
    header.update({f"CARD{number}": (0.1 * number, "As many as a real file has") for number in range(REAL_RAW_CARDS)})
    shape = len(cube.flux), side, side
    arrays = {name: np.resize(getattr(cube, name), shape) for name in ("flux", "ivar", "flags")}
    provenance = fits.getdata(path, "PROVENANCE").tobytes().decode()
    replace(cube, **arrays, raw_header=header).write(folder / "model.fits", provenance)
    return folder / "model.fits"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=51, help="lenslets; CHARIS has 201, which takes 7 GB of disk")
    side = parser.parse_args().side
    if hasattr(os, "sched_setaffinity"):  # with a core to spare, a command claims memory ahead, which would hide growth
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ProcessPoolExecutor(1) as pool:
            model = pool.submit(write_cube, folder, side).result()
        cubes = [folder / f"CRSA{number:08}_cube.fits" for number in range(1000, 1000 + max(COUNTS))]
        for path in cubes:
            os.link(model, path)
        (folder / "plugin.py").write_text(PLUGIN)
        options = "--plugin", folder / "plugin.py", "--output", folder / "out", "--overwrite"
        print(f"| recipe | GB for {COUNTS[0]} | GB for {COUNTS[1]} | ratio (at most {MAX_RATIO}) |\n|---|---|---|---|")
        for label, steps in RECIPES.items():
            (folder / "recipe.yaml").write_text(f"steps: {steps}")
            few, many = (
                time_process(CHARISDRP, "run", folder / "recipe.yaml", *cubes[:count], *options).peak_gb
                for count in COUNTS
            )
            print(f"| {label} | {few:.3f} | {many:.3f} | {many / few:.2f} |", flush=True)


if __name__ == "__main__":
    main()
