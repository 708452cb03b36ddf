"""The file names that old scripts rely on."""

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from astropy.io import fits

from ..api import describe, run
from ..engine.planning.selection import Selector
from ..engine.registry import Registry
from ..engine.running.inputs import expand_inputs, path_of
from ..errors import CharisdrpError, InputError
from ..files.atomic import atomic_write
from ..files.cards import Cards
from ..files.hdus import read_primary_header
from ..native.arrays import Float32
from ..products.calibration_file import FILE_NAME
from ..products.frame import FITS_ENDING, Frame
from ..products.instrument import Instrument
from ..products.legacy_calibration import BACKGROUND_FILE, PARAMETERS_FILE
from ..products.output import ImageFile
from ..products.recognition import is_product

PRODUCT_SUFFIXES = ("cube", "ramp", "residuals")

log = logging.getLogger(__name__)


def calibration_recipe(flat: Frame) -> str:
    """`calibrate`, unless the flat is from another instrument, and that has a recipe for it."""
    if "CHARIS" in (flat.instrument.name, *flat.instrument.aliases):
        return "calibrate"
    selector = Selector(Registry.load(()))
    return selector.choose(flat).name if selector.selects(flat) else "calibrate"


def write_calibration_folder(
    frames: Sequence[Frame],
    folder: Path,
    *,
    wavelengths_nm: Sequence[float] | float | None,
    reference: Path | None,
    threads: int | None,
    cards: Cards,
) -> tuple[list[Path], Cards]:
    """Calibrate from a flat and its darks, and add the small files of charis-dep's folder, with these further `cards`.

    Returns the paths and all cards. `background_file` can point at the `background.fits`.
    """
    folder = folder.expanduser()
    side_paths = {os.path.realpath(folder / name) for name in (PARAMETERS_FILE, BACKGROUND_FILE)}
    for frame in frames:
        if os.path.realpath(frame.path) in side_paths:
            raise InputError(frame.path, "is an input, and a file of the calibration would replace it")
    results = run(
        calibration_recipe(frames[0]),
        frames,
        reference=reference,
        output=folder,
        settings={"fit_alignment.wavelengths_nm": wavelengths_nm},
        overwrite=True,
        threads=threads,
    )
    cards, background = {**cards, **results.calibration.cards}, results.calibration.background
    images: dict[Path, dict[str, Float32]] = {folder / PARAMETERS_FILE: {}}
    if background:
        images[folder / BACKGROUND_FILE] = {"RATE": background.rate, "IVAR": background.ivar}
    for path, content in images.items():
        with atomic_write(path) as temporary:
            ImageFile(suffix="", images=content, cards=cards).write(temporary, stored_provenance(folder / FILE_NAME))
    return [*results.paths, *images], cards


def stored_provenance(product: Path) -> str:
    return str(fits.getdata(product, "PROVENANCE").tobytes(), "utf-8")


def raw_files(patterns: Sequence[str], output: Path) -> list[Path]:
    """The files that `patterns` match, less their own products: `CRSA*.fits` matches those on a second run."""
    paths = [path_of(item) for item in expand_inputs(patterns)]
    folder = Path(os.path.realpath(output))
    products = {
        folder / f"{FITS_ENDING.sub('', path.name)}_{suffix}.fits" for path in paths for suffix in PRODUCT_SUFFIXES
    }
    raw = [path for path in paths if Path(os.path.realpath(path)) not in products or _is_raw(path)]
    if len(raw) < len(paths):
        log.warning("%d of the files are products of the others, and are not taken as input", len(paths) - len(raw))
    return raw


def instrument_of(paths: Sequence[Path]) -> Instrument | None:
    """Of the first file that can be read; the run names the others."""
    for path in paths:
        with suppress(CharisdrpError):
            return describe(path).instrument
    return None


def _is_raw(path: Path) -> bool:
    """A raw file with a product's name must stay an input, which is never replaced."""
    try:
        return not is_product(read_primary_header(path))
    except InputError:
        return False  # such as a product that charis-dep left half-written
