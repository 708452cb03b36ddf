"""Runs one step by itself, on products in memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from ...errors import CharisdrpError
from ...products.calibration import Calibration
from ...products.frame import Frame
from ...products.reads import Reads
from ...products.reference import Reference
from ..loading.nodes import Node
from ..loading.parameters import check_step
from ..loading.recipe import Step
from ..primitive import Primitive
from ..registry import Origin, Registry, step_name
from ..signature import Slot, read_signature
from .execution import latest
from .inputs import load
from .step_results import frame_of, given_products, history_of
from .suitability import check_optics


def find_step(step: str | Primitive, parameters: Mapping[str, Any], registry: Registry) -> Step:
    if isinstance(step, str):
        if found := check_step(step, Node.of(parameters, "run_step").value, "run_step", registry):
            return found
        raise CharisdrpError(f"the step {step} is switched off, so there is nothing to run")
    if not isinstance(step, Primitive) or parameters:
        raise TypeError("give the name of a step with its parameters, or an instance of a Primitive without any")
    return Step(step_name(type(step)), step, read_signature(type(step)), Origin(type(step).__module__))


def run_alone(step: Step, products: Sequence[object], registry: Registry) -> Any:
    """What the step gives, checked and marked as in a recipe."""
    frame = next(filter(None, (each if isinstance(each, Frame) else frame_of(each) for each in products)), None)
    implied = [frame, *(each.reference for each in products if isinstance(each, Calibration))]
    arguments = {name: _argument(slot, [*implied, *products], registry) for name, slot in step.signature.needs.items()}
    for name, slot in step.signature.needs.items():
        if arguments[name] is None and not slot.optional:
            raise CharisdrpError(f"the step {step.name} needs a {slot}, but got none; it is {step.signature}")
    if frame:
        step.primitive.check_frame(frame)
    for given in arguments.values():
        if isinstance(given, Calibration | Reference):
            for each in filter(None, [frame, *map(frame_of, _members(products))]):
                if each.kind != "dark":
                    check_optics(each, given)
    history = next(filter(None, map(history_of, _members(arguments.values(), limit=1))), ())

    def finished(result: object) -> object:
        members = given_products(step, result, frame, history)
        return tuple(members) if step.signature.gives_tuple else members[0]

    result = step.primitive.run(**arguments)  # type: ignore[attr-defined]
    return map(finished, result) if step.signature.fans_out and isinstance(result, Iterator) else finished(result)


def _members(products: Iterable[object], limit: int | None = None) -> Iterator[object]:
    """The products, with up to `limit` items in the place of each Sequence."""
    for product in products:
        yield from islice(product, limit) if isinstance(product, Sequence) else [product]


def _argument(slot: Slot, products: Sequence[object], registry: Registry) -> object:
    if slot.gathered:
        lists = (each for each in products if isinstance(each, Sequence) and each)
        return next((each for each in lists if isinstance(each[0], slot.kind)), None)
    found, frame = latest(slot.kind, products), latest(Frame, products)
    if found is None and isinstance(frame, Frame) and issubclass(frame.product or Reads, slot.kind):
        return load(frame, registry)
    return found
