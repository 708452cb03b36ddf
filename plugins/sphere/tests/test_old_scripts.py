"""The calls with which pipelines built on charis-dep reduce SPHERE's frames."""

import charisdrp_sphere
import pytest
from astropy.io import fits

from charisdrp import Cube, InputError
from charisdrp import compat as charis
from charisdrp.testing import compare_with_truth

from . import simulation


def test_instrument_has_the_attributes_that_scripts_read():
    instrument = charis.instruments.SPHERE("YJ")
    assert (instrument.resolution, instrument.wavelength_range[0].value) == (55, 940)
    assert instrument.calibration_wavelength.value.tolist() == [987.72, 1123.71, 1309.37]


def test_getcube_extracts_one_frame_and_resamples_it(small, tmp_path, monkeypatch):
    monkeypatch.setattr(charisdrp_sphere, "SPHERE", simulation.SMALL)
    lasers, star = simulation.write_lasers(small), simulation.write_frames(small, "old", small.light + 30, frames=2)
    header, root = fits.getheader(lasers), small.reference.root
    instrument, wavelengths, _ = charis.instruments.instrument_from_data(header, static_calibdir=root)
    image, header = charis.buildcalibrations.read_in_file(lasers, instrument, wavelengths)
    charis.buildcalibrations.buildcalibrations(image, instrument, wavelengths.value, header=header, outdir=tmp_path)
    options = {"filename": star, "calibdir": tmp_path, "outdir": tmp_path, "individual_dits": True, "gain": 1.8}
    hexagonal, square = charis.extractcube.getcube(dit=1, fitbkgnd=False, **options)
    names = [path.name for path in sorted(tmp_path.glob("old_*"))]
    assert names == ["old_cube_DIT_001.fits", "old_cube_resampled_DIT_001.fits"]
    assert (hexagonal.header["FIRSTDIT"], square.header["PIXSCALE"]) == (1, 0.00746)
    assert compare_with_truth(Cube.open(hexagonal.filename), small.truth).flux_ratio == pytest.approx(1, abs=0.02)
    with_limit = charis.getcube(dit=1, nonlinear_threshold=1000, resample=False, fitshift=False, **options)
    assert with_limit.header["SATFRAC"] > hexagonal.header["SATFRAC"]
    rows = {"method": "optext", "linear_wavelength": True, "bgpath": star, "bg_scaling_without_mask": True}
    assert charis.getcube(dit=0, resample=False, fitshift=False, **rows, **options).data.shape == (39, 45, 45)
    with pytest.raises(InputError, match="none has the number 2"):
        charis.getcube(dit=2, **options)
