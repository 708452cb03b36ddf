"""The count rate of one exposure."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..files.cards import Cards
from ..native.arrays import Float32, Float64, UInt8
from .frame import Frame
from .ramp_file import FORMAT_CARDS, UNITS, RampFile, read_ramp_file
from .recognition import LABEL_KEYWORDS, label_cards, read_labels


@dataclass(frozen=True, kw_only=True, eq=False)
class SharedNoise:
    """Read noise left in a rate: one pattern for the even channels and one for the odd, the same at each tick."""

    couplings: Float64
    """How strongly each channel sees its pattern; rms 1 within each parity."""
    rms: tuple[float, float]
    """Of the even and of the odd pattern, in counts per read."""

    @property
    def channel_rms(self) -> Float64:
        return self.couplings * np.resize(self.rms, len(self.couplings))

    @classmethod
    def from_channel_rms(cls, channel_rms: Float64) -> "SharedNoise":
        even, odd = (float(np.sqrt(np.mean(channel_rms[parity::2] ** 2))) for parity in (0, 1))
        return cls(couplings=channel_rms / np.resize([even or 1, odd or 1], len(channel_rms)), rms=(even, odd))


@dataclass(frozen=True, kw_only=True, eq=False)
class Ramp:
    """A detector image in counts per read. All images are (rows, columns), C-contiguous and finite."""

    frame: Frame
    rate: Float32
    ivar: Float32
    """Inverse variance; 0 where a pixel is not to be used, as on the reference border."""
    flags: UInt8
    """Bits of `Flag`."""
    cards: Cards = field(default_factory=dict)
    read_variance: Float64 | None = None
    """The part of each channel's variance that is read noise, in (counts per read)^2."""
    shared_noise: SharedNoise | None = None
    """Patterns that are still in `rate` and not counted in `ivar`, for the extraction to fit."""
    pixel_flat: Float32 | None = None
    """What `rate` has been divided by; positive."""
    tag: str = ""
    """Ends the names of its products, where one file gives several ramps."""
    history: tuple[str, ...] = ()
    """The names of the steps that it has been through, in order. The engine keeps it."""

    def total_ivar(self) -> Float32:
        """The inverse variance with `shared_noise` counted in, for steps that do not fit the patterns."""
        if self.shared_noise is None:
            return self.ivar
        shared = self.shared_noise.channel_rms[self.frame.instrument.detector.column_channels] ** 2
        denominator = self.ivar * shared.astype(np.float32)
        denominator += 1
        return np.divide(self.ivar, denominator, out=denominator)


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
        raw_header=ramp.frame.header,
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
