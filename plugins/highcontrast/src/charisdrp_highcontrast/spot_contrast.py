"""How bright a satellite spot is beside the unocculted star: C (A / 25 nm)^2 (1550 nm / wavelength)^2.

C is from CHARIS DPP (T. Currie), and after 2021 from the README of its fork by B. Lewis, which gives no errors.
"""

from typing import NamedTuple

from .cubes import Values

AMPLITUDE_UM = 0.025
WAVELENGTH_NM = 1550.0
USUAL_SEPARATION_BEAMS = (15.0, 17.5)
"""C is known for the four spots of this grid alone."""
SLOW_MODULATION_HZ = 500


class Epoch(NamedTuple):
    until_mjd: float
    contrast: float
    slow_contrast: float | None
    """At 500 Hz."""
    relative_error: float | None


EPOCHS = (
    Epoch(57995, 9.97e-4, 9.97e-4, 0.06),  # before 2017-08-30
    Epoch(59580, 2.72e-3, 2.72e-3, 0.05),  # to 2021-12-31
    Epoch(59720, 1.36e-3, 1.80e-3, None),  # to 2022-05-20
    Epoch(59873, 1.25e-3, None, None),  # to 2022-10-20
    Epoch(float("inf"), 1.25e-3, 2.56e-3, None),
)


def published_contrast(mjd: float, modulation_hz: float | None) -> tuple[float | None, float | None]:
    """C and its relative error, each None where it is not known."""
    epoch = next(epoch for epoch in EPOCHS if mjd < epoch.until_mjd)
    return epoch.slow_contrast if modulation_hz == SLOW_MODULATION_HZ else epoch.contrast, epoch.relative_error


def spot_over_star(contrast: float, amplitude_um: float, wavelengths_nm: Values) -> Values:
    return contrast * (amplitude_um / AMPLITUDE_UM) ** 2 * (WAVELENGTH_NM / wavelengths_nm) ** 2
