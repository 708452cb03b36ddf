import numpy as np
import pytest
from scipy.special import ndtr

from charisdrp.algorithms.characterization.psflet_fit import fit_psflets

SIZE_PX = 400


def profile(offsets_px, sigma_px):
    return ndtr((offsets_px + 0.5) / sigma_px) - ndtr((offsets_px - 0.5) / sigma_px)


def spot(dy, dx):
    """An undersampled core, and wide wings to one side."""
    return 0.8 * profile(dy, 0.45) * profile(dx, 0.5) + 0.2 * profile(dy - 0.5, 1.5) * profile(dx + 0.4, 1.5)


@pytest.mark.parametrize(("pitch_px", "regions", "shared_rms"), [(15.02, 1, 0), (15.02, 4, 0), (13.7, 2, 10)])
def test_closed_form_spots_come_back_despite_background_masks_hits_and_overlap(pitch_px, regions, shared_rms):
    random = np.random.default_rng(1)
    u, v = np.mgrid[-25:26, -25:26].reshape(2, -1)
    x, y = SIZE_PX / 2 + pitch_px * np.array([(0.891, 0.454), (-0.454, 0.891)]) @ [u, v]
    amplitudes, pixels = random.uniform(4000, 6000, len(x)), np.arange(SIZE_PX)
    dy, dx = pixels - y[:, None], pixels - x[:, None]
    rate = 0.8 * (amplitudes * profile(dy, 0.45).T) @ profile(dx, 0.5)
    rate += 0.2 * (amplitudes * profile(dy - 0.5, 1.5).T) @ profile(dx + 0.4, 1.5)
    rate += 5 + pixels / 100 + random.normal(0, 1, rate.shape) + 3000 * (random.random(rate.shape) < 2e-4)
    good = random.random(rate.shape) > 0.01
    rate += np.tile(random.normal(0, shared_rms, (SIZE_PX, 2 * SIZE_PX // 20)), 10)

    rate, ivar = np.where(good, rate, 1e4).astype(np.float32), good.astype(np.float32)
    fit = fit_psflets(rate, ivar, x, y, regions=regions, channels=20 if shared_rms else 1)
    assert fit.misfit < 0.02
    samples = (np.arange(126) - 63) / 9
    true = spot(samples[:, None], samples)
    assert fit.images.shape == (regions, regions, 126, 126)
    assert fit.images.sum(axis=(2, 3)) == pytest.approx(81, rel=1e-4)
    assert np.abs(fit.images - true).max() < 0.01 * true.max()
    measured = fit.ivar > 0
    assert np.percentile(np.abs(fit.amplitudes / amplitudes - 1)[measured], 95) < 0.005
    assert not measured[(x < -1) | (y > SIZE_PX)].any()
