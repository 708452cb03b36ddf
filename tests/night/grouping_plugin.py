"""Group steps: one gives a product for each member, one a single product that lists what it was given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from charisdrp import CharisdrpError, Cube, Output, Panel, Primitive, Ramp, hookimpl


class LessSky(Primitive):
    dull: bool = False

    def run(self, cubes: Sequence[Cube]) -> Iterator[Cube]:
        skies = [cube.flux for cube in cubes if cube.frame.frame_type == "sky"]
        for cube in cubes:
            if cube.frame.target == "cursed":
                raise CharisdrpError("this target is cursed")
            if cube.frame.frame_type == "science" and (self.dull or cube.frame.target != "dull"):
                yield replace(cube, flux=cube.flux - sum(skies), suffix="clean")


class Halve(Primitive):
    def run(self, cube: Cube) -> Cube:
        return replace(cube, flux=cube.flux / 2, ivar=cube.ivar * 4, suffix="half")


@dataclass
class Roll(Output):
    names: list[str]

    def file_name(self, stem):
        return f"{stem}_roll.fits"

    def write(self, path, provenance):
        path.write_text(" ".join(self.names))


class CallRoll(Primitive):
    ending: str = ""

    def run(self, cubes: Sequence[Cube]) -> Roll:
        return Roll([cube.frame.path.stem + self.ending for cube in cubes])


class CallRamps(Primitive):
    def run(self, ramps: Sequence[Ramp]) -> Roll:
        return Roll([ramp.frame.path.stem for ramp in ramps])


@hookimpl
def charisdrp_primitives():
    return [LessSky, Halve, CallRoll, CallRamps]


@hookimpl
def charisdrp_panels():
    return [Panel(title="Roll call", suffix="roll", draw=lambda path, figure: f"present: {path.read_text()}")]
