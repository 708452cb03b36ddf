"""The settings at the start of a command leave the libraries alone."""

import subprocess
import sys

SCRIPT = """
import sys, threading
from charisdrp.native.process import claim_memory_meanwhile, tune_process

modules = dict(sys.modules)
tune_process()
assert sys.modules == modules and threading.active_count() == 1
claim_memory_meanwhile()

import numpy as np

np.ones(2**24)
assert not np.zeros(2**24).any()
"""


def test_no_module_changes_and_reused_memory_is_clear():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
