"""A side file whose writing hangs once, halfway, so that a test can kill the process there."""

import os
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from charisdrp import Frame, Output, Primitive, hookimpl
from charisdrp.native import threads


@dataclass
class Trace(Output):
    trap: Path

    def file_name(self, stem):
        return f"{stem}_threads.txt"

    def write(self, path, provenance):
        path.write_text("half")
        if self.trap.exists():
            swallowed = [SystemExit] if self.trap.read_text() == "swallow" else []
            self.trap.write_text(str(os.getpid()))
            with suppress(*swallowed):
                self.trap.rename(self.trap.with_name("caught"))
                for _ in range(3000):  # a signal that comes just before a sleep waits for its end
                    time.sleep(0.1)
        path.write_text(str(threads._threads.get()))


class LeaveTrace(Primitive):
    def run(self, frame: Frame) -> Trace:
        return Trace(frame.path.with_suffix(".trap"))


@hookimpl
def charisdrp_primitives():
    return [LeaveTrace]
