"""How the light of a spectral bin is spread over wavelength."""

from dataclasses import dataclass

import numpy as np

from ...native.arrays import Float64

STEPS_PER_BIN = 10  # Brandt et al. 2017, section 4.2
MIN_THROUGHPUT = 1e-6  # an opaque bin gets a huge variance, not a singular fit


@dataclass(frozen=True, eq=False)
class Bins:
    """Each bin as a weighted sum of monochromatic spots."""

    centres_nm: Float64
    steps_nm: Float64
    """(bins, steps)."""
    weights: Float64
    """(bins, steps): the counts that each step gives for unit flux in the bin."""

    @classmethod
    def lines(cls, wavelengths_nm: Float64) -> "Bins":
        """One monochromatic line for each bin, in detected counts."""
        return cls(wavelengths_nm, wavelengths_nm[:, None], np.ones((len(wavelengths_nm), 1)))

    @classmethod
    def flat(cls, edges_nm: Float64, throughput: Float64) -> "Bins":
        """Bins of a spectrum that is constant within each, seen through `throughput` (samples, [nm, share]).

        The weights are t_bs of docs/method.md, equation (1).
        """
        step_edges_nm = np.geomspace(edges_nm[:-1], edges_nm[1:], STEPS_PER_BIN + 1, axis=1)
        sample_nm, share = throughput.T
        integral = np.concatenate([[0], np.cumsum(np.diff(sample_nm) * (share[1:] + share[:-1]) / 2)])
        passed = np.diff(np.interp(step_edges_nm, sample_nm, integral)) / np.diff(step_edges_nm)
        steps_nm = np.sqrt(step_edges_nm[:, 1:] * step_edges_nm[:, :-1])
        return cls(bin_centres_nm(edges_nm), steps_nm, np.maximum(passed, MIN_THROUGHPUT) / STEPS_PER_BIN)

    @classmethod
    def spill(cls, edges_nm: Float64, throughput: Float64) -> "Bins":
        """The light that the filter passes within a bin's width of either end, placed from the first and last bin."""
        ratio = edges_nm[1] / edges_nm[0]
        wider = cls.flat(np.concatenate([[edges_nm[0] / ratio], edges_nm, [edges_nm[-1] * ratio]]), throughput)
        return cls(wider.centres_nm[[1, -2]], wider.steps_nm[[0, -1]], wider.weights[[0, -1]])

    def sloped(self) -> "Bins":
        """The same bins for a spectrum that, within each, has the slope that its neighbours imply: equation (2).

        Each bin's value stays the throughput-weighted mean, and the model stays linear: a bin now also tilts the light
        of its two neighbours. A dim neighbour is noisy, so it gets little say in the slope.
        """
        count = len(self.centres_nm)
        if count < 2:
            return self
        position, throughput = np.log(self.steps_nm), self.weights.sum(axis=1)
        centroid = (self.weights * position).sum(axis=1) / throughput
        tilt = self.weights * (position - centroid[:, None])
        padded = np.pad(np.minimum(throughput, np.median(throughput)) ** 2, 1)
        say = padded[:-2] + padded[2:]
        gaps = np.pad(np.diff(centroid), 1, constant_values=1)
        from_below, from_above = (padded[:-2] / say / gaps[:-1])[:, None], (padded[2:] / say / gaps[1:])[:, None]
        # slope[b] = from_below[b] (f[b] - f[b - 1]) + from_above[b] (f[b + 1] - f[b]); collect the terms of each f.
        own = self.weights + (from_below - from_above) * tilt
        on_below, on_above = np.roll(from_above * tilt, 1, axis=0), np.roll(-from_below * tilt, -1, axis=0)
        steps_nm = np.pad(self.steps_nm, [(1, 1), (0, 0)], mode="edge")
        return Bins(
            self.centres_nm,
            np.hstack([steps_nm[:-2], self.steps_nm, steps_nm[2:]]),
            np.hstack([on_below, own, on_above]),
        )


def bin_centres_nm(edges_nm: Float64) -> Float64:
    return np.sqrt(edges_nm[1:] * edges_nm[:-1])
