"""A toy instrument and toy steps, whose results can be worked out by hand."""

import json
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from astropy.io import fits
from pydantic import Field

from charisdrp import (
    Calibration,
    Detector,
    Frame,
    Instrument,
    LensletGrid,
    Mode,
    Output,
    Primitive,
    Reads,
    Reference,
    hookimpl,
)


class Toy(Instrument):
    def recognises(self, header):
        return header.get("INSTRUME") == self.name

    def describe(self, path, header):
        mode = self.modes.get(header.get("MODE"))
        return Frame(path=path, instrument=self, header=header, mode=mode, kind=header["KIND"])

    def read(self, frame):
        return Reads(frame=frame, images=[np.array([[float(word)]]) for word in frame.header["READS"].split()])


MODES = {
    name: Mode(name=name, optics=optics, range_nm=(1000, 2000), resolution=10, laser_wavelengths_nm=(1500,))
    for name, optics in {"wide": "wide", "dim": "wide", "red": "red"}.items()
}
TOY = Toy(name="TOY", detector=Detector(shape=(1, 1), gain=1), grid=LensletGrid((1, 1)), modes=MODES, aliases=("KIN",))


def write_raw(path, reads="1 2 3", mode="wide", kind="science", **cards):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = fits.Header({"INSTRUME": "TOY", "MODE": mode, "KIND": kind, "READS": reads, **cards})
    with path.open("wb") as file:
        fits.PrimaryHDU(header=header).writeto(file)
    return path


def write_reference(root):
    (root / "TOY" / "wide").mkdir(parents=True)
    (root / "TOY" / "wide" / "lamsol.dat").write_text("toy")
    return root


def stored(path):
    return json.loads(path.read_text())


@dataclass
class Total:
    value: float
    tag: str = ""


@dataclass
class Note(Output):
    value: object
    tag: str = ""

    @classmethod
    def usual_name(cls, frame):
        return f"{frame.name}.json"

    def file_name(self, stem):
        return f"{stem}{self.tag}.json"

    def write(self, path, provenance):
        path.write_text(json.dumps({"value": self.value, "provenance": json.loads(provenance)}))


class Aside(Note):
    @classmethod
    def usual_name(cls, frame):
        return None


class Folder(Output):
    def file_name(self, stem):
        return "TOY"

    def write(self, path, provenance):
        path.mkdir()
        (path / "new").write_text(provenance)


class AddUp(Primitive):
    """Sum the reads."""

    first: int = Field(0, ge=0, le=9, description="The first read to use")
    scale: float = 1.0
    negate: bool = False
    last: int | None = None
    width: Literal[3, 5] = 3
    background: Literal["none", "lenslet"] = "lenslet"

    def run(self, reads: Reads) -> Total:
        total = self.scale * float(np.sum(reads.images[self.first : self.last]))
        return Total(-total if self.negate else total)


class EachRead(Primitive):
    def run(self, reads: Reads) -> Iterator[Total]:
        for index, image in enumerate(reads.images):
            yield Total(image.item(), f"_{index}")


class Double(Primitive):
    keep_original: bool = False

    def run(self, total: Total) -> tuple[Total, Aside | None]:
        return replace(total, value=2 * total.value), Aside(total.value, "_original") if self.keep_original else None


class AddFile(Primitive):
    path: Path

    def run(self, total: Total) -> Total:
        return replace(total, value=total.value + float(self.path.read_text()))


class Record(Primitive):
    def run(self, total: Total) -> Note:
        return Note(total.value, total.tag)


class RecordAll(Primitive):
    def run(self, totals: Sequence[Total], frames: Sequence[Frame], reference: Reference | None) -> Note:
        modes = [frame.mode.name for frame in frames]
        return Note([[total.value for total in totals], modes, reference and reference.mode.name])


class Align(Primitive):
    def run(self, totals: Sequence[Total], reference: Reference) -> Calibration:
        return Calibration(reference=reference, alignment=np.full((2, 3), totals[0].value))


class Nudge(Primitive):
    def run(self, calibration: Calibration) -> Calibration:
        return replace(calibration, alignment=calibration.alignment + 1)


class Locate(Primitive):
    def run(self, calibration: Calibration, reference: Reference) -> Note:
        return Note([calibration.alignment[0, 0], str(reference.root), id(reference)])


class MakeFolder(Primitive):
    def run(self, frames: Sequence[Frame], reference: Reference) -> Folder:
        return Folder()


class NameByHeader(Primitive):
    def run(self, frame: Frame) -> Aside:
        return FreelyNamed(0, frame.header["OBJECT"])


class FreelyNamed(Aside):
    def file_name(self, stem):
        return self.tag


class Watch(Primitive):
    def run(self, reads: Reads) -> weakref.ref:
        return weakref.ref(reads)


class RecordFreed(Primitive):
    def run(self, watched: weakref.ref) -> Note:
        return Note(watched() is None)


class Misbehave(Primitive):
    how: Literal["crash", "lie"] = "crash"

    def run(self, total: Total) -> Total:
        return total if total.value else 1 / total.value if self.how == "crash" else "zero"


class Stall(Primitive):
    """Hangs, or fails as on a full disk, in the middle of a write."""

    full_disk: bool = False

    def run(self, total: Total) -> Aside:
        return Stalling(self.full_disk, "_stalled")


class Stalling(Aside):
    def write(self, path, provenance):
        path.write_text("half")
        if self.value:
            raise OSError(28, "No space left on device")
        print("stalled", flush=True)
        input()


@hookimpl
def charisdrp_primitives():
    return [step for step in Primitive.__subclasses__() if step.__module__ == __name__]


@hookimpl
def charisdrp_instruments():
    return [TOY]
