"""The interactive pages, opened from disk in headless Chromium."""

import json
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import satcache_env
from satcache_eval import explain, prepare, rollout
from satcache_eval.animation import render

pytestmark = pytest.mark.browser
LABEL = "</script><img src=x><b>%{y}&amp;"
CITY = "<a href='x'>A</a>&lt;"
LONG = {"max_cycles": 120}  # so that even a slow machine pauses before the end
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
MARK = "return [...document.querySelectorAll(`#${arguments[0]} .scatterlayer .trace`)].at(arguments[1])"
MARK += ".querySelectorAll('.point')[arguments[2]]"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in [*FLAGS.split(), "--disable-component-update", "--window-size=1400,1000"]:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # without which it does not start as root
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def open_page(browser, path):
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(path.as_uri())


def assert_quiet_and_offline(browser, path):
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert asked == {path.as_uri()} and browser.get_log("browser") == []


def text_of(browser, identifier):
    return browser.find_element(By.ID, identifier).text


def until(browser, condition):
    return WebDriverWait(browser, 60, 0.05).until(lambda _: condition())


def tooltip(browser, figure, trace, number):
    """The lines that appear when the mouse is over a mark."""
    browser.execute_script("document.getElementById(arguments[0]).scrollIntoView({block: 'center'})", figure)
    ActionChains(browser).move_to_element(browser.execute_script(MARK, figure, trace, number)).perform()
    lines = "return [...document.querySelectorAll(`#${arguments[0]} .hovertext .line`)].map(line => line.textContent)"
    return until(browser, lambda: browser.execute_script(lines, figure))


def cursor_step(browser):
    return browser.execute_script("return document.getElementById('curves').data.at(-1).x[0]")


def world_after(scenario, policy, **settings):
    world, acting = prepare(satcache_env.task(scenario, "tiny", **settings), policy)
    rollout(world, acting, 0)
    return world.unwrapped


@pytest.mark.parametrize("scenario", ["uav_relief", "leo_cdn"])
@pytest.mark.parametrize("kind", ["explanation", "replay"])
def test_a_page_plays_pauses_follows_its_slider_and_shows_tooltips(browser, tmp_path, scenario, kind):
    pair = {LABEL: "random", "rule": "tuned_rule"}
    if kind == "explanation":
        explain(scenario, pair, preset="tiny", seeds=2, jobs=1, out=tmp_path, **LONG)
        path = tmp_path / "explain.html"
    else:
        path = render(
            scenario, ["<img><b>%{y}&amp;=random", "tuned_rule"], tmp_path / "replay.html", preset="tiny", settings=LONG
        )
    open_page(browser, path)
    slider = browser.find_element(By.ID, "slider")
    play = browser.find_element(By.ID, "play")
    first_step = cursor_step(browser)
    first_map = browser.find_element(By.ID, "map-1").get_attribute("innerHTML")

    play.click()
    until(browser, lambda: cursor_step(browser) > first_step + 1)
    assert play.text == "Pause"
    play.click()
    assert play.text == "Play" and text_of(browser, "moment").endswith(f"step {cursor_step(browser)}")
    assert browser.find_element(By.ID, "map-1").get_attribute("innerHTML") != first_map

    slider.send_keys(Keys.END)
    world = world_after(scenario, "tuned_rule", **LONG)
    assert cursor_step(browser) == world.max_cycles
    assert text_of(browser, "figures-1").startswith(f"{world.outcomes().delay_ms.mean():,.1f} ms")
    if scenario == "uav_relief":
        uavs = world.simulation.fleet.uavs
        number = int(uavs["landed"].argmin())
        lines = tooltip(browser, "map-1", -1, number)
        assert lines[0] == f"UAV {number}" and f"Charge (%): {uavs['charge_wh'][number] / 0.6:.0f}" in lines
        goal = world.last_actions[number]
        assert lines[-1] == f"Last action: go to {f'crowd {goal}' if goal < 5 else 'pad 0'}"
    else:
        load = world.served.loads.gateway[0] / world.capacities.gateway[0]
        assert tooltip(browser, "map-1", -1, 0)[:3] == ["Gateway 0", "State: working", f"Load (%): {100 * load:.0f}"]
        ActionChains(browser).move_to_element(play).perform()
        until(browser, lambda: not browser.find_elements(By.CSS_SELECTOR, "#map-1 .hovertext"))
        lines = tooltip(browser, "map-1", -2, 0)
        assert lines[0] == "Satellite 0" and any(line.startswith("Last action, gateways: ") for line in lines)
    assert "<b>%{y}&amp;" in browser.find_element(By.CSS_SELECTOR, ".policy").text
    assert_quiet_and_offline(browser, path)


def test_names_from_a_users_file_stay_text_and_a_narrow_window_does_not_scroll_sideways(browser, tmp_path):
    cities = tmp_path / "cities.csv"
    cities.write_text(f"name,latitude,longitude,population\n{CITY},10,20,900\nB,-20,100,500\nC,30,-90,400\n")
    settings = {"cities": cities, "gateway_count": 1, "regions": 3}
    explain("leo_cdn", {LABEL: "lru", "b": "lfu"}, preset="tiny", seeds=2, jobs=1, out=tmp_path / "out", **settings)
    browser.set_window_size(500, 900)
    try:
        open_page(browser, tmp_path / "out/explain.html")
        assert CITY in browser.find_element(By.ID, "by-place").get_attribute("textContent")
        assert LABEL in browser.find_element(By.CLASS_NAME, "lead").text
        assert browser.find_elements(By.CSS_SELECTOR, "a, img") == []
        assert browser.execute_script("return document.documentElement.scrollWidth <= window.innerWidth")
        assert_quiet_and_offline(browser, tmp_path / "out/explain.html")
    finally:
        browser.set_window_size(1400, 1000)
