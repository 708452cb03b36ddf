"""Scores `science` and `classic` on simulated frames whose PSFlets and water bands differ from the reference data."""

import argparse
import tempfile

import charisdrp
from charisdrp.instruments import CHARIS
from charisdrp.testing import Conditions, Observation, Star, compare_with_truth

CASES = [("Broadband", 0.6), ("Broadband", 1.6), ("H", 1.6)]


def show_heading(*labels):
    titles = [*labels, "flux", "bright error, %", "faint noise", "pull width", "outliers per 10,000"]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")


def show_score(labels, cube, truth, *, rescale=False):
    got = compare_with_truth(cube, truth, rescale=rescale)
    figures = f"{'rescaled' if rescale else f'{got.flux_ratio:.3f}'} | {100 * got.bright_error:.1f} | "
    figures += f"{got.faint_noise:.2f} | {got.pull_width:.2f} | {1e4 * got.outlier_share:.1f}"
    print(f"| {' | '.join(map(str, labels))} | {figures} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", help="real reference data; by default the analytic model")
    reference_root = parser.parse_args().reference
    show_heading("mode", "water depth", "recipe")
    for mode, water_depth in CASES:
        with tempfile.TemporaryDirectory() as folder:
            conditions = Conditions(flexure_px=(0.1, 0.1), psflet_error=0.05, water_depth=water_depth)
            settings = {"conditions": conditions, "scene": Star(brightness=10_000), "reads": 20}
            observation = Observation(folder, mode, instrument=CHARIS, reference_root=reference_root, **settings)
            calibration = charisdrp.run("calibrate", observation.flat, reference=observation.reference.root).calibration
            for recipe in ("science", "classic"):
                cube = charisdrp.run(recipe, observation.science, calibration=calibration).cube
                show_score((mode, water_depth, f"`{recipe}`"), cube, observation.truth)


if __name__ == "__main__":
    main()
