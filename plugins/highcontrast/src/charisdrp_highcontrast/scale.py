"""Puts a cube in units of the unocculted star's peak."""

import re
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from charisdrp import Cards, Cube, InputError, Primitive, header_number

from .cubes import (
    CORE_SIGMA_BEAMS,
    Images,
    Points,
    Setup,
    Values,
    beam_lenslets,
    is_finished,
    log,
    name_of,
    number,
    reciprocal,
    satellite_spots,
    slice_medians,
    star_positions,
    text,
    unsaturated_ivar,
)
from .psf import SpotImages, model_psf, peak_of, star_image, unit_peak
from .registration import unocculted_core
from .spot_contrast import USUAL_SEPARATION_BEAMS, published_contrast, spot_over_star

ND_OPTICAL_DENSITY = 3.258
"""NAOJ's value. No curve and no error are published."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Scale:
    """The unocculted star in one frame."""

    source: str
    peaks: Values
    """By slice, in the cube's unit; 0 where it is not known."""
    errors: Values
    """Of `peaks`, by their measurement alone."""
    systematic: float | None
    """The relative error that all slices and frames share; None where it is not known."""
    cards: Cards = field(default_factory=dict)


class CalibrateContrast(Primitive):
    """Divide each slice by the unocculted star's peak, and keep the star's image in the extension PSF.

    The peak is the one given, else that of the cube `unocculted`, else from the satellite spots, else that of the
    frame's own unocculted star. With none of these the cube stays in counts. CON_SRC tells which it was.
    """

    spot_contrast: PositiveFloat | None = Field(
        None, description="A spot over the star at 1550 nm and an amplitude of 25 nm; by default the published value"
    )
    unocculted: Path | None = Field(None, description="A cube of the unsaturated star without the coronagraph")
    optical_density: float | None = Field(
        None, ge=-10, le=10, description="By which that cube is dimmed; by default 3.258 if it alone has the ND filter"
    )
    star_peak: tuple[PositiveFloat, ...] | PositiveFloat | None = Field(
        None, description="The star's peak in the cube's unit: one value, or one for each slice"
    )
    relative_error: float | None = Field(None, ge=0, le=1, description="Of the value that you give, as a fraction")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(given is not None for given in (self.spot_contrast, self.unocculted, self.star_peak)) > 1:
            raise ValueError("give only one of spot_contrast, unocculted and star_peak")
        return self

    def run(self, cube: Cube) -> Cube:
        given = self.model_dump_json(exclude_none=True, exclude={"unocculted"}) + (self.unocculted or Path()).name
        digest = f"{zlib.crc32(given.encode()):08x}"
        if is_finished(cube):
            if given != "{}" and digest != text(cube.cards, "CON_SET"):
                raise InputError(name_of(cube), "has its scale already; to give it another, start from the plain cube")
            return cube
        # Each source overrides those before it.
        scale: Scale | str = "it shows no satellite spots and no unocculted star"
        psf, psf_source = model_psf(cube.wavelengths_nm), "model"
        if (star := star_positions(cube)) is not None and text(cube.cards, "CENTMETH") == "star":
            stamps, errors = star_image(cube, star)
            scale = Scale(source="star", peaks=peak_of(stamps), errors=errors, systematic=0.0)
            psf, psf_source = unit_peak(stamps), "star"
        if spots := satellite_spots(cube):
            images = SpotImages(cube, *spots)
            smear_beams2 = images.smear_beams2()
            scale, psf, psf_source = self._from_spots(cube, *spots, smear_beams2), images.psf(smear_beams2), "spots"
        if self.unocculted and (measured := self._from_unocculted(cube, self.unocculted)):
            (scale, psf), psf_source = measured, "unocculted"
        if self.star_peak is not None:
            scale = self._given(cube)

        cards: Cards = {
            "PSF_SRC": (psf_source, "Where the extension PSF comes from"),
            "CON_SET": (digest, "Digest of the settings of the scale"),
        }
        cube = replace(cube, cards={**cube.cards, **cards}, extensions={**cube.extensions, "PSF": psf})
        if isinstance(scale, Scale) and scale.peaks.any():
            return _divided(cube, scale)
        log.warning(
            "%s stays in counts, since %s; give calibrate_contrast.unocculted, star_peak or spot_contrast",
            name_of(cube),
            scale if isinstance(scale, str) else "its star is masked in every slice",
        )
        return replace(cube, cards={**cube.cards, "CON_SRC": ("none", "No scale is known: the cube is in counts")})

    def _from_spots(self, cube: Cube, positions: Points, peaks: Values, smear_beams2: float) -> Scale | str:
        """The scale, or why the spots give none."""
        amplitude_um, mjd, modulation_hz = (  # older cubes have some of these in the raw header alone
            number(cube.cards, key) or header_number(cube.raw_header, key) for key in ("X_GRDAMP", "MJD", "X_GRDMOD")
        )
        if not amplitude_um or amplitude_um < 0:
            return "its header gives no amplitude of the astrogrid (X_GRDAMP)"
        contrast, systematic = self.spot_contrast, self.relative_error
        if contrast is None:
            if not _is_usual_grid(cube, positions):
                return "the brightness of spots is published only for the usual four at 16 lambda/D"
            if mjd is None:
                return "it has no date, on which the brightness of its spots depends"
            contrast, systematic = published_contrast(mjd, modulation_hz)
            if contrast is None:
                return "the brightness of spots at 500 Hz is not known between 2022-05-21 and 2022-10-20"
            if modulation_hz is None and published_contrast(mjd, 500)[0] != contrast:
                log.warning("%s: the header has no X_GRDMOD; the scale is wrong if it was 500 Hz", name_of(cube))
        unsmearing = np.sqrt(1 + smear_beams2 / CORE_SIGMA_BEAMS**2)
        factors = unsmearing / spot_over_star(contrast, amplitude_um, cube.wavelengths_nm)
        seen = peaks > 0
        typical = slice_medians(peaks, seen)
        # Opposite spots lie on twin speckles, so only the pairs are independent.
        scatter = np.sqrt((seen * (peaks - typical[:, None]) ** 2).sum(axis=1) / np.maximum(seen.sum(axis=1) - 1, 1))
        cards: Cards = {
            "CON_SPOT": (contrast, "Spot over star at 1550 nm and 25 nm amplitude"),
            "CON_SMR": (round(float(unsmearing), 4), "Factor for the spots' radial smear"),
        }
        return Scale(
            source="spots" if self.spot_contrast is None else "spots, given",
            peaks=typical * factors,
            errors=scatter / np.sqrt(peaks.shape[1] / 2) * factors,
            systematic=systematic,
            cards=cards,
        )

    def _from_unocculted(self, cube: Cube, path: Path) -> tuple[Scale, Images] | None:
        other = Cube.open(path)
        ours, theirs = Setup.of(cube), Setup.of(other)
        if text(other.cards, "OBJECT") != text(cube.cards, "OBJECT"):
            log.warning("%s: %s is of another OBJECT, and is not used for it", name_of(cube), path.name)
            return None
        if is_finished(other):
            raise InputError(path, "is in contrast already; give the plain cube")
        nd_alone = {ours.mode, theirs.mode} == {"nd", "broadband"}
        if difference := (theirs._replace(mode=ours.mode) if nd_alone else theirs).difference(ours):
            raise InputError(path, f"cannot give the scale of {name_of(cube)}: it has {difference}")
        if (star := unocculted_core(other.flux, unsaturated_ivar(other), other.wavelengths_nm)) is None:
            raise InputError(path, "shows no unocculted star whose core is unsaturated")
        density = self.optical_density
        if density is None:
            density = ND_OPTICAL_DENSITY * ((theirs.mode == "nd") - (ours.mode == "nd"))
        stamps, errors = star_image(other, star.xy)
        cards: Cards = {
            "CON_FILE": (path.name, "Cube of the unocculted star"),
            "CON_OD": (density, "Optical density by which it is dimmed"),
        }
        peaks, errors = peak_of(stamps) * 10**density, errors * 10**density
        return Scale(
            source="unocculted", peaks=peaks, errors=errors, systematic=self.relative_error, cards=cards
        ), unit_peak(stamps)

    def _given(self, cube: Cube) -> Scale:
        peaks, slices = np.atleast_1d(np.array(self.star_peak, float)), len(cube.flux)
        if len(peaks) not in (1, slices):
            raise InputError(name_of(cube), f"has {slices} slices, but star_peak has {len(peaks)} values")
        return Scale(
            source="given", peaks=peaks * np.ones(slices), errors=np.zeros(slices), systematic=self.relative_error
        )


def _is_usual_grid(cube: Cube, positions: Points) -> bool:
    """A field too small for that grid is the simulator's, which shrinks it to fit."""
    low, high = USUAL_SEPARATION_BEAMS
    shrunk = 2 * low * beam_lenslets(cube.wavelengths_nm).min() > cube.flux.shape[2]
    return positions.shape[1] == 4 and (shrunk or low < (number(cube.cards, "SATSEP") or 0) < high)


def _divided(cube: Cube, scale: Scale) -> Cube:
    """A slice without a scale is masked."""
    peaks, known = scale.peaks.astype(np.float32), scale.peaks > 0
    factors = reciprocal(peaks)
    measured = float(np.median(scale.errors[known] / scale.peaks[known]))
    cards: Cards = {
        **{
            keyword: (float(f"{float(value) * factors[int(spot[1])]:.6g}"), comment)
            for keyword, (value, comment) in cube.cards.items()
            if (spot := re.fullmatch(r"SATF(\d+)_\d", keyword))
        },
        "BUNIT": ("", "Contrast: the unocculted star's peak is 1"),
        "CON_SRC": (scale.source, "Where the star's peak comes from"),
        "CON_PEAK": (float(f"{np.median(scale.peaks[known]):.6g}"), "[count] That peak, median of STAR_PEAK"),
        "CON_ERR": (round(measured, 4), "Its relative error of measurement"),
        "CON_SYS": ("unavailable" if scale.systematic is None else scale.systematic, "Its systematic relative error"),
        **scale.cards,
    }
    return replace(
        cube,
        flux=cube.flux * factors[:, None, None],
        ivar=cube.ivar * peaks[:, None, None] ** 2,
        covariance=None if cube.covariance is None else cube.covariance * np.outer(factors, factors),
        cards={**cube.cards, **cards},
        extensions={**cube.extensions, "STAR_PEAK": scale.peaks, "STAR_PEAK_ERR": scale.errors},
        extension_units={**cube.extension_units, "STAR_PEAK": "count", "STAR_PEAK_ERR": "count"},
    )
