"""Refuses a frame that does not suit a recipe. Each check needs the header alone, and so comes before any work."""

from ...errors import InputError
from ...products.calibration import Calibration
from ...products.frame import Frame
from ...products.reads import Reads
from ...products.reference import Reference
from ..blame import blaming, naming
from ..loading.flow import givers
from ..loading.recipe import Recipe
from ..registry import Registry


def require_mode(frame: Frame) -> None:
    if frame.mode is None:
        modes = ", ".join(frame.instrument.modes)
        cause = f"its header names no mode of {frame.instrument.name} ({modes}); give one with --corrections"
        raise InputError(frame.path, cause)


def check_content(frame: Frame, recipe: Recipe, registry: Registry) -> None:
    """The file must hold what the recipe starts from."""
    wanted = recipe.starts_from
    if wanted is None or issubclass(frame.product or Reads, wanted):
        return
    if wanted is Reads:
        reader = next(step.name for step in recipe.steps if Reads in step.signature.needed_kinds)
        cause = f"takes raw files; switch off {reader}, and any other step that this has been through"
    else:
        makers = " or ".join(givers(wanted, registry))
        cause = f"starts from a {wanted.__name__}{f'; give it one, or add {makers}' if makers else ''}"
    content = f"a reduced product, a {frame.product.__name__}" if frame.product else "a raw file"
    raise InputError(frame.path, f"is {content}, but the recipe {recipe.name} {cause}")


def check_frame(frame: Frame, recipe: Recipe) -> None:
    """Let the instrument and each step object."""
    if (recipe.needs(Calibration) or recipe.makes(Calibration)) and (fault := frame.instrument.setup_fault(frame)):
        raise InputError(frame.path, fault)
    for step in recipe.steps:
        with naming(frame), blaming(str(step)):
            step.primitive.check_frame(frame)


def check_optics(frame: Frame, given: Calibration | Reference) -> None:
    instrument, mode = given.instrument, given.mode
    if frame.mode and (frame.instrument.name, frame.mode.optics) != (instrument.name, mode.optics):
        raise InputError(
            frame.path,
            f"was taken with {frame.instrument.name} in the mode {frame.mode.name}, but the "
            f"{'calibration' if isinstance(given, Calibration) else 'reference data of this run'} is for "
            f"{instrument.name} in the mode {mode.name}",
        )
