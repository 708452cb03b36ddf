"""Weighted least squares for Q and U in each sky pixel. The README derives it."""

import numpy as np

from .images import Images, ratio

MIN_BALANCE = 1e-3
"""Of the normal matrix's determinant over its squared trace. Below it only one mix of Q and U was seen."""


class StokesFit:
    """Sums over pairs of frames, so that it holds none of them. Images are (slices, rows, columns)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._qq, self._qu, self._uu, self._qd, self._ud, self._dd, self._pairs = np.zeros((7, *shape))
        self._weight, self._intensity, self._shared_noise = np.zeros((3, *shape))

    def add(self, difference: np.ndarray, total: Images, row: np.ndarray) -> None:
        """One double difference, the double sum, whose variance and mask it shares, and its (slices, 4) model."""
        ivar = total.ivar
        i, q, u, _ = row.T[..., None, None]
        polarised = difference - i * total.flux
        self._qq += ivar * q * q
        self._qu += ivar * q * u
        self._uu += ivar * u * u
        self._qd += ivar * q * polarised
        self._ud += ivar * u * polarised
        self._dd += ivar * polarised**2
        self._pairs += ivar > 0
        self._weight += ivar
        self._intensity += ivar * total.flux
        self._shared_noise += ivar * np.sqrt(total.shared_variance)

    def solve(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """I, Q, U, their variances and QU_COV by name, and each slice's reduced chi-squared (NaN for one cycle).

        What was not measured is 0, with an infinite variance.
        """
        determinant = self._qq * self._uu - self._qu**2
        solved = determinant > MIN_BALANCE * (self._qq + self._uu) ** 2
        q = ratio(self._uu * self._qd - self._qu * self._ud, determinant, solved)
        u = ratio(self._qq * self._ud - self._qu * self._qd, determinant, solved)
        images = {
            "I": ratio(self._intensity, self._weight, solved),
            "I_VAR": ratio(self._weight + self._shared_noise**2, self._weight**2, solved, np.inf),
            "Q": q,
            "Q_VAR": ratio(self._uu, determinant, solved, np.inf),
            "U": u,
            "U_VAR": ratio(self._qq, determinant, solved, np.inf),
            "QU_COV": ratio(-self._qu, determinant, solved),
        }
        chi2 = (self._dd - q * self._qd - u * self._ud).sum(axis=(1, 2), where=solved)
        freedom = (self._pairs - 2).sum(axis=(1, 2), where=solved)
        return {name: image.astype(np.float32) for name, image in images.items()}, ratio(
            chi2, freedom, freedom > 0, np.nan
        )
