"""Simulated observations with known truth, and checks against it, for the tests of plugins and of charisdrp."""

from ..instruments import MINI
from ..simulate.observation import Observation
from ..simulate.settings import Conditions, Electronics
from ..simulate.star import Companion, Star
from ..simulate.truth import Truth
from .comparison import Comparison, compare_with_truth
from .conformance import check_extractor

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
    "compare_with_truth",
]
