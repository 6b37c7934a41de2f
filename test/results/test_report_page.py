import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from made_estimate import SEEN, made_clip, made_estimate, made_gaussians, made_twin

from monophysics.grasping.defaults import with_grasp
from monophysics.records.pose import centres
from monophysics.results.files import load_estimate, save_estimate

# The box (left, top, right, bottom) around a canvas's opaque pixels that are near a colour.
FIND_COLOUR = """
const [id, colour, tolerance] = arguments, canvas = document.getElementById(id);
const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
const xs = [], ys = [];
for (let k = 0; k < data.length / 4; k++)
  if (data[4 * k + 3] > 200 && colour.every((c, i) => Math.abs(data[4 * k + i] - c) < tolerance))
    xs.push(k % canvas.width), ys.push(Math.floor(k / canvas.width));
return xs.length ? [Math.min(...xs), ys[0], Math.max(...xs), ys.at(-1)] : null;
"""
OBSERVED, SIMULATED = [0, 166, 214], [242, 106, 27]
BAND = [157, 185, 232]
RED, GREEN = [200, 60, 40], [25, 204, 51]


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver: apt-get install chromium chromium-driver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["headless", "disable-gpu", "disable-dev-shm-usage", "window-size=1200,1200"]
    flags += ["disable-background-networking", "disable-component-update", "disable-sync"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


@pytest.fixture
def show(browser, tmp_path):
    from selenium.webdriver.support.wait import WebDriverWait

    def open_report(estimate, clip=None, name="drop_000"):
        save_estimate(estimate, tmp_path / name, clip or made_clip(made_twin()))
        # Away from the drop's other files, since it must stand alone.
        page = (tmp_path / name / "report.html").rename(tmp_path / "alone.html")
        browser.get(page.as_uri())
        WebDriverWait(browser, 30, 0.05).until(lambda _: text(browser, "#time"))
        return WebDriverWait(browser, 30, 0.05)

    yield open_report
    assert browser.get_log("browser") == []  # no script error, and no blocked request


def text(browser, selector):
    return browser.find_element("css selector", selector).text


def box(browser, canvas, colour, tolerance=25):
    return browser.execute_script(FIND_COLOUR, canvas, colour, tolerance)


def press(browser, key, times=1):
    from selenium.webdriver import Keys

    browser.find_element("id", "frame").send_keys(getattr(Keys, key) * times)


def test_the_verdict_and_the_video_come_first_and_the_charts_hold_the_data(browser, show):
    show(made_estimate())
    assert "Material identified" in text(browser, "h1")
    assert "24.1 kPa 15 kPa to 41 kPa" in text(browser, "#youngs_modulus")
    assert "not constrained" in text(browser, "#poisson_ratio")
    tops = [browser.find_element("id", n).rect["y"] for n in ("video", "material", "height")]
    assert tops == sorted(tops) and tops[0] < 250
    points = "return document.querySelector(arguments[0]).points.length"
    assert browser.execute_script(points, "#height .simulated") == 40
    assert browser.execute_script(points, "#convergence polyline") == 5
    assert len(browser.find_elements("css selector", "#height circle")) == SEEN


@pytest.mark.parametrize("status", ["ok", "too_stiff"])
def test_the_grasp_leads_with_its_curve_its_band_and_the_squeezed_shape(browser, show, status):
    estimate = with_grasp(made_estimate(status=status))
    show(estimate)
    assert text(browser, "#grasp h2") == "Can be grasped"
    assert f"{estimate.grasp.max_effort:.3g} N" in text(browser, "#ideal")
    grasp, material = (browser.find_element("id", name) for name in ("grasp", "material"))
    assert grasp.rect["y"] < material.rect["y"]
    heights = "return [...document.querySelector(arguments[0]).points].map((point) => point.y)"
    band, line = (browser.execute_script(heights, f"#force {t}") for t in ("polygon", "polyline"))
    assert band[len(line) - 1] >= line[-1] > band[len(line)] and line[-1] < line[0]
    assert browser.find_element("id", "squeezed").get_property("naturalWidth") > 0


@pytest.mark.parametrize("table", [0.0, 0.75])
def test_outlines_and_twin_lie_on_the_object_and_go_on_into_the_prediction(browser, show, table):
    twin = made_twin()
    clip, lift = replace(made_clip(twin), ground_height=table), np.array([0, 0, table])
    solid, motion = twin.solid, twin.trajectory
    solid = replace(solid, points=solid.points + lift, vertices=solid.vertices + lift)
    motion = replace(motion, positions=motion.positions + lift, surface=motion.surface + lift)
    show(made_estimate(twin=replace(twin, solid=solid, trajectory=motion)), clip)
    press(browser, "HOME")
    first = box(browser, "video", RED)
    assert box(browser, "video", SIMULATED) == pytest.approx(first, abs=6)
    assert box(browser, "twin", RED, 80) == pytest.approx(first, abs=6)
    browser.find_element("id", "show-simulated").click()
    assert box(browser, "video", SIMULATED) is None
    assert box(browser, "video", OBSERVED) == pytest.approx(first, abs=6)
    browser.find_element("id", "show-simulated").click()

    press(browser, "RIGHT", SEEN)
    assert text(browser, "#time") == "0.320 s, predicted"
    assert box(browser, "video", OBSERVED) is None
    assert box(browser, "video", SIMULATED)[1] > first[3]
    browser.find_element("id", "close-up").click()
    left, _, right, _ = box(browser, "video", SIMULATED)
    assert right - left > 1.5 * (first[2] - first[0])


def test_the_spread_of_the_prediction_is_drawn(browser, show):
    twin = made_twin()
    ahead = (twin.trajectory.times - twin.last_seen).clip(0)[:, None] * [0.3, 0, 0.05]
    paths = centres(twin) + np.linspace(-1, 1, 16)[:, None, None] * ahead
    spread = replace(twin.trajectory, centre_samples=paths)
    show(made_estimate(twin=replace(twin, trajectory=spread)))
    press(browser, "END")
    left, _, right, _ = box(browser, "twin", BAND, 12)
    body = box(browser, "twin", RED, 80)
    assert left < body[0] and right > body[2]
    assert browser.find_element("css selector", "#height polygon").rect["height"] > 20
    assert "within" in text(browser, "#body")


def test_the_twin_stays_on_the_object_while_the_camera_moves(browser, show):
    show(made_estimate(), made_clip(made_twin(), travel=[0.05, 0, -0.03]))
    press(browser, "HOME")
    press(browser, "RIGHT", SEEN - 1)
    seen = box(browser, "video", RED)
    assert box(browser, "video", SIMULATED) == pytest.approx(seen, abs=6)
    assert box(browser, "twin", RED, 80) == pytest.approx(seen, abs=6)


def test_play_runs_to_the_end(browser, show):
    wait = show(made_estimate())
    press(browser, "END")
    press(browser, "LEFT", 3)
    browser.find_element("id", "play").click()
    assert wait.until(lambda _: text(browser, "#time") == "0.780 s, predicted")
    assert text(browser, "#play") == "Play"


def test_gaussians_are_rendered_where_the_body_has_moved(browser, show):
    show(made_estimate(twin=made_twin(gaussians=made_gaussians(made_twin().solid))))
    press(browser, "END")
    assert box(browser, "twin", GREEN) == pytest.approx(box(browser, "video", SIMULATED), abs=8)


def test_the_users_text_is_shown_as_typed(browser, show):
    typed = "</script><img src=x onerror=alert(1)> {{ 1 + 1 }} &amp; ü"
    show(made_estimate(message=typed, frame_id=typed, warnings=(typed,)), name="<b>a&b")
    assert text(browser, "#message") == text(browser, "#warnings") == typed
    assert "<b>a&b" in browser.title
    assert browser.find_elements("css selector", "img, header b") == []


def test_a_failed_fit_still_shows_the_video(browser, show):
    show(made_estimate(status="failed", message="Too little was seen.", twin=None))
    assert (text(browser, "h1"), text(browser, "#message")) == (
        "No estimate failed",
        "Too little was seen.",
    )
    assert box(browser, "video", OBSERVED) is not None


def test_a_page_that_cannot_be_made_costs_no_result(tmp_path, caplog):
    clip = made_clip(made_twin())
    save_estimate(made_estimate(), tmp_path, replace(clip, images=clip.images[:1]))
    assert load_estimate(tmp_path).status == "ok"
    assert "Could not write" in caplog.text
