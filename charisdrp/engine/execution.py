"""Runs the steps of a recipe, holding each product only while a later step needs it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from ..errors import CharisdrpError, InputError
from ..products.frame import Frame
from ..products.output import Output
from ..products.reads import Reads
from .fit import is_written
from .recipe import Recipe, Step
from .signature import Slot

Progress: TypeAlias = Callable[[Frame, str], None]
"""Called with the frame and the name of each step that starts."""


@contextmanager
def blaming(actor: str) -> Iterator[None]:
    """Turn a crash in a plugin's code into a message that names it, so that other files can go on."""
    try:
        yield
    except CharisdrpError:
        raise
    except Exception as error:
        raise CharisdrpError(f"{actor} failed: {type(error).__name__}: {error}") from error


@contextmanager
def naming(frame: Frame) -> Iterator[None]:
    """Make sure that an error names the file being reduced."""
    try:
        yield
    except CharisdrpError as error:
        if str(frame.path) in str(error):
            raise
        raise InputError(frame.path, str(error)) from error


class Execution:
    """One run of a recipe: on one frame, or on all frames if it gathers."""

    def __init__(self, recipe: Recipe, shared: Sequence[object], progress: Progress | None) -> None:
        self.recipe, self.shared, self.progress = recipe, shared, progress
        self.outputs: dict[str, Output] = {}
        self.gathered: dict[type, list[object]] = {
            slot.kind: [] for step in recipe.steps for slot in step.signature.needs.values() if slot.gathered
        }

    def run(self, frames: Sequence[Frame], lead: Frame) -> dict[str, Output]:
        """The outputs by file name. `lead` is the `Frame` that steps receive after gathering."""
        split = self.recipe.gather_index
        for frame in frames:
            with naming(frame):
                self._run_steps(range(split), frame, frame.name, [frame, *self.shared])
        self._run_steps(range(split, len(self.recipe.steps)), lead, frames[0].name, [lead, *self.shared])
        return self.outputs

    def _run_steps(self, indices: range, frame: Frame, stem: str, products: list[object]) -> None:
        for index in indices:
            step = self.recipe.steps[index]
            if self.progress:
                self.progress(frame, step.name)
            actor = f"the step {step.name} ({step.origin})"
            arguments = {
                name: self._argument(slot, step, frame, products) for name, slot in step.signature.needs.items()
            }
            with blaming(actor):
                result = step.primitive.run(**arguments)  # type: ignore[attr-defined]
                del arguments
                if step.signature.fans_out:
                    self._fan_out(result, range(index + 1, indices.stop), frame, stem, products)
                    return
                products[:] = self._advance(index, result, stem, products)
                del result
        if indices.stop == self.recipe.gather_index:
            for kind, items in self.gathered.items():
                if (item := self._find(kind, frame, products)) is not None:
                    items.append(item)

    def _fan_out(self, items: object, rest: range, frame: Frame, stem: str, products: list[object]) -> None:
        step = self.recipe.steps[rest.start - 1]
        if not isinstance(items, Iterator):
            raise _wrong_result(step, items, "an Iterator")
        count = 0
        for item in items:
            count += 1
            branch = self._advance(rest.start - 1, item, stem, products)
            del item
            self._run_steps(rest, frame, stem, branch)
        if not count:
            raise CharisdrpError(f"the step {step.name} gave nothing to reduce")

    def _argument(self, slot: Slot, step: Step, frame: Frame, products: list[object]) -> object:
        found = list(self.gathered[slot.kind]) if slot.gathered else self._find(slot.kind, frame, products)
        if found is None and not slot.optional:
            raise CharisdrpError(f"the step {step.name} needs a {slot}, but the steps before it left that out")
        return found

    def _find(self, kind: type, frame: Frame, products: list[object]) -> object:
        if kind is Reads and _latest(Reads, products) is None:
            with blaming(f"the instrument {frame.instrument.name}"):
                products.append(frame.instrument.read(frame))
        return _latest(kind, products)

    def _advance(self, index: int, result: object, stem: str, products: list[object]) -> list[object]:
        """The products after the step at `index` has given `result`."""
        given = _checked_products(self.recipe.steps[index], result)
        for product in given:
            if isinstance(product, Output) and is_written(type(product), self.recipe):
                self.outputs[product.file_name(stem)] = product
        everything = [*products, *given]
        later = self.recipe.steps[index + 1 :]
        wanted = {id(_latest(slot.kind, everything)) for step in later for slot in step.signature.needs.values()}
        return [product for product in everything if id(product) in wanted]


def _latest(kind: type, products: Sequence[object]) -> object:
    return next((product for product in reversed(products) if isinstance(product, kind)), None)


def _checked_products(step: Step, result: Any) -> list[object]:
    slots = step.signature.gives
    if step.signature.gives_tuple and not (isinstance(result, tuple) and len(result) == len(slots)):
        raise _wrong_result(step, result, f"a tuple of {len(slots)}")
    if not slots and result is not None:
        raise _wrong_result(step, result, "None")
    members = result if step.signature.gives_tuple else [result]
    for member, slot in zip(members, slots, strict=False):
        if not (isinstance(member, slot.kind) or (member is None and slot.optional)):
            raise _wrong_result(step, member, str(slot))
    return [member for member in members if member is not None]


def _wrong_result(step: Step, result: object, promised: str) -> CharisdrpError:
    return CharisdrpError(f"the step {step.name} ({step.origin}) returned {type(result).__name__}, not {promised}")
