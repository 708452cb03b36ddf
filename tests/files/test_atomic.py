from pathlib import Path

import pytest

from charisdrp import InputError
from charisdrp.files.atomic import atomic_write, atomic_writes


def test_nothing_moves_until_all_is_written(tmp_path):
    targets = [tmp_path / "new" / name for name in ("a", "b" * 255)]
    with atomic_writes(targets) as temporaries:
        for temporary in temporaries:
            temporary.write_text("whole")
        assert not any(target.exists() for target in targets)
    assert {path: path.read_text() for path in (tmp_path / "new").iterdir()} == dict.fromkeys(targets, "whole")


def test_a_file_never_replaces_a_folder(tmp_path):
    (tmp_path / "kept").mkdir()
    with pytest.raises(InputError, match="a folder has that name"), atomic_write(tmp_path / "kept") as temporary:
        temporary.touch()
    assert [path.is_dir() for path in tmp_path.iterdir()] == [True]


def test_an_interrupted_swap_of_folders_restores_the_old_one(tmp_path, monkeypatch):
    def interrupted(path, target):
        if path.suffix == ".partial":
            raise KeyboardInterrupt
        return rename(path, target)

    rename = Path.rename
    monkeypatch.setattr(Path, "rename", interrupted)
    (tmp_path / "data/old").mkdir(parents=True)
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "data") as temporary:
        (temporary / "new").mkdir(parents=True)
    assert sorted(tmp_path.rglob("*")) == [tmp_path / "data", tmp_path / "data/old"]
