"""Users and plugins get astropy's headers, though the core holds light ones."""

import pickle
from dataclasses import replace

import pytest
from astropy.io import fits

from charisdrp import Cube, Frame, Mode, ProductType, describe, run
from charisdrp.engine.registry import Entry, Origin, Registry
from charisdrp.engine.running import inputs
from charisdrp.instruments.charis.instrument import MINI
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


def test_each_function_of_a_plugin_gets_astropys_header(observation):
    seen = {}

    def note(name, header):
        seen[name] = type(header)
        return False

    class OwnMode(Mode):
        def recognises(self, header):
            return note("mode", header)

    class Own(type(MINI)):
        def recognises(self, header):
            return not note("instrument", header)

        def describe(self, path, header):
            note("describe", header)
            return super().describe(path, header)

    def recognises(path, header):
        return note("product", header)

    registry = Registry()
    instrument = Own(**vars(MINI) | {"modes": {"own": OwnMode(**vars(MINI.modes["H"]))}})
    registry.instruments["own"] = Entry(instrument, Origin("own"))
    registry.products["own"] = Entry(ProductType(kind=Own, suffix="", recognises=recognises, read=print), Origin("own"))
    inputs.describe(observation.science, registry)
    assert seen == dict.fromkeys(["product", "instrument", "describe", "mode"], fits.Header)
