"""What a notebook's user sees of products, and does with them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.wcs.utils import proj_plane_pixel_scales
from matplotlib.figure import Figure

import charisdrp
from charisdrp import Cube, ImageFile, InputError


@pytest.fixture(scope="module")
def cube(observation):
    return charisdrp.run("quicklook", observation.science, calibration=observation.calibration).cube


def new_axes():
    return Figure().subplots()


def test_every_repr_is_one_short_line_whatever_the_header_says(cube, ramp, calibration):
    wild = "a\n\x1b[2J" + "x" * 2000
    header = fits.Header({"OBJECT": "x" * 2000})
    frame = replace(cube.frame, path=cube.frame.path.with_name(wild), header=header)
    products = [
        replace(cube, frame=frame, cards={"OBJECT": (wild, ""), **charisdrp.doubt("test", wild)}),
        replace(ramp, frame=frame, history=(wild,)),
        replace(calibration, cards={"CALFNAME": (wild, "")}),
        frame,
        frame.instrument.read(cube.frame),
        calibration.reference,
        ImageFile(suffix=wild, images={wild: ramp.rate}),
    ]
    for product in products:
        assert repr(product).startswith(f"<{type(product).__name__}: ")
        assert len(repr(product)) < 400 and repr(product).isprintable()
    assert "22 x 51 x 51, 1160 to 2369 nm, suspect>" in repr(products[0])


def test_a_written_cube_keeps_its_provenance_and_replaces_nothing_unasked(cube, tmp_path, observation):
    path = tmp_path / "new" / "a.fits"
    cube.write(str(path))
    again = Cube.open(path)
    np.testing.assert_array_equal(again.flux, cube.flux)
    assert json.loads(again.provenance)["inputs"][0]["name"] == observation.science.name
    doubled = replace(again, flux=2 * again.flux)
    with pytest.raises(InputError, match="exists already"):
        doubled.write(path)
    with pytest.raises(charisdrp.CharisdrpError, match="cannot be stored"):
        replace(doubled, extensions={"TEXT": np.array(["a"])}).write(path, overwrite=True)
    np.testing.assert_array_equal(fits.getdata(path, 1), cube.flux)
    doubled.write(path, overwrite=True)
    np.testing.assert_array_equal(fits.getdata(path, 1), 2 * cube.flux)
    assert json.loads(fits.getdata(path, "PROVENANCE").tobytes())["recipe_name"] == "quicklook"


def test_a_recipe_goes_on_from_a_written_ramp_and_calibration(ramp, calibration, tmp_path):
    ramp.write(tmp_path / "a_ramp.fits")
    calibration.write(tmp_path / "calibration.fits")
    stored = charisdrp.run({"steps": ["extract_optimal"]}, tmp_path / "a_ramp.fits", calibration=tmp_path).cube
    np.testing.assert_array_equal(stored.flux, charisdrp.run_step("extract_optimal", ramp, calibration).flux)


def test_the_wcs_of_a_cube_is_the_measured_one_where_there_is_one(cube):
    nominal = replace(cube, cards={keyword: card for keyword, card in cube.cards.items() if keyword[-2:] != "1A"})
    for one, scale_mas in ((cube, 16.15), (nominal, 16.4)):
        np.testing.assert_allclose(proj_plane_pixel_scales(one.wcs.celestial) * 3.6e6, scale_mas)
        wavelengths_m = one.wcs.spectral.pixel_to_world_values(np.arange(len(cube.flux)))
        np.testing.assert_allclose(wavelengths_m * 1e9, cube.wavelengths_nm)
    assert replace(cube, cards={}).wcs.naxis == 3


def test_a_detector_image_has_no_sky_wcs(ramp, cube):
    wcs = replace(ramp, cards=cube.cards).wcs
    assert not wcs.has_celestial
    assert wcs.pixel_to_world(3, 7) == [3 * units.pixel, 7 * units.pixel]


def test_units(cube, ramp, calibration):
    assert cube.unit == ramp.unit == calibration.unit == units.count
    assert replace(cube, cards={"BUNIT": ("mJy", "")}).unit == units.mJy
    assert replace(cube, cards={"BUNIT": ("", "")}).unit == units.dimensionless_unscaled


def test_pictures_show_the_values_and_leave_masked_ones_blank(cube, ramp, calibration):
    titled = replace(cube, cards={"OBJECT": (r"$\bad$", "")})
    for axes, values, ivar in [
        (titled.plot(cube.wavelengths_nm[5] + 1, axes=new_axes()), cube.flux[5], cube.ivar[5]),
        (ramp.plot(axes=new_axes()), ramp.rate, ramp.ivar),
    ]:
        axes.figure.draw_without_rendering()
        shown = axes.images[0].get_array()
        np.testing.assert_array_equal(shown.mask, ivar == 0)
        np.testing.assert_allclose(shown.compressed(), values[ivar > 0])
    assert replace(cube, ivar=0 * cube.ivar).plot(axes=new_axes()).images[0].get_array().mask.all()
    arrows = replace(calibration, alignment=np.array([[1.5, 0, 0], [-2, 0, 0]])).plot(axes=new_axes()).collections[0]
    assert (set(arrows.U), set(arrows.V)) == ({1.5}, {-2})
