"""The file names that old scripts rely on."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from ..engine.frames import expand_inputs, is_product, path_of
from ..errors import InputError
from ..products.calibration import Calibration
from ..products.frame import FITS_ENDING
from ..products.legacy_calibration import PARAMETERS_FILE
from ..products.output import ImageFile, Output
from ..products.raw_file import read_primary_header

PRODUCT_SUFFIXES = ("cube", "ramp", "residuals")

log = logging.getLogger(__name__)


def calibration_side_files(calibration: Calibration) -> dict[str, Output]:
    """The small files of charis-dep's calibration folder, by name; `background_file` can point at the second."""
    files: dict[str, Output] = {PARAMETERS_FILE: ImageFile(suffix="", images={}, cards=calibration.cards)}
    if background := calibration.background:
        images = {"RATE": background.rate, "IVAR": background.ivar}
        files["background.fits"] = ImageFile(suffix="", images=images, cards=calibration.cards)
    return files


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


def _is_raw(path: Path) -> bool:
    """A raw file with a product's name must stay an input, which is never replaced."""
    try:
        return not is_product(read_primary_header(path))
    except InputError:
        return False  # such as a product that charis-dep left half-written
