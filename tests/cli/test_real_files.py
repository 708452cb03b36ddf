"""Files as they really come, through the commands and up to the cube. tests/data/test_raw.py has every single form."""

import gzip
import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import charisdrp
from charisdrp import Cube, Flag
from charisdrp.cli import buildcal, extractcube, invoke
from charisdrp.files import limits

INI = "[Calib]\ncalibdir: .\nbgsub: no\nfitshift: no\n[Extract]\nmethod: optext\nsuppressrn: no\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, calibration):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CHARISDRP_REFERENCE", str(calibration.reference.root))
    calibration.write(Path("calibration.fits"), "{}")
    Path("a.ini").write_text(INI)


def rewritten(path, change=lambda reads: reads, hdu=fits.ImageHDU, **cards):
    """The bytes of the file with other reads and cards; None removes a card."""
    with fits.open(path) as hdus:
        header, reads = hdus[0].header.copy(), np.array([each.data for each in hdus[1:]])
    for keyword, value in cards.items():
        header.remove(keyword, ignore_missing=True)
        if value is not None:
            header[keyword] = value
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(header=header), *map(hdu, change(reads))]).writeto(buffer)
    return buffer.getvalue()


def run(recipe, *files):
    return invoke(["run", recipe, *files, "--calibration", ".", "--output", "out"])


def test_odd_files_give_the_cube_of_the_clean_one(observation, capsys):
    raw, channel = observation.science, observation.instrument.detector.channel_width_px
    old_cards = {"Y_FLTNAM": None, "HIERARCH CHARIS.FILTER.NAME": " bROADBAND"}
    contents = {
        "wide [1].FITS": rewritten(raw, lambda reads: np.dstack([reads[..., :channel], reads]), **old_cards),
        "tiles é.fits.fz": rewritten(raw, hdu=fits.CompImageHDU, RA=None),
        "aborted.fits.gz": gzip.compress(rewritten(raw, lambda reads: [*reads.astype("f4"), reads[0]])[:-9000], 0),
    }
    Path("a [b].fits").mkdir()
    for name, content in contents.items():
        Path("a [b].fits", name).write_bytes(content)
    assert run("quicklook", raw, "a [b].fits/*") == 0
    clean = Cube.open("out/CRSA00000100_cube.fits")
    cubes = {name: Cube.open(f"out/{name.partition('.')[0]}_cube.fits") for name in contents}
    for cube in cubes.values():
        for name in ("flux", "ivar", "flags"):
            np.testing.assert_allclose(getattr(cube, name), getattr(clean, name), rtol=1e-6)
    assert cubes["aborted.fits.gz"].cards["ABORTED"][0] is True
    assert cubes["tiles é.fits.fz"].cards["PARANG"][0] == "unavailable"
    assert re.fullmatch(r"warning: .*aborted.*cut off.*\nwarning: .*tiles.*no pointing.*\n", capsys.readouterr().err)


@pytest.mark.parametrize(
    "command",
    [
        lambda file: run("science", file),
        lambda file: run("calibrate", file),
        lambda file: buildcal.invoke([file, "-y", "--output", "out"]),
        lambda file: extractcube.invoke([file, "a.ini", "--output", "out"]),
    ],
    ids=["science", "calibrate", "buildcal", "extractcube"],
)
def test_each_command_names_a_bad_file_and_writes_nothing(observation, command, capsys):
    product = "is a reduced product"
    Path("cut.fits").write_bytes(observation.flat.read_bytes()[:20_000])
    fits.PrimaryHDU(header=fits.Header({"INSTRUME": "GPI"})).writeto("other.fits")
    fits.PrimaryHDU(header=fits.Header({"INSTRUME": "CHARIS", "FIRSTRD": 1})).writeto("ramp.fits")
    cube = Path(__file__).parents[1] / "products/stored_cube_1.fits"
    causes = {"cut.fits": "is cut off", "other.fits": "is from no known instrument", "a.ini": "is not a FITS file"}
    for file, cause in (causes | dict.fromkeys(["ramp.fits", "calibration.fits", cube], product)).items():
        assert command(file) == 1
        assert re.fullmatch(f"error: {re.escape(str(file))}: {cause}.*\n", capsys.readouterr().err)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "command",
    [
        lambda *files: invoke(["run", "quicklook", *files, "--calibration", ".", "--overwrite"]),
        lambda *files: extractcube.invoke([*files, "a.ini"]),
    ],
    ids=["run", "extractcube"],
)
def test_a_raw_file_with_the_name_of_a_product_is_not_replaced(observation, command, capsys):
    content = rewritten(observation.science, lambda reads: reads[:1])
    for name in ("a.fits", "a_cube.fits"):
        Path(name).write_bytes(content)
    assert command("a.fits", "a_cube.fits") == 1
    assert "a_cube.fits: is or holds an input" in capsys.readouterr().err
    assert Path("a_cube.fits").read_bytes() == content


def test_three_reads_with_blank_pixels_and_a_dead_channel_give_an_honest_cube(observation):
    channel = observation.instrument.detector.channel_width_px

    def spoil(reads):
        reads = reads[:3].astype(np.float32)
        reads[1, 250:270, 300:320] = reads[2, ::17, ::19] = np.nan
        reads[..., 3 * channel : 4 * channel] = 0
        return reads

    Path("hard.fits").write_bytes(rewritten(observation.science, spoil))
    assert run("science", "hard.fits") == 0
    cube, truth = Cube.open("out/hard_cube.fits"), observation.truth.flux
    assert np.isfinite([cube.flux, cube.ivar]).all()
    whole = np.broadcast_to(observation.truth.whole_spectra, truth.shape)
    masked = whole & (cube.ivar == 0)
    assert 0.03 < masked[whole].mean() < 0.12  # the channel is a sixteenth of the detector
    assert (cube.flags[masked] & Flag.INTERPOLATED).all()
    assert ((np.abs(cube.flux - truth) - 0.1 * truth) * np.sqrt(cube.ivar))[whole & (cube.flags == 0)].max() < 6


def test_auto_gives_the_darks_to_the_flat(observation, capsys):
    first, second = observation.darks
    auto = charisdrp.run("auto", [first, observation.flat, second]).calibration
    named = charisdrp.run("calibrate", [observation.flat, first, second]).calibration
    assert auto.cards == named.cards
    np.testing.assert_array_equal(auto.background.rate, named.background.rate)
    assert run("auto", first) == 1
    assert f"{first}: is a dark, but no recipe selects it and no flat" in capsys.readouterr().err


def test_limits_hold_under_a_cap_on_memory_and_time(observation):
    primary = fits.getheader(observation.science).tostring().encode()

    def write_sparse(name, side, reads):
        header = fits.ImageHDU(np.zeros((1, 1), np.int16)).header
        header.update(NAXIS1=side, NAXIS2=side)
        text, data_bytes = header.tostring().encode(), -(-2 * side**2 // 2880) * 2880
        with Path(name).open("wb") as file:
            file.write(primary)
            for _ in range(reads):
                file.write(text)
                file.seek(data_bytes, io.SEEK_CUR)
            file.truncate()

    write_sparse("long.fits", observation.instrument.detector.shape[0], limits.MAX_READS + 1)
    write_sparse("large.fits", 40_000, 2)
    Path("bare.fits").write_bytes(primary)  # it has no reads, so only an earlier refusal can name the slices
    cases = {
        "long.fits": f"more reads than the limit of {limits.MAX_READS}",
        "large.fits": f"the limit is {limits.MAX_IMAGE_SIDE_PX} a side",
        "bare.fits --set extract_joint.resolution=1e9": f"less than or equal to {limits.MAX_RESOLUTION}",
        "bare.fits --set extract_joint.resolution=200": f"150 slices in Broadband; the limit is {limits.MAX_SLICES}",
    }
    script = """
import resource, sys
from charisdrp.cli import invoke
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
if sys.platform == "linux":
    resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
for words in sys.argv[1:]:
    assert invoke(f"run science --calibration . --threads 1 {words}".split()) == 1
"""
    done = subprocess.run([sys.executable, "-c", script, *cases], capture_output=True, text=True, check=True)
    Path("long.fits").unlink()
    for line, message in zip(done.stderr.splitlines(), cases.values(), strict=True):
        assert message in line


def test_the_docs_state_every_limit():
    table = (Path(__file__).parents[2] / "docs/input.md").read_text().partition("## Limits")[2]
    for name, value in vars(limits).items():
        if name.startswith("MAX_"):
            forms = [f"{value // 2**10} KiB", f"{value / 2**20:g} MiB"] if name.endswith("BYTES") else [f"{value:,}"]
            assert any(re.search(rf"\| {form}(?!,?\d)", table) for form in forms), name
