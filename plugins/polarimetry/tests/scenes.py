"""Two-beam cubes made straight from the simulator's scenes, and the comparison with its ring."""

from types import SimpleNamespace

import numpy as np
from astropy.io import fits
from charisdrp_polarimetry.simulate import CYCLE

from charisdrp import Cube

WAVELENGTHS_NM = np.geomspace(1200, 2300, 5)


def write_cube(path, disk, mjd, scene, cards):
    """With photon noise and read noise."""
    instrument = disk.instrument
    values = {"INSTRUME": instrument.name, "FILTER01": "Broadband", "EXPTIME": 10.0, "MJD": mjd - 5 / 86400, **cards}
    header = fits.Header({keyword: value for keyword, value in values.items() if value is not None})
    light = np.array([scene(each_nm, *instrument.grid.coordinates()) for each_nm in WAVELENGTHS_NM])
    variance = 9 + light / 20
    random = np.random.default_rng([disk.seed, round(mjd * 86400)])
    astrogrid = {keyword: (header[keyword], "") for keyword in ("X_GRDST", "X_GRDSEP")}
    Cube(
        flux=random.normal(light, np.sqrt(variance)).astype(np.float32),
        ivar=(1 / variance).astype(np.float32),
        flags=np.zeros(light.shape, np.uint8),
        wavelengths_nm=WAVELENGTHS_NM,
        cards={**astrogrid, **instrument.cards_at(instrument.describe(path, header), mjd)},
        raw_header=header,
    ).write(path, "{}")
    return path


def write_cubes(folder, disk, plates_deg=CYCLE, *, prefix="ring", cards=None):
    """The science cubes, the sky cube and the lamp cube."""
    folder.mkdir(exist_ok=True)
    frames = {f"{prefix}{index:02}": disk.exposure(index, plate_deg) for index, plate_deg in enumerate(plates_deg)}
    frames |= {f"{prefix}_sky": disk.sky(), f"{prefix}_lamp": disk.lamp()}
    return [
        write_cube(folder / f"{name}_cube.fits", disk, mjd, scene, {**own, **(cards or {})})
        for name, (mjd, scene, own) in frames.items()
    ]


def compare(stokes, disk):
    """By slice, in the ring's brighter half: PI, Qphi and a pixel's noise over the truth, and the angle's error.

    And the rms of Uphi over its stated noise, everywhere and in the ring.
    """
    images = stokes.images()
    north, west = np.indices(images["I"].shape[1:]) - len(images["I"][0]) // 2
    _, q, u = np.stack([disk.ring(each_nm, -west, north) for each_nm in stokes.slices["WAVELENGTH"]], axis=1)
    truth, measured = q + 1j * u, np.isfinite(images["UPHI_VAR"])
    ring = measured & (abs(truth) > abs(truth).max(axis=(1, 2), keepdims=True) / 2)
    pulls = images["UPHI"] / np.sqrt(images["UPHI_VAR"])

    def share(image):
        return image.sum(axis=(1, 2), where=ring) / abs(truth).sum(axis=(1, 2), where=ring)

    return SimpleNamespace(
        intensity=share(images["PI"]),
        angle_deg=np.angle(((images["Q"] + 1j * images["U"]) * truth.conj()).sum(axis=(1, 2), where=ring), deg=True)
        / 2,
        azimuthal=share(images["QPHI"]),
        noise=share(np.sqrt(images["QPHI_VAR"])),
        pull_rms=np.sqrt(np.mean(pulls[measured] ** 2)),
        ring_pull_rms=np.sqrt(np.mean(pulls[ring] ** 2)),
    )
