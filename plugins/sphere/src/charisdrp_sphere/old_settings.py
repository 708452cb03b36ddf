"""What the settings of charis-dep mean for SPHERE."""

import sys
from collections.abc import Mapping
from typing import Any, TypeAlias

Steps: TypeAlias = dict[str, dict[str, Any]]

NO_READS = "has no effect: SPHERE's files hold finished frames, not reads"


def adapted_steps(steps: Steps, settings: Mapping[str, Any]) -> Steps:
    """Each step for CHARIS gives way to those that do its job for SPHERE."""
    adapted: Steps = {}
    for name, parameters in steps.items():
        adapted |= _counterparts(name, parameters, settings)
    if settings["resample"] and not settings["preprocessing_only"]:
        adapted["resample_hexagons"] = {}
    return adapted


def adapted_remarks(settings: Mapping[str, Any]) -> dict[str, str]:
    scales_background = settings["bgsub"] and settings["background_file"]
    return {
        "read_0": NO_READS if settings["read_0"] != 1 else "",
        "read_f": NO_READS if settings["read_f"] else "",
        "suppressrn": NO_READS if settings["suppressrn"] else "",
        "minpct": NO_READS,
        "fitbkgnd": "has no effect without lstsq" if settings["fitbkgnd"] and settings["method"] != "lstsq" else "",
        "individual_dits": "",
        "nonlinear_threshold": "",
        "dit": "" if settings["individual_dits"] else "has no effect while individual_dits is False",
        "bg_scaling_without_mask": "" if scales_background else "has no effect without a background file",
    }


def _counterparts(name: str, parameters: dict[str, Any], settings: Mapping[str, Any]) -> Steps:
    match name:
        case "fit_ramp":
            noise = {key: parameters[key] for key in ("gain", "noise_fraction")}
            noise["saturation_counts"] = settings["nonlinear_threshold"] or sys.maxsize
            split = settings["individual_dits"]
            return {"split_dits": {**noise, "only": settings["dit"]}} if split else {"average_dits": noise}
        case "subtract_background" if parameters["file"]:
            return {"subtract_scaled_background": {**parameters, "use_mask": not settings["bg_scaling_without_mask"]}}
        case "subtract_background":
            return {"subtract_fitted_background": {}}
        case "divide_pixel_flat":
            return {name: parameters, "repair_bad_pixels": {}}
        case "fit_shift":  # crosstalk would pass for blur, and for a finer field of shifts
            return {name: {**parameters, "blur": False, **({} if settings["fitshift_nchunks"] else {"degree": 1})}}
        case "suppress_read_noise":
            return {}
        case "extract_chi2" if settings["refine"]:
            return {name: {**parameters, "refinements": 2, "crosstalk_scale": 1.0}}
    return {name: parameters}
