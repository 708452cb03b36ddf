from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from charisdrp import InputError, Reference
from charisdrp.testing import MINI


@pytest.fixture
def empty(tmp_path):
    reference = Reference(tmp_path, replace(MINI, reference_images=("extra.fits",)), MINI.modes["H"])
    reference.mode_folder.mkdir(parents=True)
    return reference


def test_a_throughput_may_have_gaps_but_a_solution_may_not(empty):
    np.savetxt(empty.mode_folder / "H_tottrans.dat", [(600, np.nan), (1500, 0.5), (1600, np.nan), (1700, 0.7)])
    assert empty.throughput.tolist() == [[1500, 0.5], [1700, 0.7]]
    np.savetxt(empty.mode_folder / "lamsol.dat", np.vstack([np.ones((5, 21)), np.full(21, np.nan)]))
    with pytest.raises(InputError, match="finite numbers"):
        _ = empty.solution


def test_a_further_image_must_be_declared_and_fit_the_detector(empty):
    fits.writeto(empty.instrument_folder / "extra.fits", np.ones((2, 3)))
    with pytest.raises(InputError, match="the detector has"):
        empty.image("extra.fits")
    with pytest.raises(ValueError, match="not among the reference_images"):
        empty.image("other.fits")


@pytest.mark.parametrize("order", [1, -1])
def test_a_long_throughput_covers_the_band_in_either_order(empty, order):
    table = np.linspace([900, 0], [5600, 1], 47_001)
    np.savetxt(empty.mode_folder / "H_tottrans.dat", table[::order], header="nm share")
    np.testing.assert_array_equal(empty.throughput[:11_000], table[:11_000])
