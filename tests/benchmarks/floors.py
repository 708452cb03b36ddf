"""The least that each recipe could take on this machine: starting Python, decoding, and its passes over memory."""

import sys
import timeit
from dataclasses import dataclass

import numpy as np
from timing import time_in_turns

import charisdrp
from charisdrp.algorithms.readout.rows import RowBuffer
from charisdrp.native.threads import map_blocks

LIBRARIES = "import numpy, pluggy, pydantic.main, ruamel.yaml, typer"
ROWS_PER_BLOCK = 32
IMAGE_PASSES = 4  # rate and inverse variance are written once and read once; each pass over the stamps adds one
CLASSIC_STAMP_PASSES = 9  # drawn once; two sets of normal matrices; projected and rendered three times each


@dataclass(frozen=True)
class Floors:
    start_seconds: float
    frame_seconds: dict[str, float]
    """By recipe."""

    def per_file(self, recipe, files=1):
        return self.start_seconds / files + self.frame_seconds[recipe]


def least_seconds(work):
    return min(timeit.repeat(work, number=1, repeat=5))


def measure_floors(science, calibration):
    frame = charisdrp.describe(science)
    reads, shape = frame.instrument.read(frame).images, frame.instrument.detector.shape
    share = -(-shape[0] // 8)

    def decode(start, stop):
        buffer = RowBuffer(reads, len(reads), ROWS_PER_BLOCK)
        for row in range(start, stop, ROWS_PER_BLOCK):
            buffer.load(row, min(row + ROWS_PER_BLOCK, stop))

    decode_seconds = least_seconds(lambda: map_blocks(decode, shape[0], share))
    memory = np.ones(2**25, np.int64)
    seconds_per_byte = (
        least_seconds(lambda: map_blocks(lambda a, b: memory[a:b].sum(), len(memory), 2**21)) / memory.nbytes
    )

    cube = charisdrp.run("science", frame, calibration=calibration).cube
    stamps = charisdrp.Calibration.open(calibration, {frame.instrument.name: frame.instrument}).templates(sloped=True)
    stamp_bytes, image_bytes = stamps._drawn[0].nbytes, 4 * shape[0] * shape[1]
    # The joint fit draws the stamps, makes the normal matrices and the preconditioner, and projects and renders once
    # more than it iterates.
    passes = {"science": 3 + 2 * (cube.cards["ITERS"][0] + 1), "classic": CLASSIC_STAMP_PASSES, "quicklook": 0}
    return Floors(
        time_in_turns(5, (sys.executable, "-c", LIBRARIES))[0].seconds,
        {
            recipe: decode_seconds + (count * stamp_bytes + (count + IMAGE_PASSES) * image_bytes) * seconds_per_byte
            for recipe, count in passes.items()
        },
    )
