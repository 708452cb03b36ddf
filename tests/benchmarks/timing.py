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


def time_repeatedly(repeats, *command):
    """The median time and the largest peak."""
    timings = [time_process(*command) for _ in range(repeats)]
    return Timing(statistics.median(each.seconds for each in timings), max(each.peak_gb for each in timings))


if __name__ == "__main__":
    start = time.perf_counter()
    failed = subprocess.call(sys.argv[1:], stdout=sys.stderr)
    print(
        time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * BYTES_PER_RSS_UNIT / 1e9
    )
    sys.exit(bool(failed))
