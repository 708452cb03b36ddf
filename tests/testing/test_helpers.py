from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from astropy.io import fits

from charisdrp import Calibration, CharisdrpError, Cube, Primitive, Ramp
from charisdrp.testing import check_extractor, compare_with_truth


def cube_of(truth, flux, ivar):
    flux, ivar = (np.broadcast_to(image, truth.flux.shape).astype(np.float32) for image in (flux, ivar))
    flags = np.zeros(flux.shape, np.uint8)
    return Cube(
        flux=flux, ivar=ivar, flags=flags, wavelengths_nm=truth.wavelengths_nm, cards={}, raw_header=fits.Header()
    )


def test_comparison_recovers_planted_errors(truth):
    random = np.random.default_rng(0)
    noise, draw = random.standard_normal(truth.flux.shape), random.random(truth.flux.shape)
    scaled = compare_with_truth(cube_of(truth, truth.flux * (1.04 + 0.03 * noise), 1), truth)
    assert [scaled.flux_ratio, scaled.bright_error] == pytest.approx([1.04, 0.05], abs=0.003)
    noisy = compare_with_truth(cube_of(truth, truth.flux + 3 * noise, (draw > 0.1) / 2.5**2), truth)
    assert [noisy.faint_noise, noisy.pull_width, noisy.masked_share] == pytest.approx([3, 1.2, 0.1], rel=0.06)
    spiky = compare_with_truth(cube_of(truth, truth.flux + noise + 50 * (draw < 0.03), 1), truth)
    assert spiky.outlier_share == pytest.approx(0.03, rel=0.25)


def test_comparison_can_rescale_each_slice(truth):
    scales = np.linspace(0.2, 3, len(truth.flux))[:, None, None]
    noise = 0.1 * np.random.default_rng(0).standard_normal(truth.flux.shape)
    comparison = compare_with_truth(cube_of(truth, scales * (truth.flux + noise), 100 / scales**2), truth, rescale=True)
    assert [comparison.flux_ratio, comparison.faint_noise, comparison.pull_width] == pytest.approx(
        [1, 0.1, 1], rel=0.06
    )


def test_comparison_refuses_other_bins_and_passes_no_empty_cube(truth):
    with pytest.raises(CharisdrpError, match="differ"):
        compare_with_truth(replace(cube_of(truth, 0, 0), wavelengths_nm=truth.wavelengths_nm + 5), truth)
    empty = compare_with_truth(cube_of(truth, 0, 0), truth, rescale=True)
    assert empty.masked_share == 1
    assert np.isnan(empty.bright_error)


class Boxcar(Primitive):
    """Sums five pixels across each spectrum, interpolating between rows, and then does `spoil` to the cube."""

    spoil: Callable = lambda cube, ramp: cube
    heeds_mask: bool = True

    def run(self, ramp: Ramp, calibration: Calibration) -> Cube:
        edges_nm = calibration.mode.bin_edges_nm()
        wavelengths_nm = np.sqrt(edges_nm[1:] * edges_nm[:-1])
        x, y = calibration.positions(wavelengths_nm)
        rows = y.astype(int).clip(0, len(ramp.rate) - 2)[..., None]
        columns = np.rint(x).astype(int)[..., None] + np.arange(-2, 3)
        rate = ramp.rate * (ramp.ivar > 0) if self.heeds_mask else ramp.rate
        flux = (1 - y % 1) * rate[rows, columns].sum(axis=2) + y % 1 * rate[rows + 1, columns].sum(axis=2)
        return self.spoil(Cube.from_spectra(ramp, calibration, wavelengths_nm, flux, np.ones_like(flux)), ramp)


def test_sound_extractor_passes(observation):
    check_extractor(Boxcar(), observation)


def scribble(cube, ramp):
    ramp.ivar[100, 100] += 1
    return cube


def with_flux(change):
    return Boxcar(spoil=lambda cube, ramp: replace(cube, flux=change(cube.flux)))


CALLS = count(1)


@pytest.mark.parametrize(
    ("extractor", "fault"),
    [
        (Boxcar(heeds_mask=False), "zero inverse variance change the cube"),
        (Boxcar(spoil=scribble), "changes its input ramp.ivar"),
        (Boxcar(spoil=lambda cube, ramp: ramp), "gives a Ramp"),
        (with_flux(lambda flux: flux.astype(float)), "flux is float64"),
        (with_flux(lambda flux: flux[1:]), r"\(21, 51, 51\), not float32 \(22, 51, 51\)"),
        (with_flux(lambda flux: flux * np.nan), "not finite"),
        (with_flux(lambda flux: flux + 1), "not 0 outside the field"),
        (with_flux(lambda flux: flux * next(CALLS)), "from run to run"),
        (with_flux(lambda flux: flux**2), "(?s)twice the light.*off the truth"),
    ],
)
def test_each_fault_of_an_extractor_is_named(observation, extractor, fault):
    with pytest.raises(AssertionError, match=fault):
        check_extractor(extractor, observation)
