"""The cubic mapping from lenslets to the spots of one flat (Brandt et al. 2017, section 4.1)."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from scipy.spatial import KDTree

from ...errors import CharisdrpError
from ...native.arrays import Float64
from ..optics.grid import LensletGrid
from ..optics.solution import POWERS, cubic_terms

USUAL_AXES = np.diag([-1.0, 1.0])
"""Without an earlier solution, u runs as nearly along -x, and v along +y, as the lattice allows."""
LINEAR_TERMS = [POWERS.index((1, 0)), POWERS.index((0, 1))]
CENTRAL_SPOTS = 150
SAME_STEP_PX = 1.0
MATCH_PITCHES = 0.1
CUBIC_FROM_PITCHES = 10
MIN_MATCHED_SHARE = 0.7
NO_LATTICE = "shows no spots of a laser: its peaks do not lie on the lattice of lenslets"


@dataclass(frozen=True, eq=False)
class Lattice:
    """Spots and the mapping that fits them."""

    coefficients: Float64
    """(2, 10): for x and for y, in the order of `POWERS`."""
    spots_px: Float64
    """(spots, 2): x and y of those that belong to a lenslet."""
    residuals_px: Float64
    """(spots, 2): measured minus mapped."""

    @property
    def axes_px(self) -> Float64:
        """(2, 2): the change of (x, y) with u and, in the second column, with v."""
        return self.coefficients[:, LINEAR_TERMS]

    def positions(self, lenslets: Float64) -> Float64:
        """(lenslets, 2) in pixels, for (lenslets, 2) in (u, v)."""
        return (self.coefficients @ cubic_terms(*lenslets.T)).T

    def renumbered(self, step: Float64) -> "Lattice":
        """The same spots, with the lenslet that was at (u, v) + `step` now at (u, v)."""
        lenslets = np.mgrid[-30:31:10, -30:31:10].reshape(2, -1).T.astype(float)
        coefficients = np.linalg.lstsq(cubic_terms(*lenslets.T).T, self.positions(lenslets + step))[0].T
        return replace(self, coefficients=coefficients.astype(float))


def lattice_steps(grid: LensletGrid) -> tuple[Float64, Float64]:
    """(u, v) of the grid's middle lenslet, and (lenslets, 2): the steps from it to all, the shortest first."""
    lenslets = np.stack(grid.coordinates(), axis=-1)
    middle = lenslets[grid.shape[0] // 2, grid.shape[1] // 2]
    steps = lenslets.reshape(-1, 2) - middle
    return middle, steps[np.argsort(np.hypot(*steps.T), kind="stable")]


def fit_lattice(spots_px: Float64, grid: LensletGrid, centre_px: Float64, axes_like: Float64 = USUAL_AXES) -> Lattice:
    """Number the spots outward from one near `centre_px`, with axes that point most nearly like `axes_like`."""
    middle, steps = lattice_steps(grid)
    tree = KDTree(spots_px)
    central = spots_px[np.argsort(np.hypot(*(spots_px - centre_px).T))[:CENTRAL_SPOTS]]
    axes_px = _axes(_common_steps(central, tree), _basis(steps[1:]), axes_like)
    tolerance_px = MATCH_PITCHES * np.sqrt(abs(np.linalg.det(axes_px)))
    # A hot pixel can be the nearest peak, but it has no neighbours on the lattice.
    neighbours = tree.query(central[:, None] + steps[1:9] @ axes_px.T)[0] < tolerance_px
    seed = central[np.argmax(neighbours.sum(axis=1))]

    terms = cubic_terms(*(middle + steps).T).T
    coefficients = np.zeros((len(POWERS), 2))
    coefficients[0], coefficients[LINEAR_TERMS] = seed - axes_px @ middle, axes_px.T
    distances = np.hypot(*steps.T)
    for radius in [*np.geomspace(3, distances[-1], 8), np.inf]:
        near = terms[distances <= radius]
        misses_px, nearest = tree.query(near @ coefficients, distance_upper_bound=tolerance_px)
        matched = np.isfinite(misses_px)
        free = list(range(len(POWERS))) if radius >= CUBIC_FROM_PITCHES else [0, *LINEAR_TERMS]
        if matched.sum() < 2 * len(free):
            raise CharisdrpError(NO_LATTICE)
        found = spots_px[nearest[matched]]
        coefficients[free] = _clipped_fit(near[matched][:, free], found)
    if len(found) < MIN_MATCHED_SHARE * len(spots_px):
        raise CharisdrpError(f"{NO_LATTICE}, or there are several to each lenslet")
    return Lattice(coefficients.T, found, found - near[matched] @ coefficients)


def _common_steps(spots_px: Float64, tree: KDTree) -> Float64:
    """The vectors that lead from most of these spots to a near one, the shortest first."""
    nearest = tree.query(spots_px, k=min(9, tree.n))[1][:, 1:]
    vectors = (tree.data[nearest] - spots_px[:, None]).reshape(-1, 2)
    groups = KDTree(vectors).query_ball_point(vectors, SAME_STEP_PX)
    common = [np.median(vectors[group], axis=0) for group in groups if len(group) > len(spots_px) / 2]
    return np.reshape(sorted(common, key=np.linalg.norm), (-1, 2))


def _basis(vectors: Float64) -> Float64:
    """As columns: the first vector, and the first that is not parallel to it."""
    for other in vectors[1:]:
        basis = np.column_stack([vectors[0], other])
        if abs(np.linalg.det(basis)) > 0.5 * np.linalg.norm(basis, axis=0).prod():
            return basis
    raise CharisdrpError(NO_LATTICE)


def _axes(steps_px: Float64, grid_basis: Float64, axes_like: Float64) -> Float64:
    """Of the turned and mirrored ways to lay the grid on the lattice, the one most like `axes_like`."""
    first, second = _basis(steps_px).T
    short = [sign * step for step in (first, second, first + second, first - second) for sign in (1, -1)]
    ways = [np.column_stack(pair) @ np.linalg.inv(grid_basis) for pair in permutations(short, 2)]
    area = abs(np.linalg.det([first, second]) / np.linalg.det(grid_basis))
    unsheared = [way for way in ways if np.abs(way.T @ way / area - np.eye(2)).max() < 0.3]
    if not unsheared:
        raise CharisdrpError(NO_LATTICE)
    return max(unsheared, key=lambda way: np.sum(way * axes_like))


def _clipped_fit(terms: Float64, positions_px: Float64) -> Float64:
    misses_px = np.hypot(*(positions_px - terms @ np.linalg.lstsq(terms, positions_px)[0]).T)
    kept = misses_px <= 4 * np.median(misses_px)
    return np.linalg.lstsq(terms[kept], positions_px[kept])[0]
