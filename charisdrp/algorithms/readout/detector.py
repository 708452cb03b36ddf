"""The layout and response of a detector."""

from dataclasses import dataclass

import numpy as np

from ...native.arrays import Indices


@dataclass(frozen=True, kw_only=True)
class Detector:
    """An array whose channels are equal bands of columns, all read at once, the odd ones from right to left."""

    shape: tuple[int, int]
    """Rows and columns."""
    gain: float
    """Electrons per count."""
    channels: int = 1
    border_px: int = 0
    """Width of the frame of reference pixels, which see no light."""
    seconds_per_read: float = 1.0
    ticks_per_row: int = 0
    """Pixel clock ticks from one row to the next, overhead included."""
    seconds_per_tick: float = 1e-5
    linear_limit_counts: float = float("inf")
    nonlinearity: tuple[float, float, float] = (1.0, 0.0, 0.0)
    """(a, b, c): x true counts above the linear limit read as a x + b x^2 + c x^3."""
    saturation_counts: float = 50_000.0
    """True counts since the reset past which a read is not used. This default and the next two suit an H2RG."""
    max_raw_counts: float = 60_000.0
    """The raw value past which a read is not used."""
    decay_seconds: float = 0.0211
    """About the time constant of the decay in the first read; 0 if there is none."""

    @property
    def channel_width_px(self) -> int:
        return self.shape[1] // self.channels

    @property
    def column_channels(self) -> Indices:
        """The channel of each column."""
        return np.arange(self.shape[1]) // self.channel_width_px

    @property
    def column_ticks(self) -> Indices:
        """The tick at which each column is read, from the start of its row."""
        offset = np.arange(self.shape[1]) % self.channel_width_px
        return np.where(self.column_channels % 2, self.channel_width_px - 1 - offset, offset)
