"""The code of docs/method.md."""

import re
from pathlib import Path

import numpy as np
import pytest

import charisdrp

PAGE = Path(__file__).parents[2] / "docs" / "method.md"


def test_a_model_spectrum_is_fitted_with_honest_errors(observation, calibration, truth, tmp_path):
    page = {}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1], page)
    settings = {"extract_joint.covariance": True}
    (path,) = charisdrp.run(
        "science", observation.science, calibration=calibration, output=tmp_path, settings=settings
    ).paths
    pulls, chi2 = [], []
    for row, column in np.argwhere(truth.whole_spectra)[::30]:
        half = truth.flux[:, row, column] / 2
        scale, error, misfit = page["fit_model"](path, row, column, lambda _, half=half: half)
        pulls.append((scale - 2) / error)
        chi2.append(misfit)
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=0.35)
    assert np.median(chi2) == pytest.approx(len(truth.flux) - 1, rel=0.2)
