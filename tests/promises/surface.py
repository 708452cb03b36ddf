"""Lists what docs/promises.md promises. Run as a script, it adds what is new to promised.txt.

Each subject has a list of terms. A term that starts with `!` is required of the user, so adding one breaks a promise.
"""

import dataclasses
import enum
import inspect
import re
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import typer
from pydantic import BaseModel

import charisdrp
import charisdrp.compat
import charisdrp.testing
from charisdrp import hookspecs
from charisdrp.cli import build_app, buildcal, extractcube
from charisdrp.cli.program import new_app
from charisdrp.engine.loading.keys import Along, Grouping, RecipeKeys, Select
from charisdrp.engine.registry import BUILT_IN, Registry
from charisdrp.products.background import Background
from charisdrp.products.ramp import SharedNoise

STORED = Path(__file__).with_name("promised.txt")
PAGE = Path(__file__).parents[2] / "docs/promises.md"
PLUGINS = [f"charisdrp_{path.parent.name}" for path in sorted(PAGE.parents[1].glob("plugins/*/pyproject.toml"))]
HEADING = "# See docs/promises.md. `!` marks what is required, and a number is the place of a positional argument.\n"


def current():
    return python_names() | commands() | recipe_names() | plugin_names()


def stored():
    lines = [line.partition(":") for line in STORED.read_text().splitlines() if not line.startswith("#")]
    return {subject: terms.split() for subject, _, terms in lines}


def broken(promised, now):
    """One line for each promise that `now` does not keep."""
    faults = []
    for subject, terms in promised.items():
        if subject not in now:
            faults.append(f"{subject} is gone")
            continue
        kept = {*now[subject], *(f"!{term.partition('=')[0]}" for term in now[subject])}  # it may become optional
        faults += [f"{subject} has lost {term}" for term in terms if term not in kept]
        faults += [f"{subject} now requires {term}" for term in now[subject] if term[0] == "!" and term not in terms]
    return faults


def python_names():
    found = _module(charisdrp) | _module(charisdrp.compat) | _module(charisdrp.testing)
    found["charisdrp.compat.instruments.instrument_from_data()"] = parameters(
        charisdrp.compat.instruments.instrument_from_data
    )
    found["charisdrp.Calibration.background"] = _members(Background)
    found["charisdrp.Ramp.shared_noise"] = _members(SharedNoise)
    return found | {"hooks": [name for name in vars(hookspecs) if name.startswith("charisdrp_")]}


def commands():
    found = _command("charisdrp", typer.main.get_command(build_app()))
    for name, module in (("buildcal", buildcal), ("extractcube", extractcube)):
        app = new_app()
        app.command()(module.command)
        found |= _command(name, typer.main.get_command(app))
    return found


def recipe_names():
    parts = {"": RecipeKeys, " in select": Select, " in group": Grouping, " in along": Along}
    found = {f"recipe keys{place}": _fields(keys) for place, keys in parts.items()}
    return found | _offered(Registry.load(), BUILT_IN.name)


def plugin_names():
    """Of the plugins in this repository that are installed. Each subject starts with the plugin's module."""
    registry, found = Registry.load(), {}
    for name in filter(find_spec, PLUGINS):
        offered = _offered(registry, name.replace("_", "-"))
        found |= _module(import_module(name)) | {f"{name} {subject}": terms for subject, terms in offered.items()}
    return found


def _offered(registry, origin):
    found = {}
    for subject, entries in (("recipes", registry.recipes), ("instruments", registry.instruments)):
        found[subject] = sorted(name for name, entry in entries.items() if entry.origin.name == origin)
    steps = {name: entry.item for name, entry in registry.primitives.items() if entry.origin.name == origin}
    return found | {f"step {name}": _fields(steps[name]) for name in sorted(steps)}


def _module(module):
    rows = re.findall(r"^\| `(\w+)` \| (.*?)(?:\. .*)? \|$", PAGE.read_text(), re.MULTILINE)
    internal = {name: re.findall(r"`(.*?)`", members) for name, members in rows}
    names = list(getattr(module, "__all__", ()))
    found = {module.__name__: names}
    for name in names:
        item, subject = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isfunction(item):
            found[f"{subject}()"] = parameters(item)
        elif inspect.isclass(item) and item.__module__.startswith("charisdrp"):
            found |= _class(subject, item, internal.get(name, []))
    return found


def _class(subject, kind, internal):
    if issubclass(kind, enum.Enum):
        return {subject: [f"{name}={member.value}" for name, member in kind.__members__.items()]}
    if issubclass(kind, BaseModel):
        return {subject: _fields(kind)}
    members = [name for name in _members(kind) if name not in internal]
    abstract = getattr(kind, "__abstractmethods__", ())
    bases = [f"is-{base.__name__}" for base in kind.__mro__[1:] if base.__name__ in charisdrp.__all__]
    found = {subject: bases + [f"!{name}" if name in abstract else name for name in members]}
    if "()" not in internal and inspect.isfunction(kind.__init__):
        found[f"{subject}()"] = parameters(kind, internal)
    for name in members:
        if inspect.isroutine(method := getattr(kind, name, None)) and not inspect.ismethoddescriptor(method):
            found[f"{subject}.{name}()"] = parameters(method, internal)
    return found


def _members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = [name for base in kind.__mro__ if base.__module__.startswith("charisdrp") for name in vars(base)]
    return [name for name in dict.fromkeys(fields + own) if not name.startswith("_")]


def parameters(function, internal=()):
    terms = []
    listed = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(listed, 1):
        term = each.name if each.kind is each.KEYWORD_ONLY else f"{place}.{each.name}"
        if each.name in internal:
            continue
        if each.kind is each.VAR_POSITIONAL:
            terms.append(f"*{term}")
        elif each.kind is each.VAR_KEYWORD:
            terms.append("**")
        elif each.default is each.empty:
            terms.append(f"!{term}")
        else:
            plain = isinstance(each.default, int | float | str | tuple | None)
            terms.append(f"{term}={repr(each.default).replace(' ', '') if plain else '...'}")
    return terms


def _fields(model):
    return [f"!{name}" if field.is_required() else name for name, field in model.model_fields.items()]


def _command(name, command):
    terms, place = [], 0
    for parameter in command.params:
        required = "!" * parameter.required
        if parameter.param_type_name == "argument":
            place += 1
            terms.append(f"{required}{place}.argument{'s' * (parameter.nargs == -1)}")
        else:
            value = "" if parameter.is_flag else f"={'VALUE' if parameter.nargs == 1 else 'VALUES'}"
            terms += [f"{required}{flag}{value}" for flag in (*parameter.opts, *parameter.secondary_opts)]
    found = {f"$ {name}": terms}
    for word, subcommand in getattr(command, "commands", {}).items():
        found |= _command(f"{name} {word}", subcommand)
    return found


if __name__ == "__main__":
    now = current()
    if faults := broken(stored() if STORED.exists() else {}, now):
        sys.exit("\n".join(faults))
    STORED.write_text(HEADING + "".join(" ".join([f"{subject}:", *terms]) + "\n" for subject, terms in now.items()))
