"""The layout and response of a detector."""

from dataclasses import dataclass

import numpy as np

from ...native.arrays import Indices


@dataclass(frozen=True, kw_only=True)
class Detector:
    """An array whose channels are equal bands of columns, all read at once, the odd ones from right to left.

    Attributes
    ----------
    shape : tuple of int
        Rows and columns, with the border.
    gain : float
        Electrons per count.
    channels : int
        Readout channels; it must divide the columns.
    border_px : int
        Width of the frame of reference pixels, which see no light.
    seconds_per_read : float
        From the start of one read to that of the next.
    ticks_per_row : int
        Pixel clock ticks from one row to the next, overhead included; 0 means a channel's width.
    seconds_per_tick : float
        Of the pixel clock.
    linear_limit_counts : float
        True counts since the reset up to which the response is linear.
    nonlinearity : tuple of float
        (a, b, c): x true counts above the linear limit read as a x + b x^2 + c x^3.
    saturation_counts : float
        True counts since the reset past which a read is not used. This default and the next two suit an H2RG.
    max_raw_counts : float
        The raw value past which a read is not used.
    decay_seconds : float
        About the time constant of the decay in the first read; 0 if there is none.
    """

    shape: tuple[int, int]
    gain: float
    channels: int = 1
    border_px: int = 0
    seconds_per_read: float = 1.0
    ticks_per_row: int = 0
    seconds_per_tick: float = 1e-5
    linear_limit_counts: float = float("inf")
    nonlinearity: tuple[float, float, float] = (1.0, 0.0, 0.0)
    saturation_counts: float = 50_000.0
    max_raw_counts: float = 60_000.0
    decay_seconds: float = 0.0211

    @property
    def channel_width_px(self) -> int:
        """The columns of one channel."""
        return self.shape[1] // self.channels

    @property
    def column_channels(self) -> Indices:
        """(columns,): the channel of each column, counted from 0."""
        return np.arange(self.shape[1]) // self.channel_width_px

    @property
    def column_ticks(self) -> Indices:
        """(columns,): the tick at which each column is read, from the start of its row."""
        offset = np.arange(self.shape[1]) % self.channel_width_px
        return np.where(self.column_channels % 2, self.channel_width_px - 1 - offset, offset)
