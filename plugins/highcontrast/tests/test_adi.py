import numpy as np
import pytest
from scipy import stats

import charisdrp


def test_limit_and_signal_to_noise_on_white_noise(draw, template, save, tmp_path):
    """Nine frames of unit noise about an unocculted star of 5000, in four slices that count alike."""
    start = template[1].mjd
    cubes = [draw(side=81, halo=0, core=5000, seed=step, MJD=start + (step - 6) * 8 / 1440) for step in range(9)]
    settings = {"calibrate_contrast.star_peak": 5000}
    stack = charisdrp.run("stack", save(cubes), output=tmp_path, settings=settings).paths
    (look,) = charisdrp.run("adi", stack).outputs
    fwhm = look.cards["FWHM"][0]
    assert fwhm == pytest.approx(2.355 * 0.44 * 2.55, rel=0.03)

    # The scatter of apertures in the image itself, summed here in plain NumPy on a finer grid.
    fine = np.kron(look.images["ADI"], np.ones((5, 5))) / 25
    y, x = (np.indices(fine.shape) - len(fine) // 2) / 5
    star_in_aperture = np.pi * fwhm**2 / (4 * np.log(2)) / 2  # half of a Gaussian's light lies within its FWHM
    ratios = []
    for arcsec, limit, throughput in zip(
        *(look.images[key][3:] for key in ("SEPARATION", "LIMIT", "THROUGHPUT")), strict=True
    ):
        radius = arcsec / 0.01615
        count = int(2 * np.pi * radius / fwhm)
        sums = [
            fine[np.abs(x + 1j * y - at) < fwhm / 2].sum()
            for at in radius * np.exp(2j * np.pi * np.arange(count) / count)
        ]
        sigmas = stats.t.isf(stats.norm.sf(5), count - 1) * np.sqrt(1 + 1 / count)
        ratios.append(limit / (sigmas * np.std(sums) / throughput / star_in_aperture))
    assert np.median(ratios) == pytest.approx(1, abs=0.12)
    assert 0.6 < np.median(look.images["THROUGHPUT"][3:]) < 1.05
    assert look.images["SNR"][look.images["SNR"] != 0].std() == pytest.approx(1, abs=0.15)
