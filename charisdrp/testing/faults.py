"""What the checks of plugins share."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

from ..engine.primitive import Primitive
from ..native.threads import use_threads

Product = TypeVar("Product")


def raise_faults(subject: str, role: str, faults: Iterable[str]) -> None:
    if found := list(faults):
        raise AssertionError("\n- ".join([f"{subject} is not a sound {role}:", *found]))


def run_step(step: Primitive, offered: Iterable[object], wanted: type[Product], threads: int = 1) -> Product:
    """The first product of `step`, which takes from `offered` what its annotations ask for."""
    run = getattr(step, "run")  # noqa: B009 - its signature is each primitive's own
    by_type = {type(product): product for product in offered}
    needs = {name: kind for name, kind in get_type_hints(run).items() if name != "return" and kind in by_type}
    with use_threads(threads):
        result = run(**{name: by_type[kind] for name, kind in needs.items()})
    product = result[0] if isinstance(result, tuple) else result
    if not isinstance(product, wanted):
        raise AssertionError(f"{type(step).__name__} gives a {type(product).__name__}, not a {wanted.__name__}")
    return product


def image_faults(images: Mapping[str, NDArray[Any]], shape: tuple[int, ...]) -> Iterator[str]:
    """Of a product's values, `ivar` and `flags`."""
    for name, image in images.items():
        dtype = "uint8" if name == "flags" else "float32"
        if image.shape != shape or image.dtype != dtype:
            yield f"{name} is {image.dtype} {image.shape}, not {dtype} {shape}"
        elif not np.isfinite(image).all():
            yield f"{name} is not finite everywhere"
    if (images["ivar"] < 0).any():
        yield "ivar is negative"
