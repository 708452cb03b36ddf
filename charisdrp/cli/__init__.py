"""The command line. Command modules import NumPy and the engine inside their functions, so that help is quick."""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from .. import __version__
from ..native.process import claim_memory_meanwhile
from .program import invoke_app, new_app, run_program

# Each command's module, which defines `command`: a function, or a `new_app()` with subcommands.
COMMANDS = {
    "run": "run",
    "reduce": "reduce",
    "report": "report",
    "compare": "compare",
    "list": "listing",
    "show": "show",
    "check": "check",
    "schema": "schema",
    "convert": "convert",
    "reference": "reference",
    "simulate": "simulate",
    "demo": "demo",
    "new-plugin": "new_plugin",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"charisdrp {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Turn raw reads of the CHARIS integral-field spectrograph into spectral cubes."""


def build_app(arguments: Sequence[str] = ()) -> typer.Typer:
    """The application; if `arguments` start with a command, with that command alone."""
    app = new_app()
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        command = import_module(f"{__name__}.{COMMANDS[name]}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def invoke(arguments: Sequence[object]) -> int:
    """Run a command in this process, and return its exit status."""
    words = [str(argument) for argument in arguments]
    return invoke_app(build_app(words), words, "charisdrp")


def main() -> None:
    def program() -> int:
        if sys.argv[1:2] == ["run"]:
            claim_memory_meanwhile()
        return invoke(sys.argv[1:])

    run_program(program)
