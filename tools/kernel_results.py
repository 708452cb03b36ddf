"""Holds the kernels of one machine against another's, on the small simulated instrument.

`record FOLDER [FIRST]` simulates, and reduces the frames in FIRST or its own; `compare FOLDER FIRST` checks the two.
"""

import platform
import sys
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

import charisdrp
from charisdrp.testing import Conditions, Observation, Star

RECIPES = ("science", "classic", "quicklook", "aperture")
MOST_RMS_SIGMAS = 0.01
MOST_RELATIVE_ERROR = 1e-4
MOST_OTHER_FLAGS = 1e-4


def record(folder: Path, first: Path | None = None) -> None:
    settings: dict[str, Any] = {"scene": Star(brightness=20_000), "conditions": Conditions(flexure_px=(0.15, -0.1))}
    observation = Observation(folder, **settings)
    flat, science = ((first or folder) / "raw" / path.name for path in (observation.flat, observation.science))
    np.save(folder / "light.npy", observation.light)
    plain = Observation(folder / "plain", compressed=False, **settings).flat
    np.testing.assert_array_equal(fits.getdata(observation.flat, 2), fits.getdata(plain, 2))
    calibration = charisdrp.run("calibrate", flat, reference=(first or folder) / "reference").calibration
    for recipe in RECIPES:
        charisdrp.run(recipe, science, calibration=calibration, output=folder / recipe)
    print(f"recorded on {platform.machine()}")


def compare(*folders: Path) -> None:
    one, other = (np.load(folder / "light.npy") for folder in folders)
    np.testing.assert_allclose(one, other, atol=MOST_RELATIVE_ERROR * other.max())
    print("| recipe | rms difference, sigmas | largest | values with other flags or mask |\n|---|---|---|---|")
    agree = True
    for recipe in RECIPES:
        a, b = (charisdrp.Cube.open(next((folder / recipe).glob("*_cube.fits"))) for folder in folders)
        sigmas = ((a.flux - b.flux) * np.sqrt(b.ivar))[b.ivar > 0]
        rms, other_flags = np.sqrt(np.mean(sigmas**2)), (a.flags != b.flags) | ((a.ivar > 0) != (b.ivar > 0))
        print(f"| `{recipe}` | {rms:.1e} | {np.abs(sigmas).max():.1e} | {other_flags.sum()} |")
        agree &= bool(rms < MOST_RMS_SIGMAS and other_flags.mean() <= MOST_OTHER_FLAGS)
    if not agree:
        sys.exit("the machines disagree")


if __name__ == "__main__":
    folders = [Path(word) for word in sys.argv[2:]]
    if sys.argv[1] == "record":
        record(*folders)
    else:
        compare(*folders)
