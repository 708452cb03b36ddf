"""Raw files of SPHERE with known truth: on a small copy of the instrument, or on the real reference data."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits
from charisdrp_sphere.hexagons import HexagonalGrid
from charisdrp_sphere.instrument import BACKGROUND_TEMPLATE, SCALING_MASK, SPHERE

from charisdrp import hookimpl
from charisdrp.testing import Conditions, Electronics, Observation, Star

SMALL = replace(
    SPHERE,
    name="HEXMINI",
    aliases=("SPHERE",),
    detector=replace(SPHERE.detector, shape=(512, 512)),
    grid=HexagonalGrid((45, 45)),
    reference_source=None,
)
FIELD_RADIUS_PITCHES = 13
CARDS = {
    "OBJECT": "HD 1160",
    "DATE-OBS": "2019-09-20T04:30:00.000",
    "ESO SEQ ARM": "IFS",
    "ESO INS2 COMB IFS": "OBS_H",
    "ESO DPR TYPE": "OBJECT",
    "ESO DET SEQ1 DIT": 16.0,
    "ESO INS4 DROT2 MODE": "ELEV",
    "ESO INS4 DROT2 RA": 1556.886,
    "ESO INS4 DROT2 DEC": 41506.55,
}


@hookimpl
def charisdrp_instruments():
    return [SMALL]


def header(instrument=SMALL, **changes):
    """Underscores in a keyword stand for spaces, and None leaves a card out."""
    cards = {"INSTRUME": instrument.name, **CARDS, **{key.replace("_", " "): value for key, value in changes.items()}}
    return fits.Header(
        [(f"HIERARCH {key}" if " " in key else key, value) for key, value in cards.items() if value is not None]
    )


def write_raw(path, images, instrument=SMALL, **changes):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    fits.PrimaryHDU(np.asarray(images, np.float32), header(instrument, **changes)).writeto(path, overwrite=True)
    return Path(path)


def write_frames(observation, name, light=None, *, frames=1, draw=0, **changes):
    images = [observation.image(light, draw=draw + index) for index in range(frames)]
    changes = {"ESO_INS2_COMB_IFS": {"YJ": "OBS_YJ", "YH": "OBS_H"}[observation.mode], **changes}
    path = Path(observation.folder) / "raw" / f"{name}.fits"
    return write_raw(path, images[0] if frames == 1 else images, observation.instrument, **changes)


def write_lasers(observation):
    return write_frames(observation, "lasers", observation.laser_light(), draw=100, ESO_DPR_TYPE="WAVE,LAMP")


def observe(folder, mode, instrument, reference_root):
    return Observation(
        folder,
        mode,
        instrument=instrument,
        reference_root=reference_root,
        scene=Star(brightness=20_000),
        conditions=Conditions(flexure_px=(0.1, 0)),
        electronics=Electronics(read_noise_counts=6),
    )


def observe_small(folder):
    """The analytic PSFlets on a lattice turned like SPHERE's, whose spectra lie 5 pixels apart."""
    reference = Observation(folder, "YH", instrument=SMALL).reference
    lasers_nm = np.array(reference.mode.laser_wavelengths_nm)
    table = np.zeros((len(lasers_nm), 21))
    table[:, [0, 11]] = np.column_stack([lasers_nm, 256 + 60 * np.log(lasers_nm / 1250)])
    table[:, [1, 2, 5, 12, 15]] = 255.3, 2.9, -15.3, 15.3, 2.9
    np.savetxt(reference.mode_folder / "lamsol.dat", table)
    u, v = SMALL.grid.coordinates()
    flat = np.where(np.hypot(u, v) < FIELD_RADIUS_PITCHES, np.random.default_rng(0).normal(1, 0.02, u.shape), u > 0)
    fits.writeto(reference.mode_folder / "lensletflat.fits", flat, overwrite=True)
    write_background_files(reference.instrument_folder, SMALL.detector.shape)
    return observe(folder, "YH", SMALL, reference.root)


def observe_real(folder, mode, real_root):
    """Only the files of the mode are real. Mask, pixel flat and background components are made up."""
    shutil.copytree(
        Path(real_root) / "SPHERE" / mode, Path(folder) / "real/SPHERE" / mode, copy_function=shutil.copyfile
    )
    observation = observe(folder, mode, SPHERE, Path(folder) / "real")
    write_background_files(observation.reference.instrument_folder, SPHERE.detector.shape)
    return observation


def observe_real_on_small(folder, mode, real_root):
    """The small copy with the real PSFlets of all regions, and the middle of the real lattice and lenslet flat."""
    mode_folder = Path(folder) / "real" / SMALL.name / mode
    shutil.copytree(Path(real_root) / "SPHERE" / mode, mode_folder, copy_function=shutil.copyfile)
    table = np.loadtxt(mode_folder / "lamsol.dat")
    table[:, [1, 11]] -= (SPHERE.detector.shape[0] - SMALL.detector.shape[0]) / 2
    np.savetxt(mode_folder / "lamsol.dat", table)
    cut = (SPHERE.grid.shape[0] - SMALL.grid.shape[0]) // 2  # even, so the shifted rows stay the same
    flat = fits.getdata(mode_folder / "lensletflat.fits")[cut:-cut, cut:-cut]
    flat = flat * (np.hypot(*SMALL.grid.coordinates()) < FIELD_RADIUS_PITCHES)
    fits.writeto(mode_folder / "lensletflat.fits", flat, overwrite=True)
    observation = observe(folder, mode, SMALL, Path(folder) / "real")
    write_background_files(observation.reference.instrument_folder, SMALL.detector.shape)
    return observation


def background_components(shape):
    down, across = np.indices(shape, dtype=np.float32) / shape[0]
    return np.array([np.ones_like(down), 1 + np.sin(5 * down), down * across])


def write_background_files(folder, shape):
    """The mask holds the top and bottom rows, which no spectrum reaches."""
    mask = np.ones(shape, np.uint8)
    mask[14:-14] = 0
    fits.writeto(folder / SCALING_MASK, mask)
    fits.writeto(folder / BACKGROUND_TEMPLATE, background_components(shape))
