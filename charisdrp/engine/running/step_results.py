"""Checks what a step gives, and marks it with its frame and its history."""

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

from ...errors import CharisdrpError
from ...products.faults import fault
from ...products.frame import Frame
from ...products.header_field import light_replace
from ...products.output import Output
from ..loading.recipe import Step
from ..registry import BUILT_IN

Product = TypeVar("Product")


def given_products(step: Step, result: Any, frame: Frame | None, history: tuple[str, ...]) -> list[object]:
    """The members of a result, None among them. `frame` and `history` go to those that lack their own."""
    slots = step.signature.gives
    if step.signature.gives_tuple and not (isinstance(result, tuple) and len(result) == len(slots)):
        raise wrong_result(step, result, f"a tuple of {len(slots)}")
    if not slots and result is not None:
        raise wrong_result(step, result, "None")
    members = result if step.signature.gives_tuple else [result]
    for member, slot in zip(members, slots, strict=False):
        if not (isinstance(member, slot.kind) or (member is None and slot.optional)):
            raise wrong_result(step, member, str(slot))
        # Passes over the whole detector after each built-in step would slow every run.
        if (step.origin != BUILT_IN or isinstance(member, Output)) and (cause := fault(member)):
            raise CharisdrpError(f"{step} gave a {type(member).__name__} {cause}")
    return [marked(member, frame, (*(history_of(member) or history), step.name)) for member in members]


def wrong_result(step: Step, result: object, promised: str) -> CharisdrpError:
    return CharisdrpError(f"{step} returned {type(result).__name__}, not {promised}")


def marked(product: Product, frame: Frame | None, history: tuple[str, ...]) -> Product:
    """With these in its fields `frame`, unless it has one, and `history`, if it has such fields."""
    changes: dict[str, Any] = {"history": history} if _has_field(product, "history", ()) else {}
    if _has_field(product, "frame", None) and not frame_of(product):
        changes["frame"] = frame
    return light_replace(product, **changes) if changes else product


def frame_of(product: object) -> Frame | None:
    frame = getattr(product, "frame", None)
    return frame if isinstance(frame, Frame) else None


def history_of(product: Any) -> tuple[str, ...]:
    return tuple(product.history) if _has_field(product, "history", ()) else ()


def _has_field(product: object, name: str, default: object) -> bool:
    """The default tells the engine's field from one of that name that a plugin uses in its own way."""
    return is_dataclass(product) and any(field.name == name and field.default == default for field in fields(product))
