"""A side file whose writing hangs once, halfway, so that a test can kill the process there."""

import os
import time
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
            self.trap.write_text(str(os.getpid()))
            self.trap.rename(self.trap.with_name("caught"))
            time.sleep(300)
        path.write_text(str(threads._threads.get()))


class LeaveTrace(Primitive):
    def run(self, frame: Frame) -> Trace:
        return Trace(frame.path.with_suffix(".trap"))


@hookimpl
def charisdrp_primitives():
    return [LeaveTrace]
