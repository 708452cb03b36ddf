from pathlib import Path

import pytest

from charisdrp import CharisdrpError

from ...toy_plugin import stored, write_raw, write_reference

SUM = {"steps": ["add_up", "misbehave", "record"]}
BY_HEADER = {"steps": ["name_by_header"]}


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_a_product_is_replaced_only_on_request_and_refused_before_the_work(run):
    run(SUM, write_raw(Path("a.fits"), "1"), output="out")
    with pytest.raises(CharisdrpError, match="exists already; --overwrite"):
        run(SUM, write_raw(Path("a.fits"), "0"), output="out")  # which would crash a step
    run(SUM, write_raw(Path("a.fits"), "2"), output="out", overwrite=True)
    assert stored(Path("out/a.json"))["value"] == 2


def test_an_unforeseen_name_that_exists_stops_all_outputs_of_that_input(run):
    raw = write_raw(Path("a.fits"))
    Path("a_2.json").write_text("old")
    before = contents()
    with pytest.raises(CharisdrpError, match=r"a_2\.json: exists already"):
        run({"steps": ["each_read", "record"]}, raw, output=".")
    assert contents() == before


def test_two_inputs_of_one_name_are_refused_and_the_rest_reduced(run):
    files = [write_raw(Path(name)) for name in ("x/a.fits", "y/a.fit", "b.fits")]
    with pytest.raises(CharisdrpError, match=r"x/a\.fits and y/a\.fit would both write out/a\.json"):
        run(SUM, files, output="out", overwrite=True)
    assert list(Path("out").iterdir()) == [Path("out/b.json")]


def test_an_unforeseen_clash_keeps_the_first_product(run):
    files = [write_raw(Path(name), OBJECT="same") for name in ("a.fits", "b.fits")]
    with pytest.raises(CharisdrpError, match="would both write"):
        run(BY_HEADER, files, output="out", overwrite=True)
    assert stored(Path("out/same"))["provenance"]["inputs"][0]["name"] == "a.fits"


@pytest.mark.parametrize("name", ["a.fits", "later.fits", "r.yaml"])
def test_no_input_is_overwritten(run, name):
    Path("r.yaml").write_text("steps: [name_by_header]")
    files = [write_raw(Path(path), OBJECT=name) for path in ("a.fits", "later.fits")]
    Path("link").symlink_to(".")
    before = contents()
    with pytest.raises(CharisdrpError, match="is or holds an input of this run"):
        run("r.yaml", files, output="link", overwrite=True)
    assert contents() == before


@pytest.mark.parametrize("name", ["../up", "sub/down", "..", ""])
def test_header_text_steers_no_path(run, name):
    raw = write_raw(Path("a.fits"), OBJECT=name)
    with pytest.raises(CharisdrpError, match="is not a plain file name"):
        run(BY_HEADER, raw, output="out")
    assert list(contents()) == [raw]


def test_a_folder_is_replaced_whole_but_never_one_that_holds_an_input(run):
    recipe, raw = {"steps": ["make_folder"]}, write_raw(Path("a.fits"))
    base, old = write_reference(Path("base")), write_reference(Path("old"))
    inside = write_raw(old / "TOY/raw/b.fits")
    for file, output in [(raw, base), (inside, old)]:
        with pytest.raises(CharisdrpError, match="is or holds an input"):
            run(recipe, file, reference=base, output=output, overwrite=True)
    run(recipe, raw, reference=base, output=old, overwrite=True)
    assert sorted(old.rglob("*")) == [old / "TOY", old / "TOY/new"]


def test_a_full_disk_leaves_earlier_products_whole(run):
    raw = write_raw(Path("a.fits"))
    run(SUM, raw, output="out")
    before = contents()
    recipe = {"steps": ["add_up", "double", "record", {"stall": {"full_disk": True}}]}
    with pytest.raises(CharisdrpError, match=r"a\.fits: out: cannot be written: No space left"):
        run(recipe, raw, output="out", overwrite=True)
    assert contents() == before


def test_an_unusable_output_folder_is_refused_once_before_any_work(run):
    files = [write_raw(Path(name), "0") for name in ("a.fits", "b.fits")]
    with pytest.raises(CharisdrpError, match=r"^a\.fits/out: cannot be written: .* is not a writable folder$"):
        run(SUM, files, output="a.fits/out")
