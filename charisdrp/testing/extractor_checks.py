"""What every extractor must do, whatever its method."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.primitive import Primitive
from ..products.calibration import Calibration
from ..products.cube import Cube
from ..products.ramp import Ramp
from ..simulate.observation import Observation
from .comparison import compare_with_truth
from .faults import image_faults, raise_faults, run_step

LINEARITY_TOLERANCE = 0.01


def check_extractor(extractor: Primitive, observation: Observation | None = None, *, tolerance: float = 0.15) -> None:
    """Check a step that turns a `Ramp` into a `Cube`, on a simulated frame.

    Parameters
    ----------
    extractor : Primitive
        The step, with the parameters to try.
    observation : Observation, optional
        Its science frame is used. By default a star on the small instrument.
    tolerance : float
        The rms error allowed in bright lenslets, as a share, after each slice is scaled to the truth.

    Raises
    ------
    AssertionError
        With each way in which the step is not sound: the form of its cube, its flux, its linearity, masked pixels
        that count, inputs that it changes, or a result that varies with the threads.
    """
    with TemporaryDirectory() as scratch:
        faults = _faults(extractor, observation or Observation(scratch), tolerance, Path(scratch))
        raise_faults(type(extractor).__name__, "extractor", faults)


def _faults(extractor: Primitive, observation: Observation, tolerance: float, scratch: Path) -> Iterator[str]:
    def extract(ramp: Ramp, threads: int = 1) -> Cube:
        return run_step(extractor, (ramp, ramp.frame, calibration, calibration.reference), Cube, threads)

    calibration = replace(observation.calibration, shift=observation.shift)
    ramp = observation.ramp()
    before = {name: array.copy() for name, array in _inputs(ramp, calibration).items()}
    cube = extract(ramp)
    changed = [name for name, array in _inputs(ramp, calibration).items() if array.tobytes() != before[name].tobytes()]
    malformed = [*(f"it changes its input {name}" for name in changed), *_form_faults(cube, calibration)]
    if malformed:
        yield from malformed
        return

    if not _same(cube, extract(observation.ramp(), threads=3)):
        yield "the cube changes with the number of threads, or from run to run"
    if not _same(cube, extract(replace(ramp, rate=np.where(ramp.ivar > 0, ramp.rate, np.float32(1e6))))):
        yield "pixels with zero inverse variance change the cube"

    clean = observation.ramp(noise=False)
    single, double = extract(clean), extract(replace(clean, rate=2 * clean.rate))
    if not np.linalg.norm(double.flux - 2 * single.flux) <= LINEARITY_TOLERANCE * np.linalg.norm(double.flux):
        yield "twice the light does not give twice the flux"
    yield from _truth_faults(single, observation, tolerance)

    path = scratch / cube.file_name("frame")
    cube.write(path, "{}")
    if not _same(cube, Cube.open(path)):
        yield "the cube differs after it is written and opened"


def _inputs(ramp: Ramp, calibration: Calibration) -> dict[str, NDArray[Any]]:
    return {
        "ramp.rate": ramp.rate,
        "ramp.ivar": ramp.ivar,
        "ramp.flags": ramp.flags,
        "calibration.alignment": calibration.alignment,
        "calibration.lenslets": calibration.lenslets,
        "reference.lenslet_flat": calibration.reference.lenslet_flat,
        "reference.psflets": calibration.reference.psflets.images,
    }


def _form_faults(cube: Cube, calibration: Calibration) -> Iterator[str]:
    shape = (len(cube.wavelengths_nm), *calibration.instrument.grid.shape)
    outside = calibration.reference.lenslet_flat == 0
    images: dict[str, NDArray[Any]] = {"flux": cube.flux, "ivar": cube.ivar, "flags": cube.flags}
    yield from image_faults(images, shape)
    for name, image in images.items():
        if image.shape == shape and image[:, outside].any():
            yield f"{name} is not 0 outside the field"
    if not (np.diff(cube.wavelengths_nm) > 0).all():
        yield "the wavelengths do not ascend"


def _truth_faults(cube: Cube, observation: Observation, tolerance: float) -> Iterator[str]:
    low_nm, high_nm = observation.reference.mode.range_nm
    truth = observation.truth_at(resolution=len(cube.wavelengths_nm) / float(np.log(high_nm / low_nm)))
    if not np.allclose(cube.wavelengths_nm, truth.wavelengths_nm, rtol=1e-4):
        yield "the slices are not at the middles of the mode's bins for any R"
        return
    # An extractor leaves the lenslet flat to a later step.
    expected = replace(truth, flux=truth.flux * observation.reference.lenslet_flat)
    comparison = compare_with_truth(cube, expected, rescale=True)
    if not comparison.bright_error <= tolerance:
        yield f"bright lenslets are {comparison.bright_error:.1%} off the truth; {tolerance:.1%} is allowed"
    if comparison.masked_share > 0.1:
        yield f"{comparison.masked_share:.0%} of the values have zero inverse variance"


def _same(one: Cube, other: Cube) -> bool:
    return np.array_equal(one.flux, other.flux) and np.array_equal(one.ivar, other.ivar)
