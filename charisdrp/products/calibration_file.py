"""The file of a calibration: a few numbers, the identity of its reference data, and perhaps a background."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..files.cards import Cards
from ..files.fits_file import Extension, require_known_version, text_image, write_fits
from ..files.headers import header_cards, header_text
from ..files.plain_images import ImageHdu, open_image_hdus
from ..native.arrays import Float32, Float64, Indices
from .background import Background
from .instrument import Instrument, Mode
from .reference import Reference
from .units import COUNT, unit_power

CALIBRATION_FORMAT = 1
FILE_NAME = "calibration.fits"


@dataclass(frozen=True, kw_only=True, eq=False)
class CalibrationContents:
    """The fields of a `Calibration` that its file holds."""

    reference: Reference
    alignment: Float64 = field(default_factory=lambda: np.zeros((2, 3)))
    cards: Cards = field(default_factory=dict)
    background: Background | None = None
    bad_pixels: Indices = field(default_factory=lambda: np.zeros(0, np.intp))


class StoredBackground(Background):
    """Turns the memory-mapped images of a file into arrays on first use, since most recipes never ask for them."""

    _stored_rate: NDArray[Any]
    _stored_ivar: NDArray[Any]

    def __init__(self, *, rate: NDArray[Any], ivar: NDArray[Any], mode_name: str, shared_rms: Float64 | None) -> None:
        vars(self).update(_stored_rate=rate, _stored_ivar=ivar, mode_name=mode_name, shared_rms=shared_rms)

    @cached_property
    def rate(self) -> Float32:
        return np.array(self._stored_rate, np.float32)

    @cached_property
    def ivar(self) -> Float32:
        return np.array(self._stored_ivar, np.float32)


def write_calibration(calibration: CalibrationContents, path: Path, provenance: str) -> None:
    # JSON, since a header cannot hold every path.
    reference = {
        "instrument": calibration.reference.instrument.name,
        "mode": calibration.reference.mode.name,
        "root": str(calibration.reference.root.absolute()),
        "sha256": calibration.reference.identity,
    }
    cards = {"CALFMT": (CALIBRATION_FORMAT, "Version of the calibration format"), **calibration.cards}
    extensions = [
        Extension("ALIGNMENT", calibration.alignment, unit="pixel"),
        Extension("REFERENCE", text_image(json.dumps(reference)), unit="byte"),
    ]
    if (background := calibration.background) is not None:
        header = header_text({"MODE": (background.mode_name, "The one mode that this background suits")})
        extensions += [
            Extension("BACKGROUND", background.rate, header, COUNT),
            Extension("BACKGROUND_IVAR", background.ivar, unit=unit_power(COUNT, -2)),
        ]
        if background.shared_rms is not None:
            extensions.append(Extension("BACKGROUND_SHARED", background.shared_rms, unit=COUNT))
    if calibration.bad_pixels.size:
        extensions.append(Extension("BAD_PIXELS", calibration.bad_pixels.astype(np.int32), unit="pixel"))
    write_fits(path, header_text(cards), extensions, provenance)


def read_calibration(
    folder: Path, instruments: Mapping[str, Instrument], reference_root: Path | None, fallback_root: Path | None
) -> CalibrationContents:
    path = folder if folder.is_file() else folder / FILE_NAME
    if not path.exists():
        cause = f"holds no {FILE_NAME}" if folder.exists() else "this calibration folder does not exist"
        raise InputError(folder, f"{cause}; `charisdrp run calibrate` makes one")

    with open_image_hdus(path) as hdus:
        images = {hdu.name: hdu for hdu in reversed(hdus)}
        if "CALFMT" not in hdus[0].header:
            raise InputError(path, "is not a calibration")
        require_known_version(path, hdus[0].header, "CALFMT", CALIBRATION_FORMAT)
        cards = {keyword: card for keyword, card in header_cards(hdus[0].header).items() if keyword != "CALFMT"}
        alignment = np.asarray_chkfinite(np.asarray(images["ALIGNMENT"].data)).astype(np.float64).reshape(2, 3)
        stored = json.loads(np.asarray(images["REFERENCE"].data).tobytes())
        instrument, mode = _instrument_and_mode(path, instruments, stored["instrument"], stored["mode"])
        root = Path(stored["root"])
        if fallback_root and not (root / instrument.name).is_dir():
            root = fallback_root
        reference = Reference(reference_root or root, instrument, mode)
        identity = dict(stored["sha256"])
        background = _background(images, instrument.detector.shape) if "BACKGROUND" in images else None
        bad_pixels = np.array(images["BAD_PIXELS"].data if "BAD_PIXELS" in images else [], np.intp).ravel()
        if ((bad_pixels < 0) | (bad_pixels >= np.prod(instrument.detector.shape))).any():
            raise ValueError("some of its bad pixels lie off the detector")
    _require_unchanged(reference, identity, path)
    return CalibrationContents(
        reference=reference, alignment=alignment, cards=cards, background=background, bad_pixels=bad_pixels
    )


def _instrument_and_mode(
    path: Path, instruments: Mapping[str, Instrument], name: str, mode_name: str
) -> tuple[Instrument, Mode]:
    if name not in instruments:
        raise InputError(path, f"is a calibration of {name}, and no installed plugin offers that instrument")
    if mode_name not in instruments[name].modes:
        raise InputError(path, f"is a calibration of the mode {mode_name}, which {name} does not have")
    return instruments[name], instruments[name].modes[mode_name]


def _background(images: Mapping[str, ImageHdu], shape: tuple[int, int]) -> Background:
    rate, ivar = images["BACKGROUND"], images["BACKGROUND_IVAR"]
    if rate.data is None or ivar.data is None or not rate.data.shape == ivar.data.shape == shape:
        raise ValueError(f"its background is not of the detector's shape {shape}")
    shared_rms = np.array(images["BACKGROUND_SHARED"].data, float) if "BACKGROUND_SHARED" in images else None
    return StoredBackground(rate=rate.data, ivar=ivar.data, mode_name=rate.header["MODE"], shared_rms=shared_rms)


def _require_unchanged(reference: Reference, identity: Mapping[str, str], calibration_path: Path) -> None:
    if not reference.instrument_folder.is_dir():
        raise InputError(
            reference.instrument_folder,
            f"the reference data of {calibration_path} is not here; name its new place with --reference",
        )
    try:
        present = reference.identity
    except OSError as error:
        raise InputError(error.filename or reference.root, f"cannot be read: {error.strerror}") from error
    for name in sorted({*identity, *present}):
        if identity.get(name) != present.get(name):
            change = "gone missing" if name not in present else "changed" if name in identity else "been added"
            raise InputError(
                reference.root / name,
                f"this reference file has {change} since {calibration_path} was made; "
                "name the original data with --reference, or calibrate again",
            )
