"""The shortcuts at the start of a command leave the libraries whole."""

import subprocess
import sys

SCRIPT = """
from charisdrp.cli.startup import prepare_reduction, tune_process

tune_process()
prepare_reduction()

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.table import Table
from astropy.utils.data import get_free_space_in_dir

assert not np.zeros(2**24).any()
assert get_free_space_in_dir(".", units.MB).unit == units.MB
fits.table_to_hdu(Table({"length": [1.5] * units.km})).writeto("table.fits")
assert Table.read("table.fits")["length"].quantity[0] == 1500 * units.m
"""


def test_units_and_fresh_memory_work_afterwards(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
