import os
import subprocess
import sys

import pytest

from charisdrp.cli import invoke


def test_the_package_installs_and_passes_its_tests(tmp_path):
    assert invoke(["new-plugin", "My-Fit2", "--output", tmp_path]) == 0
    project, site = tmp_path / "My-Fit2", tmp_path / "site"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, project], check=True)
    environment = {**os.environ, "PYTHONPATH": str(site), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    tests = subprocess.run([sys.executable, "-m", "pytest"], cwd=project, env=environment, capture_output=True)
    assert b"2 passed" in tests.stdout, tests.stdout.decode()
    assert (site / "charisdrp_my_fit2/my_fit2.yaml").is_file()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *((name, "cannot name a plugin") for name in ("", "2d", "../up", "a b", "a--b", "é", "x\n", "a" * 65)),
        ("science", "a recipe is already named science"),
        ("auto", "a recipe is already named auto"),
        ("charisdrp-chi2", "a step is already named extract_chi2"),
        ("taken", "exists already"),
    ],
)
def test_a_name_that_would_not_work_is_refused(tmp_path, capsys, name, cause):
    (tmp_path / "taken").mkdir()
    assert invoke(["new-plugin", name, "--output", tmp_path]) == 1
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["taken"]
