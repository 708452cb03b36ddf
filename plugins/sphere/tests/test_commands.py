import hashlib
import os
import re
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

from charisdrp_sphere import SPHERE

from charisdrp import Cube
from charisdrp.testing import Observation, compare_with_truth

from . import simulation

REPINNED = """
from charisdrp_sphere import SPHERE
SPHERE.reference_source.git_blob_ids.update({ids!r})
from runpy import run_module
run_module("charisdrp")
"""


def command(*arguments, start=("-m", "charisdrp"), **variables):
    words = [sys.executable, *start, *map(str, arguments)]
    return subprocess.run(words, env={**os.environ, **variables}, capture_output=True, text=True)


def test_reduce_handles_both_instruments_in_one_folder(tmp_path):
    sphere, charis = simulation.observe_small(tmp_path), Observation(tmp_path, "J", reads=4)
    simulation.write_lasers(sphere)
    simulation.write_frames(sphere, "star")
    assert charis.flat.parent == charis.science.parent == tmp_path / "raw"
    options = "--reference", tmp_path / "reference", "--output", tmp_path / "out", "--plugin", simulation.__file__
    result = command("reduce", tmp_path / "raw", *options)
    assert result.returncode == 0, result.stderr
    for name, observation in (("star", sphere), (charis.science.stem, charis)):
        (path,) = (tmp_path / "out").rglob(f"{name}_cube.fits")
        assert abs(compare_with_truth(Cube.open(path), observation.truth).flux_ratio - 1) < 0.02
    assert any((tmp_path / "out").rglob("star_cube_resampled.fits"))


def test_the_pinned_files_are_those_that_the_steps_read():
    pinned = SPHERE.reference_source.git_blob_ids
    expected = {"mask.fits", "pixelflat.fits", *SPHERE.reference_images}
    for name, mode in SPHERE.modes.items():
        psflets = [f"hires_psflets_lam{int(nm):04}.fits" for nm in mode.laser_wavelengths_nm]
        expected |= {f"{name}/{file}" for file in ("lamsol.dat", "lensletflat.fits", f"{name}_tottrans.dat", *psflets)}
    assert set(pinned) == {f"SPHERE/{name}" for name in expected}
    assert all(re.fullmatch("[0-9a-f]{40}", blob_id) for blob_id in pinned.values())


def test_fetch_from_a_server_on_loopback(tmp_path):
    ids = {}
    for name in SPHERE.reference_source.git_blob_ids:
        (tmp_path / "served" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "served" / name).write_text(name)
        ids[name] = hashlib.sha1(f"blob {len(name)}\0{name}".encode()).hexdigest()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        arguments = "reference", "fetch", "SPHERE", "--mirror", f"http://127.0.0.1:{server.server_port}"
        start = "-c", REPINNED.format(ids=ids)
        result = command(*arguments, start=start, CHARISDRP_CACHE=str(tmp_path / "cache"), no_proxy="127.0.0.1")
        server.shutdown()
    assert result.returncode == 0, result.stderr
    assert "Samland" in result.stdout
    assert all((tmp_path / "cache/reference" / name).read_text() == name for name in ids)
