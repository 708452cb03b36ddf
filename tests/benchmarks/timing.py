"""Times whole processes, with their peak memory."""

import os
import statistics
import subprocess
import sys
import tempfile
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
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=log, stderr=log, stdin=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read().decode(errors='replace')}")
    return Timing(seconds, usage.ru_maxrss * BYTES_PER_RSS_UNIT / 1e9)


def time_repeatedly(repeats, *command):
    """The median time and the largest peak."""
    timings = [time_process(*command) for _ in range(repeats)]
    return Timing(statistics.median(each.seconds for each in timings), max(each.peak_gb for each in timings))
