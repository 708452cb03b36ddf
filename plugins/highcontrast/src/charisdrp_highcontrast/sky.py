"""Combines cubes of blank sky, and subtracts the result at each frame's own level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from charisdrp import Cards, CharisdrpError, Cube

from .cubes import MAD_TO_SIGMA, Images, Setup, Values, distances, middle, name_of, reciprocal, slice_medians

CLIP_SIGMAS = 4.0
OUTER_SHARE = 0.63
"""Of the field's radius: 60 lenslets in CHARIS, as in CHARIS DPP."""
INNER_SHARE = 0.42
HALO_POWER = 3.0
HALO_DOUBT = 0.5
"""The error of the halo's level in the outer field, as a share of it."""
SCALE_PRIOR = 0.5
"""By how much the sky may differ from frame to frame. It holds the scale at 1 in slices where no sky shows."""


def combine_sky(cubes: Sequence[Cube]) -> Cube:
    """The weighted mean of sky cubes, brought to their median level, without the values that stray from the rest.

    Parameters
    ----------
    cubes : sequence of Cube
        One or more, of one mode, one extraction and the same slices.

    Returns
    -------
    Cube
        With the inverse variance of the mean, 0 where no cube has a value, and their number in the card SKYCOUNT.
    """
    for cube in cubes:
        _require_match(cube, cubes[0])
    levels, errors = np.array([_outer_level(cube.flux, cube.ivar, _radii(cube))[:2] for cube in cubes]).swapaxes(0, 1)
    scales = 1 + _change(np.median(levels, axis=0) - levels, levels, errors)
    flux, ivar = np.zeros_like(cubes[0].flux), np.zeros_like(cubes[0].flux)
    for index, scale in enumerate(scales.T[..., None, None]):
        values = np.array([cube.flux[index] for cube in cubes]) * scale
        weights = np.array([cube.ivar[index] for cube in cubes]) / scale**2
        # The lower median is a value itself, so one always stays; and what strays is mostly too bright.
        ordered = np.sort(np.where(weights > 0, values, np.finfo(np.float32).max), axis=0)
        typical = np.take_along_axis(ordered, np.maximum(np.count_nonzero(weights, axis=0) - 1, 0)[None] // 2, axis=0)
        weights *= (values - typical) ** 2 * weights < 2 * CLIP_SIGMAS**2
        ivar[index] = weights.sum(axis=0)
        flux[index] = (weights * values).sum(axis=0) * reciprocal(ivar[index])
    flags = np.bitwise_and.reduce([cube.flags for cube in cubes])
    cards: Cards = {**cubes[0].cards, "SKYCOUNT": (len(cubes), "Sky cubes combined")}
    return replace(cubes[0], flux=flux, ivar=ivar, flags=flags, covariance=None, cards=cards)


def subtract_sky(cube: Cube, sky: Cube, radius_lenslets: Values | None = None) -> Cube:
    """`cube` less `sky`, which is scaled in each slice to the outer field, allowing for the star's halo there.

    Parameters
    ----------
    cube, sky : Cube
        Of one mode, one extraction and the same slices; neither centred.
    radius_lenslets : (rows, columns) array, optional
        Each lenslet's distance from the star, to a few lenslets. By default that from the middle of the grid.

    Returns
    -------
    Cube
        With the sky's variance added, masked where either is, and the scale of each slice in the extension SKY_SCALE.
    """
    _require_match(sky, cube)
    radii = _radii(cube) if radius_lenslets is None else radius_lenslets
    ivar = cube.ivar * (sky.ivar > 0)
    excess, error, halo = _outer_level(cube.flux - sky.flux, ivar, radii)
    level = _outer_level(sky.flux, ivar, radii)[0]
    scales = 1 + _change(excess - halo, level, np.hypot(error, HALO_DOUBT * halo))

    scale = scales.astype(np.float32)[:, None, None]
    added = scale**2 * reciprocal(sky.ivar)
    field = cube.ivar.any(axis=0)
    covariance = cube.covariance
    if covariance is not None:
        usable = (ivar > 0).transpose(1, 2, 0)
        covariance = covariance + added.transpose(1, 2, 0)[..., None] * np.eye(len(scales), dtype=np.float32)
        covariance *= usable[..., None] & usable[..., None, :]
    return replace(
        cube,
        flux=(cube.flux - scale * sky.flux) * field,
        ivar=ivar / (1 + ivar * added),
        flags=cube.flags | sky.flags * field,
        covariance=covariance,
        cards={**cube.cards, "SKYCOUNT": sky.cards.get("SKYCOUNT", (1, "Sky cubes combined"))},
        extensions={**cube.extensions, "SKY_SCALE": scales},
    )


def _require_match(cube: Cube, other: Cube) -> None:
    if difference := Setup.of(cube).difference(Setup.of(other)):
        raise CharisdrpError(f"{name_of(cube)} does not go with {name_of(other)}: it has {difference}")


def _radii(cube: Cube) -> Values:
    return distances(cube.flux.shape, middle(cube.flux.shape))


def _outer_level(flux: Images, ivar: Images, radii: Values) -> tuple[Values, Values, Values]:
    """By slice: the outer field's median, its error, and how much of it a halo explains, by the ring further in."""
    field = ivar.any(axis=0)
    shares = radii / radii.max(where=field, initial=1)
    outer, inner = field & (shares > OUTER_SHARE), field & (shares > INNER_SHARE) & (shares <= OUTER_SHARE)
    if not (outer.any() and inner.any()):
        return np.zeros(len(flux)), np.ones(len(flux)), np.zeros(len(flux))
    values, usable = flux[:, outer], ivar[:, outer] > 0
    level = slice_medians(values, usable)
    scatter = MAD_TO_SIGMA * slice_medians(np.abs(values - level[:, None]), usable)
    rise = slice_medians(flux[:, inner], ivar[:, inner] > 0) - level
    halo = np.maximum(rise, 0) / ((np.median(radii[outer]) / np.median(radii[inner])) ** HALO_POWER - 1)
    # Neighbouring lenslets share their read noise, so a hundredth of them count as independent.
    return level, scatter / np.sqrt(1 + outer.sum() / 100), halo


def _change(excess: Values, level: Values, error: Values) -> Values:
    """The most likely share of `level` that `excess`, measured to `error`, stands for. No sky goes below a tenth."""
    return np.maximum(excess * level / (level**2 + (error / SCALE_PRIOR) ** 2 + 1e-30), -0.9)
