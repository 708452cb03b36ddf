"""Users and plugins get astropy's headers, though the core holds light ones."""

import pickle
from dataclasses import replace

import pytest
from astropy.io import fits

from charisdrp import Cube, Frame, describe, run
from charisdrp.products.header_field import light_replace


@pytest.fixture
def frame(observation):
    return describe(observation.science)


def test_a_header_is_astropys_and_stays_the_same_object(frame):
    early = light_replace(frame, kind="dark")
    assert type(frame.header) is fits.Header
    assert frame.header is early.header is replace(frame, mjd=1.0).header
    assert frame.header == fits.Header.fromfile(str(frame.path))


def test_changes_to_a_header_count_though_it_was_read_before(frame, calibration, tmp_path):
    assert frame.target != "changed"
    frame.header["OBJECT"] = "changed"
    del frame.header["EXPTIME"]
    assert (frame.target, frame.exposure_seconds) == ("changed", None)
    assert pickle.loads(pickle.dumps(frame)).target == "changed"
    run("quicklook", [frame], calibration=calibration, output=tmp_path)
    cube = Cube.open(*tmp_path.glob("*_cube.fits"))
    assert cube.cards["OBJECT"][0] == cube.raw_header["OBJECT"] == "changed"
    cube.raw_header["NOTE"] = "added"
    cube.write(tmp_path / "again.fits")
    assert fits.getval(tmp_path / "again.fits", "NOTE", "RAWHEAD") == "added"


def test_a_header_can_be_replaced_but_not_assigned_or_left_out(frame):
    header = fits.Header({"OBJECT": "other"})
    for other in (replace(frame, header=header), light_replace(frame, header=header)):
        assert other.header is header
        assert other.target == "other"
    with pytest.raises(AttributeError):
        frame.header = header
    with pytest.raises(TypeError, match="header"):
        Frame(path=frame.path, instrument=frame.instrument, mode=None)
