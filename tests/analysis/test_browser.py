"""The pages in a real browser."""

import base64
import io

import pypdf
import pytest

import mne_sep
from tests import clinic, files, heads

pytestmark = pytest.mark.usefixtures("pictures")


def drag(browser, mark, pixels):
    from selenium.webdriver import ActionChains

    browser.execute_script(
        "arguments[0].scrollIntoView({block: 'center', behavior: 'instant'})", mark
    )
    ActionChains(browser, 10).drag_and_drop_by_offset(mark, pixels, 0).perform()


def marks(browser):
    return {one.text.split()[0]: one for one in browser.find_elements("css selector", ".sep-mark")}


@pytest.mark.parametrize("command", [["analyze", "--nerve=median", "--no-localize"], ["examine"]])
def test_drag_save_and_run_again(tmp_path, browser, command):
    evoked = heads.average("71").copy().pick(["CP3", "CP4", "Fz"])
    path = tmp_path / "Quibble_median_right-ave.fif"
    evoked.save(path)

    def run():
        assert files.command(*command, path, "--out", tmp_path) == 0
        browser.get((tmp_path / "report.html").as_uri())
        results = files.results(tmp_path)
        return results.get("limbs", {}).get("median right", results)["peaks"]

    def tool(name):
        return browser.find_element("css selector", f".sep-tools [name={name}]")

    def text(selector):
        return browser.find_element("css selector", selector).text

    before = run()
    n20, p25 = marks(browser)["N20"], marks(browser)["P25"]
    distance = p25.rect["x"] - n20.rect["x"]
    drag(browser, n20, round(1.5 * distance))
    assert "must come before the P25" in text(".sep-status")
    drag(browser, n20, round(0.25 * distance))
    latency, amplitude = float(tool("latency").get_attribute("value")), text(".sep-selected output")
    first, second = (1e3 * before[name]["latency"] for name in ("N20", "P25"))
    assert latency == pytest.approx(first + 0.25 * (second - first), abs=0.3)
    assert text(".sep-outdated h3")
    tool("save").click()
    assert "initials" in text(".sep-status")
    tool("reader").send_keys("AB")
    tool("save").click()
    files.until((tmp_path / "corrections.csv").exists)
    assert "Quibble" not in (tmp_path / "corrections.csv").read_text()

    after = run()
    assert (after["N20"]["latency"], after["N20"]["corrected"]) == (
        pytest.approx(latency / 1e3),
        True,
    )
    assert float(amplitude.split()[0]) == pytest.approx(1e6 * after["N20"]["amplitude"], abs=0.06)
    assert after["P25"] == before["P25"]
    assert "the reader (AB)" in text("h3")
    assert f"{latency} ms" in marks(browser)["N20"].text
    assert "corrected" in marks(browser)["N20"].text
    cells = [one.text for one in browser.find_elements("css selector", "td")]
    assert any(cell.startswith(str(latency)) and "corrected" in cell for cell in cells)
    row = files.table(tmp_path / ("peaks.csv" if command[1:] else "measures.csv"))[0]
    assert float(row.get("latency") or row["value"]) == pytest.approx(latency / 1e3)
    assert row["corrected"] == "True"

    # A second round removes both marks, and then drags one in again.
    (tmp_path / "corrections.csv").unlink()
    for mark in marks(browser).values():
        drag(browser, mark, 0)
        tool("remove").click()
    drag(browser, marks(browser)["P25"], 60)
    tool("reader").send_keys("CD")
    tool("save").click()
    files.until((tmp_path / "corrections.csv").exists)
    last = run()
    assert (last["N20"]["found"], last["P25"]["found"], last["P25"]["corrected"]) == (
        False,
        True,
        True,
    )


def test_pages_fit_a_tablet_a_laptop_and_paper(tmp_path, browser):
    legs = {
        "Cz'-Fpz": clinic.waves((39, 3, 1.2), (49, 3.6, -1.2)),
        "L1-L3": clinic.waves((22, 2, -1)),
    }
    limbs = clinic.arm("left", n20=23) + clinic.arm("right") + clinic.averages(legs, "Tib L")
    exam = mne_sep.examine(limbs)
    for name, result in (("examination", exam), ("evoked response", exam["median", "left"])):
        result.save(tmp_path / name)
        browser.get((tmp_path / name / "report.html").as_uri())
        for width in (768, 1366):
            screen = dict(width=width, height=1024, deviceScaleFactor=1, mobile=width == 768)
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
            shown, reach, zoom = browser.execute_script(
                """const all = (selector) => [...document.querySelectorAll(selector)];
                const parts = all("#content td, #content img");
                const right = parts.map((one) => one.getBoundingClientRect().right);
                const zoom = all(".sep-figure img").map((one) => one.width / one.naturalWidth);
                return [innerWidth, Math.max(...right), Math.min(...zoom)];"""
            )
            assert reach <= shown == width
            # The smallest labels have 8.3 pt, and are drawn at 170 dots an inch.
            assert 8.3 / 72 * 170 * zoom > 10
        printed = browser.execute_cdp_cmd("Page.printToPDF", {"preferCSSPageSize": True})["data"]
        pages = [
            page.extract_text()
            for page in pypdf.PdfReader(io.BytesIO(base64.b64decode(printed))).pages
        ]
        assert len(pages) > 1
        assert [f"Somatosensory {name}" in page for page in pages] == [True] + [False] * len(
            pages[1:]
        )
        assert "Name" in pages[0]
        assert "N20 23." in pages[0] or "N20 22." in pages[0]
        assert not any(word in page for page in pages for word in ("Table of contents", "initials"))
