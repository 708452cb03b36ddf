"""A star behind a coronagraph, as SCExAO shows it to CHARIS."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from ..files.cards import Cards
from ..native.arrays import Float64, Indices
from .settings import Settings

# The measured values that pyKLIP applies. A cube's own WCS keeps the nominal 16.4 mas and 113 degrees.
LENSLET_MAS = 16.15
NORTH_OFFSET_DEG = 113.5
# Since the Nasmyth beam switcher the sky is mirrored and turned (the maintained fork of CHARIS DPP).
BEAM_SWITCHER_MJD = 60933
BEAM_SWITCHER_TURN_DEG = -34.7

PUPIL_M = 7.92
# The usual grid, as CHARIS DPP measured it on HIP 99770 in 2021. A beam is lambda/D.
USUAL_LABEL_BEAMS, USUAL_SEPARATION_BEAMS = 15.9, 16.44
DIAGONAL_ARMS_DEG = (-18.5, 72.7)
AXIAL_ARMS_DEG = (27.0, 117.0)
SPECKLE_SAMPLES = 4  # per lambda/D
SPECKLE_MAP_SIDE = 256


class Companion(Settings):
    """A point source with the star's spectrum.

    Attributes
    ----------
    separation_lenslets : float
        From the star.
    position_angle_deg : float
        East of north.
    brightness : float
        Of its peak at 1550 nm, in counts per read per bin.
    """

    separation_lenslets: PositiveFloat
    position_angle_deg: float
    brightness: NonNegativeFloat = 200.0


class Star(Settings):
    """A halo with speckles, satellite spots and thermal glow. Brightness is in counts per read per bin.

    Attributes
    ----------
    brightness : float
        Of the halo near the mask at 1550 nm. The satellite spots peak at half of it.
    offset_lenslets : (float, float)
        (u, v) of the star.
    astrogrid : {"XYdiag", "Xdiag", "Ydiag", "XYgrid", "Xgrid", "Ygrid", "XY", "X", "Y", "Off"}
        The pattern of satellite spots.
    spot_separation : float or None
        In lambda/D. By default the real 16.44 under the label 15.9, both shrunk to fit a smaller field.
    glow : float
        Of the thermal background at 2300 nm.
    companion : Companion or None
    core : float
        The peak at 1550 nm of the star itself. Above 0, there is no coronagraph.
    """

    brightness: NonNegativeFloat = 2000.0
    offset_lenslets: tuple[float, float] = (0.4, -0.7)
    astrogrid: Literal["XYdiag", "Xdiag", "Ydiag", "XYgrid", "Xgrid", "Ygrid", "XY", "X", "Y", "Off"] = "XYdiag"
    spot_separation: PositiveFloat | None = None
    glow: NonNegativeFloat = 20.0
    companion: Companion | None = None
    core: NonNegativeFloat = 0.0


def diffraction_lenslets(wavelength_nm: float) -> float:
    """lambda/D."""
    return float(np.degrees(wavelength_nm * 1e-9 / PUPIL_M)) * 3.6e6 / LENSLET_MAS


class StarScene:
    """A `Star` at one moment, as a scene. Halo, speckles and spots are fixed to the pupil; the sky turns."""

    def __init__(
        self,
        star: Star,
        field_radius_lenslets: float,
        parang_deg: float,
        random: np.random.Generator,
        *,
        mirrored: bool = False,
    ):
        self.star = star
        fitting = round(0.7 * field_radius_lenslets / diffraction_lenslets(2400), 1)
        # A small field shrinks the mask and the halo with it.
        self._scale = min(1.0, field_radius_lenslets / 90)
        self._label_beams = star.spot_separation or min(USUAL_LABEL_BEAMS, fitting)
        self.spot_separation = star.spot_separation or self._label_beams * USUAL_SEPARATION_BEAMS / USUAL_LABEL_BEAMS
        self._mirrored = mirrored
        self._parang_deg = parang_deg
        self._speckles = _speckle_map(random)

    def __call__(self, wavelength_nm: float, u: Float64, v: Float64) -> Float64:
        star, diffraction = self.star, diffraction_lenslets(wavelength_nm)
        x, y = u - star.offset_lenslets[0], v - star.offset_lenslets[1]
        radius_squared = x * x + y * y
        halo = (1 + radius_squared / (self._scale * 4.5 * diffraction) ** 2) ** -1.5
        mask = 1 - 0.95 * np.exp(-np.minimum((radius_squared / (7 * self._scale) ** 2) ** 2, 50))
        speckles = _periodic_lookup(self._speckles, *(SPECKLE_SAMPLES / diffraction * axis for axis in (y, x)))
        light = star.brightness * halo * (1 if star.core else mask) * (0.5 + 0.5 * speckles)

        def point(at_x: float, at_y: float) -> Float64:
            return np.exp(-np.minimum(((x - at_x) ** 2 + (y - at_y) ** 2) / (2 * (0.44 * diffraction) ** 2), 50))

        light += star.core * point(0, 0)
        for spot in self.spot_offsets(wavelength_nm):
            light += 0.5 * star.brightness * point(*spot)
        if star.companion:
            light += star.companion.brightness * point(*self._companion_offset(star.companion))
        glow = star.glow * np.exp(14_388_000 / 275 * (1 / 2300 - 1 / wavelength_nm))  # Wien's law at 275 K
        return light * (1550 / wavelength_nm) ** 1.5 + glow

    def spot_offsets(self, wavelength_nm: float) -> Float64:
        """(spots, 2): x and y of the satellite spots from the star, in lenslets, in pyKLIP's order."""
        pattern = self.star.astrogrid
        arms_deg = DIAGONAL_ARMS_DEG if pattern.endswith(("diag", "grid")) else AXIAL_ARMS_DEG
        lit_deg = [angle_deg for angle_deg, axis in zip(arms_deg, "YX", strict=True) if axis in pattern]
        angles = np.radians([angle_deg + turn_deg for turn_deg in (0, 180) for angle_deg in lit_deg])
        radius = self.spot_separation * diffraction_lenslets(wavelength_nm)
        return radius * np.column_stack([np.cos(angles), np.sin(angles)])

    def astrogrid_cards(self) -> Cards:
        """With the grid off, all but X_GRDST keep their stale values."""
        return {
            "X_GRDST": (self.star.astrogrid.replace("Off", "OFF"), "Astrogrid pattern"),
            "X_GRDSEP": (self._label_beams, "Astrogrid separation (lambda/D)"),
            "X_GRDAMP": (0.05, "Astrogrid amplitude (microns)"),
            "X_GRDMOD": (1000, "Astrogrid modulation (Hz)"),
        }

    def truth_cards(self, grid_shape: tuple[int, int]) -> Cards:
        x, y = grid_shape[1] // 2 + self.star.offset_lenslets[0], grid_shape[0] // 2 + self.star.offset_lenslets[1]
        cards = {"STAR_X": (x, "Column of the star, from 0"), "STAR_Y": (y, "Row of the star, from 0")}
        if self.star.companion:
            right, up = self._companion_offset(self.star.companion)
            cards |= {"COMP_X": (x + right, "Column of the companion"), "COMP_Y": (y + up, "Row of the companion")}
        return {**cards, **self.astrogrid_cards()}

    def _companion_offset(self, companion: Companion) -> tuple[float, float]:
        # With no rotation north is +y and east is -x.
        turn_deg, east = (BEAM_SWITCHER_TURN_DEG, 1) if self._mirrored else (0, -1)
        angle = np.radians(companion.position_angle_deg - self._parang_deg - NORTH_OFFSET_DEG - turn_deg)
        separation = companion.separation_lenslets
        return east * separation * float(np.sin(angle)), separation * float(np.cos(angle))


def _speckle_map(random: np.random.Generator) -> Float64:
    """The intensity behind a pupil of random phase errors; its mean is 1."""
    frequency = np.fft.fftfreq(SPECKLE_MAP_SIDE, 1 / SPECKLE_SAMPLES)
    pupil = np.hypot(frequency[:, None], frequency) < 0.5
    intensity = np.abs(np.fft.fft2(pupil * random.standard_normal(pupil.shape))) ** 2
    return intensity / intensity.mean()


def _periodic_lookup(image: Float64, row: Float64, column: Float64) -> Float64:
    top, left = np.floor(row).astype(int), np.floor(column).astype(int)
    down, right = row - top, column - left

    def along(rows: Indices) -> Float64:
        return (1 - right) * image[rows, left % len(image)] + right * image[rows, (left + 1) % len(image)]

    return (1 - down) * along(top % len(image)) + down * along((top + 1) % len(image))
