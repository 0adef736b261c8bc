import json
import shutil
import zlib

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from tests.support import require, vieeg

MARKUP = '<img src=x onerror="document.title=1"></script>$\\frac$'


@pytest.fixture(scope="module")
def browser():
    require(shutil.which("chromium") and shutil.which("chromedriver"), "chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", "no-sandbox", "disable-gpu", "disable-dev-shm-usage", "disable-component-update"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def visit(browser, page):
    """Open a page, and check that it is whole, silent and offline."""
    browser.get_log("performance")
    browser.get(page.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"}
    assert {url for url in asked if not url.startswith("data:")} == {page.as_uri()}
    assert browser.get_log("browser") == []
    assert browser.execute_script("return document.images.length && [...document.images].every(i => i.naturalWidth)")
    return browser.find_element(By.TAG_NAME, "body").text


def test_the_participants_page(browser, analysed):
    text = visit(browser, analysed.out / "sub-01.html")
    assert all(words in text for words in ("These data are simulated", "residual", "Chosen segments", "Virtual iEEG"))


def test_the_groups_controls_work_and_markup_in_a_label_stays_text(browser, analysed, tmp_path):
    out = analysed.copy("out", tmp_path)
    for record in (out / "group").glob("*_provenance.json"):
        content = json.loads(record.read_text())
        for name in content["Files"]:
            data = (path := out / "group" / name).read_bytes()
            quoted = '"' + MARKUP.replace('"', '""') + '"'
            path.write_bytes(data := data.replace(b"\tCuneus", f"\t{quoted}".encode()))
            content["Files"][name] = [len(data), zlib.crc32(data)]
        record.write_text(json.dumps(content))
    vieeg(analysed.bids, out, "group", "--reports-only").ok()
    text = visit(browser, out / "group.html")
    order = [text.index(words) for words in ("Summary", "Trust map", "Spectra in", "Quality control", "Methods text")]
    assert order == sorted(order) and "Real beside virtual: alpha" in text and "by wavelet maximum entropy" in text
    for menu, choice in (("method", "Minimum norm"), ("band", "beta"), ("region", MARKUP)):
        Select(browser.find_element(By.ID, menu)).select_by_visible_text(choice)
    headings = [heading.text for heading in browser.find_elements(By.TAG_NAME, "h3") if heading.is_displayed()]
    assert {MARKUP, "Real beside virtual: beta"} < set(headings) and "Real beside virtual: alpha" not in headings
    assert "by wavelet maximum entropy" not in browser.find_element(By.TAG_NAME, "body").text
    assert browser.title == "vieeg: Group report" and browser.get_log("browser") == []
    assert (out / "group/figures/task-rest_trust.svg").exists()
