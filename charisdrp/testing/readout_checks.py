"""What every readout step must do, whatever its method."""

from collections.abc import Iterator
from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..algorithms.statistics import MAD_TO_SIGMA
from ..engine.primitive import Primitive
from ..files.hdus import read_primary_header
from ..products.ramp import Ramp
from ..simulate.observation import Observation
from .faults import image_faults, raise_faults, run_step

BRIGHT_SHARE = 0.01
HONEST_PULL_WIDTHS = (0.7, 1.4)
MAX_MASKED_SHARE = 0.1


def check_readout(step: Primitive, observation: Observation | None = None, *, tolerance: float = 0.03) -> None:
    """Check a step that turns `Reads` into a `Ramp`, on a simulated raw file.

    Parameters
    ----------
    step : Primitive
        The step, with the parameters to try.
    observation : Observation, optional
        Its science frame is used. By default a star on the small instrument.
    tolerance : float
        How far the median rate of the brightest 1 % of the pixels may be off, as a share.

    Raises
    ------
    AssertionError
        With each way in which the step is not sound: the form of its ramp, its rate in counts per read, the honesty
        of its inverse variance, cards that it drops, reads that it changes, or a result that varies with the threads.
    """
    with TemporaryDirectory() as scratch:
        raise_faults(type(step).__name__, "readout step", _faults(step, observation or Observation(scratch), tolerance))


def _faults(step: Primitive, observation: Observation, tolerance: float) -> Iterator[str]:
    instrument, path = observation.instrument, observation.science
    stored = instrument.read(instrument.describe(path, read_primary_header(path).full()))
    reads = replace(stored, images=list(stored.images))
    offered = reads, reads.frame, observation.reference, observation.calibration
    ramp = run_step(step, offered, Ramp)

    images: dict[str, NDArray[Any]] = {"rate": ramp.rate, "ivar": ramp.ivar, "flags": ramp.flags}
    malformed = list(image_faults(images, instrument.detector.shape))
    malformed += [f"{name} is not C-contiguous" for name, image in images.items() if not image.flags.c_contiguous]
    if not all(map(np.array_equal, reads.images, stored.images)):
        malformed.append("it changes its input reads.images")
    if malformed:
        yield from malformed
        return

    if dropped := [keyword for keyword in reads.cards if keyword not in ramp.cards]:
        yield f"the ramp lacks {len(dropped)} of the reads' cards, such as {dropped[0]}; the cube needs them"
    again = run_step(step, offered, Ramp, threads=3)
    if not (np.array_equal(ramp.rate, again.rate) and np.array_equal(ramp.ivar, again.ivar)):
        yield "the ramp changes with the number of threads, or from run to run"
    yield from _truth_faults(ramp, observation.ramp(noise=False), tolerance)


def _truth_faults(ramp: Ramp, perfect: Ramp, tolerance: float) -> Iterator[str]:
    usable, border = perfect.ivar > 0, ramp.frame.instrument.detector.border_px
    rows, columns = ramp.ivar.shape
    if np.count_nonzero(ramp.ivar) > np.count_nonzero(ramp.ivar[border : rows - border, border : columns - border]):
        yield "ivar is not 0 on the reference border"
    if (masked := np.mean(ramp.ivar[usable] == 0)) > MAX_MASKED_SHARE:
        yield f"{masked:.0%} of the good pixels have zero inverse variance"
        return
    usable &= ramp.ivar > 0
    # The perfect ramp is flat-fielded, which a readout step leaves to a later one.
    assert perfect.pixel_flat is not None
    true = (perfect.rate * perfect.pixel_flat)[usable]
    rate, ivar = ramp.rate[usable], ramp.total_ivar()[usable]
    bright, faint = true >= np.quantile(true, 1 - BRIGHT_SHARE), true <= np.median(true)
    if not abs((ratio := np.median(rate[bright] / true[bright])) - 1) <= tolerance:
        yield f"bright pixels have {ratio:.3f} times their true rate in counts per read; {tolerance:.1%} is allowed"
    pull = ((rate - true) * np.sqrt(ivar))[faint]
    width = MAD_TO_SIGMA * np.median(np.abs(pull - np.median(pull)))
    if not HONEST_PULL_WIDTHS[0] <= width <= HONEST_PULL_WIDTHS[1]:
        yield f"faint pixels scatter {width:.2f} times as much as their inverse variance says"
