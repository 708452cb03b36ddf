import numpy as np
import pytest
from astropy.io import fits

from charisdrp import Cube
from charisdrp.instruments import CHARIS
from charisdrp.products.astrometry import Pointing, sky_wcs_cards
from charisdrp.simulate.star import Star, StarScene


@pytest.fixture(scope="session")
def star_cube():
    """`star_cube(...)`: a noisy cube of a star at x + iy in each slice, and its true (slices, spots) positions."""

    def make(star=51.3 + 48.6j, *, mode="Broadband", side=101, astrogrid="XYdiag", separation=8.0, resolution=None):
        edges_nm = CHARIS.modes[mode].bin_edges_nm(resolution)
        wavelengths_nm = np.sqrt(edges_nm[1:] * edges_nm[:-1])
        stars = np.broadcast_to(star, wavelengths_nm.shape)
        random = np.random.default_rng(0)
        settings = Star(astrogrid=astrogrid, spot_separation=separation, offset_lenslets=(0, 0))
        scene = StarScene(settings, side / 2, 0.0, random)
        y, x = np.indices((side, side))
        field = np.hypot(x - side // 2, y - side // 2) < side / 2 - 2
        flux = np.array([scene(nm, x - at.real, y - at.imag) for nm, at in zip(wavelengths_nm, stars, strict=True)])
        cube = Cube(
            flux=((flux + random.normal(0, 2, flux.shape)) * field).astype(np.float32),
            ivar=np.full(flux.shape, 0.25, np.float32) * field,
            flags=np.zeros(flux.shape, np.uint8),
            wavelengths_nm=wavelengths_nm,
            cards={
                "ORIGNAME": ("00000007", ""),
                "MJD": (57650.5, ""),
                "PARANG": (0.0, ""),
                "EXPTIME": (60.0, ""),
                **scene.astrogrid_cards(),
                **sky_wcs_cards(Pointing(ra_deg=10.0, dec_deg=5.0), field.shape, 0.0164, -113.0),
            },
            raw_header=fits.Header(),
        )
        return cube, stars[:, None] + np.array([scene.spot_offsets(nm) @ [1, 1j] for nm in wavelengths_nm])

    return make
