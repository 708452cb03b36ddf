"""What can be varied about the optics and about the detector."""

from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt, PositiveFloat


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Conditions(Settings):
    """How the night's light differs from what the reference data predicts.

    Attributes
    ----------
    dx_px : float
        The offset of all spots in x from the reference data.
    dy_px : float
        The same in y.
    dphi_rad : float
        Their rotation about the spot (x0, y0) of lenslet (0, 0): x += dphi (y - y0), y -= dphi (x - x0).
    flexure_px : (float, float)
        The mean shift in x and y of a science frame against the flat; it varies smoothly, by up to 70 %.
    moved_px : (float, float)
        How far all spectra have moved in x and y since the flat, beside the flexure.
    psflet_error : float
        How far each spot is off its model by blur, ellipticity and jitter, as rms over rms; 0.05 is realistic.
    water_depth : float
        The optical depth of the water bands, over that in the reference throughput.
    background_rate : float
        Smooth undispersed light in every frame, darks too: its mean in counts per read per pixel.
    flicker : float
        The rms share by which all the light of a science frame changes from read to read.
    speckle_flicker : float
        The same for each patch of the detector by itself, which leaves the total nearly steady.
    cloud_transmission : float
        The light in the second half of a science frame, over that in the first.
    """

    dx_px: float = 0.6
    dy_px: float = -1.3
    dphi_rad: float = -8e-4
    flexure_px: tuple[float, float] = (0.0, 0.0)
    moved_px: tuple[float, float] = (0.0, 0.0)
    psflet_error: NonNegativeFloat = 0.0
    water_depth: NonNegativeFloat = 1.0
    background_rate: NonNegativeFloat = 0.0
    flicker: NonNegativeFloat = 0.0
    speckle_flicker: NonNegativeFloat = 0.0
    cloud_transmission: NonNegativeFloat = 1.0


class Electronics(Settings):
    """What the detector adds. Its gain, nonlinearity and layout are the instrument's.

    Attributes
    ----------
    read_noise_counts : float
        White, in one read.
    shared_noise_counts : (float, float)
        The rms in one read of the pattern that the even channels share, and of the odd channels' pattern.
    coupling_spread : float
        The rms of the channels' couplings to their pattern, about 1.
    channel_offset_counts : float
        The rms of the level that each channel takes anew in each read.
    first_read_decay_counts : float
        The typical amplitude of the first read's exponential decay.
    nonlinear : bool
        Whether bright pixels have the detector's nonlinear response.
    full_well_counts : float
        Charge past this spills into the eight neighbours.
    cosmic_ray_share : float
        The share of pixels hit between two reads.
    new_hot_pixel_share : float
        The share of pixels that are hot though the mask calls them good.
    telegraph_pixel_share : float
        The share of pixels that switch between two levels at random.
    blind_channel : int or None
        A channel, counted from 0, that has its read noise but collects no charge.
    zero_read : int
        The read of each science frame, counted from 1, whose later half is lost; 0 for none.
    repeated_read : int
        The read of each science frame that is a copy of the one before; 0 for none.
    """

    read_noise_counts: NonNegativeFloat = 8.0
    shared_noise_counts: tuple[NonNegativeFloat, NonNegativeFloat] = (12.0, 20.0)
    coupling_spread: NonNegativeFloat = 0.2
    channel_offset_counts: NonNegativeFloat = 10.0
    first_read_decay_counts: float = 150.0
    nonlinear: bool = True
    full_well_counts: PositiveFloat = 56_000.0
    cosmic_ray_share: NonNegativeFloat = 2e-5
    new_hot_pixel_share: NonNegativeFloat = 0.0
    telegraph_pixel_share: NonNegativeFloat = 0.0
    blind_channel: NonNegativeInt | None = None
    zero_read: NonNegativeInt = 0
    repeated_read: NonNegativeInt = 0
