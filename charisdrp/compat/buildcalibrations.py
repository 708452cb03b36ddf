"""charis-dep's `read_in_file` and `buildcalibrations`."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..api import describe, run
from ..engine.loading.loader import load_recipe
from ..engine.registry import Registry
from ..engine.running.inputs import expand_inputs, path_of
from ..errors import CharisdrpError, InputError
from ..files.headers import header_cards, make_header
from ..products.frame import Frame
from ..products.output import ImageFile
from ..products.reference import Reference
from .files import calibration_recipe, write_calibration_folder
from .instruments import Folder, Setup, mode_named
from .settings import Settings

USUAL_NLAM = 10

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class FlatImage:
    """A narrowband flat and its darks, for `buildcalibrations`. That reads the files again, so all is read-only."""

    frames: list[Frame] = field(repr=False)
    reference_root: Path | None

    @property
    def data(self) -> np.ndarray:
        """The flat's (rows, columns) counts per read."""
        return self._images["RATE"]

    @property
    def ivar(self) -> np.ndarray:
        """Their inverse variance; 0 at bad pixels."""
        return self._images["IVAR"]

    @cached_property
    def _images(self) -> dict[str, np.ndarray]:
        readout = load_recipe(calibration_recipe(self.frames[0]), Registry.load(())).steps[0].name
        recipe = {"steps": [readout, "mask_bad_pixels", "save_ramp"]}
        (ramp,) = run(recipe, self.frames[0], reference=self.reference_root).outputs
        assert isinstance(ramp, ImageFile)
        for image in ramp.images.values():
            image.flags.writeable = False
        return dict(ramp.images)


def read_in_file(
    infile: Folder,
    instrument: Setup,
    calibration_wavelength: Any = None,
    ncpus: int = 1,
    mask: np.ndarray | None = None,
    bgfiles: Iterable[Folder] = (),
) -> tuple[FlatImage, fits.Header]:
    """Open a narrowband flat and its darks, as charis-dep's function of this name does.

    Parameters
    ----------
    infile : path
        The flat, or a pattern. Of several matches the first is used, with a warning.
    instrument : Setup
        From `instruments`. Its mode wins over the header's.
    calibration_wavelength : Quantity or float, optional
        Of the lasers, in place of the header's; a plain number is in nm.
    ncpus : int
        Nothing is computed here; `buildcalibrations` takes the number of threads.
    mask : ndarray, optional
        (rows, columns), nonzero for good pixels. Any but the reference data's is refused.
    bgfiles : paths
        Darks for the background.

    Returns
    -------
    inImage : FlatImage
    header : Header
        To hand to `buildcalibrations`, which adds the calibration's cards.
    """
    first, *others = map(path_of, expand_inputs([infile]))
    if others:
        log.warning("%s matches %d files, but a calibration is made from one flat: %s", infile, len(others) + 1, first)
    flat = describe(first)
    if flat.kind == "dark":
        raise InputError(flat.path, "is a dark by its header, not a narrowband flat")
    lasers_nm = _nanometres(calibration_wavelength) or flat.laser_wavelengths_nm
    flat = replace(flat, kind="flat", laser_wavelengths_nm=lasers_nm)
    flat, root = _in_setup(flat, instrument, mask)
    darks = [describe(path_of(item)) for item in expand_inputs(bgfiles)]
    return FlatImage([flat, *darks], root), make_header({"CALFNAME": (flat.path.name, "Narrowband flat")})


def buildcalibrations(
    inImage: FlatImage,
    instrument: Setup,
    inLam: Any,
    mask: np.ndarray | None = None,
    order: int | None = None,
    upsample: bool = True,
    header: fits.Header | None = None,
    ncpus: int | None = None,
    nlam: int = USUAL_NLAM,
    outdir: Folder = "./",
    stellar_temperature: Any = None,
    verbose: bool = True,
) -> None:
    """Write a night's calibration folder, as `buildcal` does, with the arguments of charis-dep.

    Parameters
    ----------
    inImage : FlatImage
        From `read_in_file`.
    instrument : Setup
        From `instruments`: the mode and the reference data.
    inLam : float, sequence or Quantity
        The wavelengths of the flat's lasers, in nm.
    mask : ndarray, optional
        As for `read_in_file`.
    order, nlam : int
        The degree of the wavelength solution and the sampling of a bin are fixed; another value gets a warning.
    upsample : bool
        Either way, the calibration allows `fitshift` and any `R`.
    header : Header, optional
        Its cards go into `cal_params.fits`, and it gains those of the calibration.
    ncpus : int, optional
        Threads; by default all cores.
    outdir : path
        Where to write. An earlier calibration there is replaced.
    stellar_temperature : None
        Anything else is refused: templates are drawn for a flat spectrum.
    verbose : bool
        Print the names of the files.
    """
    if not isinstance(inImage, FlatImage):
        raise CharisdrpError("buildcalibrations: inImage should come from read_in_file of charisdrp.compat")
    if stellar_temperature is not None:
        raise CharisdrpError("buildcalibrations: stellar_temperature is refused; templates have a flat spectrum")
    flat, root = _in_setup(inImage.frames[0], instrument, mask)
    assert flat.mode is not None
    if order not in (None, flat.mode.solution_degree):
        log.warning("buildcalibrations: order has no effect; the solution has the degree %d", flat.mode.solution_degree)
    if nlam != USUAL_NLAM:
        log.warning("buildcalibrations: nlam has no effect; templates are drawn for each exposure, at a fixed sampling")
    paths, cards = write_calibration_folder(
        [flat, *inImage.frames[1:]],
        Path(outdir),
        wavelengths_nm=_nanometres(inLam) or None,
        reference=root,
        threads=Settings(maxcpus=ncpus).threads,
        cards={} if header is None else header_cards(header),
    )
    if header is not None:
        header.update(make_header(cards))
    if verbose:
        print(*paths, sep="\n")


def _nanometres(wavelengths: Any) -> tuple[float, ...]:
    plain = wavelengths.to_value("nm") if hasattr(wavelengths, "to_value") else wavelengths
    return () if plain is None else tuple(map(float, np.ravel(plain)))


def _in_setup(flat: Frame, setup: Setup, mask: np.ndarray | None) -> tuple[Frame, Path | None]:
    """The flat in the setup's mode, and the root of the setup's reference data."""
    if setup.instrument_name not in (flat.instrument.name, *flat.instrument.aliases):
        raise InputError(flat.path, f"is from {flat.instrument.name}, but the instrument is {setup.instrument_name}")
    mode = mode_named(flat.instrument, setup.observing_mode)
    root = Path(setup.calibration_path_instrument).parent if setup.calibration_path_instrument else None
    if mask is not None and root and not np.array_equal(mask != 0, Reference(root, flat.instrument, mode).good_pixels):
        raise CharisdrpError(f"a mask of one's own is refused; store it as mask.fits in a copy of {root}")
    return replace(flat, mode=mode), root
