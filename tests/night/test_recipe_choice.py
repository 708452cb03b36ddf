from functools import partial
from pathlib import Path

import pytest
from astropy.io import fits

from . import percent_plugin
from .helpers import write_header


@pytest.fixture
def share(reduce):
    Path("share.yaml").write_text("steps: [write_share]")
    return partial(reduce, "--plugin", percent_plugin.__file__, "--recipe", "share.yaml")


@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_parameter_is_validated_once_on_its_way_to_a_job(share, workers):
    for name in "ab":
        write_header(name)
    assert share("--set", "write_share.share=50", "--workers", workers, "--no-groups").status == 0
    assert [fits.getdata(f"reduced/{name}_share.fits", "SHARE").item() for name in "ab"] == [0.5, 0.5]


def test_the_plan_shows_what_a_step_will_refuse(share):
    write_header("a")
    write_header("b", OBJECT="moon")
    table = share("--dry-run").table
    assert [table[name]["state"] for name in "ab"] == ["to do", "failed"]
    assert "is too bright" in table["b"]["reason"]
