"""The functions, `.ini` files, questions and file names of charis-dep, in terms of recipes.

A script written for charis-dep runs after ``from charisdrp import compat as charis``; see docs/migrating.md.
"""

from . import extractcube, instruments
from .buildcalibrations import buildcalibrations, read_in_file
from .extractcube import getcube

__all__ = ["buildcalibrations", "extractcube", "getcube", "instruments", "read_in_file"]

# In charis-dep a module has the function's name, and scripts reach both functions through it.
vars(buildcalibrations).update(buildcalibrations=buildcalibrations, read_in_file=read_in_file)
