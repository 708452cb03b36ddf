"""The `detector` recipe on simulated frames, against the planted pixels."""

from dataclasses import replace

import numpy as np
import pytest

from charisdrp.cli import invoke
from charisdrp.testing import Observation

LIT = np.s_[4:-4, 4:-4]


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    return Observation(tmp_path_factory.mktemp("bench"), reads=14)


@pytest.fixture(scope="module")
def lit(bench):
    return [bench.write_even_light(1500), bench.write_even_light(2500)]


def test_planted_pixels_and_the_flat_are_found(bench, lit, tmp_path):
    true = bench.reference
    assert invoke(["run", "detector", *lit, *bench.darks, "--reference", true.root, "--output", tmp_path]) == 0
    made = replace(true, root=tmp_path)
    planted, flagged = ~true.good_pixels[LIT], ~made.good_pixels[LIT]
    assert flagged[planted].mean() > 0.99
    assert flagged[~planted].mean() < 1e-4
    assert np.sqrt(np.mean((made.pixel_flat - true.pixel_flat)[LIT][~planted] ** 2)) < 0.005
    assert np.array_equal(made.psflets.images, true.psflets.images)
    assert (made.instrument_folder / "pixelflat.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("given", ["darks", "lit", "spots"])
def test_the_wrong_frames_are_named(bench, lit, given, tmp_path, capsys):
    frames, message = {
        "darks": (bench.darks, "all are darks"),
        "lit": (lit, "none is a dark"),
        "spots": ([bench.flat, bench.darks[0]], "not evenly lit"),
    }[given]
    assert invoke(["run", "detector", *frames, "--output", tmp_path]) == 1
    error = capsys.readouterr().err
    assert frames[0].name in error
    assert message in error
    assert not any(tmp_path.iterdir())
