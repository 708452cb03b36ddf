import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import jsonschema
import pytest

from charisdrp.cli import COMMANDS, invoke
from charisdrp.engine.registry import Registry

from .. import toy_plugin
from ..toy_plugin import stored, write_raw

TOYS = ["--plugin", toy_plugin.__file__]
PROGRAM = [sys.executable, "-m", "charisdrp"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sum.yaml").write_text("steps: [add_up, record]")
    write_raw(Path("a.fits"))


def imported_by(*arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *PROGRAM[1:], *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_imports_no_numpy():
    assert imported_by("--help") & {"typer", "numpy", "pydantic", "rich"} == {"typer"}


def test_the_built_in_recipes_import_nothing_heavy_whatever_plugins_are_installed(observation):
    reference, science = ["--reference", observation.reference.root], [observation.science, "--calibration", "cal"]
    commands = [
        ["run", "calibrate", observation.flat, "--output", "cal", *reference],
        *(["run", recipe, *science, "--output", recipe] for recipe in ("quicklook", "classic", "science")),
        ["reduce", observation.science.parent, "--output", "night", "--dry-run", *reference],
    ]
    script = (
        "import json, sys; from charisdrp.cli import invoke\n"
        "assert not any(map(invoke, json.loads(sys.argv[1])))\n"
        "print(*sys.modules)"
    )
    arguments = [sys.executable, "-c", script, json.dumps(commands, default=str)]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    heavy = {"astropy", "scipy", "matplotlib", "jinja2", "pooch", "dask", "rich"}
    assert heavy & set(done.stdout.splitlines()[-1].split()) == set()


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(name, capsys):
    assert invoke([name, "--help"]) == 0
    assert f"Usage: charisdrp {name}" in capsys.readouterr().out


def test_run_prints_products_and_one_message_for_a_bad_file(capsys):
    arguments = ["run", "sum.yaml", "\x1b[2J[red].fits", "a.fits", "--output", "out", "--set", "add_up.scale=2", *TOYS]
    assert invoke(arguments) == 1
    assert capsys.readouterr() == ("out/a.json\n", "error: \\x1b[2J[red].fits: does not exist\n")
    assert stored(Path("out/a.json"))["value"] == 12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "sum.yaml", *TOYS], "no input files"),
        (["run", "sum.yaml", "gone.fits"], "sum.yaml:1: unknown step 'add_up'"),
        (["run", "a.fits"], "a.fits: is a FITS file, not a recipe"),
        (["check", "gone.yaml"], "gone.yaml: cannot be read"),
        (["check", "nothing"], "no recipe or file is named 'nothing'"),
        (["show", "addup", *TOYS], "did you mean 'add_up'?"),
    ],
)
def test_an_error_is_one_message(arguments, message, capsys):
    assert invoke(arguments) == 1
    out, err = capsys.readouterr()
    assert (out, err.count("error: ")) == ("", 1)
    assert message in err


def test_check_prints_the_resolved_recipe(capsys):
    assert invoke(["check", "sum.yaml", "--set", "add_up.first=2", *TOYS]) == 0
    assert "first: 2\n      scale: 1.0" in capsys.readouterr().out


def test_list_shows_origins_and_reports_a_broken_plugin(capsys):
    Path("broken.py").write_text("1 / 0")
    assert invoke(["list", "--plugin", "broken.py", *TOYS]) == 0
    out, err = capsys.readouterr()
    origins = {line.split()[0]: line.split()[1] for line in out.splitlines() if line.startswith(" ")}
    assert (origins["CHARIS"], origins["add_up"]) == ("built-in", "toy_plugin.py")
    assert err.startswith("warning: plugin ")
    assert "broken.py: cannot be imported: ZeroDivisionError" in err


def test_show_describes_a_step(capsys):
    assert invoke(["show", "add_up", *TOYS]) == 0
    out = capsys.readouterr().out
    for part in ("Reads -> Total", "Sum the reads.", "first: 0  (integer >= 0 and <= 9)", "(none or lenslet)"):
        assert part in out


def test_everything_installed_can_be_shown_and_every_recipe_checks(capsys):
    registry = Registry.load()
    assert not registry.problems
    for name in [*registry.recipes, *registry.primitives, *registry.instruments]:
        assert invoke(["show", name]) == 0, capsys.readouterr().err
    for name in registry.recipes:
        assert invoke(["check", name]) == 0, capsys.readouterr().err


@pytest.mark.parametrize(
    ("recipe", "valid"),
    [
        ({"inputs": "a", "select": {"frame": "flat"}, "steps": [{"add_up": {"first": 2}}, {"record": None}]}, True),
        ({"inputs": ["a"], "steps": ["add_up", {"add_file": {"enabled": False}}]}, True),
        ({"steps": [{"add_file": {}}]}, False),
        ({"steps": [{"add_up": {"first": 10}}]}, False),
        ({"steps": ["recrod"]}, False),
        ({"steps": ["record"], "ouptut": "x"}, False),
    ],
)
def test_the_schema_works_in_a_real_validator(recipe, valid, capsys):
    assert invoke(["schema", *TOYS]) == 0
    assert jsonschema.Draft202012Validator(json.loads(capsys.readouterr().out)).is_valid(recipe) == valid


def test_a_terminal_shows_progress():
    screen, terminal = pty.openpty()
    command = [*PROGRAM, "run", "sum.yaml", write_raw(Path("[bold]b.fits")), *TOYS]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as child:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux says that the child has gone
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        assert child.stdout.read() == b"[bold]b.json\n"
    assert b"[bold]b: record" in shown


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_ending_during_a_write_leaves_earlier_products_whole(ending):
    Path("stall.yaml").write_text("steps: [add_up, record, stall]")
    Path("out").mkdir()
    Path("out/a.json").write_text("earlier")
    command = [*PROGRAM, "run", "stall.yaml", "a.fits", "--output", "out", "--overwrite", *TOYS]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # A shell's background job inherits an ignored SIGINT.
    with subprocess.Popen(command, **pipes, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as child:
        assert child.stdout.readline() == b"stalled\n"
        child.send_signal(ending)
        assert child.wait() != 0
        assert b"Traceback" not in child.stderr.read()
    left = {path.name: path.read_text() for path in Path("out").glob("[!.]*" if ending == signal.SIGKILL else "*")}
    assert left == {"a.json": "earlier"}
