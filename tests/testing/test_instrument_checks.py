from dataclasses import replace

import pytest

from charisdrp import LensletGrid
from charisdrp.testing import MINI, check_instrument


def test_a_sound_instrument_passes(observation):
    files = [observation.science, observation.flat, observation.darks[0]]
    check_instrument(MINI, files, reference=observation.reference.root)


class FoldedGrid(LensletGrid):
    def coordinates(self):
        u, v = super().coordinates()
        return abs(u), v


def overriding(**methods):
    return type("Faulty", (type(MINI),), methods)(**vars(MINI))


def reading(**changes):
    return overriding(read=lambda self, frame: replace(MINI.read(frame), **changes))


@pytest.mark.parametrize(
    ("instrument", "fault"),
    [
        (replace(MINI, modes={"H": MINI.modes["J"]}), "the mode J is listed under H"),
        (replace(MINI, modes={"J": replace(MINI.modes["J"], laser_wavelengths_nm=(1.2,))}), "outside its range"),
        (replace(MINI, grid=FoldedGrid((51, 51))), "the same coordinates"),
        (replace(MINI, detector=replace(MINI.detector, shape=(256, 256))), "has images of 512 x 512"),
        (overriding(recognises=lambda self, header: True), "not its own"),
        (overriding(recognises=lambda self, header: False), "is not recognised"),
        (overriding(describe=lambda self, path, header: MINI.describe(path, header)), "another path or instrument"),
        (reading(images=[[[0.0]]]), "the detector's shape"),
        (reading(cards={"EXPTIME": 3.0}), "the card EXPTIME"),
    ],
)
def test_each_fault_of_an_instrument_is_named(observation, instrument, fault):
    with pytest.raises(AssertionError, match=fault):
        check_instrument(instrument, [observation.science])


def test_missing_reference_data_is_named(observation, tmp_path):
    with pytest.raises(AssertionError, match=r"mask\.fits: this reference file is missing"):
        check_instrument(MINI, [observation.science], reference=tmp_path)
