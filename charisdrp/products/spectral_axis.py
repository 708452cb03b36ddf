"""The wavelengths of a cube's slices, as header cards."""

import numpy as np

from ..files.cards import Cards, card_number
from ..native.arrays import Float64

AXIS_KEYWORDS = ("CTYPE3", "CUNIT3", "CRPIX3", "CRVAL3", "CDELT3", "CD3_3")
SPECTRAL_KEYWORDS = ("LAM_MIN", "LAM_MAX", "DLOGLAM", "NLAM", *AXIS_KEYWORDS, *(f"{key}A" for key in AXIS_KEYWORDS))


def spectral_cards(wavelengths_nm: Float64, *, beside_cd_matrix: bool, alternate: bool = False) -> Cards:
    """The range of the slices and, where they are evenly spaced in wavelength or its logarithm, the third WCS axis.

    Only a logarithmic grid gets DLOGLAM, since pyKLIP takes any cube with that card for one.
    With `alternate`, the WCS `A` gets the same axis.
    """
    first, last, count = float(wavelengths_nm[0]), float(wavelengths_nm[-1]), len(wavelengths_nm)
    cards = {
        "LAM_MIN": (first, "Wavelength of the first slice (nm)"),
        "LAM_MAX": (last, "Wavelength of the last slice (nm)"),
        "NLAM": (count, "Number of slices"),
    }
    log_step = float(np.log(last / first)) / max(count - 1, 1)
    if _same(wavelengths_nm, np.geomspace(first, last, count)):
        cards["DLOGLAM"] = (log_step, "Step in ln(wavelength)")
        axis_type, step_nm = "AWAV-LOG", first * log_step
    elif _same(wavelengths_nm, np.linspace(first, last, count)):
        axis_type, step_nm = "AWAV", (last - first) / (count - 1)
    else:
        return cards
    step = (step_nm or 1.0, "Step at the first slice (nm)")  # a single slice has none, but WCS forbids 0
    axis: Cards = {
        "CTYPE3": (axis_type, ""),
        "CUNIT3": ("nm", ""),
        "CRPIX3": (1.0, ""),
        "CRVAL3": (first, ""),
        "CDELT3": step,
    }
    # Beside a CD matrix, readers of WCS ignore CDELT3; without one, CD3_3 would make the other axes singular.
    twin = {f"{keyword}A": card for keyword, card in {**axis, "CD3_3": step}.items()} if alternate else {}
    return {**cards, **axis, **({"CD3_3": step} if beside_cd_matrix else {}), **twin}


def wavelengths_from_cards(cards: Cards, slices: int) -> Float64 | None:
    """The even grid that the cards describe, or None."""
    first, last, log_step = (card_number(cards, keyword) for keyword in ("LAM_MIN", "LAM_MAX", "DLOGLAM"))
    if first is None:
        return None
    if log_step is not None:
        logarithmic = first * np.exp(log_step * np.arange(slices))
        # charis-dep writes DLOGLAM for linear grids too, where it does not lead to LAM_MAX.
        if last is None or np.isclose(logarithmic[-1], last, rtol=1e-6):
            return logarithmic
    return None if last is None else np.linspace(first, last, slices)


def _same(wavelengths_nm: Float64, grid_nm: Float64) -> bool:
    return np.allclose(wavelengths_nm, grid_nm, rtol=1e-9, atol=0)
