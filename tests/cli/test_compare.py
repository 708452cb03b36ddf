"""`charisdrp compare` on cubes made in NumPy, whose ratio, level, offset and noise are known."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from charisdrp.algorithms.agreement import measure_agreement
from charisdrp.cli import invoke

SIDE = 101
RATIOS, LEVELS = np.array([0.5, 1.0, 1.25, 40.0]), np.array([0.0, 5.0, -3.0, 100.0])


def scene(offset=0j):
    """A halo with speckles in closed form, moved by x + iy."""
    random = np.random.default_rng(0)
    rows, columns = np.indices((SIDE, SIDE)) - SIDE // 2
    place = columns + 1j * rows - offset
    speckles = random.normal(0, 8, 40) + 1j * random.normal(0, 8, 40)
    image = 300 * np.exp(-(np.abs(place) ** 2) / 400)
    image += sum(2000 * np.exp(-(np.abs(place - each) ** 2) / 4) for each in speckles)
    return np.array([image] * len(RATIOS))


def noisy(flux, sigma, stated, seed):
    inside = np.hypot(*np.indices((SIDE, SIDE)) - SIDE // 2) < 49
    flux = flux + sigma * np.random.default_rng(seed).standard_normal(flux.shape)
    return (flux * inside).astype(np.float32), (np.ones(flux.shape) * inside / stated**2).astype(np.float32)


def write(name, flux, ivar, first_nm=1500.0, step=0.03, **cards):
    """As charis-dep lays a cube out."""
    header = fits.Header({"LAM_MIN": first_nm, "DLOGLAM": step, "NLAM": len(flux), "EXPTIME": 60.0, **cards})
    fits.HDUList([fits.PrimaryHDU(header=header), fits.ImageHDU(flux), fits.ImageHDU(ivar)]).writeto(name)
    return name


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("offset", [0j, 0.3 - 0.15j, -4 + 2.5j])
def test_known_ratios_levels_offsets_and_noise_come_back(offset):
    ratios, levels = RATIOS[:, None, None], LEVELS[:, None, None]
    a = noisy(ratios * scene(offset) + levels, 2 * ratios, 2 * ratios, seed=1)
    b = noisy(scene(), 3, 6, seed=2)
    for (flux, ivar), place in ((a, np.s_[:, 48, 52]), (b, np.s_[:, 55, 45])):
        flux[place], ivar[place] = 1e9, 0
    got = measure_agreement(*a, *b)
    np.testing.assert_allclose(got.ratio, RATIOS, rtol=0.01)
    np.testing.assert_allclose(got.level / RATIOS, LEVELS / RATIOS, atol=0.3)
    np.testing.assert_allclose(got.offset_lenslets, offset, atol=0.02)
    np.testing.assert_allclose(got.noise, [2 * RATIOS, 3 * RATIOS], rtol=0.1)
    np.testing.assert_allclose(got.noise_over_stated, [[1] * 4, [0.5] * 4], rtol=0.1)


def test_errors_of_single_lenslets_show_as_scatter():
    gains = np.random.default_rng(3).normal(1, 0.05, scene().shape)
    got = measure_agreement(*noisy(scene() * gains, 1, 1, seed=1), *noisy(scene(), 1, 1, seed=2))
    assert got.scatter.mean() == pytest.approx(0.05, rel=0.1)


def test_slices_without_light_or_weight_give_no_figure():
    a, b = noisy(scene(), 1, 1, seed=1), noisy(scene(), 1, 1, seed=2)
    a[0][0], b[0][0] = noisy(0 * scene(), 1, 1, seed=3)[0][:2]
    a[1][1] = 0
    got = measure_agreement(*a, *b)
    assert np.isnan([*got.offset_lenslets[:2], *got.ratio[:2], *got.noise[:, 1]]).all()
    np.testing.assert_allclose(got.ratio[2:], 1, rtol=0.01)


def test_the_command_prints_slices_and_cards_and_draws(capsys):
    a = write("$a^$.fits", *noisy(2 * scene(1j), 2, 2, seed=1), OBJECT="HD 1", CRPIX1=101, GAIN=2, MINE=1)
    b = write("b.fits", *noisy(scene(), 1, 1, seed=2), OBJECT="HD 1", CRPIX1=100, GAIN=2.0, THEIRS=1)
    assert invoke(["compare", a, b, "--output", "plots"]) == 0
    printed = capsys.readouterr()
    rows = {words[0]: words[1:] for words in map(str.split, printed.out.splitlines()) if words}
    for row in ("1500.0", "1641.3", "median"):
        np.testing.assert_allclose(np.array(rows[row], float), [2, 0, 0, 0, 1, 2, 2, 1, 1], atol=0.2)
    assert rows["CRPIX1"] == ["101", "100"]
    assert not {"OBJECT", "GAIN"} & set(rows)
    assert "Only in A: MINE\n\nOnly in B: THEIRS\n" in printed.out
    assert printed.err == ""
    assert Path("plots/$a^$_comparison.png").read_bytes().startswith(b"\x89PNG")


def test_other_slices_and_another_exposure_are_warned_of(capsys):
    flux, ivar = noisy(scene() * RATIOS[:, None, None], 1, 1, seed=1)
    a = write("a.fits", *noisy(scene(), 1, 1, seed=2), MJD=57650.0)
    b = write("b.fits", flux, ivar, first_nm=1550.0, MJD=57650.1)
    assert invoke(["compare", a, b, "--output", "both.svg"]) == 0
    printed = capsys.readouterr()
    ratios = [float(line.split()[1]) for line in printed.out.splitlines() if line[:1].isdigit()]
    np.testing.assert_allclose(ratios, 1 / RATIOS[:3], rtol=0.01)
    assert all(text in printed.err for text in ("up to 4.6 nm", "1 slices of A", "not of one exposure"))
    assert "<svg" in Path("both.svg").read_text()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda flux, ivar: (flux[:, :50], ivar[:, :50]), "has (50, 101) lenslets"),
        (lambda flux, ivar: (flux, ivar, 2100.0), "no wavelength in common"),
        (lambda flux, ivar: (flux, 0 * ivar), "no light in lenslets that both measure"),
    ],
)
def test_cubes_that_cannot_be_compared_are_refused(change, cause, capsys):
    cube = noisy(scene(), 1, 1, seed=1)
    assert invoke(["compare", write("a.fits", *cube), write("b.fits", *change(*cube))]) == 1
    error = capsys.readouterr().err
    assert "b.fits" in error
    assert cause in error
