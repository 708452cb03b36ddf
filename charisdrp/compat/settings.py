"""The keys of charis-dep's `.ini` files, with the defaults and ranges of Brandt et al. (2017)."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from ..engine.loading.nodes import Node, RecipeError, validate
from ..files.limits import MAX_READS, MAX_RESOLUTION
from ..files.text import suggest
from ..native.resources import available_cores
from .ini import DEFAULT_SECTION, Entry, read_ini

SECTIONS = {
    "Ramp": ["read_0", "read_f", "gain", "noisefac", "saveramp", "biassub", "phnoise"],
    "Calib": [
        "calibdir", "bgsub", "background_file", "mask", "fixbadpixels", "flatfield", "fitshift", "fitshift_nchunks",
    ],
    "Extract": [
        "R", "method", "refine", "crosstalkscale", "dcxtalkcorrection", "linearwavelength", "suppressrn", "minpct",
        "fitbkgnd", "smoothandmask", "saveresid", "maxcpus", "individual_dits", "preprocessing_only", "verbose",
        "nonlinear_threshold",
    ],
}  # fmt: skip
HOMES = {key.lower(): (section, key) for section, keys in SECTIONS.items() for key in keys}
HOMES["crosstalk_scale"] = HOMES["crosstalkscale"]  # as the samples of 2019 and 2020 spell it

Method = Annotated[Literal["lstsq", "optext", "apphot3", "apphot5"], BeforeValidator(lambda name: str(name).lower())]


class Settings(BaseModel):
    """What an `.ini` file says. Its paths are relative to the current folder, as in charis-dep."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    read_0: int = Field(1, ge=1, le=MAX_READS)
    read_f: int | None = Field(None, le=MAX_READS)
    gain: float | None = Field(None, ge=1e-3, le=1e6)
    noisefac: float = Field(0.0, ge=0, lt=1)
    saveramp: bool = False
    biassub: Annotated[Literal["all", "top", "bottom"], BeforeValidator(str.lower)] | None = "all"
    phnoise: float | None = Field(None, ge=0)

    calibdir: Path | None = None
    bgsub: bool = False
    background_file: Path | None = None
    mask: bool = True
    fixbadpixels: bool = False
    flatfield: bool = True
    fitshift: bool = True
    fitshift_nchunks: int | None = Field(None, ge=1)

    R: float | None = Field(None, ge=1, le=MAX_RESOLUTION)
    method: Method = "lstsq"
    refine: bool = True
    crosstalkscale: float = Field(1.0, ge=0, le=1)
    dcxtalkcorrection: bool = False
    linearwavelength: bool = False
    suppressrn: bool = True
    minpct: float = Field(70, gt=0, le=100)
    fitbkgnd: bool = True
    smoothandmask: bool = True
    saveresid: bool = False
    maxcpus: int | None = None
    individual_dits: bool = False
    preprocessing_only: bool = False
    verbose: bool = False
    nonlinear_threshold: float | None = Field(40_000, gt=0)

    @field_validator("read_f")
    @classmethod
    def _follows_read_0(cls, read_f: int | None, info: ValidationInfo) -> int | None:
        if read_f is not None and read_f <= (read_0 := info.data.get("read_0", 1)):
            raise ValueError(f"should be None or come after read_0, which is {read_0}")
        return read_f

    @field_validator("dcxtalkcorrection")
    @classmethod
    def _is_off(cls, wanted: bool) -> bool:
        if wanted:
            raise ValueError("is refused, as its convolution kernel is not one of CHARIS; `refine` removes crosstalk")
        return wanted

    @property
    def threads(self) -> int | None:
        """A `maxcpus` of 0 or less is the number of cores to leave free."""
        if self.maxcpus is None:
            return None
        cores = available_cores()
        return min(self.maxcpus, cores) if self.maxcpus > 0 else max(cores + self.maxcpus, 1)


class Arguments(Settings):
    """With what only `getcube` can be told."""

    dit: int | None = Field(None, ge=0)
    bg_scaling_without_mask: bool = False
    resample: bool = True


def read_settings(path: Path) -> Settings:
    """Raises `RecipeError` with the line and the key of every fault."""
    entries = read_ini(path)
    if not entries:
        raise RecipeError(f"{path}: holds no settings")
    problems = [problem for entry in entries if (problem := _misplacement(entry))] + _second_spellings(entries)
    try:
        settings = validate(Settings, Node(_nodes(entries), str(path)))
    except RecipeError as error:
        problems += error.args
    if problems:
        raise RecipeError(*problems)
    assert settings is not None
    return settings


def _misplacement(entry: Entry) -> str | None:
    if entry.key.lower() not in HOMES:
        if entry.is_variable:
            return None
        return f"{entry.place}: unknown key {entry.key!r}; {suggest(entry.key, Settings.model_fields)}"
    section, key = HOMES[entry.key.lower()]
    if entry.section.lower() not in (section.lower(), DEFAULT_SECTION):
        return f"{entry.place}: {key} belongs in [{section}], not in [{entry.section}]"
    return None


def _second_spellings(entries: Iterable[Entry]) -> list[str]:
    firsts: dict[object, Entry] = {}
    return [
        f"{entry.place}: {entry.key} is another spelling of {first.key}, at {first.place}; keep one"
        for entry in entries
        if (home := HOMES.get(entry.key.lower()))
        and (first := firsts.setdefault((entry.section.lower(), home), entry)) is not entry
    ]


def _nodes(entries: Iterable[Entry]) -> dict[str, Node]:
    """By the name of the field. A key in its own section wins over one in [DEFAULT]."""
    return {
        HOMES[entry.key.lower()][1]: Node(None if entry.value.lower() in ("", "none") else entry.value, entry.place)
        for entry in sorted(entries, key=lambda entry: entry.section.lower() != DEFAULT_SECTION)
        if entry.key.lower() in HOMES
    }
