import codecs
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from charisdrp import CharisdrpError
from charisdrp.engine.loading.loader import load_recipe
from charisdrp.engine.loading.settings import parse_settings
from charisdrp.files.limits import MAX_RECIPE_BYTES

RECIPE = "# Übung\ndescription: Café\nsteps:\n  - add_up:\n      scale: 5e-2\n      negate: yes\n  - record\n"
seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)


def load(text, registry, *assignments, name="r.yaml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_recipe(name, registry, parse_settings(assignments))


@pytest.mark.parametrize(
    "saved",
    [
        RECIPE.encode(),
        RECIPE.encode("utf-8-sig"),
        RECIPE.encode("utf-16"),
        RECIPE.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + RECIPE.encode("utf-16-be"),
        RECIPE.encode("utf-32"),
        RECIPE.encode("cp1252"),
        RECIPE.replace("\n", "\r\n").encode() + b"\x1a",
        RECIPE.replace("\n", "\r").encode(),
        RECIPE.replace("\n", " \t\n\t\n").encode(),
        f"---\n{RECIPE}---\n".encode(),
    ],
)
def test_reads_the_same_however_saved(saved, registry):
    recipe = load(saved, registry)
    step = recipe.steps[0].primitive
    assert (recipe.keys.description, step.scale, step.negate) == ("Café", 0.05, True)


@pytest.mark.parametrize(
    ("parameter", "typed", "meant"),
    [
        *(("negate", word, True) for word in ("true", "True", "TRUE", "yes", "Yes", "on", "1", "'true'")),
        *(("negate", word, False) for word in ("False", "no", "NO", "off", "0")),
        *(("last", word, None) for word in ("None", "none", "null", "~", "")),
        *(("scale", word, 0.05) for word in ("5e-2", "5E-2", ".05", "+0.05", "'0.05'")),
        *(("background", word, "none") for word in ("none", "None", "'none'")),
        ("first", "08", 8),
        ("first", "2.0", 2),
        ("width", "5", 5),
    ],
)
def test_values_as_people_type_them(parameter, typed, meant, registry):
    in_file = load(f"steps:\n- add_up:\n    {parameter}: {typed}\n- record", registry)
    by_flag = load("steps: [add_up, record]", registry, f"add_up.{parameter}={typed}")
    assert getattr(in_file.steps[0].primitive, parameter) == getattr(by_flag.steps[0].primitive, parameter) == meant


@pytest.mark.parametrize("name", ["2024", "0919", "2016-09-19", "no", "1.10", "1e3"])
def test_a_folder_named_like_a_value_keeps_its_name(name, registry):
    assert load(f"output: {name}\nsteps: [add_up, record]", registry).keys.output == Path.cwd() / name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("steps:\n- add_up\n- recrod", "r.yaml:3: unknown step 'recrod'; did you mean 'record'?"),
        ("steps:\n- add_up:\n    scael: 2\n- record", "r.yaml:3: unknown key 'scael' in add_up; did you mean 'scale'?"),
        ("steps: [add_up, record]\nouptut: x", "r.yaml:2: unknown key 'ouptut'; did you mean 'output'?"),
        ("select:\n  mode: J\nsteps: [add_up, record]", "r.yaml:2: unknown key 'mode' in select; did you mean 'modes'"),
        ("select: {frame: sky}\nsteps: [add_up, record]", "r.yaml:1: select.frame: should be 'science', 'flat' or"),
        ("steps:\n- add_up:\n\n    first: 10", "r.yaml:4: add_up.first: should be less than or equal to 9 (got 10)"),
        ("steps:\n- add_up: {scale: .nan}", "r.yaml:2: add_up.scale: should be a valid number"),
        ("steps:\n- add_up: {scale: 1e999}", "r.yaml:2: add_up.scale: should be a finite number"),
        ("steps:\n- add_up: {scale: true}", "r.yaml:2: add_up.scale should be a number, not true"),
        ("steps:\n- add_up: {first: yes}", "r.yaml:2: add_up.first: should be a valid integer"),
        ("steps:\n- add_up: {enabled: maybe}", "r.yaml:2: add_up.enabled: should be a valid boolean"),
        ("steps:\n- add_up\n- add_file", "r.yaml:3: add_file.path is required"),
        ("steps:\n- add_up:\n  first: 1", "r.yaml:3: 'first' stands level with the step 'add_up'; indent"),
        ("steps:\n- add_up: 3", "r.yaml:2: the parameters of add_up should be written"),
        ("steps:\n- [add_up]", "r.yaml:2: a step should be a name"),
        ("steps:\n- record", "r.yaml:2: record needs a Total, which no earlier step gives it; add add_up or each_read"),
        ("steps:\n- record\n- add_up", "r.yaml:2: record needs a Total, which no earlier step gives it; move add_up"),
        ("steps:\n- add_up\n- record_all\n- record", "; move it before record_all, which gathers the files"),
        (
            "steps:\n- add_up\n- record\n- misbehave",
            "r.yaml:4: no later step uses the Total that misbehave gives; move",
        ),
        ("steps:\n- locate\n- nudge", "r.yaml:3: no later step uses the Calibration that nudge gives; move it before"),
        ("steps:\n- add_up", "r.yaml:1: no step gives anything to write; add record"),
        ("output: a\nsteps: [add_up]\noutput: b", "r.yaml:3: duplicate key 'output', first at r.yaml:1"),
        ("steps:\n\t- add_up", "r.yaml:2: is indented with a tab"),
        ("steps:\n\u00a0 - add_up", "r.yaml:2: is indented with a special space (U+00A0)"),
        ("output:\u00a0x\nsteps: []", "r.yaml:1: holds a special space (U+00A0)"),
        ("steps:\n-\u00a0add_up", "r.yaml:2: holds a special space (U+00A0)"),
        ("steps:\t[add_up]", "r.yaml:1: holds a tab"),
        ("steps:\n- add_up: {first: 1\n- record", "r.yaml:3: is not valid YAML"),
        ("inputs: *.fits", "r.yaml:1: *.fits names no anchor above; put a pattern in quotes"),
        ("steps: &a [*a]", "r.yaml:1: *a names no anchor"),
        ("steps: [add_up]\n---\nsteps: [record]", "r.yaml:3: a second document"),
        ("steps: [add_up]\n\x07", "r.yaml:2: holds a control character"),
        ("novelty: 1\nversion: 2\nsteps: [x]", "r.yaml:2: the recipe has format version 2, and this charisdrp reads"),
        ("", "r.yaml:1: is not a recipe"),
        ("- add_up", "r.yaml:1: is not a recipe"),
        ("description: x", "r.yaml:1: steps is required"),
        ("SIMPLE\0\0\0", "r.yaml: is not a text file"),
    ],
)
def test_a_fault_is_named_with_its_line(text, message, registry):
    with pytest.raises(CharisdrpError) as caught:
        load(text, registry)
    assert message in str(caught.value)


def test_a_typo_in_select_is_a_warning(registry, caplog):
    load("select:\n  instrument: TOY.\n  modes: [WIDE, wdie]\nsteps: [add_up, record]", registry)
    assert caplog.messages == [
        "r.yaml:2: 'TOY.' selects nothing; did you mean 'TOY'?",
        "r.yaml:3: 'wdie' selects nothing; did you mean 'wide'?",
    ]


def test_all_faults_come_at_once(registry):
    with pytest.raises(CharisdrpError) as caught:
        load("outptu: x\nsteps:\n- add_up: {first: -1, width: 4}\n- recrod", registry)
    assert [line.split(":")[1] for line in str(caught.value).splitlines()] == ["1", "3", "3", "4"]


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("add_up.first=10", "--set add_up.first=10: add_up.first: should be less than"),
        ("add_up.frist=1", "did you mean 'first'?"),
        ("addup.first=1", "the recipe has no step 'addup'; did you mean 'add_up'?"),
        ("double.keep_original=1", "the recipe has no step 'double'; add it to a copy"),
        ("first=1", "should have the form STEP.PARAM=VALUE"),
        ("add_up.first=[1", "--set add_up.first=[1: is not valid YAML"),
    ],
)
def test_a_faulty_setting_is_quoted(assignment, message, registry):
    with pytest.raises(CharisdrpError) as caught:
        load("steps: [add_up, record]", registry, assignment)
    assert message in str(caught.value)


def test_a_disabled_step_is_left_out_until_it_is_enabled(registry):
    text = "steps: [{add_file: {enabled: no}}, add_up, {double: {enabled: false}}, record]"
    assert [step.name for step in load(text, registry).steps] == ["add_up", "record"]
    assert [step.name for step in load(text, registry, "double.enabled=true").steps] == ["add_up", "double", "record"]
    with pytest.raises(CharisdrpError, match="unknown key 'paht'"):
        load(text, registry, "add_file.paht=x")


def test_paths_are_relative_to_where_they_were_written(registry, tmp_path):
    text = "output: ~/out\ninputs: raw/*.fits\nsteps: [add_up, {add_file: {path: n.txt}}, record]"
    recipe = load(text, registry, name="sub/r.yaml")
    assert recipe.keys.output == tmp_path / "home/out"
    assert recipe.keys.inputs == [tmp_path / "sub/raw/*.fits"]
    assert recipe.steps[1].primitive.path == tmp_path / "sub/n.txt"
    changed = load(text, registry, "add_file.path=a #1: b.txt", name="sub/r.yaml")
    assert changed.steps[1].primitive.path == tmp_path / "a #1: b.txt"


def test_anchors_and_merges(registry):
    text = "steps:\n- add_up: &base {first: 1, scale: 2}\n- record\n- add_up: {<<: *base, first: 2}\n- record"
    step = load(text, registry).steps[2].primitive
    assert (step.first, step.scale) == (2, 2)


@pytest.mark.parametrize(
    "text", ["steps: !!python/object/apply:canary.sing []", "steps: [canary.Sing]", "plugin: canary"]
)
def test_a_recipe_imports_nothing(text, registry, monkeypatch, tmp_path):
    (tmp_path / "canary.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(CharisdrpError):
        load(text, registry)
    assert "canary" not in sys.modules


def test_limits_hold_under_a_cap_on_memory_and_time():
    aliases = "".join(f"a{level}: &a{level} [{f'*a{level - 1},' * 9}]\n" for level in range(1, 30))
    ladder = "".join(f"a{level}: &a{level} [*a{level - 1}]\n" for level in range(1, 2000))
    cases = {
        "aliases": (f"a0: &a0 [x]\n{aliases}", "limit of 20000 values"),
        "ladder": (f"a0: &a0 x\n{ladder}", "deeper than the limit"),
        "deep": ("[" * 100_000, "deeper than the limit"),
        "indented": ("- " * 100_000 + "x", "deeper than the limit"),
        "large": ("", f"limit of {MAX_RECIPE_BYTES // 1024} KiB"),
    }
    for name, (text, _) in cases.items():
        Path(name).write_text(text)
    with Path("large").open("wb") as sparse:
        sparse.truncate(2**32)
    script = """
import pathlib, resource, sys
from charisdrp import CharisdrpError
from charisdrp.engine.loading.yaml_reader import read_yaml
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
if sys.platform == "linux":
    resource.setrlimit(resource.RLIMIT_AS, (2**28, 2**28))
for name in sys.argv[1:]:
    try:
        read_yaml(pathlib.Path(name))
    except CharisdrpError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script, *cases], capture_output=True, text=True, check=True)
    for line, (_, message) in zip(done.stdout.splitlines(), cases.values(), strict=True):
        assert message in line


@seeded
@given(
    description=st.text("a1 :#'\"\\\n\t\x85\u2028é-", max_size=8)
    | st.sampled_from(["None", "no", "5e-2", "~", "a: b", "1_0", " x "]),
    first=st.integers(0, 9),
    scale=st.floats(allow_nan=False, allow_infinity=False),
    last=st.none() | st.integers(-99, 99),
    background=st.sampled_from(["none", "lenslet"]),
    defaults=st.booleans(),
)
def test_a_dumped_recipe_loads_as_itself(registry, description, defaults, **parameters):
    recipe = load_recipe({"description": description, "steps": [{"add_up": parameters}, "record"]}, registry)
    again = load(recipe.to_yaml(defaults=defaults), registry)
    assert again.keys.description == description
    assert parameters.items() <= again.steps[0].primitive.model_dump().items()


TOKENS = [*"\n\n\n\t:-[]{},#'\"|>?!%\\\0", ": ", "- ", "  ", "&a ", "*a", "<<: ", "---\n", "%YAML 1.3\n", "1", "None"]
WORDS = ["steps", "select", "version", "inputs", "header", "add_up", "add_file", "record", "path", "first", "enabled"]
TREES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from([*WORDS, "\0"]),
    lambda trees: st.lists(trees, max_size=3) | st.dictionaries(st.sampled_from(WORDS), trees, max_size=3),
    max_leaves=8,
)


@seeded
@given(position=st.integers(0, len(RECIPE)), damage=st.lists(st.sampled_from(TOKENS + WORDS), max_size=6))
def test_damaged_text_loads_or_is_refused_by_name(registry, position, damage):
    try:
        assert load(RECIPE[:position] + "".join(damage) + RECIPE[position:], registry).steps
    except CharisdrpError as error:
        assert str(error).startswith("r.yaml")


@seeded
@given(keys=st.dictionaries(st.sampled_from(WORDS[:4]), TREES, max_size=2), parameters=TREES)
def test_any_data_loads_or_is_refused_by_name(registry, keys, parameters):
    try:
        assert load_recipe({"steps": [{"add_up": parameters}, "record"], **keys}, registry).steps
    except CharisdrpError as error:
        assert str(error).startswith("recipe: ")
