"""CHARIS (Brandt et al. 2017), and a small simulated copy of it."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from ...algorithms.optics.grid import LensletGrid
from ...algorithms.readout.detector import Detector
from ...files.cards import Cards
from ...files.headers import header_number, header_value
from ...files.light_header import AnyHeader
from ...files.limits import MAX_READS
from ...products.frame import Frame
from ...products.header_field import held_header
from ...products.instrument import Instrument, Mode
from ...products.raw_file import open_reads
from ...products.reads import Reads
from . import raw_cards
from .cube_cards import exposure_cards, moment_cards
from .published import REFERENCE_SOURCE

BROADBAND = Mode(
    name="Broadband", optics="Broadband", range_nm=(1140, 2410), resolution=30, laser_wavelengths_nm=(1550,)
)
MODES = (
    Mode(name="J", optics="J", range_nm=(1155, 1340), resolution=100, laser_wavelengths_nm=(1200,)),
    Mode(name="H", optics="H", range_nm=(1470, 1800), resolution=100, laser_wavelengths_nm=(1550,)),
    Mode(name="K", optics="K", range_nm=(2005, 2380), resolution=100, laser_wavelengths_nm=(2346,)),
    BROADBAND,
)
ND = replace(BROADBAND, name="ND")
"""Broadband behind a neutral-density filter."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Charis(Instrument):
    """An instrument with the modes and the raw files of CHARIS."""

    instrume_pattern: str
    """A regular expression that INSTRUME matches, in any case."""

    def recognises(self, header: AnyHeader) -> bool:
        named = header_value(header, "INSTRUME")
        if named is None:
            # Early files can lack the card, but no other instrument has these.
            named = "CHARIS" if "Y_FLTNAM" in header or "CHARIS.FILTER.NAME" in header else ""
        return re.search(self.instrume_pattern, str(named), re.IGNORECASE) is not None

    def describe(self, path: Path, header: AnyHeader) -> Frame:
        kind = raw_cards.frame_kind(header)
        interval_seconds = self.detector.seconds_per_read
        reads = round((header_number(header, "EXPTIME") or 0) / interval_seconds)
        return Frame(
            path=path,
            instrument=self,
            header=header,
            mode=raw_cards.mode(header, self.modes),
            kind=kind,
            mjd=raw_cards.middle_mjd(header, reads if 0 < reads <= MAX_READS else 0, interval_seconds),
            laser_wavelengths_nm=raw_cards.laser_wavelengths_nm(header) if kind == "flat" else (),
            frame_type=raw_cards.frame_type(header),
        )

    def read(self, frame: Frame) -> Reads:
        reads = open_reads(frame)
        return replace(reads, cards={**exposure_cards(reads), **reads.cards})

    def setup_fault(self, frame: Frame) -> str | None:
        if frame.kind == "dark" or frame.mode is None:
            return None
        return raw_cards.prism_fault(held_header(frame), frame.mode, self.modes)

    def cards_at(self, frame: Frame, mjd: float) -> Cards:
        return moment_cards(frame, mjd)

    def calibration_cards(self, mode: Mode) -> Cards:
        # CHARIS DPP picks its wavelengths by this card, and its older versions know only "lowres".
        band = "lowres" if mode.optics == BROADBAND.name else mode.optics
        return {"CAL_BAND": (band, "Mode of the calibration (J/H/K/lowres)")}


CHARIS = Charis(
    name="CHARIS",
    instrume_pattern="CHARIS",
    detector=Detector(
        shape=(2048, 2048),
        gain=2.0,
        channels=32,
        border_px=4,
        seconds_per_read=1.47528,
        ticks_per_row=72,
        seconds_per_tick=1e-5,
        linear_limit_counts=5000.0,
        nonlinearity=(0.995, -1.8e-6, -2e-11),
    ),
    grid=LensletGrid((201, 201)),
    modes={mode.name: mode for mode in MODES},
    reference_source=REFERENCE_SOURCE,
)
MINI = Charis(
    name="MINI",
    instrume_pattern="^MINI$",
    aliases=("CHARIS",),
    detector=replace(CHARIS.detector, shape=(512, 512), channels=16, ticks_per_row=40),
    grid=LensletGrid((51, 51)),
    modes={**CHARIS.modes, ND.name: ND},  # tests take it as it stands, not from the registry
)
