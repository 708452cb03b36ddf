import importlib
import inspect
from pathlib import Path

import pytest

import charisdrp
from charisdrp import CharisdrpError, hookspecs
from charisdrp.engine.registry import BUILT_IN, Origin, Registry, step_name

from .. import toy_plugin

PREAMBLE = """
from pathlib import Path
from charisdrp import *
class Fine(Primitive):
    def run(self, frame: Frame) -> None: ...
"""
HOOKS = [name for name in vars(hookspecs) if name.startswith("charisdrp_")]


def load(source):
    Path("mine.py").write_text(PREAMBLE + source)
    return Registry.load(["mine.py", toy_plugin])


def offering(hook, expression):
    return f"\n@hookimpl\ndef charisdrp_{hook}(): return {expression}\n"


def test_charisdrp_primitives():
    registry = load(offering("primitives", "[Fine]"))
    assert not registry.problems
    assert str(registry.primitives["fine"].origin).startswith("mine.py sha256:")


def test_charisdrp_instruments():
    registry = Registry.load([toy_plugin])
    assert registry.instruments["TOY"].item is toy_plugin.TOY
    assert registry.instruments["CHARIS"].origin == BUILT_IN


def test_charisdrp_recipes():
    Path("boxcar.yaml").touch()
    assert load(offering("recipes", "[Path('boxcar.yaml')]")).recipes["boxcar"].item == Path("boxcar.yaml")


def test_charisdrp_products():
    kind = "ProductType(kind=Path, suffix='path', recognises=lambda path, _: path.suffix == '.py', read=print)"
    assert load(offering("products", f"[{kind}]")).products["Path"].item.suffix == "path"
    assert charisdrp.describe("mine.py", plugins=["mine.py"]).product is Path


FURTHER_MODE = """
class Split(Mode):
    def recognises(self, header): return header.get("PRISM") == "in"
@hookimpl
def charisdrp_modes(instrument):
    return [Split(**vars(instrument.modes["wide"]) | {"name": %r})] if instrument.name == "TOY" else []
"""


def test_charisdrp_modes():
    assert not load(FURTHER_MODE % "split").problems
    raws = [toy_plugin.write_raw(Path(f"{prism}.fits"), PRISM=prism) for prism in ("in", "out")]
    for plugins in (["mine.py", toy_plugin], [toy_plugin, "mine.py"]):
        assert [charisdrp.describe(raw, plugins=plugins).mode.name for raw in raws] == ["split", "wide"]
    assert "split" not in toy_plugin.TOY.modes
    [problem] = load(FURTHER_MODE % "red").problems
    assert "TOY has one of that name" in problem


def test_a_plugins_identity_follows_its_code_under_one_version(monkeypatch, tmp_path):
    def identity():
        registry = Registry()
        registry.add(module, Origin("editable", "1.0"))
        return registry.primitives["fine"].origin.identity

    Path("in_progress/__pycache__").mkdir(parents=True)
    Path("in_progress/__init__.py").write_text(PREAMBLE + offering("primitives", "[Fine]"))
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("in_progress")
    first = identity()
    Path("in_progress/__pycache__/helper.pyc").write_text("compiled")
    assert identity() == first
    Path("in_progress/helper.py").write_text("GAIN = 2")
    second = identity()
    Path("in_progress/helper.py").write_text("GAIN = 3")
    assert len({first, second, identity()}) == 3
    assert first.startswith("1.0 sha256:")


def test_charisdrp_panels():
    panel = "__import__('charisdrp').Panel(title='Curve', suffix='curve', draw=print)"
    assert load(offering("panels", f"[{panel}]")).panels["Curve"].item.suffix == "curve"


@pytest.mark.parametrize("hook", HOOKS)
def test_each_hook_has_docs_and_a_test(hook):
    assert inspect.getdoc(getattr(hookspecs, hook))
    assert any(f"`{hook}" in page.read_text() for page in Path(__file__).parents[2].glob("docs/*.md"))
    assert f"test_{hook}" in globals()


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import not_installed", "cannot be imported: ModuleNotFoundError"),
        ("def (", "cannot be imported: SyntaxError"),
        ("raise SystemExit(3)", "cannot be imported: SystemExit"),
        ("def charisdrp_primitives(): return [Fine]", "offers nothing"),
        (offering("primitives", "[]") + offering("recipe", "[]"), "unknown hook 'charisdrp_recipe'"),
        (offering("primitives", "Fine"), "charisdrp_primitives should return a list"),
        (offering("primitives", "1 / 0"), "charisdrp_primitives failed: ZeroDivisionError"),
        (offering("primitives", "[Fine()]"), "is not a subclass of Primitive"),
        (offering("instruments", "[Instrument]"), "is not an instance of Instrument"),
        (offering("recipes", "[Path('gone.yaml')]"), "is not the Path of a file"),
    ],
)
def test_a_faulty_plugin_is_named_and_the_rest_load(source, cause, caplog):
    registry = load(source)
    [problem] = registry.problems
    assert "mine.py: " in problem
    assert cause in problem
    assert problem in caplog.text
    assert {"CHARIS", "TOY"} <= registry.instruments.keys()


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("pass", "has no method `run`"),
        ("def run(self, ramp) -> Cube: ...", "lacks an annotation for 'ramp'"),
        ("def run(self, ramp: Ramp): ...", "lacks an annotation for 'return'"),
        ("def run(self, ramp: 'Unknown') -> Cube: ...", "must be importable"),
        ("def run(self, ramp: 'list of ramps') -> Cube: ...", "must be importable"),
        ("def run(self, ramps: list[Ramp]) -> Cube: ...", "is not a class of products"),
        ("def run(self, ramp: Ramp) -> Ramp | Cube: ...", "is not a class of products"),
        ("enabled: bool = True", "a name that recipes reserve"),
    ],
)
def test_a_faulty_step_is_left_out_alone(body, cause):
    registry = load(f"class Odd(Primitive):\n    {body}" + offering("primitives", "[Odd, Fine]"))
    [problem] = registry.problems
    assert "Odd" in problem
    assert cause in problem
    assert registry.primitives.keys() & {"odd", "fine"} == {"fine"}


def test_a_clash_names_both_and_keeps_the_first():
    registry = load("class Record(Fine): ..." + offering("primitives", "[Record]"))
    [problem] = registry.problems
    assert problem.startswith(f"plugin {toy_plugin.__name__}: ")
    assert "'record' is left out, as that name is taken (mine.py" in problem
    assert "add_up" in registry.primitives


def test_a_missing_plugin_file_is_an_error():
    with pytest.raises(CharisdrpError, match=r"gone\.py: this plugin cannot be read"):
        Registry.load(["gone.py"])


def test_installed_plugins_load_by_entry_point_despite_a_broken_one(tmp_path, monkeypatch):
    (tmp_path / "stranger-1.2.dist-info").mkdir()
    (tmp_path / "stranger-1.2.dist-info/METADATA").write_text("Name: stranger\nVersion: 1.2\n")
    (tmp_path / "stranger-1.2.dist-info/entry_points.txt").write_text("[charisdrp]\na = absent\nb = stranger\n")
    (tmp_path / "stranger.py").write_text(PREAMBLE + offering("primitives", "[Fine]"))
    monkeypatch.syspath_prepend(tmp_path)
    registry = Registry.load()
    assert str(registry.primitives["fine"].origin) == "stranger 1.2"
    assert [problem.partition(":")[0] for problem in registry.problems] == ["plugin a (stranger 1.2)"]


@pytest.mark.parametrize(("camel", "snake"), [("ExtractChi2", "extract_chi2"), ("FitPSFModel", "fit_psf_model")])
def test_step_names(camel, snake):
    assert step_name(type(camel, (), {})) == snake
