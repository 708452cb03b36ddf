"""`charisdrp reference fetch`, `import` and `show`"""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import CharisdrpError, InputError
from ..files.text import suggest
from ..products.reference_folders.location import cache_root
from .options import PluginOption
from .program import new_app, say
from .progress import progress_bar

if TYPE_CHECKING:
    from ..products.instrument import Instrument

command = new_app()


@command.callback()
def _group() -> None:
    """Get the instruments' reference data, and see what is there."""


@command.command("fetch")
def fetch_data(
    name: Annotated[str, typer.Argument(metavar="[INSTRUMENT]")] = "CHARIS",
    mirror: Annotated[
        str | None,
        typer.Option(metavar="URL", envvar="CHARISDRP_MIRROR", help="Another address that holds CHARIS/."),
    ] = None,
    plugins: PluginOption = None,
) -> None:
    """Download the pinned files into the cache, and verify each."""
    from ..products.reference_folders.fetching import fetch
    from ..products.reference_folders.inventory import source_of

    instruments = _published_instruments(plugins)
    instrument = next((one for one in instruments if one.name.casefold() == name.casefold()), None)
    if instrument is None:
        names = [one.name for one in instruments]
        raise CharisdrpError(f"no instrument named {name!r} has published reference data; {suggest(name, names)}")
    with progress_bar(len(source_of(instrument).git_blob_ids)) as update:
        fetch(instrument, cache_root(), mirror, update)
    _describe(instrument, cache_root())


@command.command("import")
def import_data(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A clone, an installed copy or the cache of charis-dep.")
    ],
    unverified: Annotated[
        bool, typer.Option("--unverified", help="Also take files that differ from the pinned ones.")
    ] = False,
    plugins: PluginOption = None,
) -> None:
    """Copy the pinned files from charis-dep into the cache, and verify each."""
    from ..products.reference_folders.importing import find_copy, import_copy

    folder = folder.expanduser()
    if not folder.is_dir():
        raise InputError(folder, "is not a folder")
    instruments = _published_instruments(plugins)
    copies = [(instrument, copy) for instrument in instruments if (copy := find_copy(folder, instrument))]
    if not copies:
        names = " or ".join(instrument.name for instrument in instruments)
        raise InputError(folder, f"holds no reference data of {names}; name a clone, the package or the cache")
    for instrument, copy in copies:
        import_copy(copy, instrument, cache_root(), unverified=unverified)
        _describe(instrument, cache_root())


@command.command("show")
def show_data(plugins: PluginOption = None) -> None:
    """Tell what reference data runs will use, and how to cite it."""
    from ..engine.running.locations import reference_root

    if os.environ.get("CHARISDRP_REFERENCE"):
        say(f"$CHARISDRP_REFERENCE takes the place of the cache, {cache_root()}")
    for instrument in _published_instruments(plugins):
        _describe(instrument, reference_root() or cache_root())


def _published_instruments(plugins: Sequence[Path] | None) -> list[Instrument]:
    from ..engine.registry import Registry

    instruments = Registry.load(plugins or ()).instruments_by_name().values()
    return [instrument for instrument in instruments if instrument.reference_source]


def _describe(instrument: Instrument, root: Path) -> None:
    from ..products.reference_folders.inventory import some_of, source_of, take_inventory

    source, inventory = source_of(instrument), take_inventory(root, instrument)
    say(f"{instrument.name}: {root / instrument.name}")
    say(f"  verified: {len(inventory.verified)} of {len(source.git_blob_ids)} pinned files")
    modes = [mode.name for mode in instrument.modes.values() if (root / instrument.name / mode.optics).is_dir()]
    lists = {
        "modes": ", ".join(modes),
        "different": some_of(inventory.different),
        "missing": some_of(inventory.missing),
    }
    for label, names in lists.items():
        if names:
            say(f"  {label}: {names}")
    if not inventory.complete:
        say(f"  `charisdrp reference fetch {instrument.name}` puts the pinned files in the cache")
    say(f"  cite: {source.citation}")
