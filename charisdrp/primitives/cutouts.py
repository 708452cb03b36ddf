"""Sets up the chi-squared fit of single microspectra, which several steps build on."""

from ..algorithms.extraction.chi2 import CutoutFit
from ..products.calibration import Calibration
from ..products.ramp import Ramp


def fit_in_cutouts(ramp: Ramp, calibration: Calibration, resolution: float | None, *, background: bool) -> CutoutFit:
    width_px = calibration.instrument.detector.channel_width_px
    return CutoutFit(
        calibration.templates(resolution), ramp.total_ivar(), background=background, channel_width_px=width_px
    )
