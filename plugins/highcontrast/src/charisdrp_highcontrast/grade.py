"""Grades a frame by how much of the star's light the adaptive optics put into its core."""

from dataclasses import replace

import numpy as np

from charisdrp import Cube, Primitive

from .cubes import LENSLET_ARCSEC, distances, is_finished, satellite_spots, slice_medians, star_positions

HALO_ARCSEC = (0.2, 0.4)
"""As in CHARIS DPP."""


class GradeFrame(Primitive):
    """Record in GRADE the spots' peak over the halo at 0.2 to 0.4 arcsec, in the median over the slices.

    Higher is better. A frame without spots gets no grade.
    """

    def run(self, cube: Cube) -> Cube:
        spots, star = satellite_spots(cube), star_positions(cube)
        if is_finished(cube) or spots is None or star is None:
            return cube
        radii_arcsec = distances(cube.flux.shape, star.mean()) * LENSLET_ARCSEC
        ring = (radii_arcsec > HALO_ARCSEC[0]) & (radii_arcsec < HALO_ARCSEC[1])
        halo, peak = slice_medians(cube.flux[:, ring], cube.ivar[:, ring] > 0), slice_medians(spots[1], spots[1] > 0)
        if not (seen := (halo > 0) & (peak > 0)).any():
            return cube
        grade = float(f"{np.median(peak[seen] / halo[seen]):.4g}")
        return replace(cube, cards={**cube.cards, "GRADE": (grade, "Spot peak over halo at 0.2 to 0.4 arcsec")})
