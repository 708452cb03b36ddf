"""Runs charis-dep 2.0.1 on given reference data and off the network. Start it with the Python that has charis-dep."""

import argparse
import os
from pathlib import Path

import astropy.utils.data
import astropy.utils.iers
from astropy.io import fits

# The two sets of settings in Brandt et al. (2017) differ in the method, the noise floor and these switches.
SLOW_SWITCHES = ("fitshift", "suppressrn", "fitbkgnd", "refine")


def calibrate(arguments):
    from charis.buildcalibrations import buildcalibrations, read_in_file
    from charis.instruments import instrument_from_data

    header = fits.getheader(arguments.file)
    instrument, wavelength = instrument_from_data(header, static_calibdir=arguments.reference)[:2]
    rate, cards = read_in_file(arguments.file, instrument, wavelength, ncpus=os.cpu_count())
    buildcalibrations(rate, instrument, wavelength.value, header=cards, outdir=arguments.output)


def extract(arguments):
    from charis.extractcube import getcube

    slow = arguments.job == "better"
    getcube(
        filename=arguments.file,
        calibdir=arguments.calibration + os.sep,
        static_calibdir=arguments.reference,
        outdir=arguments.output,
        bgsub=False,
        method="lstsq" if slow else "optext",
        noisefac=0.05 if slow else 0,
        **dict.fromkeys(SLOW_SWITCHES, slow),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["calibrate", "fast", "better"], help="fast and better take Broadband frames")
    parser.add_argument("file")
    parser.add_argument("--reference", required=True)
    parser.add_argument("--output", required=True)
    parser.add_argument("--calibration")
    given = parser.parse_args()
    # Before charis-dep is imported: it would download the Earth's rotation, and its time would include the wait.
    astropy.utils.data.conf.allow_internet = False
    astropy.utils.iers.conf.auto_download = False
    Path(given.output).mkdir(parents=True, exist_ok=True)
    (calibrate if given.job == "calibrate" else extract)(given)
