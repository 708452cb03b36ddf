"""A polarised ring about a star, seen through the two beams. `python -m charisdrp_polarimetry.simulate DIR` writes it.

The optics here are Jones matrices, and share with the reduction only the published parameters.
"""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from charisdrp import CharisdrpError, Instrument, Pointing, Site, local_angles, pointing_cards
from charisdrp.testing import MINI, Observation

from .parameters import Parameters

Scene = Callable[[float, np.ndarray, np.ndarray], np.ndarray]
Header = dict[str, float | str | None]
Shot = tuple[float, Scene, Header]
"""A frame's MJD, its light as `charisdrp.testing.Observation` takes it, and its header cards."""

SUBARU = Site(longitude_deg=-155.4760187, latitude_deg=19.825504)
TARGET = Pointing(ra_deg=3.987025, dec_deg=4.2518194)
TRANSIT_MJD, SIDEREAL_DAY = 57650.4471, 0.99726957
BEAM_SWITCHER_MJD = 60933
SPOT_LENSLETS = 28 * np.exp(-1j * np.radians(18))  # 11.2 lambda/D at 1550 nm
READS = 6
NODES_PER_E_FOLD = 60  # two in each Broadband slice
CYCLE = (0.0, 45.0, 22.5, 67.5)
BROKEN_NIGHT = (*CYCLE, 0.0, 45.0, -1.0, *CYCLE, *CYCLE)
PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
"""The coherency matrices of I, Q, U and V."""


@dataclass(frozen=True, kw_only=True)
class Disk:
    """An inclined ring, polarised at right angles to the star. Brightness is in counts per read per bin.

    The frames are two minutes apart and pass the meridian, so the sky turns by two degrees between them. The star
    wanders, the transparency varies, and the beams differ in throughput and lie off their nominal places.

    Attributes
    ----------
    instrument : Instrument
        The beams and the ring shrink with its grid.
    mjd : float
        The frames are from the transit nearest to this.
    ring_brightness, star_brightness : float
        The peak of each at 1550 nm.
    ring_polarisation : float
        The polarised share of the ring's light.
    star_polarisation : (float, float)
        The star's Q / I and U / I.
    occulted : bool
        Whether a coronagraph hides the star's core, and the astrogrid is on. Its spots do not fit on MINI.
    glow : float
        The sky's brightness at 2300 nm.
    seed : int
    """

    instrument: Instrument = MINI
    mjd: float = 60155
    ring_brightness: float = 300.0
    star_brightness: float = 12000.0
    ring_polarisation: float = 0.4
    star_polarisation: tuple[float, float] = (0.0, 0.0)
    occulted: bool = False
    glow: float = 30.0
    seed: int = 0

    def ring(self, wavelength_nm: float, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """The ring's true I, Q and U, stacked, at these distances from the star in lenslets."""
        place = north + 1j * east  # its argument is the position angle
        along = place * np.exp(-1j * np.radians(35))
        radius = np.hypot(along.real, along.imag / 0.85) / self._scale
        intensity = self.ring_brightness * 1550 / wavelength_nm * np.exp(-0.5 * ((radius - 16) / 4.8) ** 2)
        polarised = -self.ring_polarisation * intensity * np.exp(2j * np.angle(place))
        return np.array([intensity, polarised.real, polarised.imag])

    def exposure(self, index: int, plate_deg: float) -> Shot:
        """The frame `index` of the disk, from 0."""
        mjd = self._first_mjd + index * 120 / 86400
        sky = local_angles(SUBARU, TARGET, mjd)
        rotator_deg = 64.5 + sky.altitude_deg / 2  # as it stands with the pupil fixed
        random = np.random.default_rng([self.seed, index])
        star, transparency = 0.4 - 0.3j + complex(*random.normal(0, 0.15, 2)), 1 + 0.1 * np.sin(2.4 * index)
        mirrored = mjd > BEAM_SWITCHER_MJD
        up_deg = sky.parallactic_deg + 113.5 - 34.7 * mirrored  # the position angle of +y
        optics = Parameters.open()

        def stokes(wavelength_nm: float, place: np.ndarray) -> np.ndarray:
            place = place - star
            on_sky = (place.imag + (1j if mirrored else -1j) * place.real) * np.exp(1j * np.radians(up_deg))
            starlight = np.multiply.outer((1, *self.star_polarisation), self._starlight(wavelength_nm, place))
            return transparency * (self.ring(wavelength_nm, on_sky.imag, on_sky.real) + starlight)

        def scene(wavelength_nm: float, u: np.ndarray, v: np.ndarray) -> np.ndarray:
            shares = beam_shares(
                optics, wavelength_nm, mjd, plate_deg, rotator_deg, sky.altitude_deg, sky.parallactic_deg
            )
            light = self._glow(wavelength_nm, u, v)
            for share, (place, throughput) in zip(shares, self._beams(wavelength_nm, u, v), strict=True):
                light += throughput * np.tensordot(share[:3], stokes(wavelength_nm, place), 1)
            return light

        return mjd, scene, {**self._header, "RET-ANG1": plate_deg, "D_IMRANG": rotator_deg}

    def sky(self) -> Shot:
        """A frame of blank sky."""
        return self._first_mjd - 0.01, self._glow, {**self._header, "DATA-TYP": "SKYFLAT"}

    def lamp(self) -> Shot:
        """A `PDI flat`, whose light the rotator has polarised."""

        def scene(wavelength_nm: float, u: np.ndarray, v: np.ndarray) -> np.ndarray:
            (_, left), (_, right) = self._beams(wavelength_nm, u, v)
            return 3300 * left + 2700 * right

        return self._first_mjd - 0.1, scene, {**self._header, "OBJECT": "PDI flat", "DATA-TYP": "COMPARISON"}

    def write(self, folder: str | PathLike[str], plates_deg: Sequence[float] = BROKEN_NIGHT) -> list[Path]:
        """A night in `folder`: reference data, and raw files of a laser flat, a lamp flat, the sky and the disk.

        Returns the raw files, the laser flat first.
        """
        frames = [self.lamp(), self.sky(), *(self.exposure(*each) for each in enumerate(plates_deg))]
        night = Observation(folder, instrument=self.instrument, reads=READS, mjd=self._first_mjd, seed=self.seed)
        paths = [night.flat]
        for number, (mjd, scene, cards) in enumerate(frames):
            frame = replace(night, scene=_interpolated(scene), mjd=mjd, cards=cards, number_offset=number)
            paths.append(replace(frame, reference_root=night.reference.root).science)
        return paths

    @property
    def _scale(self) -> float:
        return (self.instrument.grid.shape[0] - 1) / 200

    @property
    def _first_mjd(self) -> float:
        return TRANSIT_MJD + round((self.mjd - TRANSIT_MJD) / SIDEREAL_DAY) * SIDEREAL_DAY - 0.005

    @property
    def _header(self) -> Header:
        pointing = {keyword: str(value) for keyword, (value, _) in pointing_cards(TARGET).items()}
        return {
            **pointing,
            "OBJECT": "Ring",
            "X_CHAWOL": "IN",
            "X_GRDST": "XYdiag" if self.occulted else "OFF",
            "X_GRDSEP": 11.2,
        }

    def _beams(self, wavelength_nm: float, u: np.ndarray, v: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For the left and the right beam: each lenslet's place in it, as x + iy, and its throughput."""
        offset = self._scale * (31.758 + 16.542j) + 0.1 - 0.08j + (0.1 + 0.05j) * np.log(wavelength_nm / 1630)
        beams = []
        for side in (-1, 1):
            place = u + 1j * v - side * offset
            in_stop = place * np.exp(-1j * np.radians(26.9)) / self._scale
            inside = (abs(in_stop.real) < 33) & (abs(in_stop.imag) < 66)
            ripple = 0.04 * np.sin((in_stop.real + side * in_stop.imag) / 6)
            beams.append((place, inside * (1 - 0.02 * side + ripple)))
        return beams

    def _glow(self, wavelength_nm: float, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        glow = self.glow * np.exp(14_388_000 / 275 * (1 / 2300 - 1 / wavelength_nm))  # Wien's law at 275 K
        return glow / 2 * sum(throughput for _, throughput in self._beams(wavelength_nm, u, v))

    def _starlight(self, wavelength_nm: float, place: np.ndarray) -> np.ndarray:
        """A core or four spots in a halo, with speckles that are fixed to the pupil and grow with the wavelength."""
        place = place * 1550 / wavelength_nm
        random = np.random.default_rng(self.seed)
        waves = random.uniform(0.2, 0.8, 12) * np.exp(2j * np.pi * random.random(12))
        speckles = np.cos((place[..., None] * waves).real + random.uniform(0, 2 * np.pi, 12)).mean(axis=-1)
        halo = 0.03 * (1 + abs(place / (16 * self._scale)) ** 2) ** -1.5 * (1 + 0.5 * speckles)
        points, peak = (SPOT_LENSLETS * 1j ** np.arange(4), 0.05) if self.occulted else (np.zeros(1), 1)
        cores = peak * np.exp(-0.5 * abs((place[..., None] - points) / 1.2) ** 2).sum(axis=-1)
        mask = 1 - self.occulted * 0.9 * np.exp(-(abs(place / (6 * self._scale)) ** 4))
        return self.star_brightness * (1550 / wavelength_nm) ** 2 * (cores + halo * mask)


def beam_shares(
    optics: Parameters,
    wavelength_nm: float,
    mjd: float,
    plate_deg: float,
    rotator_deg: float,
    altitude_deg: float,
    parang_deg: float,
) -> np.ndarray:
    """(2, 4): how much of the sky's I, Q, U and V reaches the left and the right beam."""

    def axes(angle_deg: float) -> np.ndarray:
        cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
        return np.array([[cos, sin], [-sin, cos]])

    def retarder(retardance_rad: Sequence[float] | np.ndarray, angle_deg: float) -> np.ndarray:
        return axes(-angle_deg) @ expm(0.5j * np.tensordot(retardance_rad, PAULI[1:], 1)) @ axes(angle_deg)

    epoch, (plate_rad, rotator_rad, prism) = optics.epoch(mjd), optics.at(wavelength_nm)
    index, incident = np.sqrt(epoch.mirror.permittivity(wavelength_nm)), np.cos(np.pi / 4)
    refracted = np.sqrt(1 - (np.sin(np.pi / 4) / index) ** 2)
    r_s = (incident - index * refracted) / (incident + index * refracted)
    r_p = (index * incident - refracted) / (index * incident + refracted)
    jones = axes(-altitude_deg) @ np.diag([r_s, r_p]) @ axes(parang_deg) / np.sqrt((abs(r_s) ** 2 + abs(r_p) ** 2) / 2)
    jones = (
        retarder([float(plate_rad), 0, 0], plate_deg + optics.plate_offset_deg + parang_deg / 2 + altitude_deg) @ jones
    )
    jones = retarder(rotator_rad, rotator_deg + optics.rotator_offset_deg) @ jones
    if mjd > BEAM_SWITCHER_MJD:
        jones = jones[::-1]
    along_x, along_y = np.einsum("ij,sjk,ik->is", jones, PAULI / 2, jones.conj()).real
    leak = (1 - prism) / 2
    return np.array([leak * along_x + (1 - leak) * along_y, (1 - leak) * along_x + leak * along_y])


def _interpolated(scene: Scene) -> Scene:
    """The same from few wavelengths, for one set of lenslets: the spectrograph asks for hundreds."""
    known: dict[int, np.ndarray] = {}

    def between_nodes(wavelength_nm: float, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        below, share = divmod(NODES_PER_E_FOLD * math.log(wavelength_nm), 1)
        for node in {int(below), int(below) + 1} - known.keys():
            known[node] = scene(math.exp(node / NODES_PER_E_FOLD), u, v)
        return (1 - share) * known[int(below)] + share * known[int(below) + 1]

    return between_nodes


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit("usage: python -m charisdrp_polarimetry.simulate FOLDER")
    try:
        print(f"wrote {len(Disk().write(sys.argv[1]))} raw files to {Path(sys.argv[1], 'raw')}")
    except (CharisdrpError, OSError) as error:
        sys.exit(f"error: {error}")
