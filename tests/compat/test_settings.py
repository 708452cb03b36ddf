"""Reading `.ini` files, and the recipes that they become."""

import configparser
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from charisdrp import CharisdrpError
from charisdrp.cli import invoke
from charisdrp.compat import settings as settings_module
from charisdrp.compat.ini import read_ini
from charisdrp.compat.settings import HOMES, SECTIONS, Settings, read_settings
from charisdrp.compat.translation import remarks, to_recipe
from charisdrp.engine.loading.loader import load_recipe
from charisdrp.engine.registry import Registry

# For each key, a value that is not its default.
CHANGED = {
    "read_0": 2, "read_f": 9, "gain": 1.5, "noisefac": 0.05, "saveramp": True, "calibdir": Path("/nuit/été"),
    "bgsub": True, "background_file": Path("/darks/b.fits"), "mask": False, "fixbadpixels": True, "flatfield": False,
    "fitshift": False, "fitshift_nchunks": 2, "R": 20, "method": "apphot5", "refine": False, "crosstalkscale": 0.8,
    "linearwavelength": True, "suppressrn": False, "minpct": 60, "fitbkgnd": False, "smoothandmask": False,
    "saveresid": True, "maxcpus": -1, "individual_dits": True, "preprocessing_only": True, "verbose": True,
    "biassub": "top", "phnoise": 1.3, "nonlinear_threshold": 30000,
}  # fmt: skip
some_keys = st.sets(st.sampled_from(list(CHANGED))).map(lambda keys: {key: CHANGED[key] for key in sorted(keys)})


@pytest.fixture(scope="module")
def registry():
    return Registry.load(())


@pytest.fixture(scope="module")
def ini(tmp_path_factory):
    path = tmp_path_factory.mktemp("settings") / "night.ini"

    def write(text, encoding="utf-8"):
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return write


def spellings(value):
    if isinstance(value, bool):
        return ["True", "TRUE", "yes", "On", "1"] if value else ["False", "false", "No", "off", "0"]
    if isinstance(value, float):
        return [value, f"{value:e}", f"+{value}"]
    return [value, f"{value}.0"] if isinstance(value, int) else [value, f'"{value}"', f"'{value}'"]


@given(some_keys, st.data())
def test_any_way_of_typing_and_saving_reads_the_same(ini, values, data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    values, lines = {"read_0": 1, **values}, []
    for section in data.draw(st.permutations(list(SECTIONS))):
        lines += ["# réglages", f"[{one_of(section, section.upper(), f' {section} ')}]", ""]
        for key in (key for key in SECTIONS[section] if key in values):
            assignment = one_of(key, key.upper(), key.lower()) + one_of(" : ", "=", "\t:\t", ":\u00a0")
            value = one_of(*spellings(values[key]))
            lines.append(f"{one_of('', '  ', chr(9))}{assignment}{value}{one_of('', ' ', ' # note', '  ; a: b')}")
    path = ini(one_of("\n", "\r\n", "\r").join(lines), one_of("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"))
    assert read_settings(path) == Settings(**values)


@given(st.lists(st.sampled_from(["a", "/", ":", "=", " b", "%%", "%(root)s", "%(R)s", "[x]", "c#"]), min_size=1))
def test_values_are_those_of_configparser(ini, pieces):
    path = ini(f"[DEFAULT]\nr = 1\nroot = /data/%(r)s%%\n[Calib]\nR: 30\ncalibdir : {''.join(pieces[:8])}\n[Ramp]")
    parser = configparser.ConfigParser()
    parser.read(path)
    assert read_ini(path)[-1].value == parser["Calib"]["calibdir"]


fragments = st.sampled_from([*SECTIONS, *CHANGED, *"[]:=#%()s \n\n\"'~-.019", "None", "True", "nan", "\n[Ramp]\n"])


@given(st.binary() | st.lists(fragments | st.text(max_size=2)).map(lambda parts: "[Calib]\n" + "".join(parts)))
def test_any_file_gives_a_recipe_or_a_message_that_names_it(ini, registry, content):
    path = ini(content)
    try:
        settings = read_settings(path)
    except CharisdrpError as error:
        assert str(path) in str(error)
    else:
        assert load_recipe(to_recipe(settings), registry).steps


@pytest.mark.parametrize("key", sorted(set(Settings.model_fields) - {"calibdir", "background_file"}))
def test_a_bad_value_is_never_replaced_by_a_default(ini, key):
    for value in ("Ture", "0,5", "nan", "1e999", "1 2"):
        with pytest.raises(CharisdrpError, match=rf"night\.ini:2: {key}: .*{value}"):
            read_settings(ini(f"[{HOMES[key.lower()][0]}]\n{key} : {value}"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no settings"),
        ("R : 30", ":1: stands before the first"),
        ("[Ramp]\nread_0", ":2: should be"),
        ("[Ramp]\nread_0: 5\nread_f: 5", ":3: read_f: .*after read_0, which is 5"),
        ("[Ramp]\nread_f: 1", ":2: read_f"),
        ("[Ramp]\nread_0: 0", ":2: read_0"),
        ("[Ramp]\ngain: 0", ":2: gain"),
        ("[Ramp]\ngain: True", ":2: gain"),
        ("[Ramp]\ngain: 2\n[ramp]\nGAIN: 3", ":4: duplicate key 'GAIN', first at .*:2"),
        ("[Calib]\nmask:", ":2: mask"),
        ("[Calib]\nR: 30", r":2: R belongs in \[Extract\]"),
        ("[Calib]\ncalibdir: %(home)s", r"%\(home\)s names no key"),
        ("[Calib]\ncalibdir: %(calibdir)s%(calibdir)s", "passes the limit"),
        ("[Extract]\nsupressrn: True", ":2: unknown key 'supressrn'; did you mean 'suppressrn'"),
        ("[Extract]\ncrosstalkscale: 1\ncrosstalk_scale: 0", ":3: crosstalk_scale is another spelling of"),
        ("[Extract]\nR: 1e6", ":2: R"),
        ("[Extract]\ndcxtalkcorrection: True", ":2: dcxtalkcorrection: is refused, as"),
    ],
)
def test_fault_is_named_with_its_line(ini, text, message):
    with pytest.raises(CharisdrpError, match=message):
        read_settings(ini(text))


def test_keys_of_earlier_and_later_releases_are_read(ini):
    text = "[Ramp]\nbiassub : All\nphnoise : 5\n[Extract]\nmethod : optext\nrefine : True\ncrosstalk_scale : 0.8\n"
    settings = read_settings(ini(text + "nonlinear_threshold : 35000"))
    assert [remark.split()[0] for remark in remarks(settings)] == ["nonlinear_threshold", "phnoise"]
    assert to_recipe(settings)["steps"][-3]["extract_optimal"]["crosstalk_scale"] == 0.8
    assert read_settings(ini("[Ramp]\nbiassub : None\n[Extract]\nnonlinear_threshold : None")).biassub is None


def test_paths_start_at_the_current_folder_or_at_home(ini, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run #2").mkdir()
    text = "[DEFAULT]\nwhere: ~\ncalibdir: other\n[Calib]\ncalibdir: run #2\nbackground_file: %(where)s/5%.fits"
    settings = read_settings(ini(text))
    assert (settings.calibdir, settings.background_file) == (tmp_path / "run #2", Path.home() / "5%.fits")


@pytest.mark.parametrize(("maxcpus", "threads"), [(None, None), (3, 3), (99, 8), (0, 8), (-2, 6), (-99, 1)])
def test_maxcpus(monkeypatch, maxcpus, threads):
    monkeypatch.setattr(settings_module, "available_cores", lambda: 8)
    assert Settings(maxcpus=maxcpus).threads == threads


def test_sections_hold_every_key():
    keys = [key for keys in SECTIONS.values() for key in keys]
    assert keys == list(Settings.model_fields)
    assert set(keys) == {*CHANGED, "dcxtalkcorrection"}


@given(some_keys, st.sampled_from(["lstsq", "optext"]))
def test_no_key_is_dropped_in_silence(registry, others, method):
    others = {"method": method, "refine": True, **others}
    load_recipe(to_recipe(Settings(**others)), registry)
    for key in set(CHANGED) - {"maxcpus", "verbose", "fixbadpixels"}:
        changed = Settings(**{**others, key: CHANGED[key]})
        default = Settings(**{**others, key: Settings.model_fields[key].default})
        remarked = any(line.startswith(f"{key} ") for line in remarks(changed) + remarks(default))
        assert remarked or to_recipe(changed) != to_recipe(default), key


@pytest.mark.parametrize(
    ("recipe", "values"),
    [
        ("quicklook", "noisefac:0 [Calib] fitshift:False [Extract] method:optext suppressrn:False fitbkgnd:False"),
        ("classic", "noisefac:0.05 [Calib] fitshift:True [Extract] method:lstsq refine:True suppressrn:True minpct:70"),
    ],
)
def test_the_settings_of_the_paper_convert_to_the_built_in_recipes(ini, registry, tmp_path, capsys, recipe, values):
    shared = "[Calib] bgsub:False mask:True flatfield:True [Extract] smoothandmask:True [Ramp] read_0:1 read_f:None"
    assert invoke(["convert", ini("\n".join(f"{shared} {values}".split()))]) == 0
    (tmp_path / "converted.yaml").write_text(capsys.readouterr().out)
    converted, built_in = (load_recipe(source, registry).to_dict() for source in (tmp_path / "converted.yaml", recipe))
    assert converted["steps"] == built_in["steps"]


def test_convert_says_what_a_recipe_cannot_hold(ini, capsys):
    assert invoke(["convert", ini("[Extract]\nmaxcpus: 1\nlinearwavelength: yes")]) == 0
    printed = capsys.readouterr().out
    assert "--threads 1" in printed
    assert "# linearwavelength has no effect with lstsq" in printed


def test_the_migration_page_names_every_key():
    page = (Path(__file__).parents[2] / "docs" / "migrating.md").read_text()
    assert [key for key in Settings.model_fields if f"`{key}`" not in page] == []
