import re
import shutil
import sys
import time
from pathlib import Path
from typing import NamedTuple

from astropy.io import fits

PROGRAM = [sys.executable, "-m", "charisdrp"]
MIDNIGHT_MJD = 57650.0
KINDS = {"flat": {"OBJECT": "1550nm"}, "dark": {"OBJECT": "DARK"}, "science": {"OBJECT": "star"}}


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def made(self):
        """The products that this run wrote, relative to the output folder."""
        return sorted(line.partition("/reduced/")[2] for line in self.out.splitlines()[:-1])

    @property
    def table(self):
        titles, *rows = (re.split(r"  +", line) for line in self.out.splitlines()[:-1])
        return {row[0].removesuffix(".fits"): dict(zip(titles, row, strict=True)) for row in rows}


def write_header(name, kind="science", mode="Broadband", hour=0.0, folder="raw", **cards):
    """A file that is all header, which is enough to plan with."""
    timing = {} if hour is None else {"MJD": MIDNIGHT_MJD + hour / 24}
    header = fits.Header({"INSTRUME": "MINI", "Y_FLTNAM": mode, **timing, **KINDS[kind], **cards})
    fits.PrimaryHDU(header=header).writeto(Path(folder, f"{name}.fits"))


def copy_raw(source, name, hour=None, **cards):
    target = Path(shutil.copy(source, f"raw/{name}.fits"))
    if hour is not None:
        cards |= dict.fromkeys(("MJD", "MJD-STR", "MJD-END"), MIDNIGHT_MJD + hour / 24)
    with fits.open(target, mode="update") as hdus:
        hdus[0].header.update(cards)
    return target


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def write_group_recipes():
    """For the steps of grouping_plugin.py."""
    select = "select: {unless: {X_CHAWOL: IN}}\n"
    Path("clean.yaml").write_text(select + "group: {along: [{select: {frame_type: sky}}]}\nsteps: [less_sky]")
    Path("roll.yaml").write_text(select + "group: {of: clean}\nsteps: [call_roll]")
