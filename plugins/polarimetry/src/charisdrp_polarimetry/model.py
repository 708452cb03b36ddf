"""The Mueller matrices of the telescope and the instrument ('t Hart et al. 2021; McIntosh et al. 2026)."""

import logging
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from charisdrp import CharisdrpError

from .parameters import Mirror, Parameters

log = logging.getLogger("charisdrp.polarimetry")

Q_AXIS, V_AXIS = (1, 0, 0), (0, 0, 1)


def response(
    wavelength_nm: ArrayLike,
    *,
    mjd: float,
    plate_deg: float,
    rotator_deg: float,
    altitude_deg: float | None = None,
    parang_deg: float | None = None,
    parameters: str | PathLike[str] | None = None,
) -> np.ndarray:
    """The four numbers that take the sky's (I, Q, U, V) to the difference of the beams, right less left.

    It logs a warning for a wavelength or a date that the parameters do not cover.

    Parameters
    ----------
    wavelength_nm : float or array
    mjd : float
        Chooses the mirror's coating, and the sign of the difference.
    plate_deg, rotator_deg : float
        `RET-ANG1` and `D_IMRANG`, as the header has them.
    altitude_deg, parang_deg : float, optional
        `ALTITUDE` and `PARANG`. Without both, the light is the internal lamp's, which passes no telescope.
    parameters : path, optional
        A file to take the place of the published parameters.

    Returns
    -------
    ndarray
        (..., 4), after the axes of `wavelength_nm`. With I = 1 its product with the Stokes vector is the normalised
        difference. On the sky, +Q is north-south and +U is 45 degrees east of north.
    """
    if (altitude_deg is None) != (parang_deg is None):
        raise CharisdrpError("give both altitude_deg and parang_deg for the sky, or neither for the lamp")
    optics = Parameters.open(parameters)
    if gap := optics.not_covered(wavelength_nm, mjd):
        log.warning("%s", gap)
    return difference_row(optics, wavelength_nm, mjd, plate_deg, rotator_deg, altitude_deg, parang_deg)


def difference_row(
    optics: Parameters,
    wavelength_nm: ArrayLike,
    mjd: float,
    plate_deg: float,
    rotator_deg: float,
    altitude_deg: float | None,
    parang_deg: float | None,
) -> np.ndarray:
    """`response`, for parameters that are loaded and checked."""
    epoch = optics.epoch(mjd)
    plate_rad, rotator_rad, prism = optics.at(wavelength_nm)
    telescope = np.eye(4)
    if altitude_deg is not None and parang_deg is not None:
        telescope = _turn(-altitude_deg) @ _mirror(epoch.mirror, wavelength_nm) @ _turn(parang_deg)
        plate_deg += parang_deg / 2 + altitude_deg  # the plate follows the sky, which its header card leaves out
    plate = _turned(_retarder(np.multiply.outer(plate_rad, Q_AXIS)), plate_deg + optics.plate_offset_deg)
    rotator = _turned(_retarder(rotator_rad), rotator_deg + optics.rotator_offset_deg)
    return epoch.beam_sign * prism[..., None] * (rotator @ plate @ telescope)[..., 1, :]


def _retarder(retardance_rad: np.ndarray) -> np.ndarray:
    """(..., 4, 4): turns (Q, U, V) about each vector of (..., 3) by minus its length."""
    from scipy.spatial.transform import Rotation

    matrices = np.tile(np.eye(4), (retardance_rad.size // 3, 1, 1))
    matrices[:, 1:, 1:] = Rotation.from_rotvec(-retardance_rad.reshape(-1, 3)).as_matrix()
    return matrices.reshape(*retardance_rad.shape[:-1], 4, 4)


def _turn(angle_deg: float) -> np.ndarray:
    return _retarder(np.radians(2 * angle_deg) * np.array(V_AXIS))


def _turned(element: np.ndarray, angle_deg: float) -> np.ndarray:
    return _turn(-angle_deg) @ element @ _turn(angle_deg)


def _mirror(mirror: Mirror, wavelength_nm: ArrayLike) -> np.ndarray:
    """Fresnel's reflection at 45 degrees, where r_p is the square of r_s (Abeles)."""
    root = np.sqrt(2 * mirror.permittivity(wavelength_nm) - 1)
    p_over_s = (1 - root) / (1 + root)
    diattenuation = (1 - abs(p_over_s) ** 2) / (1 + abs(p_over_s) ** 2)
    matrices = _retarder(np.multiply.outer(-np.angle(p_over_s), Q_AXIS))
    matrices[..., 2:, 2:] *= np.sqrt(1 - diattenuation**2)[..., None, None]
    matrices[..., 0, 1] = matrices[..., 1, 0] = diattenuation
    return matrices
