"""The recipe that does what the settings of an `.ini` file ask for."""

from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

from ..products.instrument import Instrument
from .settings import Arguments, Settings

Steps: TypeAlias = dict[str, dict[str, Any]]
"""Parameters by the name of the step, in order."""

LINEAR_SLICES = 39
MAX_SHIFT_DEGREE = 3
APERTURE_WIDTHS_PX = {"apphot3": 3, "apphot5": 5}
CUBE_KEYS = [
    "fitshift", "fitshift_nchunks", "R", "method", "refine", "crosstalkscale", "linearwavelength", "suppressrn",
    "minpct", "fitbkgnd", "smoothandmask", "saveresid",
]  # fmt: skip


def to_recipe(settings: Settings, instrument: Instrument | None = None) -> dict[str, Any]:
    """What a recipe file would hold. `maxcpus` and `verbose` belong to the command, and are not in it."""
    steps = _adapted(settings, instrument)[0]
    return {"calibration": settings.calibdir, "steps": [{name: parameters} for name, parameters in steps.items()]}


def remarks(settings: Settings, instrument: Instrument | None = None, keys: Collection[str] | None = None) -> list[str]:
    """One line for each of `keys` that the recipe does not follow to the letter; by default, of those that are set."""
    by_rows = settings.method != "lstsq"
    reasons = {
        "saveramp": settings.preprocessing_only and not settings.saveramp and "is overruled by preprocessing_only",
        "background_file": settings.background_file and not settings.bgsub and "has no effect while bgsub is False",
        "fixbadpixels": settings.fixbadpixels
        and (not settings.mask or settings.method in APERTURE_WIDTHS_PX)
        and "has no effect: only lstsq and optext bridge bad pixels, and only those that mask marks",
        "fitshift_nchunks": settings.fitshift_nchunks
        and (
            f"is taken as a polynomial of degree {_shift_degree(settings)}, since the shift is fitted as a smooth field"
            if settings.fitshift
            else "has no effect while fitshift is False"
        ),
        "crosstalkscale": not (by_rows and _refines(settings))
        and "has no effect: it applies to optext, apphot3 and apphot5 with refine",
        "linearwavelength": settings.linearwavelength and not by_rows and "has no effect with lstsq",
        "minpct": not settings.suppressrn and "has no effect while suppressrn is False",
        "fitbkgnd": settings.fitbkgnd
        and by_rows
        and not settings.suppressrn
        and f"has no effect with {settings.method} while suppressrn is False",
        "saveresid": settings.saveresid and by_rows and f"has no effect with {settings.method}, which fits no model",
        "individual_dits": settings.individual_dits and "has no effect: a file of reads is one exposure",
        "dit": "has no effect: a file of reads is one exposure",
        "bg_scaling_without_mask": "has no effect: the background is not scaled",
        "nonlinear_threshold": "has no effect: a ramp finds its saturated reads by itself",
        "biassub": settings.biassub != "all" and "has no effect: the reference pixels of both ends are always used",
        "phnoise": settings.phnoise is not None and "has no effect: gain sets the photon noise, and noisefac adds more",
        **_adapted(settings, instrument)[1],
    }
    if settings.preprocessing_only:
        reasons |= dict.fromkeys(CUBE_KEYS, "has no effect while preprocessing_only is True")
    keys = settings.model_fields_set if keys is None else keys
    return [f"{key} {reason}" for key, reason in reasons.items() if reason and key in keys]


def _adapted(settings: Settings, instrument: Instrument | None) -> tuple[Steps, Mapping[str, str]]:
    steps = _ramp_steps(settings) | ({} if settings.preprocessing_only else _cube_steps(settings))
    return instrument.adapt_old_settings(steps, dict(Arguments()) | dict(settings)) if instrument else (steps, {})


def _ramp_steps(settings: Settings) -> Steps:
    reads = {"first_read": settings.read_0, "last_read": settings.read_f}
    steps: Steps = {"fit_ramp": {**reads, "gain": settings.gain, "noise_fraction": settings.noisefac}}
    if settings.mask:
        steps["mask_bad_pixels"] = {}
    if settings.bgsub:
        steps["subtract_background"] = {"file": settings.background_file}
    if settings.saveramp and not settings.preprocessing_only:
        steps["save_ramp"] = {}
    if settings.flatfield:
        steps["divide_pixel_flat"] = {}
    if settings.preprocessing_only:
        steps["save_ramp"] = {}
    return steps


def _cube_steps(settings: Settings) -> Steps:
    steps: Steps = {}
    if settings.fitshift:
        steps["fit_shift"] = {"along_dispersion": False, "degree": _shift_degree(settings)}
    if settings.suppressrn:
        background = settings.fitbkgnd and settings.method != "lstsq"
        steps["suppress_read_noise"] = {"faintest_percent": settings.minpct, "background": background}
    steps |= _extractor(settings)
    if settings.flatfield:
        steps["divide_lenslet_flat"] = {}
    if settings.smoothandmask:
        steps["smooth_and_mask"] = {}
    return steps


def _extractor(settings: Settings) -> Steps:
    if settings.method == "lstsq":
        fit = {"background": settings.fitbkgnd, "refinements": int(settings.refine)}
        return {"extract_chi2": {"resolution": settings.R, **fit, "save_residuals": settings.saveresid}}
    parameters = {
        "resolution": settings.R,
        "linear_slices": LINEAR_SLICES if settings.linearwavelength else None,
        "crosstalk_scale": settings.crosstalkscale if _refines(settings) else 0.0,
    }
    if settings.method == "optext":
        return {"extract_optimal": parameters}
    return {"extract_aperture": {**parameters, "width_px": APERTURE_WIDTHS_PX[settings.method]}}


def _refines(settings: Settings) -> bool:
    """Whether a row method removes crosstalk. The paper's Fast & Rough leaves `refine` out and means none."""
    return settings.refine and "refine" in settings.model_fields_set


def _shift_degree(settings: Settings) -> int:
    """n chunks along a side can follow what a polynomial of degree n - 1 can."""
    chunks = settings.fitshift_nchunks
    return MAX_SHIFT_DEGREE if chunks is None else min(chunks - 1, MAX_SHIFT_DEGREE)
