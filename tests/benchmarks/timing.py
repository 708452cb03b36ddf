"""Times whole processes, with their peak memory."""

import resource
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

CHARISDRP = Path(sys.executable).with_name("charisdrp")
BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_gb: float


def time_process(*command):
    """Run a command to its end; stop the benchmark, with the command's output, if it fails."""
    # A process inherits its parent's peak memory, so a small one stands in between.
    between = [sys.executable, "-I", "-S", __file__, *map(str, command)]
    done = subprocess.run(between, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return Timing(*map(float, done.stdout.split()))


def time_in_turns(rounds, *commands):
    """For each command, the median time and the largest peak."""
    timings = zip(*([time_process(*command) for command in commands] for _ in range(rounds)), strict=True)
    return [Timing(statistics.median(one.seconds for one in own), max(one.peak_gb for one in own)) for own in timings]


if __name__ == "__main__":
    start = time.perf_counter()
    failed = subprocess.call(sys.argv[1:], stdout=sys.stderr)
    print(
        time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * BYTES_PER_RSS_UNIT / 1e9
    )
    sys.exit(bool(failed))
