import base64
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from charisdrp import Cube, LensletGrid
from charisdrp.cli import invoke
from charisdrp.report.packing import pack_cube
from charisdrp.report.page import write_page
from charisdrp.report.previews import Previews
from charisdrp.report.quality import find_odd
from charisdrp.report.rows import Row

from . import hexagon_plugin
from .hexagon_plugin import HEX

HOSTILE = "</script><img src=x onerror=\"document.title='run'\">{{7*7}}&amp;"


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counting_cube(instrument="MINI", **cards):
    """Each value spells its own slice, row and column."""
    slices, rows, columns = np.indices((3, *HEX.grid.shape), np.float32)
    return Cube(
        flux=100 * (slices + 1) + 10 * rows + columns,
        ivar=np.full(rows.shape, 4, np.float32),
        flags=np.zeros(rows.shape, np.uint8),
        wavelengths_nm=np.array([1000.0, 1500.0, 2250.0]),
        cards={key: (value, "") for key, value in cards.items()},
        raw_header=fits.Header({"INSTRUME": instrument}),
    )


def report(*cubes, options=()):
    for index, cube in enumerate(cubes):
        cube.write(Path(f"c{index}.fits"), "{}")
    assert invoke(["report", "c*.fits", *options]) == 0


class Page:
    def __init__(self, browser, path="report.html"):
        self.browser = browser
        browser.get_log("browser")
        browser.get(Path(path).absolute().as_uri())
        self.wait()

    def __getitem__(self, selector):
        return self.browser.find_element("css selector", selector)

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def wait(self, selector="#viewer[aria-busy=false]"):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.browser, 60, 0.02).until(lambda _: self.all(selector))

    def click_at(self, u, v):
        """With the mouse, at lenslet coordinates."""
        from selenium.webdriver import ActionChains

        script = "const {x, y, side} = viewer.layout; return [x(arguments[0]) / side, y(arguments[1]) / side]"
        x, y = (np.array(self.browser.execute_script(script, u, v)) - 0.5) * self["#slice"].size["width"]
        ActionChains(self.browser, duration=0).move_to_element_with_offset(self["#slice"], x, y).click().perform()
        return self["#picked"].text

    def picture(self):
        return self.browser.execute_script("return document.getElementById('slice').toDataURL()")


def test_the_viewer_shows_the_clicked_lenslet_at_the_chosen_wavelength(browser):
    from selenium.webdriver import Keys

    cube = counting_cube()
    cube.ivar[:, 0, 0], cube.flags[:, 0, 0] = 0, 1
    cube.flux[2, 3, 3] = 900
    report(cube)
    page = Page(browser)
    assert page["#nanometres"].text == "1500 nm"
    assert page.click_at(2, -1) == "column 6, row 2 · 226 ± 0.5"
    before = page.picture()
    page["#wavelength"].send_keys(Keys.RIGHT)
    assert (page["#nanometres"].text, page["#picked"].text) == ("2250 nm", "column 6, row 2 · 326 ± 0.5")
    assert page.picture() != before
    tips = [tip.get_attribute("textContent") for tip in page.all("#spectrum title")]
    assert tips == ["1000 nm: 126 ± 0.5", "1500 nm: 226 ± 0.5", "2250 nm: 326 ± 0.5"]
    page["#slice"].send_keys(Keys.UP, Keys.LEFT)
    assert page["#picked"].text.startswith("column 5, row 3")
    assert page.click_at(-4, -3) == "column 0, row 0 · 300, masked, saturated"
    assert int(page["#spectrum svg"].get_dom_attribute("viewBox").split()[2]) == page["#spectrum"].size["width"]
    assert browser.get_log("browser") == []


@pytest.mark.parametrize(("suffix", "grid"), [("cube", HEX.grid), ("cube_resampled", LensletGrid(HEX.grid.shape))])
def test_lenslets_are_drawn_and_picked_in_the_shape_of_their_grid(browser, suffix, grid):
    report(replace(counting_cube("HEX"), suffix=suffix), options=["--plugin", hexagon_plugin.__file__])
    page = Page(browser)
    u, v = grid.coordinates()
    for du, dv in 0.85 * grid.outline():
        assert page.click_at(abs(u[2, 6]) + du, v[2, 6] + dv).startswith("column 6, row 2")
    assert len(page["#marker polygon"].get_attribute("points").split()) == len(grid.outline())
    # The lenslets tile the plane: no pixel in the middle of the canvas is left empty.
    script = """const canvas = document.getElementById('slice'), third = canvas.width / 3 | 0;
        return canvas.getContext('2d').getImageData(third, third, third, third).data.every((x, i) => i % 4 < 3 || x)"""
    assert browser.execute_script(script)


@pytest.mark.parametrize(("types", "shown"), [(("lamp", "sky", "science", "science"), "c2"), (("sky", "lamp"), "c0")])
def test_the_viewer_opens_on_the_first_target(browser, types, shown):
    report(*(counting_cube(FRAMETYP=each, MJD=60000.0 + day) for day, each in enumerate(types)))
    assert Page(browser)["#cube option:checked"].text == f"{shown}.fits"


def test_header_text_and_file_names_stay_text(browser):
    cube = counting_cube(OBJECT=HOSTILE, FILTNAME=HOSTILE, CALFNAME=HOSTILE, CAL_DX=1.0, MJD=1e30, REDCHI2=HOSTILE)
    name, page_name = "<b>é #1 \udcff.fits", 'a #%?".html'
    cube.write(Path(name), "{}")
    assert invoke(["report", name, "--output", page_name]) == 0
    page = Page(browser, page_name)
    assert page["h1"].text == HOSTILE
    assert HOSTILE in page["#about"].text and HOSTILE in page["#quality .legend"].text
    assert page["tbody button"].text == "<b>é #1 \\udcff.fits"
    assert "row" in page["#picked"].text
    assert not page.all("img, main b")
    assert browser.get_log("browser") == []


def test_an_odd_frame_is_marked_and_a_click_shows_it(browser):
    report(*(counting_cube(MJD=57650 + index / 99, REDCHI2=value) for index, value in enumerate([1, 1.1, 7, 0.9, 1])))
    page = Page(browser)
    (dot,) = page.all("circle.odd")
    dot.click()
    page.wait()
    assert page["#cube"].get_attribute("value") == "c2.fits"
    assert "7, against a median of 1" in page["#remarks"].text
    page["#only-trouble"].click()
    assert [row.text.split()[0] for row in page.all("tbody tr") if row.is_displayed()] == ["c2.fits"]


def test_the_report_of_a_night_with_a_failure_can_move_and_needs_no_network(browser, observation):
    Path("raw").mkdir()
    for path in (observation.flat, observation.science):
        Path("raw", path.name).symlink_to(path)
    Path("raw/bad.fits").write_text("junk")
    assert invoke(["reduce", "raw", "--no-groups", "--reference", observation.reference.root]) == 1
    Path("reduced").rename("moved")
    assert re.findall(r"https?:[^\"]*", Path("moved/report.html").read_text()) == ["http://www.w3.org/2000/svg"]
    page = Page(browser, "moved/report.html")
    assert [caption.text.split(",")[0] for caption in page.all("#detector figcaption")] == ["Data", "Model", "Residual"]
    assert "is not a FITS file" in page["tr.trouble"].text
    assert page.all("#quality [data-figure=REDCHI2] circle") and page.all("#calibrations .arrows path")
    offset = page["#calibrations [data-figure=CAL_DX] title"].get_attribute("textContent").split()[-1]
    assert float(offset) == pytest.approx(observation.conditions.dx_px, abs=0.03)
    script = "return [...document.querySelectorAll('.plot text')].every((text) => text.getBBox().x >= 0)"
    assert browser.execute_script(script)  # no label loses its sign at the edge
    assert browser.get_log("browser") == []
    shutil.rmtree("moved/report_files")
    assert "keep the folder report_files" in Page(browser, "moved/report.html")["#remarks"].text


def test_a_live_page_follows_the_night(browser):
    previews, rows = Previews(Path("report.html").absolute(), {}), []
    for index in range(2):
        counting_cube().write(path := Path(f"c{index}.fits"), "{}")
        rows.append(Row(path=path, state="done", cubes=(path,)))
    write_page("night", rows[:1], previews, [], live=True)
    page = Page(browser)
    picked = page.click_at(1, 1)
    write_page("night", rows, previews, [], live=True)
    page.wait("#viewer[aria-busy=false] #cube option:nth-child(2):checked")
    assert page["#picked"].text == picked


def test_an_empty_cube_and_a_bad_file_still_give_a_report(browser, capsys):
    cube = counting_cube()
    replace(cube, flux=0 * cube.flux, ivar=0 * cube.ivar).write(Path("empty.fits"), "{}")
    Path("bad.fits").write_text("junk")
    assert invoke(["report", "empty.fits", "bad.fits", "absent.fits", "--output", "out"]) == 1
    assert capsys.readouterr().err.count("error:") == 2
    page = Page(browser, "out/report.html")
    assert page["#picked"].text == "this cube is empty"
    assert len(page.all(".badge.failed")) == 2
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_packing_keeps_three_digits_in_any_unit_beside_a_wild_value(unit):
    cube = counting_cube()
    flux = cube.flux * np.float32(unit)
    flux[0, 0, 0] *= 1e12
    packed = pack_cube(replace(cube, flux=flux), None)["flux"]
    restored = np.frombuffer(base64.b64decode(packed["halves"]), "<f2").astype(float) * packed["scale"]
    np.testing.assert_allclose(restored[1:], flux.ravel()[1:], rtol=1e-3)


def test_cards_that_are_not_finite_stay_out_of_the_page():
    cube = counting_cube(**dict.fromkeys(("MJD", "EXPTIME", "PARANG", "REDCHI2", "CAL_DATE", "CAL_DX"), np.nan))
    summary = Previews(Path("report.html"), {}).write(Path("c.fits"), cube)
    assert "NaN" not in json.dumps(summary)


def test_namesakes_are_told_apart_by_their_folders():
    names = ["one/out/a.fits", "two/out/a.fits", "x/one/b.fits", "x/two/b.fits", "x/c.fits"]
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        counting_cube().write(Path(name), "{}")
    assert invoke(["report", *names]) == 0
    assert re.findall("<option>(.*?fits)<", Path("report.html").read_text()) == [n.removeprefix("x/") for n in names]


@pytest.mark.parametrize("other", [{"FRAMETYP": "sky"}, {"OBJECT": "Vega"}, {"EXPTIME": 7.4}, {}])
def test_a_frame_is_judged_against_its_own_type_target_and_exposure_time(other):
    usual = {"FRAMETYP": "science", "OBJECT": "HD 1160", "EXPTIME": 5.9, "REDCHI2": 1.0}
    report(*[counting_cube(**usual)] * 4, counting_cube(**usual | other | {"REDCHI2": 9.0}))
    assert ('class="badge odd"' in Path("report.html").read_text()) == (not other)


def test_odd_means_far_from_cubes_of_the_same_setup():
    def odd(values, setups):
        summaries = [{"figures": {"REDCHI2": x}, "setup": [setup]} for x, setup in zip(values, setups, strict=True)]
        return [index for index, remarks in enumerate(find_odd(summaries)) if remarks]

    assert odd([1, 1, 1, 1.1, 3], "aaaaa") == [4]
    assert odd([1, 1, 1, 1.1, 3], "aaaab") == []
    assert odd([1, 2, 3, 4, 6], "aaaaa") == []
    assert odd([1, 1, 9], "aaa") == []
