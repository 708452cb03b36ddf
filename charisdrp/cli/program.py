"""What every program shares: how it starts, how it reports errors, and how it ends."""

import gc
import io
import logging
import os
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import NoReturn

import typer

from ..errors import CharisdrpError
from ..files.text import printable
from ..native.process import tune_process

INTERRUPTED = 128 + signal.SIGINT


def new_app() -> typer.Typer:
    """An application with plain help, which needs no import of rich."""
    return typer.Typer(
        add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
    )


def say(text: object = "") -> None:
    """Print a result."""
    print(printable(str(text)), flush=True)


def complain(error: BaseException) -> None:
    """Print an error as one message; with `$CHARISDRP_DEBUG`, after its traceback."""
    if os.environ.get("CHARISDRP_DEBUG"):
        traceback.print_exception(error)
    if isinstance(error, CharisdrpError):
        message = str(error)
    elif isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    else:
        message = f"unexpected {type(error).__name__}: {error} (CHARISDRP_DEBUG=1 shows where)"
    print(f"error: {printable(message)}", file=sys.stderr)


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, because a progress bar stands in for it.
        print(f"{record.levelname.lower()}: {printable(record.getMessage())}", file=sys.stderr)


def invoke_app(app: typer.Typer, arguments: Sequence[str], name: str) -> int:
    """Run `app` with warnings and errors as plain messages, and return its exit status."""
    logger, printer = logging.getLogger("charisdrp"), _WarningPrinter(logging.WARNING)
    logger.addHandler(printer)
    try:
        app(list(arguments), prog_name=name)
    except SystemExit as ending:
        return int(ending.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        complain(error)
        return 1
    finally:
        logger.removeHandler(printer)
    return 0


def invoke_command(command: Callable[..., None], arguments: Sequence[object], name: str) -> int:
    """Run a program that has no subcommands, and return its exit status."""
    app = new_app()
    app.command(no_args_is_help=True)(command)
    return invoke_app(app, [str(argument) for argument in arguments], name)


def run_program(program: Callable[[], int]) -> NoReturn:
    """Set up a process of its own for `program`, and exit with its status."""
    tune_process()
    # Unwinding removes temporary files when a batch system ends the job.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not end a run just because the locale cannot spell it
        sys.stdout.reconfigure(errors="backslashreplace")
    status = program()
    gc.freeze()  # spares the collections at exit
    sys.exit(status)
