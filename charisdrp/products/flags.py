"""Quality flags of pixels and of cube values."""

from enum import IntFlag


class Flag(IntFlag):
    """Bits of `Ramp.flags` and `Cube.flags`. A cube value carries the flags of the pixels at its spot's core.

    A flag tells what happened to a value. Only an inverse variance of 0 masks it.

    Attributes
    ----------
    SATURATED
        Reads were lost to saturation.
    BAD_PIXEL
        A pixel is masked, dead or not finite.
    INTERPOLATED
        The value comes from its neighbours, not from its own light.
    COSMIC_RAY
        A pixel's reads jump upward.
    ERRATIC
        A pixel's reads step down, or scatter far beyond their noise, as a telegraph pixel's do.
    """

    SATURATED = 1
    BAD_PIXEL = 2
    INTERPOLATED = 4
    COSMIC_RAY = 8
    ERRATIC = 16
