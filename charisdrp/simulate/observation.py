"""A simulated observation: reference data, calibration frames, science frames and their truth."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import count
from os import PathLike
from pathlib import Path

import numpy as np
from astropy.io import fits

from ..algorithms.optics.shift import ShiftField, shift_powers
from ..errors import CharisdrpError
from ..files.cards import Cards
from ..files.limits import MAX_READS
from ..instruments import MINI
from ..native.arrays import Float32, Floats
from ..products.calibration import Calibration
from ..products.flags import Flag
from ..products.frame import Frame
from ..products.instrument import Instrument
from ..products.ramp import Ramp, SharedNoise
from ..products.reference import Reference
from .light import FLEXURE_SHAPE, Optics, Scene
from .raw_file import write_raw
from .raw_header import SECONDS_PER_DAY, START_MJD, CardChanges, parallactic_angle_deg, raw_header, type_cards
from .reference_folder import complete_reference, write_model_reference
from .sensor import Sensor
from .settings import Conditions, Electronics
from .star import BEAM_SWITCHER_MJD, Star, StarScene
from .truth import Truth
from .weather import passing_light

FLAT_READS = 5
LASER_BRIGHTNESS = 2500.0
LAMP_BRIGHTNESS = 500.0
CALIBRATION_LEAD_DAYS = 0.2
# Frames that have a property of their own keep their numbers, whatever is asked for first.
FLAT_NUMBER, DARK_NUMBERS, SCIENCE_NUMBER, FIRST_FREE_NUMBER = 1, (2, 3), 100, 101
OPTICS_STREAM, SENSOR_STREAM, SPECKLE_STREAM, RAMP_STREAM, FRAME_STREAM, IMAGE_STREAM = range(6)


@dataclass(frozen=True, eq=False)
class Observation:
    """Each part is made on first use. Files go to `raw/`, `truth/` and `reference/` in `folder`.

    Raw files have the layout and the cards of CHARIS; all else works for any instrument.

    Attributes
    ----------
    folder : path
        Where its files go.
    mode : str
        The name of one of the instrument's modes.
    instrument : Instrument
        By default the small `MINI`.
    reference_root : path or None
        Reference data to simulate from; by default the analytic model. Reduce with `reference.root`.
    scene : Star or callable
        A function ``scene(wavelength_nm, u, v)`` gives the counts per read per bin at lenslet coordinates u and v.
    reads : int
        Of the science frame and the darks.
    conditions : Conditions
    electronics : Electronics
    mjd : float
        The middle of the science frame. Calibration frames are from some hours before.
    seed : int
        Equal seeds give equal frames.
    number_offset : int
        Added to the numbers in the files' names, so that several observations can share a folder.
    compressed : bool
        Whether reads are Rice-compressed in tiles of one row, as the instrument's are, or plain images.
    cards : mapping
        Values by keyword that add to the cards of every frame or replace them; None leaves a card out. They change the
        header alone, never the light or the truth. The `write_` methods take them for one frame.
    """

    folder: str | PathLike[str]
    mode: str = "Broadband"
    _: KW_ONLY
    instrument: Instrument = MINI
    reference_root: str | PathLike[str] | None = None
    scene: Star | Scene = field(default_factory=Star)
    reads: int = 10
    conditions: Conditions = field(default_factory=Conditions)
    electronics: Electronics = field(default_factory=Electronics)
    mjd: float = START_MJD
    seed: int = 0
    number_offset: int = 0
    compressed: bool = True
    cards: CardChanges = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.mode not in self.instrument.modes:
            known = ", ".join(self.instrument.modes)
            raise CharisdrpError(f"{self.instrument.name} has no mode {self.mode!r}; its modes are {known}")
        if min(self.seed, self.number_offset) < 0:
            raise CharisdrpError("the seed and the number offset cannot be negative")
        if not 2 <= self.reads <= MAX_READS:
            raise CharisdrpError(f"a frame has 2 to {MAX_READS} reads, not {self.reads}")

    @cached_property
    def reference(self) -> Reference:
        """The reference data to reduce its frames with."""
        mode, own_root = self.instrument.modes[self.mode], Path(self.folder) / "reference"
        if self.reference_root is None:
            return write_model_reference(own_root, self.instrument, mode)
        return complete_reference(Reference(Path(self.reference_root), self.instrument, mode), own_root)

    @cached_property
    def calibration(self) -> Calibration:
        """With the true alignment, and without the science frame's flexure."""
        optics = self._optics
        nominal = self.reference.solution.positions(optics.middle_nm, optics.u, optics.v)
        offsets = np.subtract(optics.positions(optics.middle_nm), nominal)[:, 0]
        terms = np.column_stack([np.ones_like(optics.u), optics.u, optics.v])
        cards = {**self.instrument.calibration_cards(self.reference.mode), **self._alignment_cards}
        return Calibration(reference=self.reference, alignment=np.linalg.lstsq(terms, offsets.T)[0].T, cards=cards)

    @cached_property
    def shift(self) -> ShiftField:
        """The science frame's true shift, for `dataclasses.replace(calibration, shift=shift)`."""
        powers = shift_powers(2)
        coefficients = np.zeros((2, len(powers)))
        coefficients[:, [powers.index(power) for power in ((0, 0), (1, 0), (0, 1), (1, 1))]] = FLEXURE_SHAPE
        coefficients *= np.c_[list(self.conditions.flexure_px)]
        coefficients[:, 0] += self.conditions.moved_px
        return ShiftField(coefficients, 2, self.instrument.detector.shape)

    @cached_property
    def light(self) -> Float32:
        """The science frame without noise, in counts per read, before the pixel flat."""
        return self._optics.disperse(self._scene_at(self.mjd))

    def laser_light(
        self, wavelengths_nm: Sequence[float] | None = None, brightness: float = LASER_BRIGHTNESS
    ) -> Float32:
        """A flat without noise.

        Parameters
        ----------
        wavelengths_nm : sequence of float, optional
            By default the mode's usual lasers.
        brightness : float
            Of one spot, in counts per read.

        Returns
        -------
        ndarray of float32, (rows, columns)
            In counts per read, before the pixel flat.
        """
        return self._optics.laser(self._lasers_nm(wavelengths_nm), brightness)

    @cached_property
    def truth(self) -> Truth:
        """Of the science frame."""
        return self.truth_at()

    def truth_at(self, *, resolution: float | None = None, mjd: float | None = None) -> Truth:
        """The truth in the bins of another R, or at another time.

        Parameters
        ----------
        resolution : float or None
            By default the mode's.
        mjd : float or None
            By default the science frame's.

        Returns
        -------
        Truth
        """
        mjd = self.mjd if mjd is None else mjd
        scene = self._scene_at(mjd)
        cards = dict(self._alignment_cards)
        if isinstance(scene, StarScene):
            cards |= scene.truth_cards(self.instrument.grid.shape)
            cards["PARANG"] = (parallactic_angle_deg(mjd), "Parallactic angle (degrees)")
        return replace(self._optics.truth(scene, resolution), cards=cards)

    def ramp(
        self, light: Floats | None = None, *, noise: bool = True, shared_noise: bool = False, draw: int = 0
    ) -> Ramp:
        """The science frame, or `light`, as a perfect readout would leave it: flat-fielded, masked, with true ivar.

        It skips the reads, so nothing saturates and no cosmic ray hits. Each call gives new arrays.

        Parameters
        ----------
        light : ndarray, (rows, columns), optional
            In counts per read, before the pixel flat. By default `light`.
        noise : bool
            Add photon noise and white read noise.
        shared_noise : bool
            Leave the even and the odd pattern in it.
        draw : int
            The number of the noise's realisation.

        Returns
        -------
        Ramp
        """
        sensor, detector, reads = self._sensor, self.instrument.detector, self.reads
        random = self._random(RAMP_STREAM, draw)
        good = self.reference.good_pixels & (self.reference.pixel_flat > 0)
        flat = np.where(good, self.reference.pixel_flat, np.float32(1))
        light = self.light if light is None else light
        rate = (light * flat * sensor.sees_light + sensor.dark_rate * good).astype(np.float32)
        slope_gain = (12 / (reads * (reads**2 - 1))) ** 0.5  # from the noise of one read to that of a fitted slope
        read_variance = (slope_gain * self.electronics.read_noise_counts) ** 2 + slope_gain**2 / 12  # with rounding
        variance = read_variance + np.maximum(rate, 0) / (detector.gain * (reads - 1))
        if noise:
            rate += np.sqrt(variance) * random.standard_normal(rate.shape, np.float32)
        patterns = None
        if shared_noise:
            rate += slope_gain * sensor.shared_noise(random)
            even, odd = self.electronics.shared_noise_counts
            patterns = SharedNoise(couplings=sensor.couplings.copy(), rms=(slope_gain * even, slope_gain * odd))
        mode, header = self.reference.mode, self._header(SCIENCE_NUMBER, self.reads, self.mjd, self._scene_cards())
        path = self._raw_path(SCIENCE_NUMBER)
        return Ramp(
            frame=Frame(path=path, instrument=self.instrument, header=header, mode=mode, mjd=self.mjd),
            rate=(rate / flat * good).astype(np.float32),
            ivar=(flat**2 / variance * (good & sensor.sees_light)).astype(np.float32),
            flags=np.where(good, 0, Flag.BAD_PIXEL).astype(np.uint8),
            read_variance=np.full(detector.channels, read_variance),
            shared_noise=patterns,
            pixel_flat=flat,
        )

    def image(self, light: Floats | None = None, *, draw: int = 0) -> Float32:
        """The science frame, or `light`, as a camera without reads hands it over: counts in one interval.

        It has the pixel flat, the bad pixels, photon noise and the white read noise, the same for the same `draw`.

        Parameters
        ----------
        light : ndarray, (rows, columns), optional
            In counts per read, before the pixel flat. By default `light`.
        draw : int
            The number of the noise's realisation.

        Returns
        -------
        ndarray of float32, (rows, columns)
        """
        return self._sensor.finished_image(self.light if light is None else light, self._random(IMAGE_STREAM, draw))

    @cached_property
    def flat(self) -> Path:
        """The raw file of the night's narrowband flat."""
        return self._write_flat(FLAT_NUMBER, None, LASER_BRIGHTNESS)

    @cached_property
    def darks(self) -> tuple[Path, ...]:
        """Two raw darks."""
        return tuple(self._write_dark(number) for number in DARK_NUMBERS)

    @cached_property
    def science(self) -> Path:
        """The raw file of the science frame."""
        return self._write_science(SCIENCE_NUMBER, self.mjd, self.light, self.truth)

    def write_flat(
        self, *wavelengths_nm: float, brightness: float = LASER_BRIGHTNESS, cards: CardChanges | None = None
    ) -> Path:
        """One more flat, lit by these lasers at once.

        Parameters
        ----------
        *wavelengths_nm : float
            By default the mode's usual lasers.
        brightness : float
            Of one spot, in counts per read.
        cards : mapping or None
            Changes to this frame's header, like those of `cards`.

        Returns
        -------
        pathlib.Path
            The raw file.
        """
        return self._write_flat(next(self._numbers), wavelengths_nm or None, brightness, cards)

    def write_dark(self, *, cards: CardChanges | None = None) -> Path:
        """One more dark.

        Parameters
        ----------
        cards : mapping or None
            Changes to this frame's header, like those of `cards`.

        Returns
        -------
        pathlib.Path
            The raw file.
        """
        return self._write_dark(next(self._numbers), cards)

    def write_lamp(self, *, cards: CardChanges | None = None) -> Path:
        """A frame of the internal white lamp, which fills the field: a `PDI flat`.

        Parameters
        ----------
        cards : mapping or None
            Changes to this frame's header, like those of `cards`.

        Returns
        -------
        pathlib.Path
            The raw file.
        """
        light = self._optics.disperse(lambda _, u, v: np.full(u.shape, LAMP_BRIGHTNESS))
        return self._write_calibration_frame(next(self._numbers), light, self.reads, "COMPARISON", "PDI flat", cards)

    def write_sky(self, seconds: float = -300.0, *, cards: CardChanges | None = None) -> Path:
        """Blank sky, `seconds` after the science frame: a star's `glow` alone. OBJECT still names the target.

        Parameters
        ----------
        seconds : float
        cards : mapping or None
            Changes to this frame's header, like those of `cards`.

        Returns
        -------
        pathlib.Path
            The raw file.
        """
        sky = Star(brightness=0, glow=self.scene.glow if isinstance(self.scene, Star) else 0)
        mjd, usual = self.mjd + seconds / SECONDS_PER_DAY, {**self._scene_cards(), **type_cards("SKYFLAT")}
        light = self._optics.disperse(self._star_scene(sky, mjd))
        return self._write(next(self._numbers), light, self.reads, mjd, usual, cards)

    def write_even_light(self, rate: float = 500.0) -> Path:
        """A frame of undispersed light, `rate` counts per read at the centre and a tenth less in the corners.

        Parameters
        ----------
        rate : float

        Returns
        -------
        pathlib.Path
            The raw file.
        """
        down, across = (np.linspace(-1, 1, size) for size in self.instrument.detector.shape)
        light = rate * (1 - 0.05 * (down[:, None] ** 2 + across**2))
        return self._write_calibration_frame(next(self._numbers), light, self.reads, "COMPARISON", "EVEN", None)

    def write_sequence(self, frames: int, interval_seconds: float = 300.0) -> list[Path]:
        """`science` and the frames after it, `frames` in all, while the sky turns by about a degree a minute.

        Parameters
        ----------
        frames : int
        interval_seconds : float
            From one frame to the next.

        Returns
        -------
        list of pathlib.Path
            The raw files.
        """
        return [
            self.write_later_science(index * interval_seconds) if index else self.science for index in range(frames)
        ]

    def write_later_science(self, seconds: float, *, cards: CardChanges | None = None) -> Path:
        """One more science frame, `seconds` after the first. Only the noise and a companion's place differ.

        Parameters
        ----------
        seconds : float
        cards : mapping or None
            Changes to this frame's header, like those of `cards`.

        Returns
        -------
        pathlib.Path
            The raw file.
        """
        mjd = self.mjd + seconds / SECONDS_PER_DAY
        turns = isinstance(self.scene, Star) and self.scene.companion is not None
        light = self._optics.disperse(self._scene_at(mjd)) if turns else self.light
        return self._write_science(next(self._numbers), mjd, light, self.truth_at(mjd=mjd), cards)

    @cached_property
    def _optics(self) -> Optics:
        return Optics(self.reference, self.conditions, self._random(OPTICS_STREAM))

    @cached_property
    def _sensor(self) -> Sensor:
        return Sensor(self.reference, self.electronics, self._random(SENSOR_STREAM))

    @cached_property
    def _numbers(self) -> "count[int]":
        return count(FIRST_FREE_NUMBER)

    @property
    def _alignment_cards(self) -> Cards:
        return {
            "CAL_DX": (self.conditions.dx_px, "True shift in x (pixels)"),
            "CAL_DY": (self.conditions.dy_px, "True shift in y (pixels)"),
            "CAL_DPHI": (self.conditions.dphi_rad, "True rotation (radians)"),
        }

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *stream])

    def _lasers_nm(self, wavelengths_nm: Sequence[float] | None) -> Sequence[float]:
        return self.reference.mode.laser_wavelengths_nm if wavelengths_nm is None else wavelengths_nm

    def _scene_at(self, mjd: float) -> Scene:
        return self._star_scene(self.scene, mjd) if isinstance(self.scene, Star) else self.scene

    def _star_scene(self, star: Star, mjd: float) -> StarScene:
        field_radius, random = float(np.hypot(self._optics.u, self._optics.v).max()), self._random(SPECKLE_STREAM)
        return StarScene(star, field_radius, parallactic_angle_deg(mjd), random, mirrored=mjd > BEAM_SWITCHER_MJD)

    def _scene_cards(self) -> CardChanges:
        scene = self._scene_at(self.mjd)
        cards = scene.astrogrid_cards() if isinstance(scene, StarScene) else {}
        return {keyword: value for keyword, (value, _) in cards.items()}

    def _raw_path(self, number: int) -> Path:
        return Path(self.folder) / "raw" / f"CRSA{number + self.number_offset:08d}.fits"

    def _header(
        self, number: int, reads: int, mjd: float, usual: CardChanges, own: CardChanges | None = None
    ) -> fits.Header:
        changes = {"FRAMEID": self._raw_path(number).stem, **usual, **self.cards, **(own or {})}
        return raw_header(self.instrument, self.reference.mode, reads, mjd, changes)

    def _write(
        self,
        number: int,
        light: Floats,
        reads: int,
        mjd: float,
        usual: CardChanges,
        own: CardChanges | None,
        *,
        science: bool = False,
    ) -> Path:
        path, random = self._raw_path(number), self._random(FRAME_STREAM, number + self.number_offset)
        header = self._header(number, reads, mjd, usual, own)
        if science:
            lights = passing_light(light, self._optics.background, reads, self.conditions, random)
            images = self._sensor.spoil(self._sensor.reads(lights, random))
        else:
            images = self._sensor.reads(reads * [light], random)
        write_raw(path, header, images, compressed=self.compressed)
        return path

    def _write_calibration_frame(
        self, number: int, light: Floats, reads: int, data_type: str, name: str, cards: CardChanges | None
    ) -> Path:
        mjd = self.mjd - CALIBRATION_LEAD_DAYS + number / SECONDS_PER_DAY
        return self._write(number, light, reads, mjd, {"OBJECT": name, **type_cards(data_type)}, cards)

    def _write_flat(
        self, number: int, wavelengths_nm: Sequence[float] | None, brightness: float, cards: CardChanges | None = None
    ) -> Path:
        name = "+".join(f"{each_nm:g}nm" for each_nm in self._lasers_nm(wavelengths_nm))
        light = self.laser_light(wavelengths_nm, brightness)
        return self._write_calibration_frame(number, light, FLAT_READS, "COMPARISON", name, cards)

    def _write_dark(self, number: int, cards: CardChanges | None = None) -> Path:
        return self._write_calibration_frame(number, self._optics.background, self.reads, "DARK", "DARK", cards)

    def _write_science(
        self, number: int, mjd: float, light: Floats, truth: Truth, cards: CardChanges | None = None
    ) -> Path:
        path = self._write(number, light, self.reads, mjd, self._scene_cards(), cards, science=True)
        truth.write(Path(self.folder) / "truth" / f"{path.stem}_truth.fits")
        return path
