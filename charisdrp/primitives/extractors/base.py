"""What all extractors share: the resolution, the preview and the cards."""

import numpy as np
from pydantic import Field

from ...algorithms.extraction.quality import preview_window
from ...engine.primitive import Primitive
from ...files.cards import Cards
from ...files.limits import MAX_RESOLUTION
from ...native.arrays import Float32
from ...products.calibration import Calibration
from ...products.cube import Cube
from ...products.frame import Frame
from ...products.header_field import light_replace
from ...products.ramp import Ramp


class Extractor(Primitive):
    resolution: float | None = Field(
        None, ge=1, le=MAX_RESOLUTION, description="Spectral resolution R of the cube; by default the mode's"
    )

    def check_frame(self, frame: Frame) -> None:
        if frame.mode:
            frame.mode.bin_edges_nm(self.resolution)  # refuses too many slices


def with_preview(cube: Cube, ramp: Ramp, calibration: Calibration, spectra: Float32, residual: Float32 | None) -> Cube:
    """Add a small piece of the detector for the report: the data and, after a fit, the model and the residual."""
    x, y = calibration.positions([cube.wavelengths_nm.mean()])
    rows, columns = window = preview_window(x[:, 0], y[:, 0], spectra, ramp.rate.shape)
    data = ramp.rate[window]
    planes = [data] if residual is None else [data, data - residual[window], residual[window]]
    corner: Cards = {
        "PREVX0": (columns.start, "First column of the DETECTOR extension, from 0"),
        "PREVY0": (rows.start, "First row of the DETECTOR extension, from 0"),
    }
    preview = np.array(planes) * (ramp.ivar[window] > 0)
    return light_replace(cube, extensions={**cube.extensions, "DETECTOR": preview}, cards={**cube.cards, **corner})


def method_cards(method: str) -> Cards:
    return {"CUBEMODE": (method, "Method of extraction")}


def fit_cards(*, background: bool, crosstalk: bool) -> Cards:
    return {"FITBKGND": (background, "Undispersed background fitted?"), "REFINE": (crosstalk, "Crosstalk removed?")}
