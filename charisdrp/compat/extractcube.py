"""charis-dep's `getcube`."""

import inspect
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from pydantic import ValidationError

from ..api import describe, run
from ..engine.registry import Registry
from ..engine.running.locations import open_calibration
from ..errors import CharisdrpError, InputError
from ..files.atomic import atomic_write
from ..files.headers import header_cards
from ..files.paths import absolute_path
from ..products.cube import Cube
from .files import stored_provenance
from .instruments import Folder, Setup
from .settings import Arguments
from .translation import remarks, to_recipe

__all__ = ["getcube"]

ARGUMENTS_BY_KEY = {
    "read_0": "read_idx",
    "read_f": "read_idx",
    "background_file": "bgpath",
    "crosstalkscale": "crosstalk_scale",
    "dcxtalkcorrection": "dc_xtalk_correction",
    "linearwavelength": "linear_wavelength",
}
"""Where an argument is not called as its key in an `.ini` file is."""

log = logging.getLogger(__name__)


@dataclass(kw_only=True, eq=False)
class Image:
    """A cube under the attribute names of charis-dep."""

    data: np.ndarray = field(repr=False)
    """(slices, rows, columns); 0 outside the field."""
    ivar: np.ndarray = field(repr=False)
    """Its inverse variance; 0 where a value is masked."""
    header: fits.Header = field(repr=False)
    extraheader: fits.Header = field(repr=False)
    """The raw file's primary header."""
    filename: str
    """Where `getcube` wrote it."""
    _cube: Cube = field(repr=False)
    _provenance: str = field(repr=False)

    def write(self, filename: Folder, overwrite: bool = True) -> None:
        """Write a cube's file with `data`, `ivar` and both headers as they now are."""
        path = Path(filename)
        if path.exists() and not overwrite:
            raise InputError(path, "exists already")
        cards = header_cards(self.header)
        cube = replace(self._cube, flux=self.data, ivar=self.ivar, cards=cards, raw_header=self.extraheader)
        with atomic_write(path) as temporary:
            cube.write(temporary, self._provenance)


def getcube(
    dit: int | Folder | None = None,
    read_idx: Sequence[int | None] = (1, None),
    filename: Folder | None = None,
    calibdir: Folder | None = None,
    bgsub: bool = True,
    bgpath: Folder | None = None,
    bg_scaling_without_mask: bool = False,
    mask: bool = True,
    gain: float = 2,
    nonlinear_threshold: float | None = 40000,
    noisefac: float = 0,
    saveramp: bool = False,
    R: float | None = None,
    individual_dits: bool = False,
    method: str = "lstsq",
    refine: bool = True,
    crosstalk_scale: float = 0.8,
    dc_xtalk_correction: bool = False,
    linear_wavelength: bool = False,
    suppressrn: bool = True,
    fitshift: bool = True,
    flatfield: bool = True,
    smoothandmask: bool = True,
    minpct: float = 70,
    fitbkgnd: bool = True,
    saveresid: bool = False,
    maxcpus: int | None = None,
    instrument: Setup | None = None,
    resample: bool = True,
    outdir: Folder = "./",
    static_calibdir: Folder | None = None,
    verbose: bool = True,
) -> Image | tuple[Image, ...]:
    """Extract one raw file and write its cube into `outdir`, with the arguments of charis-dep.

    Those not listed here mean what the keys of an `.ini` file mean; see docs/migrating.md. One that is given and has
    no effect gets a warning.

    Parameters
    ----------
    dit : int, optional
        Of a file of finished frames, with `individual_dits`: the one to extract, from 0.
        A path here stands for `filename`, which came first in early releases.
    read_idx : pair
        The first and the last read, from 1; None is the file's last.
    filename, calibdir, outdir : path
        The raw file, the calibration folder, and where to write. Earlier products are replaced.
    bgsub, bgpath : bool, path
        Subtract `bgpath`, or else the calibration's background. If there is neither, it warns and goes on.
    bg_scaling_without_mask, resample : bool
        For an instrument that does so: scale `bgpath` to all pixels; also give hexagonal lenslets as square pixels.
    R : float, optional
        By default the mode's.
    instrument : Setup, optional
        It must agree with the file.
    static_calibdir : path, optional
        The reference data; by default that of the calibration.
    verbose : bool
        Print the names of the files.

    Returns
    -------
    Image
        Where `resample` applies, a pair: the hexagonal cube and the resampled one.
    """
    arguments = dict(locals())
    if filename is None and isinstance(dit, str | os.PathLike):
        filename, dit, arguments["dit"] = dit, None, None
    if filename is None or calibdir is None:
        raise CharisdrpError("getcube needs both filename and calibdir")
    frame, settings = describe(filename), _settings(arguments)
    if instrument and (
        instrument.instrument_name not in (frame.instrument.name, *frame.instrument.aliases)
        or (frame.mode and frame.mode.optics != instrument.observing_mode)
    ):
        raise InputError(frame.path, f"is not from {instrument.instrument_name} in {instrument.observing_mode}")
    reference = absolute_path(static_calibdir) if static_calibdir else None
    defaults = inspect.signature(getcube).parameters
    changed = {name for name, value in arguments.items() if not np.array_equal(value, defaults[name].default)}
    keys = [key for key in Arguments.model_fields if ARGUMENTS_BY_KEY.get(key, key) in changed]
    notes = remarks(settings, frame.instrument, keys)
    needs_background = {"subtract_background": {"file": None}} in to_recipe(settings, frame.instrument)["steps"]
    if needs_background and not _has_background(calibdir, reference):
        notes.append(f"bgsub has no effect: {calibdir} has no background, and no bgpath is given")
        settings = settings.model_copy(update={"bgsub": False})
    for note in notes:
        key, _, reason = note.partition(" ")
        log.warning("getcube: %s %s", ARGUMENTS_BY_KEY.get(key, key), reason)

    recipe = to_recipe(settings, frame.instrument)
    results = run(recipe, frame, reference=reference, output=outdir, overwrite=True, threads=settings.threads)
    if verbose:
        print(*results.paths, sep="\n")
    cubes = [(cube, path) for cube, path in zip(results.outputs, results.paths, strict=True) if isinstance(cube, Cube)]
    images = [_image(cube, path) for cube, path in cubes]
    return images[0] if len(images) == 1 else tuple(images)


def _settings(arguments: dict[str, Any]) -> Arguments:
    values = {
        key: arguments[name] for key in Arguments.model_fields if (name := ARGUMENTS_BY_KEY.get(key, key)) in arguments
    }
    if np.shape(arguments["read_idx"]) != (2,):
        raise CharisdrpError(f"getcube: read_idx should be [first, last], not {arguments['read_idx']!r}")
    values["read_0"], values["read_f"] = arguments["read_idx"]
    values |= {key: absolute_path(values[key]) for key in ("calibdir", "background_file") if values[key] is not None}
    try:
        return Arguments(**values)
    except ValidationError as error:
        faults = ((str(fault["loc"][0]), fault["msg"].removeprefix("Value error, ")) for fault in error.errors())
        raise CharisdrpError(
            "\n".join(f"getcube: {ARGUMENTS_BY_KEY.get(key, key)}: {cause}" for key, cause in faults)
        ) from None


def _has_background(calibdir: Folder, reference: Path | None) -> bool:
    return open_calibration(absolute_path(calibdir), Registry.load(()), reference).background is not None


def _image(cube: Cube, path: Path) -> Image:
    return Image(
        data=cube.flux,
        ivar=cube.ivar,
        header=fits.getheader(path),
        extraheader=cube.raw_header,
        filename=str(path),
        _cube=cube,
        _provenance=stored_provenance(path),
    )
