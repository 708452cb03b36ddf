"""Quality flags of pixels and of cube values."""

from enum import IntFlag


class Flag(IntFlag):
    """Bits of `Ramp.flags` and `Cube.flags`. A cube value carries the flags of the pixels at its spot's core."""

    SATURATED = 1
    """Reads were lost to saturation."""
    BAD_PIXEL = 2
    """A pixel is masked, dead or not finite."""
    INTERPOLATED = 4
    """The value comes from its neighbours, not from its own light."""
    COSMIC_RAY = 8
    ERRATIC = 16
    """A pixel's reads step down, or scatter far beyond their noise, as a telegraph pixel's do."""
