import os
import shutil

import pytest

from charisdrp.cli import invoke
from charisdrp.engine.running.locations import reference_root
from charisdrp.files import download
from charisdrp.instruments import CHARIS
from charisdrp.products.reference_folders.inventory import git_blob_id, take_inventory
from charisdrp.products.reference_folders.location import cache_root


def cached():
    files = (path for path in cache_root().rglob("*") if path.is_file())
    return {path.relative_to(cache_root()).as_posix(): path.read_bytes() for path in files}


def fetch(upstream):
    return invoke(["reference", "fetch", "TOY", *upstream.plugin])


def test_blob_ids_are_those_of_git(tmp_path):
    (tmp_path / "file").write_bytes(b"hello\n")
    assert git_blob_id(tmp_path / "file") == "ce013625030ba8dba906f756967f9e9ca394464a"


def test_the_pinned_ids_are_those_of_the_real_files(real_reference):
    inventory = take_inventory(real_reference, CHARIS)
    assert not inventory.different
    assert set(inventory.missing) <= {"CHARIS/mask.fits", "CHARIS/pixelflat.fits"}


def test_tests_name_no_host_by_default():
    assert os.environ["CHARISDRP_MIRROR"].startswith("file:///")


def test_fetch_takes_the_instruments_own_address_and_each_content_once(upstream, monkeypatch, capsys):
    monkeypatch.delenv("CHARISDRP_MIRROR")  # TOY's own address is the loopback server
    assert reference_root() is None
    assert fetch(upstream) == 0
    assert cached() == upstream.files
    assert len(upstream.server.served) == len(set(upstream.files.values()))
    assert reference_root() == cache_root()
    assert "6 of 6" in capsys.readouterr().out


def test_fetch_mends_just_what_is_damaged(upstream):
    fetch(upstream)
    (cache_root() / "TOY/mask.fits").write_bytes(b"rot")
    upstream.server.served.clear()
    assert fetch(upstream) == 0
    assert (cached(), upstream.server.served) == (upstream.files, ["/TOY/mask.fits"])


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize("fault", ["cut off", "corrupt", "absent", "huge", "interrupted"])
def test_a_failed_fetch_changes_nothing(upstream, monkeypatch, capsys, fault, earlier):
    name = "TOY/K/hires_psflets_lam2100.fits"
    if earlier:
        fetch(upstream)
        (cache_root() / name).unlink()
    before = cached()

    def interrupted(url):
        yield b"half"
        raise KeyboardInterrupt

    {
        "cut off": lambda: setattr(upstream.server, "cut_off", f"/{name}"),
        "corrupt": lambda: (upstream.folder / name).write_bytes(b"stop" * 1000),
        "absent": (upstream.folder / name).unlink,
        "huge": lambda: monkeypatch.setattr(download, "MAX_DOWNLOAD_BYTES", 100),
        "interrupted": lambda: monkeypatch.setattr(download, "_chunks", interrupted),
    }[fault]()
    assert fetch(upstream) != 0
    assert fault == "interrupted" or name in capsys.readouterr().err
    assert cached() == before
    assert [path.name for path in cache_root().iterdir()] == ["TOY"] * earlier
    assert (reference_root() is not None) == earlier


def test_a_shared_cache_is_only_read(upstream, tmp_path, monkeypatch):
    monkeypatch.setenv("CHARISDRP_CACHE", str(tmp_path / "shared"))
    fetch(upstream)
    paths = [tmp_path / "shared", *(tmp_path / "shared").rglob("*")]
    assert all(path.stat().st_mode & 0o044 == upstream.folder.stat().st_mode & 0o044 for path in paths)
    for path in paths:
        path.chmod(0o555)
    before = [path.stat().st_ctime_ns for path in paths]  # permissions do not stop root
    for words in (["fetch", "TOY"], ["import", upstream.folder], ["show"]):
        assert invoke(["reference", *words, *upstream.plugin]) == 0
    assert [path.stat().st_ctime_ns for path in paths] == before


@pytest.mark.parametrize(
    ("place", "given"),
    [
        ("charis/calibrations", ""),
        ("charis/calibrations", "charis"),
        ("charis/calibrations", "charis/calibrations/TOY"),
        ("calibrations/v2", ""),
        ("calibrations/v2", "calibrations"),
        ("", ""),
    ],
)
def test_import_finds_the_data_in_each_kind_of_copy(upstream, tmp_path, place, given):
    shutil.copytree(upstream.folder, tmp_path / "copy" / place)
    assert invoke(["reference", "import", tmp_path / "copy" / given, *upstream.plugin]) == 0
    assert (cached(), upstream.server.served) == (upstream.files, [])


def test_import_takes_other_content_only_on_request(upstream, capsys):
    (upstream.folder / "TOY/mask.fits").write_bytes(b"newer")
    words = ["reference", "import", upstream.folder, *upstream.plugin]
    assert (invoke(words), cached()) == (1, {})
    assert "TOY/mask.fits" in capsys.readouterr().err
    assert invoke([*words, "--unverified"]) == 0
    assert cached() == upstream.files | {"TOY/mask.fits": b"newer"}
    assert "different: TOY/mask.fits" in capsys.readouterr().out


def test_import_leaves_out_a_mode_that_is_not_whole(upstream, capsys):
    (upstream.folder / "TOY/H/hires_psflets_lam1600.fits").unlink()
    assert invoke(["reference", "import", upstream.folder, *upstream.plugin]) == 0
    assert set(cached()) == {name for name in upstream.files if "/H/" not in name}
    assert "TOY/H was left out" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [(["fetch", "MINI"], "CHARIS"), (["import", "."], "no reference data"), (["import", "absent"], "not a folder")],
)
def test_mistakes_get_a_message(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert invoke(["reference", *words]) == 1
    assert message in capsys.readouterr().err


def test_show_tells_how_to_get_and_to_cite(capsys):
    assert invoke(["reference", "show"]) == 0
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("0 of 61", "charisdrp reference fetch CHARIS", "Brandt et al. 2017"))


def test_a_run_names_the_command_and_then_uses_the_cache(observation, tmp_path, capsys):
    words = ["run", "calibrate", observation.flat, "--output", tmp_path]
    assert invoke(words) == 1
    assert "charisdrp reference fetch" in capsys.readouterr().err
    shutil.copytree(observation.reference.root, cache_root())
    assert invoke(words) == 0
