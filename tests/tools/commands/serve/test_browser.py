"""The workbench in a real browser."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from eegtwin.tools.report.document import figure
from tests.support import eegtwin_json, serving

pytestmark = pytest.mark.toolchain
MARKUP = "<img src=x onerror=alert(1)>${x}{{7*7}}`"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    assert program, "these tests need Chromium on the PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A page that must ask no other server for anything, and meet no error and no dialog."""
    with serving("serve", "ads1299", "--set", "duration_s=20") as ready:
        page, faults = browser.new_page(viewport={"width": 1366, "height": 768}), []
        own = ready["url"], f"blob:{ready['url']}"
        page.on("request", lambda one: one.url.startswith(own) or faults.append(one.url))
        page.on("console", lambda one: one.type != "error" or faults.append(one.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog))
        page.goto(ready["url"])
        page.wait_for_function("window.did_handshake")
        expect(page.locator(".current .main-svg").first).to_be_visible()
        yield page
        assert not faults
        page.close()


def field(page, key):
    return page.locator(f'[data-key="{key}"]')


def shown(page, key):
    return page.locator(f'[data-figure="{key}"]')


def click(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def add_load(page, name):
    page.get_by_label("Name of a new load").fill(name)
    click(page, "Add load")


def upload(page, files):
    with page.expect_file_chooser() as chooser:
        click(page, "Upload a recording")
    chooser.value.set_files(files)


def test_a_downloaded_scenario_gives_the_figures_on_the_page(page, data, tmp_path):
    recording, since = data / "epoc/signal-77.csv.gz", page.locator(".notes .pinning")
    first_life = shown(page, "battery_life_h").inner_text()
    field(page, "battery.capacity_mah").fill("600")
    expect(page.locator(".change.better").first).to_contain_text("+100 %")
    field(page, "codec.kind").click()
    page.get_by_role("option", name="transform").click()
    add_load(page, "mic")
    field(page, "loads.mic.current_ma").fill("2.5")
    expect(page.locator(".tree tr", has_text="mic")).to_contain_text("2.500")
    upload(page, recording)
    expect(since).to_contain_text(f"recording.path: default → {recording.name}")
    with page.expect_download() as download:
        click(page, "Download scenario")
    download.value.save_as(scenario := tmp_path / download.value.suggested_filename)
    shutil.copy(recording, tmp_path)

    result = eegtwin_json("run", scenario)
    assert result["recording"]["name"] == recording.name
    assert result["scenario"]["codec"]["kind"] == "transform"
    assert result["scenario"]["loads"]["mic"]["current_ma"] == 2.5
    assert figure(result["battery_life_h"], "h") != first_life
    for key, value, unit in (
        ("battery_life_h", result["battery_life_h"], "h"),
        ("mean_current_ma", result["mean_current_ma"], "mA"),
        ("peak_current_ma", result["peak_current_ma"], "mA"),
        ("error_uv", result["error_uv"], "µV"),
        ("latency_ms.max", result["latency_ms"]["max"], "ms"),
    ):
        expect(shown(page, key)).to_have_text(figure(value, unit))


def test_a_bad_value_is_marked_and_a_reload_loses_nothing(page):
    field(page, "radio.interval_ms").fill("100")
    expect(page.locator(".notes")).to_contain_text("radio.interval_ms: 50 → 100")
    life = shown(page, "battery_life_h").inner_text()
    field(page, "sampler.bits").fill("many")
    for _ in range(2):
        marked = page.locator(".q-field--error")
        expect(marked).to_contain_text("sampler.bits = 'many' is not possible")
        expect(marked.locator("input")).to_have_value("many")
        expect(field(page, "radio.interval_ms")).to_have_value("100")
        expect(shown(page, "battery_life_h")).to_have_text(life)
        page.reload()
    page.wait_for_function("window.did_handshake")
    expect(page.locator(".workbench.stale")).to_have_count(1)
    click(page, "Download scenario")
    expect(page.locator(".q-notification")).to_contain_text("does not include your later changes")
    click(page, "Back to pinned")
    expect(page.locator(".q-field--error")).to_have_count(0)
    expect(field(page, "radio.interval_ms")).to_have_value("50")
    expect(page.locator(".faulty")).to_have_count(0)
    field(page, "battery.capacity_mah").fill("1")  # too small a cell for this current
    expect(page.locator(".headlines.faulty")).to_contain_text("has a problem")


def test_the_waveform_zooms_and_advice_is_applied(page):
    click(page, "Whole run")
    expect(shown(page, "span")).to_contain_text("In view: 20.0 s")
    box = page.locator(".current .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50, steps=4)
    page.mouse.up()
    expect(shown(page, "span")).to_contain_text(re.compile(r"In view: (1\.9|2\.0)\d s"))
    click(page, "One radio event")
    expect(shown(page, "span")).to_contain_text(re.compile(r"In view: [\d.]+ ms"))
    click(page, "Advise")
    best = page.locator(".advice").first
    expect(best).to_be_visible()
    life = best.locator(".caption").first.inner_text()
    best.get_by_role("button").click()
    expect(shown(page, "battery_life_h")).to_have_text(life)


def test_a_users_text_stays_text_and_fits_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    add_load(page, MARKUP)
    expect(page.locator(".tree")).to_contain_text(MARKUP)
    field(page, "sampler.rate_hz").fill(f"</script>{MARKUP}")
    expect(page.locator(".q-field--error")).to_contain_text(MARKUP)
    page.reload()
    expect(page.locator(".notes")).to_contain_text(f"</script>{MARKUP}")
    expect(page.locator(".tree")).to_contain_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
