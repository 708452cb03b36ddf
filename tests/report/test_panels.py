from pathlib import Path

import pytest

from charisdrp.cli import invoke

from .test_report import HOSTILE, Page, counting_cube

PLUGIN = """
import charisdrp

def draw(path, figure):
    with open("drawn", "a") as note:
        note.write(path.name + " ")
    figure.subplots().plot([0, len(path.read_text())])
    return path.read_text()

@charisdrp.hookimpl
def charisdrp_panels():
    return [charisdrp.Panel(title="A curve", suffix="curve", draw=draw)]
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_panel_is_drawn_once_for_each_product_and_a_crash_costs_only_itself(browser, capsys):
    counting_cube().write(Path("b_curve.fits"), "{}")
    Path("a_curve.fits").write_text(HOSTILE), Path("plugin.py").write_text(PLUGIN)
    for _ in range(2):
        assert invoke(["report", "*.fits", "--plugin", "plugin.py"]) == 0
    assert Path("drawn").read_text().split() == ["a_curve.fits", "b_curve.fits", "b_curve.fits"]
    assert "b_curve.fits: the panel 'A curve'" in capsys.readouterr().err
    page = Page(browser)
    assert page[".panel figcaption"].text == HOSTILE
    assert "UnicodeDecodeError" in page[".panel .failed"].text
    assert browser.execute_async_script(
        "const [i, done] = arguments; i.decode().then(() => done(i.naturalWidth))", page["img"]
    )
    assert browser.get_log("browser") == []
    Path("plugin.py").write_text(PLUGIN + "# edited")
    invoke(["report", "a_curve.fits", "--plugin", "plugin.py"])
    assert Path("drawn").read_text().count("a_curve.fits") == 2
    assert len(list(Path("report_files").glob("*.png"))) == 1
