"""A first look at a stack: VIP's median ADI (Marois et al. 2006), with the statistics of Mawet et al. 2014."""

import warnings
from importlib.util import find_spec

import numpy as np
from pydantic import Field

from charisdrp import Cards, ImageFile, Primitive, doubt

from .cubes import LENSLET_ARCSEC, Images, Values, beam_lenslets, distances, log, middle, reciprocal
from .psf import OFFSETS, unit_peak
from .stack_file import Stack

MIN_FRAMES = 3
MIN_RADIUS_FWHM = 4
"""VIP plants its test companions in three interleaved sets of rings."""
MIN_THROUGHPUT = 0.05
"""Below it, the contrast curve would be one of the throughput's own errors."""
COVERED_SHARE = 0.8
ROTATION = {"imlib": "skimage", "interpolation": "bicubic"}


class MedianAdi(Primitive):
    """Subtract the median frame from the mean over the slices, turn north up, and measure what is left. Needs VIP.

    A stack that has too few frames or too little rotation gives a warning and no product.
    """

    branches: int = Field(1, ge=1, le=12, description="Directions in which test companions measure the throughput")

    def run(self, stack: Stack) -> ImageFile | None:
        if not (obstacle := _obstacle(stack)):
            frames, psf = _mean_over_slices(stack)
            fwhm = _fwhm_lenslets(psf)
            if frames.shape[1] // 2 < MIN_RADIUS_FWHM * fwhm:
                obstacle = "its frames share too small a field"
        if obstacle:
            log.warning("%s gets no first look: %s", stack.path.name, obstacle)
            return None
        header = stack.header
        scale_arcsec = header.get("PIXSCALE", LENSLET_ARCSEC)
        with warnings.catch_warnings(action="ignore"):  # VIP's, about optional libraries and its own calls
            images = self._reduce(frames, stack.frames["ANGLE"], psf, fwhm)
        images["SEPARATION"] *= scale_arcsec
        centre = frames.shape[1] // 2
        shape = images["SNR"].shape
        row, column = np.unravel_index(images["SNR"].argmax(), shape)
        near = distances(shape, complex(column, row)) <= fwhm
        row, column = np.unravel_index(np.where(near, images["ADI"], -np.inf).argmax(), shape)
        east, north = centre - int(column), int(row) - centre
        cards: Cards = {
            **{
                key: (header[key], header.comments[key])
                for key in ("OBJECT", "FILTNAME", "NFRAMES", "CONTRAST", "VERDICT")
                if key in header
            },
            **(doubt("frames", header["DOUBT FRAMES"]) if "DOUBT FRAMES" in header else {}),
            "STAR_X": (centre, "Column of the star, from 0; east is left"),
            "STAR_Y": (centre, "Row of the star, from 0; north is up"),
            "PIXSCALE": (scale_arcsec, "[arcsec] Of a lenslet"),
            "FWHM": (round(fwhm, 3), "[lenslet] Of the PSF"),
            "ROTATION": (round(float(np.ptp(stack.frames["ANGLE"])), 3), "[deg] Of the field over the stack"),
            "PEAK_SNR": (round(float(images["SNR"].max()), 2), "Highest signal-to-noise"),
            "PEAK_SEP": (
                round(float(np.hypot(east, north)) * scale_arcsec, 4),
                "[arcsec] Its separation, to a lenslet",
            ),
            "PEAK_PA": (round(float(np.degrees(np.arctan2(east, north))) % 360, 1), "[deg] Its position angle"),
        }
        unit = "" if header["CONTRAST"] else "count"
        return ImageFile(
            suffix="adi", images=images, cards=cards, units={"ADI": unit, "LIMIT": unit, "SEPARATION": "arcsec"}
        )

    def _reduce(self, frames: Images, angles_deg: Values, psf: Images, fwhm: float) -> dict[str, Values]:
        from vip_hci.fm import normalize_psf
        from vip_hci.metrics import contrast_curve, snrmap
        from vip_hci.psfsub import median_sub

        def subtract(cube: Images, angle_list: Values, verbose: bool = False) -> Values:
            return median_sub(cube, angle_list, verbose=verbose, **ROTATION)

        # VIP is written for counts: it takes 1e-6 for nothing, and a limit above 1 for a failure.
        unit, star_peak = float(np.abs(frames).max()) / 1e5, 1e9
        radius, margin = frames.shape[1] // 2, int(np.ceil(2 * fwhm))  # it leaves out a rim this wide
        frames = np.pad(frames / np.float32(unit), [(0, 0), (margin, margin), (margin, margin)])
        image = subtract(frames, angles_deg)
        snr = snrmap(image, fwhm, approximated=True, nproc=1, verbose=False)
        star_flux = star_peak * float(np.ravel(normalize_psf(psf, fwhm, full_output=True, verbose=False)[1])[0])
        options = {"noise_sep": None, "interp_order": None, "smooth": False, "plot": False, "verbose": False}
        curve = contrast_curve(
            frames, angles_deg, psf, fwhm, 1.0, star_flux, subtract, nbranch=self.branches, fc_snr=10, **options
        )
        curve = curve[(curve["throughput"] > MIN_THROUGHPUT) & (curve["distance"] <= radius - fwhm / 2)]
        inner = np.s_[margin:-margin, margin:-margin]
        inside = (distances(image.shape, middle(image.shape)) <= radius)[inner]
        return {
            "ADI": image[inner] * inside * unit,
            "SNR": np.nan_to_num(snr[inner]) * inside,
            "SEPARATION": np.array(curve["distance"], float),
            "LIMIT": np.array(curve["sensitivity_student"], float) * star_peak * unit,
            "THROUGHPUT": np.array(curve["throughput"], float),
        }


def _obstacle(stack: Stack) -> str:
    angles_deg = stack.frames["ANGLE"]
    if len(angles_deg) < MIN_FRAMES:
        return f"it has fewer than {MIN_FRAMES} frames"
    if not (stack.header["CENTRED"] and np.isfinite(angles_deg).all()):
        return "its frames are not centred, or have no derotation angles"
    if np.radians(np.ptp(angles_deg)) * stack.header["STAR_X"] < 2 * beam_lenslets(stack.wavelengths_nm).mean():
        return f"the field turned by only {np.ptp(angles_deg):.1f} degrees"
    return "" if find_spec("vip_hci") else "VIP is not installed (pip install 'charisdrp-highcontrast[vip]')"


def _mean_over_slices(stack: Stack) -> tuple[Images, Images]:
    """The frames, cut to the circle that the field covers, and their PSF. Noisy slices count less."""
    noise = np.array(
        [
            np.median(seen) if (seen := ivar[:, ::4, ::4][ivar[:, ::4, ::4] > 0]).size else 0
            for _, ivar in stack.slices()
        ]
    )
    weights = np.minimum(noise / np.median(noise[noise > 0]), 1).astype(np.float32)
    total = weight = np.zeros((1, 1, 1), np.float32)
    for share, (flux, ivar) in zip(weights, stack.slices(), strict=True):
        total, weight = total + share * flux * (ivar > 0), weight + share * (ivar > 0)
    rings = np.rint(distances(total.shape, middle(total.shape))).astype(int).ravel()
    covered = np.bincount(rings, (weight > 0).mean(axis=0).ravel()) / np.bincount(rings)
    centre = total.shape[1] // 2
    radius = int(np.flatnonzero(covered[: centre + 1] >= COVERED_SHARE).max(initial=0))
    window = slice(centre - radius, centre + radius + 1)
    return (total * reciprocal(weight))[:, window, window], unit_peak(np.tensordot(weights, stack.psf, 1)[None])[0]


def _fwhm_lenslets(psf: Images) -> float:
    """That of the Gaussian with the same light in its core."""
    return float(2 * np.sqrt(np.log(2) * psf[np.abs(OFFSETS) < 5].sum() / np.pi))
