"""Cubes drawn in plain NumPy, with cards as the pipeline writes them. Sequences from raw reads are in test_night.py."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import charisdrp
from charisdrp.testing import Observation

ARMS_BEAMS = 16.45 * np.exp(1j * np.radians([-18.5, 72.7, 161.5, 252.7]))
WAVELENGTHS_NM = 1500 * np.exp(0.034 * np.arange(4))  # slices as wide as those of Broadband


@pytest.fixture(scope="session")
def template(tmp_path_factory):
    """A cube of the pipeline's, and its frame."""
    folder = tmp_path_factory.mktemp("template")
    observation = Observation(folder, reads=3)
    (cube,) = charisdrp.run("quicklook", [observation.science], calibration=observation.calibration).cubes
    return cube, charisdrp.describe(observation.science)


@pytest.fixture(scope="session")
def draw(template):
    """`draw(...)`: a star at x + iy. Halo, spots and core are in counts at 1550 nm, and fall as 1 / wavelength^2."""
    made, frame = template

    def cube(star=0j, *, side=61, halo=2000, spots=0, core=0, sky=0, companion=None, speckles=0, seed=0, **cards):
        y, x = np.indices((side, side)) - side // 2
        arms = cards.pop("arms", ARMS_BEAMS if side > 110 else ARMS_BEAMS / 2.5)
        phases = np.random.default_rng(speckles).normal(size=(2, 24, 24))
        pupil = np.linspace(-0.5, 0.5, 24)
        aberration = (phases[0] + 0.3j * phases[1]) * (np.hypot(*np.meshgrid(pupil, pupil)) < 0.5) / 21
        flux = np.zeros((len(WAVELENGTHS_NM), side, side))
        for image, nm, at in zip(flux, WAVELENGTHS_NM, np.broadcast_to(star, len(flux)), strict=True):
            beam = nm * 1e-9 / 7.92 * 206265 / 0.01615
            place = (x + 1j * y - at) / beam

            def point(where, place=place):
                return np.exp(-np.minimum(np.abs(place - where) ** 2 / (2 * 0.44**2), 50))

            along, up = (np.exp(2j * np.pi * np.outer(axis, pupil)) for axis in (place[0].real, place[:, 0].imag))
            pattern = 0.5 + 0.5 * np.abs(up @ aberration @ along.T) ** 2
            image += halo * pattern * (1 + np.abs(place) ** 2 / 4) ** -1.7 * (1 - 0.9 * point(0) ** 0.1)
            for stretch in np.exp(0.034 * np.linspace(-0.4, 0.4, 5)) if spots else ():
                image += spots / 5 * sum(point(arm * stretch) for arm in arms)
            image += core * point(0) + (0 if companion is None else 3 * halo * point(companion / beam))
            image *= (1550 / nm) ** 2
        flux += sky + np.random.default_rng(seed).normal(size=flux.shape)
        field = np.broadcast_to(np.hypot(x, y) < side / 2 - 1, flux.shape)
        mjd = cards.get("MJD", frame.mjd)
        cards = {
            "X_GRDST": "XYdiag" if spots else "OFF",
            "X_GRDSEP": round(abs(arms[0])),
            "CUBEMODE": "Chi^2 Fit",
            **cards,
        }
        every = {
            **made.cards,
            **frame.instrument.cards_at(frame, mjd),
            **{key: (value, "") for key, value in cards.items()},
        }
        return replace(
            made,
            flux=(flux * field).astype(np.float32),
            ivar=field.astype(np.float32),
            flags=np.zeros(flux.shape, np.uint8),
            wavelengths_nm=WAVELENGTHS_NM,
            cards={keyword: card for keyword, card in every.items() if card[0] is not None},
            raw_header=fits.Header([card for card in made.raw_header.cards if card.keyword not in cards]),
            extensions={},
            frame=None,
        )

    return cube


@pytest.fixture
def save(tmp_path):
    """`save(cubes)`: their files, F0_cube.fits and so on."""

    def write(cubes, prefix="F"):
        paths = [tmp_path / f"{prefix}{index}_cube.fits" for index in range(len(cubes))]
        for cube, path in zip(cubes, paths, strict=True):
            cube.write(path, "{}")
        return paths

    return write


@pytest.fixture
def contrast(save):
    """`contrast(cubes, step__parameter=value)`: what the recipe makes of them."""

    def run(cubes, **settings):
        chosen = {name.replace("__", "."): value for name, value in settings.items()}
        return charisdrp.run("contrast", save(cubes), settings=chosen).cubes

    return run
