"""The report, in a real browser."""

import base64
import io
import os
import re
import shutil
import socket
import tomllib

import numpy as np
import pytest
from PIL import Image, ImageColor
from presentation.made_up import CAUSES, DISC, HOSTILE, made_up, of_machines, of_operator, with_everything
from selenium import webdriver
from selenium.webdriver.common.keys import Keys

from sonoshape import InputError
from sonoshape.inputs.keys import settings_from
from sonoshape.presentation import maps
from sonoshape.presentation.report import figures, fit
from sonoshape.presentation.report.page import page_of, write_report

FLAGS = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
FLAGS += ["disable-component-update", "disable-sync", "window-size=1100,900", "host-resolver-rules=MAP * ~NOTFOUND"]
FLAGS += ["remote-debugging-pipe"]
RECORD = made_up(names=HOSTILE, warnings=["</li><img src=x onerror=\"document.title='hacked'\">"])


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(RECORD, path, overwrite=False)
    return path


@pytest.fixture(scope="module")
def browser(report, tmp_path_factory):
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    driver = shutil.which("chromedriver")
    if not (program and driver):
        required = os.environ.get("SONOSHAPE_REQUIRE_SYSTEM_TESTS") == "1"
        (pytest.fail if required else pytest.skip)("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS, f"user-data-dir={tmp_path_factory.mktemp('profile')}", *["no-sandbox"] * as_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SE_OFFLINE", "true")  # selenium would otherwise fetch a driver
        patch.setenv("no_proxy", "localhost,127.0.0.1")
        with webdriver.Chrome(options, webdriver.ChromeService(driver, port)) as browser:
            browser.get(report.as_uri())
            yield browser


def words_of(record):
    return re.sub(r"data:image[^\"]*", "", page_of(record))


def text_of(browser, selector):
    return browser.find_element("css selector", selector).get_attribute("textContent")


def test_it_loads_whole_from_nothing_else(browser):
    assert browser.execute_script("return [...document.images].filter(i => i.naturalWidth > 0).length") == 9
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


def test_users_text_stays_text(browser):
    assert browser.title == "run.zarr: source shape"
    assert text_of(browser, "#warnings li") == RECORD.warnings[0]
    assert all(name in text_of(browser, "#receivers") for name in HOSTILE[:3])
    figure = browser.find_element("css selector", "#array img").get_attribute("src")
    assert f">{HOSTILE[1]}</text>" in base64.b64decode(figure.partition(",")[2]).decode()


def test_the_slider_steps_through_the_iterations(browser):
    slider, preview, cursor = (browser.find_element("id", name) for name in ("slider", "preview", "cursor"))
    assert text_of(browser, "#step") == "Iteration 5: misfit 1.02"
    last = preview.get_attribute("src"), cursor.rect["x"]
    slider.send_keys(Keys.HOME, Keys.RIGHT)
    assert text_of(browser, "#step") == "Iteration 2: misfit 9"
    assert preview.get_attribute("src") != last[0] and cursor.rect["x"] < last[1]
    slider.send_keys(Keys.END)
    assert (preview.get_attribute("src"), cursor.rect["x"]) == last


@pytest.mark.parametrize("selector", ["#source img", "#preview + img"])
def test_maps_are_on_true_axes(browser, selector):
    element = browser.find_element("css selector", selector)
    browser.execute_script("arguments[0].scrollIntoView()", element)
    pixels = np.array(Image.open(io.BytesIO(element.screenshot_as_png)).convert("RGB"), int)
    left, bottom, width, height = figures.PLOT
    rows, columns = np.nonzero(np.abs(pixels - ImageColor.getrgb(maps.VALUE_COLOURS[1])).max(-1) < 8)
    x, y = (columns / pixels.shape[1] - left) / width, (1 - rows / pixels.shape[0] - bottom) / height
    assert [2 * x[y > 0].mean() - 1, 2 * y[y > 0].mean() - 1] == pytest.approx(DISC, abs=0.02)


def test_its_settings_repeat_the_run(browser):
    assert settings_from(tomllib.loads(text_of(browser, "#case"))) == RECORD.problem.settings


def test_it_fits_a_telephone(browser):
    phone = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    width = browser.execute_script("return document.documentElement.scrollWidth")
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width <= 375


def test_a_faulty_receiver_is_measured_against_the_healthy_ones():
    healthy, reversed_, *_ = fit.side_misfits(RECORD, RECORD.sides[0])
    signal = np.sqrt(np.mean((100 / RECORD.problem.measurement.frequencies) ** 2))
    assert healthy == pytest.approx(1, abs=0.3)
    assert reversed_ == pytest.approx(2 * signal / (np.sqrt(2) * 0.02), rel=0.05)


def test_the_papers_algorithms_are_shown_without_uncertainty():
    page = words_of(made_up("algorithm1"))
    assert 'id="mean_source"' in page and "no measure of how sure" in page
    assert not re.search("probab|90%|doubt", page, re.IGNORECASE)


def test_it_replaces_a_report_but_no_other_file(report, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        write_report(RECORD, tmp_path / "index.html", overwrite=False)
    assert (tmp_path / "index.html").read_text() == "mine"
    again = shutil.copy(report, tmp_path / "again.html")
    write_report(made_up("algorithm2"), again, overwrite=False)
    assert "algorithm2" in again.read_text(encoding="utf-8")


def test_it_shows_all_that_the_method_adds():
    page = words_of(with_everything("doubtful"))
    assert (
        page.index("Verdict: doubtful")
        < page.index(CAUSES[0].message)
        < page.index(CAUSES[1].message)
        < page.index("Source:")
    )
    assert all(f'id="{name}"' in page for name in ("image", "strength", "band_levels", "assumptions"))
    assert "<td>100 Hz</td><td>60.0 (59.2 to 60.8)</td>" in page and "125 Hz" not in page
    assert "may vary within a part" in page and "A good fit is a pale speckle" not in page


def test_a_failed_run_shows_the_conventional_picture_and_no_certainty():
    page = words_of(with_everything("failed"))
    assert 'id="image"' in page and not re.search("over 99%|probab|in doubt", page, re.IGNORECASE)


@pytest.mark.parametrize("kind", [float, complex])
def test_a_run_of_an_operator_has_no_acoustics(kind):
    page = words_of(of_operator(made_up(), kind))
    assert 'id="fit_by_datum"' in page and not re.search("receiver|frequenc|spectrum", page, re.IGNORECASE)


def test_the_assumptions_of_independent_parts_are_theirs():
    page = page_of(of_machines())
    assert "Its parts are independent" in page and "the scatter of 200 averages" in page
    assert "the source is coherent" not in page and "taken as 1 at every frequency" not in page
