"""Times a recipe on one thread and on two, checks that the cubes are equal, and predicts for many cores."""

import argparse
import statistics
import sys
import threading
import time
from collections import defaultdict

import numpy as np

import charisdrp
from charisdrp.engine.planning.workers import THREADS_PER_WORKER
from charisdrp.native import threads as pool

REPEATS = 5
PREDICTED_CORES = (16, 64)
seconds = defaultdict(float)


def timed(map_threads):
    """Adds up the time of the outermost calls, by the package that makes them."""
    running = threading.Lock()

    def map_timed(work, items):
        if not running.acquire(blocking=False):
            return map_threads(work, items)
        caller = sys._getframe(1)
        caller = caller.f_back if caller.f_globals is vars(pool) else caller
        start = time.perf_counter()
        try:
            return map_threads(work, items)
        finally:
            for part in (caller.f_globals["__name__"].split(".")[-2], "all kernels"):
                seconds[part] += time.perf_counter() - start
            running.release()

    return map_timed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("flat", "science", "--reference"):
        parser.add_argument(name)
    arguments = parser.parse_args()
    calibration = charisdrp.run("calibrate", arguments.flat, reference=arguments.reference).calibration
    first = charisdrp.run("science", arguments.science, calibration=calibration).cube
    original, wrapper = pool.map_threads, timed(pool.map_threads)
    for name, module in sys.modules.items():
        if name.startswith("charisdrp.") and vars(module).get("map_threads") is original:
            module.map_threads = wrapper

    runs = {1: [], 2: []}
    for threads in [1, 2] * REPEATS:
        seconds.clear()
        start = time.perf_counter()
        cube = charisdrp.run("science", arguments.science, calibration=calibration, threads=threads).cube
        runs[threads].append({**seconds, "the whole frame": time.perf_counter() - start})
        np.testing.assert_array_equal([cube.flux, cube.ivar], [first.flux, first.ivar])
    print("| part | one thread, s | two threads, s | ratio |\n|---|---|---|---|")
    for part in runs[1][0]:
        one, two = (statistics.median(run[part] for run in runs[threads]) for threads in (1, 2))
        print(f"| {part} | {one:.2f} | {two:.2f} | {one / two:.2f} |")
    serial = 2 * two / one - 1  # of the whole frame, the last part (Karp and Flatt)
    print(f"\nThe serial share is {serial:.2f}. It predicts, if memory keeps up:\n")
    print("| cores | one frame, s | many frames, s each |\n|---|---|---|")
    for cores in PREDICTED_CORES:
        print(f"| {cores} | {one * (serial + (1 - serial) / cores):.2f} | {two / (cores / THREADS_PER_WORKER):.3f} |")


if __name__ == "__main__":
    main()
