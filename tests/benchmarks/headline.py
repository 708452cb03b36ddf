"""Repeats the figures of the README: time, memory and accuracy beside charis-dep. See docs/accuracy.md."""

import argparse
import shlex
import sys
import tempfile
from pathlib import Path

import accuracy
import speed
from astropy.io import fits
from timing import time_process

import charisdrp
from charisdrp.instruments import CHARIS
from charisdrp.testing import Conditions, Electronics, Observation, Star

STEADY = {"reads": 41, "conditions": Conditions(flexure_px=(0.1, 0.0))}
SHORT = {**STEADY, "reads": 11}
ON_SKY = {
    "reads": 21,
    "conditions": Conditions(
        flexure_px=(0.1, 0.05),
        psflet_error=0.05,
        water_depth=1.6,
        background_rate=0.3,
        flicker=0.05,
        speckle_flicker=0.1,
    ),
    "electronics": Electronics(new_hot_pixel_share=2e-3, telegraph_pixel_share=3e-3),
}
SAME_ALIGNMENT_PX = 0.1


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, required=True, help="a missing mask or pixel flat is made up")
    parser.add_argument("--peer-python", type=Path, required=True, help="a Python that can import charis-dep")
    parser.add_argument(
        "--peer-calibration",
        type=Path,
        required=True,
        help="charis-dep's calibration from an earlier run; if there is none, it is built there, which takes hours",
    )
    parser.add_argument("--repeats", default="5", help="of each timing")
    return parser.parse_args()


def check_alignment(folder, conditions):
    """Another flat's calibration would make charis-dep look worse than it is."""
    cards = fits.getheader(folder / "cal_params.fits")
    off_px = max(abs(cards["CAL_DX"] - conditions.dx_px), abs(cards["CAL_DY"] - conditions.dy_px))
    if cards["CAL_BAND"] != "Broadband" or off_px > SAME_ALIGNMENT_PX:
        sys.exit(f"{folder} is not a calibration of this benchmark's flat; name a new folder to have one built")


def benchmark(arguments, scratch):
    common = {"instrument": CHARIS, "scene": Star(brightness=10_000)}
    steady = Observation(scratch / "steady", reference_root=arguments.reference, **common, **STEADY)
    reference = steady.reference.root
    on_sky = Observation(scratch / "sky", reference_root=reference, number_offset=100, **common, **ON_SKY)
    short = Observation(scratch / "short", reference_root=reference, number_offset=200, **common, **SHORT)

    def peer(job, file, output):
        options = "--reference", reference, "--calibration", arguments.peer_calibration, "--output", output
        return list(map(str, [arguments.peer_python, Path(__file__).with_name("charis_dep.py"), job, file, *options]))

    if not (arguments.peer_calibration / "cal_params.fits").is_file():
        timing = time_process(*peer("calibrate", steady.flat, arguments.peer_calibration))
        print(f"charis-dep's calibration took {timing.seconds / 60:.0f} minutes and {timing.peak_gb:.1f} GB\n")
    check_alignment(arguments.peer_calibration, steady.conditions)

    words = [steady.flat, steady.science, "--reference", reference, "--repeats", arguments.repeats]
    for job in ("fast", "better"):
        words += [f"--peer-{job}", shlex.join(peer(job, steady.science, scratch / job))]
    words += ["--short", short.science, "--peer-short", shlex.join(peer("better", short.science, scratch / "better"))]
    speed.benchmark(speed.parse_arguments(map(str, words)), scratch)
    time_process(*peer("better", on_sky.science, scratch / "better"))

    print()
    accuracy.show_heading("frame", "pipeline")
    for name, seen in (("steady", steady), ("on sky", on_sky)):
        cubes = {
            f"`{recipe}`": charisdrp.run(recipe, seen.science, calibration=scratch / "calibration").cube
            for recipe in ("science", "classic")
        }
        cubes["charis-dep, Slower & Better"] = charisdrp.Cube.open(scratch / f"better/{seen.science.stem}_cube.fits")
        for pipeline, cube in cubes.items():
            # Where the light flickers, each way to weigh the reads has its own scale, which the spots calibrate out.
            accuracy.show_score((f"{name}, {seen.reads} reads", pipeline), cube, seen.truth, rescale=seen is on_sky)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        benchmark(parse_arguments(), Path(folder))
