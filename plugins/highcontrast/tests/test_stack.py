import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.units import Unit

import charisdrp
from charisdrp import InputError, doubt

MINUTE = 1 / 1440


@pytest.fixture
def stack(save, tmp_path):
    def run(cubes, **settings):
        chosen = {f"stack_cubes.{name}": value for name, value in settings.items()}
        (path,) = charisdrp.run("stack", save(cubes), output=tmp_path / "out", settings=chosen, overwrite=True).paths
        with fits.open(path, memmap=False) as hdus:
            return {hdu.name: hdu.header if hdu.data is None else hdu.data for hdu in hdus}

    return run


def test_file_holds_the_contrast_cubes_in_the_order_of_time(draw, save, template, tmp_path):
    start = template[1].mjd
    cubes = [draw(0.3 * step, spots=1000, seed=step, MJD=start + step * MINUTE, OBJECT="ß Pic'") for step in (2, 0, 1)]
    made = charisdrp.run("contrast", save(cubes), output=tmp_path)
    for inputs, folder in ((made.paths, "a"), (save(cubes), "b")):
        (path,) = charisdrp.run("stack", inputs, output=tmp_path / folder).paths
        assert path.name == "F0_stack.fits"
        with fits.open(path) as hdus:
            for name in ("flux", "ivar"):
                expected = np.stack([getattr(made.cubes[index], name) for index in (1, 2, 0)], axis=1)
                np.testing.assert_array_equal(hdus[name].data, expected)
            frames = hdus["FRAMES"].data
            assert [name[:2] for name in frames["FILE"]] == ["F1", "F2", "F0"]
            np.testing.assert_allclose(frames["CENTRE_X"], [30, 30.3, 30.6], atol=0.05)
            np.testing.assert_allclose(
                frames["ANGLE"], [cubes[index].cards["PARANG"][0] + 113.5 for index in (1, 2, 0)]
            )
            np.testing.assert_allclose(hdus["WAVELENGTH"].data, cubes[0].wavelengths_nm)
            assert hdus["PSF"].data[:, 10, 10] == pytest.approx(1)
            assert all(Unit(hdu.header["BUNIT"]) is not None for hdu in hdus[1:] if hdu.is_image)
            assert len(json.loads(hdus["PROVENANCE"].data.tobytes())["inputs"]) == 3
    with pytest.raises(InputError, match=r"F0_contrast.*among the cubes already"):
        charisdrp.run("stack", [*save(cubes), *made.paths])
    if shutil.which("fitsverify"):
        assert " 0 error(s)" in subprocess.run(["fitsverify", path], capture_output=True, text=True).stdout


def test_angles_do_not_jump_by_a_turn(draw, stack):
    def turned(up_deg):
        cos, sin = np.cos(np.radians(up_deg)) * 4.5e-6, np.sin(np.radians(up_deg)) * 4.5e-6
        return draw(spots=1000, CD1_1A=-cos, CD1_2A=sin, CD2_1A=sin, CD2_2A=cos)

    np.testing.assert_allclose(stack([turned(350), turned(359), turned(8)])["FRAMES"]["ANGLE"], [350, 359, 368])


def test_a_cube_of_an_earlier_release_gets_its_angle_from_the_raw_header(draw, stack):
    cube = draw(spots=1000)
    old = replace(cube, cards={key: card for key, card in cube.cards.items() if not key.endswith("A") or key == "RA"})
    assert stack([old])["FRAMES"]["ANGLE"][0] == pytest.approx(cube.cards["PARANG"][0] + 113.5, abs=0.01)


def test_selection_names_what_it_leaves_out(draw, stack, caplog):
    good = draw(spots=1000)
    suspect = replace(good, cards={**good.cards, **doubt("test", "a fault")})
    cubes = [good, draw(spots=500, halo=4000), suspect, draw(), draw(halo=0), good]
    everything = stack(cubes)
    assert everything["FLUX"].shape == (4, 4, 61, 61)
    assert everything["PRIMARY"]["VERDICT"] == "suspect"
    assert dict(everything["LEFT_OUT"].tolist()) == {
        "F4_cube.fits": "it is not centred",
        "F3_cube.fits": "it is not in contrast",
    }
    chosen = stack(cubes, min_grade=0.5, keep_suspect=False)
    assert chosen["FRAMES"]["FILE"].tolist() == ["F0_cube.fits", "F5_cube.fits"]
    assert chosen["PRIMARY"]["VERDICT"] == "good"
    assert "left out of the stack, since its grade is below" in caplog.text
    with pytest.raises(InputError, match="nothing is left"):
        stack([suspect], keep_suspect=False)


def test_a_night_with_the_grid_off_is_stacked_in_counts_and_says_so(draw, stack):
    made = stack([draw(), draw(1.2j, seed=1)])
    assert [made["PRIMARY"][keyword] for keyword in ("CONTRAST", "CENTRED", "PSF_SRC")] == [False, True, "model"]
    assert np.isnan(made["FRAMES"]["GRADE"]).all()


def test_other_modes_and_slices_are_refused_by_name(draw, stack):
    cube = draw(spots=1000)
    for other, cause in [
        (draw(FILTNAME="H"), "another mode"),
        (replace(cube, wavelengths_nm=cube.wavelengths_nm + 5), "other slices"),
    ]:
        with pytest.raises(InputError, match=f"F1_cube.fits: cannot be stacked with F0_cube.fits.*{cause}"):
            stack([cube, other])


def test_too_short_a_sequence_gets_no_first_look_and_a_cut_stack_an_error(draw, stack, tmp_path, caplog):
    stack([draw(spots=1000)] * 3)
    path = tmp_path / "out" / "F0_stack.fits"
    assert not charisdrp.run("adi", [path], output=tmp_path).paths
    assert "the field turned by only 0.0 degrees" in caplog.text
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match=r"F0_stack.fits: is not a whole stack"):
        charisdrp.run("adi", [path])
