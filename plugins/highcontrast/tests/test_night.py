"""From raw reads to the real VIP and pyKLIP, before and since the sky is mirrored."""

from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from scipy.optimize import curve_fit

import charisdrp
from charisdrp.testing import Companion, Conditions, Observation, Star

SEPARATION, POSITION_ANGLE = 11.0, 50.0  # in the small field of MINI, it passes between the spots
SHARE_OF_A_SPOT = 0.5
SIDEREAL_DAY = 0.99726957
TRANSIT_MJD = 57650.4478
EPOCHS = {"2016": (0, 9.97e-4), "2026": (3400, 1.25e-3)}  # days since then, and the published brightness of a spot
# Per frame: minutes from the transit, the share of the star's light that arrives, and where the star is.
FRAMES = [
    (-20, 1.0, 0.4, -0.7),
    (-12, 0.6, -0.5, 0.2),
    (-4, 1.2, 0.9, 0.5),
    (4, 0.8, 0.0, -1.1),
    (12, 1.1, -0.8, -0.3),
    (20, 0.7, 0.3, 0.6),
]


def observe(folder, mjd, astrogrid="XYdiag", frames=FRAMES):
    for index, (minutes, light, *offset) in enumerate(frames):
        companion = Companion(
            separation_lenslets=SEPARATION, position_angle_deg=POSITION_ANGLE, brightness=SHARE_OF_A_SPOT * 1000 * light
        )
        star = Star(
            brightness=2000 * light,
            offset_lenslets=offset,
            glow=150 + 10 * index,
            companion=companion,
            astrogrid=astrogrid,
        )
        observation = Observation(
            folder,
            scene=star,
            reads=5,
            mjd=mjd + minutes / 1440,
            number_offset=10 * index,
            conditions=Conditions(flicker=0.1),
        )
        yield observation, observation.science


@pytest.fixture(scope="session")
def night(tmp_path_factory):
    """`night(epoch)`: the folder of products, and the companion's true contrast at 1550 nm."""

    @cache
    def reduced(epoch):
        days, spot_contrast = EPOCHS[epoch]
        folder = tmp_path_factory.mktemp("night")
        (*_, last), raw = zip(*observe(folder, TRANSIT_MJD + days * SIDEREAL_DAY), strict=True)
        skies = [last.write_sky(300), last.write_sky(400)]
        cubes = charisdrp.run("science", [*raw, *skies], calibration=last.calibration, output=folder).paths
        charisdrp.run("stack", charisdrp.run("contrast", cubes, output=folder).paths, output=folder)
        return folder, SHARE_OF_A_SPOT * spot_contrast * 4  # the astrogrid's amplitude is 50 nm

    return reduced


def assert_found(image, star):
    """The brightest point of an image with north up and east left is the companion."""

    def gaussian(xy, height, x0, y0, width):
        return height * np.exp(-((xy[0] - x0) ** 2 + (xy[1] - y0) ** 2) / (2 * width**2))

    row, column = np.unravel_index(np.nanargmax(image), image.shape)
    y, x = np.mgrid[row - 1 : row + 2, column - 1 : column + 2].reshape(2, -1)
    _, x0, y0, _ = curve_fit(gaussian, (x, y), image[y, x] / image[row, column], p0=(1, column, row, 1))[0]
    east, north = star[0] - x0, y0 - star[1]
    assert np.hypot(east, north) == pytest.approx(SEPARATION, abs=0.3)
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(POSITION_ANGLE, abs=0.5)


@pytest.mark.filterwarnings("ignore")  # VIP's own
@pytest.mark.parametrize("epoch", EPOCHS)
def test_vip_finds_the_companion_and_its_contrast(night, epoch):
    from vip_hci.fm import cube_inject_companions, normalize_psf
    from vip_hci.psfsub import median_sub

    folder, true_contrast = night(epoch)
    with fits.open(next(folder.glob("*_stack.fits"))) as hdus:
        flux, psf, nm = (hdus[name].data.astype(float) for name in ("FLUX", "PSF", "WAVELENGTH"))
        angles = hdus["FRAMES"].data["ANGLE"].astype(float)
    assert flux.shape == (22, len(FRAMES), 51, 51)
    assert_found(median_sub(flux.mean(axis=0), angles, verbose=False), (25, 25))

    y, x = np.indices((51, 51)) - 25
    aperture = np.abs(x + 1j * y - 1j * SEPARATION * np.exp(1j * np.radians(POSITION_ANGLE))) < 2.2
    ratios = []
    for index in (2, 9, 11, 17, 19):
        unit_psf, star_flux, _ = normalize_psf(psf[index], 3.0, full_output=True, verbose=False)
        truth = true_contrast * (1550 / nm[index]) ** 2  # the simulator's companion has the colour of its spots
        # A companion of the true contrast, planted opposite, must come through as brightly as the real one.
        planted = truth * float(np.ravel(star_flux)[0])
        both = cube_inject_companions(flux[index], unit_psf, angles, planted, [SEPARATION], theta=POSITION_ANGLE + 270)
        image = median_sub(both, angles, verbose=False)
        ratios.append(image[aperture].sum() / image[aperture[::-1, ::-1]].sum())
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)
    assert ratios == pytest.approx([1] * 5, abs=0.15)  # with the noise of one slice


@pytest.mark.filterwarnings("ignore")  # pyKLIP's own
@pytest.mark.parametrize(("epoch", "kind"), [("2016", "contrast"), ("2026", "contrast"), ("2026", "cube")])
def test_pyklip_finds_the_companion(night, epoch, kind, tmp_path):
    from pyklip.instruments.CHARIS import CHARISData
    from pyklip.parallelized import klip_dataset

    files = [str(path).replace("_contrast.", f"_{kind}.") for path in night(epoch)[0].glob("*_contrast.fits")]
    dataset = CHARISData(files, smooth=False)
    if kind == "cube":
        dataset.flipx, dataset.PAs = True, 34.7 - dataset.PAs
    options = {"annuli": 1, "subsections": 1, "movement": 3, "numbasis": [1], "numthreads": 1, "verbose": False}
    klip_dataset(dataset, mode="ADI", outputdir=str(tmp_path), fileprefix="adi", **options)
    image, header = fits.getdata(tmp_path / "adi-KLmodes-all.fits", 1, header=True)
    assert_found(image[0], (header["PSFCENTX"], header["PSFCENTY"]))


def test_first_look_shows_the_companion(night):
    folder, true_contrast = night("2026")
    (look,) = charisdrp.run("adi", folder.glob("*_stack.fits")).outputs
    cards = {keyword: value for keyword, (value, _) in look.cards.items()}
    assert_found(look.images["ADI"], (cards["STAR_X"], cards["STAR_Y"]))
    assert 0.4 < look.images["ADI"].max() / true_contrast < 1
    assert cards["PEAK_SNR"] > 5
    assert cards["PEAK_SEP"] == pytest.approx(SEPARATION * 0.01615, abs=0.015)
    assert cards["PEAK_PA"] == pytest.approx(POSITION_ANGLE, abs=4)


@pytest.mark.filterwarnings("ignore")  # pyKLIP's own
def test_raw_frames_with_the_grid_off_are_centred_on_each_other(tmp_path):
    from pyklip.instruments.CHARIS import CHARISData

    observations, raw = zip(*observe(tmp_path, TRANSIT_MJD, "Off", FRAMES[:3]), strict=True)
    cubes = charisdrp.run("science", raw, calibration=observations[0].calibration, output=tmp_path).paths
    made = charisdrp.run("contrast", cubes, output=tmp_path)
    found = [(cube.cards["CENT_X"][0], cube.cards["CENT_Y"][0]) for cube in made.cubes]
    errors = np.subtract(found, [frame[2:] for frame in FRAMES[:3]]) - 25
    assert np.hypot(*(errors - errors[0]).T).max() < 0.15
    assert np.abs(errors).max() < 1
    assert (CHARISData(list(map(str, made.paths)), smooth=False, update_hdrs=False).centers == 25).all()
