"""Finds the steps, recipes and all else that plugins offer. A faulty plugin is reported and left out."""

import hashlib
import inspect
import logging
import os
import re
import sys
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib import metadata, util
from pathlib import Path
from typing import Any, Generic, TypeVar

import pluggy

from .. import __version__, hookspecs
from ..errors import InputError
from ..files.paths import absolute_path
from ..products.instrument import Instrument, Mode
from ..products.product_type import ProductType
from .panel import Panel
from .primitive import Primitive
from .signature import Signature, read_signature

PROJECT = "charisdrp"
AUTO = "auto"
"""Not a recipe's name: it asks for the choice of one."""
ENABLED = "enabled"
"""Not a parameter's name: the engine takes it for every step."""
RECIPE_ENDINGS = (".yaml", ".yml")
CODE_ENDINGS = (".py", ".so", ".json", ".toml", ".csv", ".ecsv", ".dat", *RECIPE_ENDINGS)

Item = TypeVar("Item")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Origin:
    """A package, a plugin file or a folder of the user's recipes."""

    name: str
    version: str = ""
    location: Path | None = field(default=None, compare=False)
    """Of a plugin's code: the folder of its package, or its one file."""

    @cached_property
    def identity(self) -> str:
        """The version and a digest of the plugin's files, which an editable install changes under one version."""
        if self.location is None:
            return self.version
        digest = hashlib.sha256()
        for path in [self.location, *sorted(self.location.rglob("[!.]*"))]:
            if path.suffix in CODE_ENDINGS and path.is_file():
                digest.update(os.fsencode(path.relative_to(self.location)) + path.read_bytes())
        return f"{self.version} sha256:{digest.hexdigest()[:12]}".strip()

    def __str__(self) -> str:
        return "built-in" if self == BUILT_IN else f"{self.name} {self.version}".strip()


BUILT_IN = Origin(PROJECT, __version__)
USER = Origin("$CHARISDRP_RECIPES")


@dataclass(frozen=True)
class Entry(Generic[Item]):
    item: Item
    origin: Origin


class Registry:
    """All that is on offer, by name. A new one is empty; `Registry.load` fills one."""

    def __init__(self) -> None:
        self.primitives: dict[str, Entry[type[Primitive]]] = {}
        self.signatures: dict[str, Signature] = {}
        self.instruments: dict[str, Entry[Instrument]] = {}
        self.recipes: dict[str, Entry[Path]] = {}
        self.panels: dict[str, Entry[Panel]] = {}
        self.products: dict[str, Entry[ProductType]] = {}
        self.modes: dict[tuple[str, str], Entry[Mode]] = {}
        """Those that plugins add, by the instrument's name and their own."""
        self.problems: list[str] = []
        self._offered: dict[str, Instrument] = {}  # as they were before any mode was added
        self._mode_hooks: list[tuple[pluggy.HookCaller, Origin, str]] = []

    @classmethod
    def load(cls, plugins: Iterable[object] = ()) -> "Registry":
        """The installed plugins, then `plugins` (paths of .py files, or modules), then the user's recipes."""
        registry = cls()
        points = [(_origin_of(point), point) for point in metadata.entry_points(group=PROJECT)]
        # Built-ins come first, so that they keep their names in a clash.
        for origin, point in sorted(points, key=lambda pair: (pair[0] != BUILT_IN, pair[0].name)):
            registry._import(point.load, origin, f"{point.name} ({origin})")
        for plugin in plugins:
            if isinstance(plugin, str | os.PathLike):
                registry._add_file(absolute_path(plugin))
            else:
                registry.add(plugin, Origin(getattr(plugin, "__name__", type(plugin).__name__)))
        for folder in filter(None, os.environ.get("CHARISDRP_RECIPES", "").split(os.pathsep)):
            registry._add_user_recipes(absolute_path(folder))
        return registry

    def instruments_by_name(self) -> dict[str, Instrument]:
        return {name: entry.item for name, entry in self.instruments.items()}

    def add(self, plugin: object, origin: Origin, label: str | None = None) -> None:
        """Take what the hooks of one plugin offer."""
        label = label or str(origin)
        if origin != BUILT_IN:
            origin = replace(origin, location=_location_of(plugin))
        # A manager to each plugin, because one call through a shared manager ends at the first hook that fails.
        manager = pluggy.PluginManager(PROJECT)
        manager.add_hookspecs(hookspecs)
        try:
            manager.register(plugin)
            manager.check_pending()
        except pluggy.PluginValidationError as error:
            self._report(label, str(error))
        adders = {
            "charisdrp_primitives": self._add_primitive,
            "charisdrp_instruments": self._add_instrument,
            "charisdrp_recipes": self._add_recipe,
            "charisdrp_panels": self._add_panel,
            "charisdrp_products": self._add_product,
        }
        if origin != BUILT_IN and not manager.get_hookcallers(plugin):
            self._report(label, "offers nothing; mark its hooks with @charisdrp.hookimpl")
        # Each instrument meets each hook for modes once, whichever of the two comes first.
        self._mode_hooks.append((manager.hook.charisdrp_modes, origin, label))
        for name in self.instruments:
            self._add_modes(name, *self._mode_hooks[-1])
        for hook, add_item in adders.items():
            self._take(getattr(manager.hook, hook), add_item, origin, label)

    def _take(
        self, hook: pluggy.HookCaller, add_item: Callable[[Any, Origin], None], origin: Origin, label: str, **given: Any
    ) -> None:
        for item in self._call(hook, label, given):
            try:
                add_item(item, origin)
            except (TypeError, ValueError) as error:
                self._report(label, f"{hook.name}: {error}")

    def _call(self, hook: pluggy.HookCaller, label: str, given: dict[str, Any]) -> list[Any]:
        try:
            for offer in hook(**given):
                if isinstance(offer, Iterable) and not isinstance(offer, str):
                    return list(offer)
                self._report(label, f"{hook.name} should return a list, not {offer!r}")
        except Exception as error:
            self._report(label, f"{hook.name} failed: {type(error).__name__}: {error}")
        return []

    def _import(self, load: Callable[[], object], origin: Origin, label: str) -> None:
        try:
            plugin = load()
        except (Exception, SystemExit) as error:
            self._report(label, f"cannot be imported: {type(error).__name__}: {error}")
        else:
            self.add(plugin, origin, label)

    def _add_file(self, path: Path) -> None:
        try:
            digest = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
        except OSError as error:
            raise InputError(path, f"this plugin cannot be read: {error.strerror}") from error
        load = partial(_import_file, path, f"charisdrp_plugin_{digest}")
        self._import(load, Origin(path.name, f"sha256:{digest}"), str(path))

    def _add_user_recipes(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(folder, "is named by $CHARISDRP_RECIPES but is not a folder")
        for path in sorted(folder.glob("[!.]*")):
            if path.suffix.lower() in RECIPE_ENDINGS:
                try:
                    self._add_recipe(path, USER)
                except (TypeError, ValueError) as error:
                    self._report(str(USER), str(error))

    def _add_primitive(self, item: Any, origin: Origin) -> None:
        if not (isinstance(item, type) and issubclass(item, Primitive)):
            raise TypeError(f"{item!r} is not a subclass of Primitive")
        if ENABLED in item.model_fields:
            raise ValueError(f"{item.__name__} has a parameter {ENABLED!r}, a name that recipes reserve")
        try:
            signature = read_signature(item)
        except TypeError as error:
            raise TypeError(f"{item.__name__}: {error}") from error
        _claim(self.primitives, "step", step_name(item), Entry(item, origin))
        self.signatures[step_name(item)] = signature

    def _add_instrument(self, item: Any, origin: Origin) -> None:
        if not isinstance(item, Instrument):
            raise TypeError(f"{item!r} is not an instance of Instrument")
        if item.name not in self.instruments or self._offered[item.name] is not item:
            _claim(self.instruments, "instrument", item.name, Entry(item, origin))
            self._offered[item.name] = item
            for mode_hook in self._mode_hooks:
                self._add_modes(item.name, *mode_hook)

    def _add_modes(self, name: str, hook: pluggy.HookCaller, origin: Origin, label: str) -> None:
        self._take(hook, partial(self._add_mode, name), origin, label, instrument=self.instruments[name].item)

    def _add_mode(self, name: str, item: Any, origin: Origin) -> None:
        if not isinstance(item, Mode):
            raise TypeError(f"{item!r} is not an instance of Mode")
        entry = self.instruments[name]
        if item.name in entry.item.modes:
            raise ValueError(f"the mode {item.name!r} is left out, as {name} has one of that name; rename it")
        instrument = copy(entry.item)  # the plugin's own object outlives this registry
        object.__setattr__(instrument, "modes", {**instrument.modes, item.name: item})
        self.instruments[name] = Entry(instrument, entry.origin)
        self.modes[name, item.name] = Entry(item, origin)

    def _add_product(self, item: Any, origin: Origin) -> None:
        if not isinstance(item, ProductType):
            raise TypeError(f"{item!r} is not an instance of ProductType")
        _claim(self.products, "product", item.kind.__name__, Entry(item, origin))

    def _add_recipe(self, item: Any, origin: Origin) -> None:
        if not isinstance(item, Path) or not item.is_file():
            raise TypeError(f"{item!r} is not the Path of a file")
        if item.stem == AUTO:
            raise ValueError(f"the recipe name {AUTO!r} is reserved")
        _claim(self.recipes, "recipe", item.stem, Entry(item, origin))

    def _add_panel(self, item: Any, origin: Origin) -> None:
        if not isinstance(item, Panel):
            raise TypeError(f"{item!r} is not an instance of Panel")
        _claim(self.panels, "panel", item.title, Entry(item, origin))

    def _report(self, label: str, cause: str) -> None:
        self.problems.append(f"plugin {label}: {cause}")
        log.warning("%s", self.problems[-1])


def step_name(primitive: type[Primitive]) -> str:
    """`ExtractChi2` is `extract_chi2`, and `FitPSFModel` is `fit_psf_model`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", primitive.__name__).lower()


def _claim(table: dict[str, Entry[Item]], kind: str, name: str, entry: Entry[Item]) -> None:
    if table.setdefault(name, entry).item is not entry.item:
        raise ValueError(f"the {kind} {name!r} is left out, as that name is taken ({table[name].origin}); rename it")


def _origin_of(point: metadata.EntryPoint) -> Origin:
    if point.module.partition(".")[0] == PROJECT:  # spares each start the parsing of this package's metadata
        return BUILT_IN
    return Origin(point.dist.name, point.dist.version) if point.dist else Origin(point.module)


def _location_of(plugin: object) -> Path | None:
    """The folder of the top package that a plugin is in, or its file if it is in none."""
    if not (file := getattr(inspect.getmodule(plugin), "__file__", None)):
        return None
    location = Path(file)
    while (location.parent / "__init__.py").is_file() and location.parent != location:
        location = location.parent
    return location


def _import_file(path: Path, name: str) -> object:
    spec = util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError("a plugin file ends in .py")
    module = sys.modules[name] = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
