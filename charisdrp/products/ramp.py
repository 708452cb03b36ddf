"""The count rate of one exposure."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..files.cards import Cards
from ..native.arrays import Float32, Float64, UInt8
from .display import detector_wcs, draw_image, flux_unit, sides, summary
from .frame import Frame
from .header_field import held_header
from .ramp_file import FORMAT_CARDS, UNITS, RampFile, read_ramp_file
from .recognition import LABEL_KEYWORDS, label_cards, read_labels
from .writable import Writable

if TYPE_CHECKING:
    from astropy.units import UnitBase
    from astropy.wcs import WCS
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False)
class SharedNoise:
    """Read noise left in a rate: one pattern for the even channels and one for the odd, the same at each tick.

    Attributes
    ----------
    couplings : ndarray of float64, (channels,)
        How strongly each channel sees its pattern; rms 1 within each parity.
    rms : tuple of float
        Of the even and of the odd pattern, in counts per read.
    """

    couplings: Float64
    rms: tuple[float, float]

    @property
    def channel_rms(self) -> Float64:
        return self.couplings * np.resize(self.rms, len(self.couplings))

    @classmethod
    def from_channel_rms(cls, channel_rms: Float64) -> SharedNoise:
        even, odd = (float(np.sqrt(np.mean(channel_rms[parity::2] ** 2))) for parity in (0, 1))
        return cls(couplings=channel_rms / np.resize([even or 1, odd or 1], len(channel_rms)), rms=(even, odd))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ramp(Writable):
    """The count rate on the detector in one exposure.

    Element ``[y, x]`` is the pixel in row y and column x, counted from 0. All images are C-contiguous and finite.

    Attributes
    ----------
    frame : Frame
        The exposure.
    rate : ndarray of float32, (rows, columns)
        In counts per read.
    ivar : ndarray of float32, (rows, columns)
        The inverse variance of `rate`, without `shared_noise`. 0 masks a pixel, as on the reference border.
    flags : ndarray of uint8, (rows, columns)
        Bits of `Flag`. A flag tells what happened to a pixel; only `ivar` masks it.
    cards : Cards
        The header so far, which the cube inherits.
    read_variance : ndarray of float64, (channels,), or None
        The part of each channel's variance that is read noise, in (counts per read)^2.
    shared_noise : SharedNoise or None
        Patterns that are still in `rate`, for the extraction to fit: their ``couplings`` (channels,), and the ``rms``
        of the even and of the odd one in counts per read.
    pixel_flat : ndarray of float32, (rows, columns), or None
        What `rate` has been divided by; positive.
    tag : str
        Ends the names of its products, where one file gives several ramps.
    history : tuple of str
        The names of the steps that it has been through, in order. The engine keeps it.
    provenance : str
        The JSON record of the run that made it, which `write` stores.
    """

    frame: Frame
    rate: Float32
    ivar: Float32
    flags: UInt8
    cards: Cards = field(default_factory=dict)
    read_variance: Float64 | None = None
    shared_noise: SharedNoise | None = None
    pixel_flat: Float32 | None = None
    tag: str = ""
    history: tuple[str, ...] = ()

    def total_ivar(self) -> Float32:
        """`ivar` (rows, columns) with `shared_noise` counted in, for steps that do not fit the patterns."""
        if self.shared_noise is None:
            return self.ivar
        shared = self.shared_noise.channel_rms[self.frame.instrument.detector.column_channels] ** 2
        denominator = self.ivar * shared.astype(np.float32)
        denominator += 1
        return np.divide(self.ivar, denominator, out=denominator)

    @property
    def unit(self) -> UnitBase:
        """Of `rate`: that of the card BUNIT, or else ``count``, which stands for counts per read."""
        return flux_unit(self.cards)

    @property
    def wcs(self) -> WCS:
        """Detector pixels x and y, from 0. The sky WCS in `cards` is that of the cube to come."""
        return detector_wcs()

    def plot(self, *, axes: Axes | None = None) -> Axes:
        """Draw a quick picture of the rate; masked pixels stay blank.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            By default those of a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return draw_image(axes, self.rate, self.ivar > 0, title=self.frame.name, element="pixel", cards=self.cards)

    def __repr__(self) -> str:
        last_step = f"after {self.history[-1]}" if self.history else ""
        return summary(self, [self.frame.name + self.tag, self.frame.target, sides(self.rate.shape), last_step])

    def _store(self, path: Path, provenance: str) -> None:
        saved_ramp(self).write(path, provenance)


def saved_ramp(ramp: Ramp) -> RampFile:
    """With all that an extraction takes from a ramp."""
    noise = ramp.shared_noise
    images: dict[str, NDArray[Any] | None] = {
        "RATE": ramp.rate,
        "IVAR": ramp.ivar,
        "FLAGS": ramp.flags,
        "READVAR": ramp.read_variance,
        "COUPLING": noise.couplings if noise else None,
        "PATTERNS": np.array(noise.rms) if noise else None,
        "PIXELFLAT": ramp.pixel_flat,
    }
    return RampFile(
        suffix=f"ramp{ramp.tag}",
        images={name: image for name, image in images.items() if image is not None},
        cards={**FORMAT_CARDS, **label_cards("ramp", ramp.tag, ramp.history), **ramp.cards},
        units=UNITS,
        raw_header=held_header(ramp.frame),
    )


def load_ramp(frame: Frame) -> Ramp:
    images, cards = read_ramp_file(frame.path)
    _, tag, history = read_labels(cards)
    try:
        noise = None
        if "COUPLING" in images:
            noise = SharedNoise(couplings=images["COUPLING"], rms=tuple(images["PATTERNS"]))
        return Ramp(
            frame=frame,
            rate=images["RATE"],
            ivar=images["IVAR"],
            flags=images["FLAGS"],
            cards={keyword: card for keyword, card in cards.items() if keyword not in (*FORMAT_CARDS, *LABEL_KEYWORDS)},
            read_variance=images.get("READVAR"),
            shared_noise=noise,
            pixel_flat=images.get("PIXELFLAT"),
            tag=tag,
            history=history,
        )
    except KeyError as error:
        raise InputError(frame.path, f"is a saved ramp without the HDU {error}") from error
