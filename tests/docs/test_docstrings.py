"""`help()` answers for every public name."""

import dataclasses
import inspect
import re

import pytest
from pydantic import BaseModel

import charisdrp
import charisdrp.testing
from charisdrp.products.header_field import HeaderField

from ..promises import surface


def public_objects():
    """By name: each class and function, and each promised method and property."""
    promised = surface.current()
    for module in (charisdrp, charisdrp.testing):
        for name in module.__all__:
            subject, item = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(item) or inspect.isfunction(item):
                yield subject, item
            for member in promised.get(subject, ()) if inspect.isclass(item) else ():
                found = inspect.getattr_static(item, member.lstrip("!"), None)
                if hasattr(found, "__get__") and not (inspect.ismemberdescriptor(found) or type(found) is HeaderField):
                    yield f"{subject}.{member}", getattr(item, member.lstrip("!"))


def names_to_explain(item):
    if inspect.isclass(item) and issubclass(item, BaseModel):
        return list(item.model_fields)
    if dataclasses.is_dataclass(item):
        return [field.name for field in dataclasses.fields(item) if not field.name.startswith("_")]
    return (
        list(inspect.signature(item).parameters.keys() - {"self"})
        if callable(item) and not inspect.isclass(item)
        else []
    )


@pytest.mark.parametrize(("name", "item"), [pytest.param(*pair, id=pair[0]) for pair in public_objects()])
def test_the_docstring_lists_every_parameter_and_attribute(name, item):
    text = inspect.getdoc(item)
    assert text and not text.startswith(f"{name.rpartition('.')[2]}(")
    entries = re.findall(r"^([*\w, ]+?)(?: : .*)?$", text.partition("---\n")[2], re.MULTILINE)
    listed = {word for entry in entries for word in re.findall(r"\w+", entry)}
    assert set(names_to_explain(item)) - listed == set()
