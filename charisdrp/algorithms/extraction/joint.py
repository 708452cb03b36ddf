"""One fit of all spectra, the noise patterns and the background, by preconditioned conjugate gradients."""

from dataclasses import dataclass

import numpy as np

from ...native.arrays import Float32
from ..optics.templates import Templates
from .chi2 import SpectraFit
from .matrices import Covariances
from .nuisances import Nuisances, Patterns
from .preconditioner import Preconditioner

RESTART_ITERATIONS = 3  # what a restart has to mend lies in a few lenslets, and is lost in the rms over all


@dataclass(frozen=True, eq=False)
class JointFit(SpectraFit):
    iterations: int
    converged: bool
    reduced_chi2: float
    knots: Float32
    """Of the background's splines."""


def fit_jointly(
    templates: Templates,
    rate: Float32,
    ivar: Float32,
    *,
    patterns: Patterns | None,
    knot_spacing_px: int | None,
    tolerance_sigma: float,
    max_iterations: int,
    start: JointFit | None = None,
) -> JointFit:
    """Solve docs/method.md, equation (11), for the spectra f and the knots k, from the rate d and its weights w.

    It iterates until the rms of the remaining corrections is below `tolerance_sigma` of the values' own errors.
    The covariances are (13), without e_l.
    """
    pixels = max(int(np.count_nonzero(ivar)), 1)
    nuisances = Nuisances(ivar, patterns, knot_spacing_px, leverage=min(templates.x.size / pixels, 0.9))
    covariances = Covariances.from_normal(templates.normal_matrices(nuisances.effective_ivar))
    preconditioner = Preconditioner(templates, covariances, nuisances, ivar, patterns)
    count, image = templates.x.size, rate.copy()

    def split(unknowns: Float32) -> tuple[Float32, Float32]:
        return unknowns[:count].reshape(templates.x.shape), unknowns[count:].reshape(nuisances.knots_shape)

    def project(knots: Float32) -> Float32:
        on_knots = nuisances.weigh(image, knots)
        return np.concatenate([templates.project(image).ravel(), on_knots.ravel()])

    def precondition(gradient: Float32) -> Float32:
        return np.concatenate(preconditioner.solve(*split(gradient)), axis=None)

    solution = np.zeros(count + np.prod(nuisances.knots_shape), np.float32)
    if start is not None:
        solution[:] = np.concatenate([start.spectra.ravel(), start.knots.ravel()])
        templates.render(-start.spectra, onto=image)
    gradient = project(-split(solution)[1])
    direction = precondition(gradient)
    remaining, goal, iterations = _dot(gradient, direction), tolerance_sigma**2 * count, 0
    at_least = 0 if start is None else RESTART_ITERATIONS
    while iterations < max_iterations and remaining > (goal if iterations >= at_least else 1e-9 * goal):
        spectra, knots = split(direction)
        image.fill(0)
        templates.render(spectra, onto=image)
        response = project(knots)
        step = np.float32(remaining / _dot(direction, response))
        solution += step * direction
        gradient -= step * response
        correction = precondition(gradient)
        previous, remaining = remaining, _dot(gradient, correction)
        direction = correction + np.float32(remaining / previous) * direction
        iterations += 1

    spectra, knots = split(solution)
    np.copyto(image, rate)
    templates.render(-spectra, onto=image)
    residual = np.empty_like(rate)
    nuisances.weigh(image, -knots, unweighted=residual)
    image *= residual
    freedom = max(pixels - int(covariances.measured.sum()) - nuisances.degrees_of_freedom, 1)
    iterations += 0 if start is None else start.iterations
    return JointFit(
        spectra, covariances, residual, iterations, remaining <= goal, image.sum(dtype=float) / freedom, knots
    )


def _dot(a: Float32, b: Float32) -> float:
    return float((a * b).sum(dtype=float))
