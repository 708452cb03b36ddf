"""The cards of time, pointing and setup that a CHARIS cube carries, under the names that pyKLIP and DPP read."""

import logging

from ...files.cards import UNAVAILABLE, Cards, CardValue
from ...files.headers import header_number, header_value
from ...products import astrometry
from ...products.frame import Frame
from ...products.header_field import held_header
from ...products.reads import Reads
from . import raw_cards

logger = logging.getLogger(__name__)

SUBARU = astrometry.Site(longitude_deg=-155.4760187, latitude_deg=19.825504)
# Nominal values, which downstream tools correct with their own astrometric calibrations.
LENSLET_SCALE_ARCSEC = 0.0164
NORTH_OFFSET_DEG = 113.0
# As pyKLIP applies them (Chen et al. 2023).
MEASURED_SCALE_ARCSEC = 0.01615
MEASURED_NORTH_OFFSET_DEG = 113.5
# The Nasmyth beam switcher mirrors and turns the sky. The maintained fork of DPP calls this angle provisional.
BEAM_SWITCHER_MJD = 60933
BEAM_SWITCHER_TURN_DEG = -34.7

COPIED = {
    "NAME": "Name of the target",
    "OBJECT": "",
    "IMAGETYP": "",
    "TELESCOP": "",
    "X_LYOT": "SCExAO Lyot stop",
    "X_CHAPKO": "SCExAO pick-off for CHARIS",
    "X_FPM": "SCExAO focal-plane mask",
    "X_GRDST": "Astrogrid pattern",
}
COPIED_NUMBERS = {
    "D_IMRPAP": "Pupil angle of the image rotator (degrees)",
    "X_GRDSEP": "Astrogrid separation (lambda/D)",
}
# Left out where they are unknown: DPP asks for a card that is missing, but breaks on one that is text.
OPTIONAL = {"D_IMRMOD": "Tracking mode of the image rotator", "X_CHAWOL": "Wollaston prism (IN/OUT)"}
OPTIONAL_NUMBERS = {
    "X_GRDAMP": "Astrogrid amplitude (microns)",
    "X_GRDMOD": "Astrogrid modulation (Hz)",
    "D_IMRANG": "Angle of the image rotator (degrees)",
    "RET-ANG1": "Half-wave plate angle (degrees); -1 if unknown",
}


def exposure_cards(reads: Reads) -> Cards:
    """What the file does not tell is 'unavailable'."""
    frame, header = reads.frame, held_header(reads.frame)
    mjd, pointing = _middle_mjd(reads), raw_cards.pointing(header)
    missing = " and no ".join(what for what, value in (("time", mjd), ("pointing", pointing)) if value is None)
    on_target = frame.kind == frame.frame_type == "science"
    if on_target and (fault := raw_cards.rotator_fault(header)):
        logger.warning("%s: %s; the cube gets no measured WCS", frame.path, fault)
    if on_target and missing:
        logger.warning("%s: the header gives no %s, so the cube gets no PARANG and no sky WCS", frame.path, missing)
    ramp_seconds = round(len(reads.images) * frame.instrument.detector.seconds_per_read, 3)
    filter_name = frame.mode.name if frame.mode else raw_cards.first_value(header, raw_cards.FILTER_KEYWORDS)
    optional = [(key, header_value(header, key), comment) for key, comment in OPTIONAL.items()]
    optional += [(key, header_number(header, key), comment) for key, comment in OPTIONAL_NUMBERS.items()]
    return {
        "ORIGNAME": (frame.name.rpartition("CRSA")[2], "Number of the raw file"),
        "INSTRUME": (frame.instrument.name, ""),
        **{key: _card(header_value(header, key), comment) for key, comment in COPIED.items()},
        **{key: _card(header_number(header, key), comment) for key, comment in COPIED_NUMBERS.items()},
        **{key: (value, comment) for key, value, comment in optional if value is not None},
        "FILTNAME": _card(filter_name, "Filter"),
        "FILTSLOT": _card(raw_cards.first_value(header, raw_cards.SLOT_KEYWORDS), "Slot of the filter"),
        "PRISM": _card(raw_cards.first_value(header, raw_cards.PRISM_KEYWORDS), "Prism (lo/hi/out)"),
        "SHUTTER": _card(raw_cards.first_value(header, raw_cards.SHUTTER_KEYWORDS), "Shutter"),
        "EXPTIME": (header_number(header, "EXPTIME") or ramp_seconds, "Exposure time (seconds)"),
        **astrometry.pointing_cards(pointing),
        **moment_cards(frame, mjd),
    }


def _card(value: CardValue | None, comment: str) -> tuple[CardValue, str]:
    return UNAVAILABLE if value is None else value, comment


def moment_cards(frame: Frame, mjd: float | None) -> Cards:
    """The time, and the angles and WCS that follow from it."""
    header = held_header(frame)
    pointing = raw_cards.pointing(header)
    azimuth_deg, altitude_deg = (header_number(header, keyword) for keyword in ("AZIMUTH", "ALTITUDE"))
    parallactic_deg = None
    wcs: Cards = {}
    if pointing is not None and mjd is not None:
        angles = astrometry.local_angles(SUBARU, pointing, mjd)
        parallactic_deg = angles.parallactic_deg
        azimuth_deg = angles.azimuth_deg if azimuth_deg is None else azimuth_deg
        altitude_deg = angles.altitude_deg if altitude_deg is None else altitude_deg
        rotation_deg = -(parallactic_deg + NORTH_OFFSET_DEG)
        wcs = astrometry.sky_wcs_cards(pointing, frame.instrument.grid.shape, LENSLET_SCALE_ARCSEC, rotation_deg)
        if not raw_cards.rotator_fault(header):
            wcs = {**wcs, **_measured_wcs_cards(frame, pointing, mjd, parallactic_deg)}
    return {
        **astrometry.time_cards(mjd),
        "AZIMUTH": _card(azimuth_deg, "Azimuth of the pointing (degrees)"),
        "ALTITUDE": _card(altitude_deg, "Altitude of the pointing (degrees)"),
        "PARANG": _card(parallactic_deg, "Parallactic angle at mid-exposure (degrees)"),
        **wcs,
    }


def _measured_wcs_cards(frame: Frame, pointing: astrometry.Pointing, mjd: float, parallactic_deg: float) -> Cards:
    mirrored = mjd > BEAM_SWITCHER_MJD
    up_deg = parallactic_deg + MEASURED_NORTH_OFFSET_DEG + mirrored * BEAM_SWITCHER_TURN_DEG
    wcs = astrometry.sky_wcs_cards(pointing, frame.instrument.grid.shape, MEASURED_SCALE_ARCSEC, -up_deg)
    return astrometry.alternate_wcs_cards(wcs, "measured", mirrored=mirrored)


def _middle_mjd(reads: Reads) -> float | None:
    count, interval_seconds = len(reads.images), reads.frame.instrument.detector.seconds_per_read
    if mjd := raw_cards.middle_mjd(held_header(reads.frame), count, interval_seconds):
        return mjd
    return raw_cards.written_mjd(reads.headers[(count - 1) // 2]) if reads.headers else None
