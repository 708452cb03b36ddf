"""Simulated observations with known truth, and checks against it, for the tests of plugins and of charisdrp."""

from ..instruments import MINI
from ..simulate.observation import Observation
from ..simulate.settings import Conditions, Electronics
from ..simulate.star import Companion, Star
from ..simulate.truth import Truth
from .comparison import Comparison, compare_with_truth
from .extractor_checks import check_extractor
from .instrument_checks import check_instrument
from .readout_checks import check_readout

__all__ = [
    "MINI",
    "Companion",
    "Comparison",
    "Conditions",
    "Electronics",
    "Observation",
    "Star",
    "Truth",
    "check_extractor",
    "check_instrument",
    "check_readout",
    "compare_with_truth",
]
