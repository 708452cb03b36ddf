"""The IFS of SPHERE: its modes, and what its raw headers say."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from charisdrp import Detector, Frame, InputError, Instrument, Mode, Reads, open_images

from .cards import exposure_cards, pointing, start_mjd, text
from .hexagons import HexagonalGrid
from .old_settings import Steps, adapted_remarks, adapted_steps
from .published import SOURCE

if TYPE_CHECKING:
    from astropy.io import fits

log = logging.getLogger("charisdrp.sphere")

SCALING_MASK = "background_scaling_mask.fits"
BACKGROUND_TEMPLATE = "background_template.fits"
LASERS_NM = (987.72, 1123.71, 1309.37, 1545.07)
MODES = (
    Mode(
        name="YJ",
        optics="YJ",
        range_nm=(940, 1370),
        resolution=55,
        laser_wavelengths_nm=LASERS_NM[:3],
        solution_degree=2,
    ),
    Mode(name="YH", optics="YH", range_nm=(920, 1700), resolution=35, laser_wavelengths_nm=LASERS_NM),
)


class Sphere(Instrument):
    """Its raw files hold finished frames, which ESO calls DITs, in place of reads."""

    def recognises(self, header: fits.Header) -> bool:
        return self.name in text(header, "INSTRUME")

    def describe(self, path: Path, header: fits.Header) -> Frame:
        if "IFS" not in (arm := text(header, "ESO SEQ ARM")):
            raise InputError(path, f"is not a raw frame of the IFS of SPHERE: ESO SEQ ARM is {arm or 'missing'}")
        kind = _kind(header)
        mode = self._mode(header, kind)
        return Frame(
            path=path,
            instrument=self,
            header=header,
            mode=mode,
            kind=kind,
            mjd=start_mjd(header),
            laser_wavelengths_nm=mode.laser_wavelengths_nm if mode and kind == "flat" else (),
            frame_type=_frame_type(header),
        )

    def read(self, frame: Frame) -> Reads:
        reads = open_images(frame)
        if frame.kind == "science" and not (pointing(frame.header) and start_mjd(frame.header)):
            log.warning("%s: the header lacks the time or the pointing, so the cube gets no PARANG", frame.path)
        count = len(reads.images)
        return replace(reads, cards={**exposure_cards(frame, range(count), count), **reads.cards})

    def adapt_old_settings(self, steps: Steps, settings: Mapping[str, Any]) -> tuple[Steps, Mapping[str, str]]:
        return adapted_steps(steps, settings), adapted_remarks(settings)

    def clean_lenslet_flat(self, stored: NDArray[np.float32]) -> NDArray[np.float32]:
        return stored * (stored != 1)

    def _mode(self, header: fits.Header, kind: str) -> Mode | None:
        setup = text(header, "ESO INS2 COMB IFS")
        if "YJ" in setup:
            return self.modes["YJ"]
        # A dark can have a setup that names no prism; it then takes the mode of its flat.
        return None if not setup or (kind == "dark" and not setup.endswith("H")) else self.modes["YH"]


def _type_words(header: fits.Header) -> set[str]:
    return {word.strip() for word in text(header, "ESO DPR TYPE").split(",")}


def _frame_type(header: fits.Header) -> Literal["science", "sky", "lamp"]:
    words = _type_words(header)
    return "lamp" if "LAMP" in words else "sky" if "SKY" in words else "science"


def _kind(header: fits.Header) -> Literal["science", "flat", "dark"]:
    words = _type_words(header)
    if words & {"DARK", "BACKGROUND", "SKY"}:
        return "dark"
    return "flat" if "WAVE" in words else "science"


SPHERE = Sphere(
    name="SPHERE",
    detector=Detector(shape=(2048, 2048), gain=1.8),
    grid=HexagonalGrid((201, 201)),
    modes={mode.name: mode for mode in MODES},
    reference_source=SOURCE,
    reference_images=(SCALING_MASK, BACKGROUND_TEMPLATE),
)
