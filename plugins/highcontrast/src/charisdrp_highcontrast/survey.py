"""Looks through the cubes of a run once: which are sky, and which can tell the others where the star is."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from pydantic import Field

from charisdrp import CharisdrpError, Cube, InputError, Primitive

from .cubes import Setup, is_centred, is_finished, log, name_of, text
from .sky import combine_sky, subtract_sky


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    """Holds indices into `cubes`, which are read only when they are wanted."""

    cubes: Sequence[Cube]
    on_target: list[int]
    skies: dict[Setup, list[int]]
    anchors: dict[tuple[Setup, str], list[int]]
    """For each setup and target: the cubes with the astrogrid on, then the rest, the brightest of each first."""
    kept: dict[object, object] = field(default_factory=dict)
    """What a step works out once for the run."""


class SurveyCubes(Primitive):
    """Sort the cubes into those of the target and those of blank sky. Lamp frames are passed over."""

    one_setup: bool = Field(False, description="Refuse a cube of another mode, extraction or slices than the first")

    def run(self, cubes: Sequence[Cube]) -> Survey:
        on_target: list[int] = []
        skies, ranks, first = defaultdict(list), defaultdict(list), None
        for index, cube in enumerate(cubes):
            setup = Setup.of(cube)
            frame_type = cube.frame.frame_type if cube.frame else text(cube.cards, "FRAMETYP")
            if frame_type == "lamp":
                log.warning("%s is a lamp frame, and is passed over", name_of(cube))
                continue
            _require_images(cube)
            if frame_type == "sky":
                skies[setup].append(index)
                continue
            first = first or (setup, name_of(cube))
            if self.one_setup and (difference := setup.difference(first[0])):
                raise InputError(name_of(cube), f"cannot be stacked with {first[1]}: it has {difference}")
            on_target.append(index)
            if not is_finished(cube):
                without_spots = text(cube.cards, "SATSPOTS") in ("off", "missing", "unknown")
                rank = (without_spots, text(cube.cards, "VERDICT") == "suspect", -float(cube.flux.sum()), index)
                ranks[setup, text(cube.cards, "OBJECT")].append(rank)
        if not on_target:
            raise CharisdrpError("all of these cubes are of blank sky or of a lamp; give those of the target too")
        anchors = {key: [rank[-1] for rank in sorted(ranked)] for key, ranked in ranks.items()}
        return Survey(cubes=cubes, on_target=on_target, skies=dict(skies), anchors=anchors)


class SubtractNightSky(Primitive):
    """Give each cube of the target, less the combined sky cubes of its mode, scaled to it slice by slice."""

    subtract: bool = Field(True, description="Turn this off to leave the sky in")

    def run(self, cubes: Sequence[Cube], survey: Survey) -> Iterator[Cube]:
        skies = {setup: combine_sky([cubes[index] for index in indices]) for setup, indices in survey.skies.items()}
        warned = set()
        for cube in map(cubes.__getitem__, survey.on_target):
            setup = Setup.of(cube)
            if is_finished(cube) or "SKYFILE" in cube.cards:
                yield cube
            elif self.subtract and setup in skies:
                if is_centred(cube) or is_centred(skies[setup]):
                    raise InputError(name_of(cube), "it or its sky is centred, so their lenslets no longer match")
                yield subtract_sky(cube, skies[setup])
            else:
                if self.subtract and setup not in warned:
                    log.warning("%s: no sky cube matches it, so the sky stays in", name_of(cube))
                    warned.add(setup)
                yield replace(cube, cards={**cube.cards, "SKYCOUNT": (0, "Sky cubes combined")})


def _require_images(cube: Cube) -> None:
    if (text(cube.cards, "X_CHAWOL") or str(cube.raw_header.get("X_CHAWOL"))).strip().upper() == "IN":
        raise InputError(name_of(cube), "shows the field twice (X_CHAWOL = IN); it is for the polarimetry plugin")
    if "WAVELENGTH" in cube.extensions:
        raise InputError(name_of(cube), "its lenslets have wavelengths of their own, so its slices are not images")
