"""The recipe on cubes of the simulated ring."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from charisdrp_polarimetry import Stokes
from charisdrp_polarimetry.parameters import PUBLISHED
from charisdrp_polarimetry.simulate import CYCLE, Disk

import charisdrp
from charisdrp import CharisdrpError, Cube, LensletGrid
from charisdrp.testing import MINI

from .scenes import WAVELENGTHS_NM, compare, write_cubes

DISK = Disk()


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    return write_cubes(tmp_path_factory.mktemp("cubes"), DISK)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stokes")
    (path,) = charisdrp.run("stokes", write_cubes(folder, DISK, CYCLE * 2), output=folder).paths
    return path


def stokes_of(paths, **options):
    (stokes,) = charisdrp.run("stokes", paths, **options).outputs
    return stokes


def changed(path, folder, change):
    change(Cube.open(path)).write(folder / path.name, "{}")
    return folder / path.name


def assert_is_the_ring(stokes, disk, scale=1):
    result = compare(stokes, disk)
    np.testing.assert_allclose(result.intensity, scale, rtol=0.05)
    np.testing.assert_allclose(result.angle_deg, 0, atol=1)
    assert 0.9 < result.pull_rms < 1.15


def assert_has_the_separation(stokes, scale):
    separation = 2 * (scale * (31.758 + 16.542j) + 0.1 - 0.08j + (0.1 + 0.05j) * np.log(WAVELENGTHS_NM / 1630))
    np.testing.assert_allclose(stokes.slices["BEAM_DX"] + 1j * stokes.slices["BEAM_DY"], separation, atol=0.04)


def test_the_file_holds_the_ring_with_north_up(written):
    assert written.name == "ring00_stokes.fits"
    assert_is_the_ring(Stokes.open(written), DISK)
    with fits.open(written) as hdus:
        hdus.verify("exception")
        assert (hdus[0].header["NCYCLES"], hdus[0].header["VERDICT"]) == (2, "good")
        for name in ("I", "Q", "U", "QPHI", "UPHI", "PI"):
            assert (hdus[name].header["BUNIT"], hdus[f"{name}_VAR"].header["BUNIT"]) == ("count", "count2")
            assert np.isfinite(hdus[name].data).all()
            assert (hdus[f"{name}_VAR"].data > 0).all()
        wcs = WCS(hdus["QPHI"].header)
    (star, other), wavelengths = wcs.pixel_to_world([25, 15], [25, 35], [0, 4])
    assert star.position_angle(other).deg == pytest.approx(45, abs=0.01)
    assert star.separation(other).arcsec == pytest.approx(0.01615 * 200**0.5, rel=1e-4)
    np.testing.assert_allclose(wavelengths.to_value("nm"), WAVELENGTHS_NM[[0, 4]])


def test_the_beams_and_the_frames_are_measured(written):
    stokes = Stokes.open(written)
    assert_has_the_separation(stokes, scale=1 / 4)
    np.testing.assert_allclose(stokes.slices["BEAM_RATIO"], 0.98 / 1.02, rtol=0.015)
    transparency = 1 + 0.1 * np.sin(2.4 * np.arange(8))
    np.testing.assert_allclose(stokes.frames["BRIGHTNESS"], transparency / transparency.mean(), rtol=0.02)
    np.testing.assert_allclose(stokes.slices["CHI2"], 1, atol=0.25)


def test_the_sky_and_the_flat_are_taken_out_of_the_intensity(tmp_path, caplog):
    disk = Disk(glow=1000)
    paths = write_cubes(tmp_path, disk)
    bare, flattened, clean = (stokes_of(each) for each in (paths[:4], [*paths[:4], paths[5]], paths))
    assert "no 'PDI flat' cube" in caplog.text
    assert "no sky cube" in caplog.text
    far = np.isfinite(clean.fitted["I_VAR"][-1]) & (np.hypot(*np.indices((51, 51)) - 25) > 12)
    assert np.median(bare.fitted["I"][-1][far]) > 950
    assert abs(np.median(clean.fitted["I"][-1][far])) < 15
    assert flattened.fitted["I"][-1][far].std() < 0.7 * bare.fitted["I"][-1][far].std()


def test_a_lamp_that_was_off_flattens_nothing(cubes, tmp_path, caplog):
    dark = changed(cubes[5], tmp_path, lambda cube: replace(cube, flux=cube.flux / 1000))
    stokes = stokes_of([*cubes[:5], dark])
    assert "too faint to flatten 5 slices" in caplog.text
    assert stokes.cards["NFLATS"][0] == 0
    np.testing.assert_allclose(compare(stokes, DISK).intensity, 1, rtol=0.05)


def test_behind_the_beam_switcher_the_mirror_and_the_sign_are_undone(tmp_path, caplog):
    disk = Disk(mjd=61200)
    assert_is_the_ring(stokes_of(write_cubes(tmp_path, disk)), disk)
    assert "sign of U" in caplog.text


def test_an_occulted_star_is_found_by_its_spots(tmp_path):
    disk = Disk(instrument=replace(MINI, grid=LensletGrid((201, 201))), occulted=True)
    stokes = stokes_of(write_cubes(tmp_path, disk))
    assert stokes.cards["CENTMETH"][0] == "spots"
    assert_is_the_ring(stokes, disk)
    assert compare(stokes, disk).ring_pull_rms < 1.15
    assert_has_the_separation(stokes, scale=1)


def test_the_star_keeps_its_own_polarisation_alone_and_it_can_be_removed(tmp_path):
    polarisation = 0.02, -0.01
    disk = Disk(ring_brightness=0, star_polarisation=polarisation)
    (path,) = charisdrp.run("stokes", write_cubes(tmp_path, disk), output=tmp_path / "first").paths
    (path,) = charisdrp.run({"steps": ["remove_star_polarisation"]}, path, output=tmp_path / "second").paths
    stokes = Stokes.open(path)
    assert (path.name, stokes.cards["STARPOL"][0]) == ("ring00_stokes.fits", True)
    for name, share in zip("QU", polarisation, strict=True):
        np.testing.assert_allclose(stokes.slices[f"STAR_{name}"], share, atol=0.002)  # the mirror's own is 0.009
        assert abs(stokes.fitted[name].sum() / stokes.fitted["I"].sum()) < 0.001


def test_a_cloud_is_weighted_down_and_a_blank_frame_costs_its_cycle(tmp_path, caplog):
    paths = write_cubes(tmp_path, DISK, CYCLE * 2)
    changed(paths[1], tmp_path, lambda cube: replace(cube, flux=cube.flux / 3, ivar=cube.ivar * 9))
    changed(paths[6], tmp_path, lambda cube: replace(cube, flux=Cube.open(paths[8]).flux))
    stokes = stokes_of(paths[:8])
    assert stokes.frames["CYCLE"].tolist() == [1] * 4 + [0] * 4
    assert "ring06 left out: the frame does not show the star" in caplog.text
    assert_is_the_ring(stokes, DISK, scale=1 - 2 / 3 / 4)


def test_a_target_whose_only_cycle_has_a_blank_frame_is_passed_over(cubes, tmp_path, caplog):
    blank = changed(cubes[3], tmp_path, lambda cube: replace(cube, flux=Cube.open(cubes[4]).flux))
    assert not charisdrp.run("stokes", [*cubes[:3], blank]).outputs
    assert "Ring has no cycle whose frames all show the star" in caplog.text


def test_frames_with_nothing_to_register_on_are_suspect(tmp_path):
    stokes = stokes_of(write_cubes(tmp_path, Disk(ring_brightness=0, star_brightness=0))[:4])
    assert {"DOUBT REGISTER", "DOUBT BEAMS"} <= stokes.cards.keys()


def test_masked_lenslets_have_no_say(cubes, tmp_path):
    masked = np.random.default_rng(0).random((51, 51)) < 0.02
    masked[21, 17] = True  # on the star

    def spoil(cube):
        return replace(cube, flux=np.where(masked, 1e6, cube.flux), ivar=cube.ivar * ~masked)

    result = compare(stokes_of([changed(path, tmp_path, spoil) for path in cubes]), DISK)
    np.testing.assert_allclose(result.intensity, 1, rtol=0.05)
    assert result.pull_rms < 1.3


def test_corrections_supply_the_angles(tmp_path, caplog):
    paths = write_cubes(tmp_path, DISK, cards={"RET-ANG1": None})[:4]
    assert not charisdrp.run("stokes", paths).outputs
    assert "ring02, ring03 left out: the header gives no RET-ANG1" in caplog.text
    assert "Ring in Broadband has no whole cycle" in caplog.text
    corrections = {f"ring{index:02}": {"header": {"RET-ANG1": angle}} for index, angle in enumerate(CYCLE)}
    assert_is_the_ring(stokes_of(paths, corrections=corrections), DISK)


def test_targets_and_modes_stay_apart_and_what_the_parameters_do_not_cover_is_suspect(cubes, tmp_path):
    in_h = write_cubes(tmp_path, DISK, prefix="h", cards={"FILTER01": "H"})[:4]
    early = write_cubes(tmp_path, Disk(mjd=59000), prefix="early", cards={"OBJECT": "Early"})[:4]
    ring, h, old = charisdrp.run("stokes", [*cubes[:4], *in_h, *early]).outputs
    assert [each.cards["NCYCLES"][0] for each in (ring, h, old)] == [1, 1, 1]
    assert "DOUBT POLMODEL" not in ring.cards
    assert "for Broadband, not for H" in h.cards["DOUBT POLMODEL"][0]
    assert "start at MJD 59761" in old.cards["DOUBT POLMODEL"][0]


def test_a_rotator_that_turns_the_polarisation_circular_is_suspect(tmp_path):
    paths = write_cubes(tmp_path, DISK, cards={"D_IMRANG": 45.0})[:4]
    assert "reaches the prism" in stokes_of(paths).cards["DOUBT EFFICIENCY"][0]


def test_the_users_parameters_and_star_are_taken(cubes, tmp_path):
    (tmp_path / "mine.toml").write_text(PUBLISHED.read_text().replace("beam_sign = 1", "beam_sign = -1"))
    star = [17.38, 20.63]
    settings = {"solve_stokes.parameters": tmp_path / "mine.toml", "register_beams.star_lenslets": star}
    stokes = stokes_of(cubes, settings=settings)
    assert stokes.cards["CENTMETH"][0] == "given"
    assert [stokes.frames["STAR_X"][0], stokes.frames["STAR_Y"][0]] == pytest.approx(star)
    np.testing.assert_allclose(compare(stokes, DISK).intensity, 1, rtol=0.05)
    np.testing.assert_allclose(abs(compare(stokes, DISK).angle_deg), 90, atol=2)


def test_cubes_that_have_only_their_raw_header_will_do(cubes, tmp_path):
    paths = [changed(path, tmp_path, lambda cube: replace(cube, cards={})) for path in cubes[:4]]
    assert_is_the_ring(stokes_of(paths), DISK)


def test_the_doubts_of_a_cube_pass_on(cubes, tmp_path):
    doubted = changed(
        cubes[2], tmp_path, lambda cube: replace(cube, cards={**cube.cards, **charisdrp.doubt("x", "why")})
    )
    assert stokes_of([*cubes[:2], doubted, cubes[3]]).cards["DOUBT X"][0] == "ring02: why"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda cube: replace(cube, wavelengths_nm=cube.wavelengths_nm + 5), "other slices"),
        (lambda cube: replace(cube, cards={**cube.cards, "CENTRED": (True, "")}), "has been centred"),
        (lambda cube: replace(cube, extensions={"WAVELENGTH": cube.flux}), "wavelengths of their own"),
        (lambda cube: replace(cube, cards={**cube.cards, "CUBEMODE": ("Aperture", "")}), "another way"),
        (lambda cube: replace(cube, cards={**cube.cards, "SKYFILE": ("sky.fits", "")}), "sky subtracted already"),
    ],
)
def test_a_cube_that_does_not_fit_is_refused_by_name(cubes, tmp_path, change, words):
    with pytest.raises(CharisdrpError, match=f"ring03_cube.fits.*{words}"):
        charisdrp.run("stokes", [*cubes[:3], changed(cubes[3], tmp_path, change), cubes[4]])


def test_ordinary_cubes_and_copies_are_refused(cubes, tmp_path):
    with pytest.raises(CharisdrpError, match="Wollaston"):
        charisdrp.run("stokes", write_cubes(tmp_path, DISK, [0], prefix="plain", cards={"X_CHAWOL": "OUT"}))
    with pytest.raises(CharisdrpError, match="count twice"):
        charisdrp.run("stokes", [*cubes, shutil.copy(cubes[0], tmp_path)])


def test_a_file_survives_being_opened_and_written_with_any_text(written, tmp_path):
    stokes = Stokes.open(written)
    reason = charisdrp.doubt("long", "a long reason " * 12 + "ends")
    names = np.char.add("étoile ", stokes.frames["NAME"])
    replace(stokes, cards={**stokes.cards, **reason}, frames={**stokes.frames, "NAME": names}).write(
        tmp_path / "a.fits"
    )
    again = Stokes.open(tmp_path / "a.fits")
    assert again.cards == {**stokes.cards, **reason, "VERDICT": ("suspect", stokes.cards["VERDICT"][1])}
    assert again.frames["NAME"][0] == r"\xe9toile ring00"
    np.testing.assert_array_equal(again.images()["UPHI_VAR"], stokes.images()["UPHI_VAR"])


def test_a_file_that_is_cut_short_is_named(written, tmp_path):
    (tmp_path / "cut.fits").write_bytes(written.read_bytes()[:100_000])
    with pytest.raises(CharisdrpError, match=r"cut\.fits.*whole Stokes"):
        Stokes.open(tmp_path / "cut.fits")
