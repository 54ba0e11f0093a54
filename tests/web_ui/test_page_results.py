"""Browser tests of the results view and its mode overrides, on the demo's plate A."""

import dataclasses
import hashlib
import math
import re
import urllib.request

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.signal import find_peaks

from harness.service import wait_until
from hrma_lite.model.plan import Plan
from hrma_lite.model.result import AmplitudeDependence, DroppedCandidate, HitReport
from hrma_lite.simulation import PAPER_CASES
from tests.web_ui.browser_helpers import (
    RECORD_TONES_JS,
    click_button,
    find_accessibility_violations,
    get_chart_figure,
    get_chart_series,
    get_listed_frequencies_hz,
    is_within_viewport_width,
    measure_painted_fraction,
)
from tests.web_ui.synthetic_results import make_string_mode, make_synthetic_result
from web_ui.assets import STATIC_DIRECTORY
from web_ui.presentation import ResultPresenter
from web_ui.response_cache import ResponseBody

UPPER_CLOSE_MODE_HZ = PAPER_CASES["A"].frequencies_hz[1]
UPLOT_1_6_31_SHA256 = (
    "2d27e8ad3d228164525ce213f9dc716f39b4e3aee0cc773fb3491c96cf4921a2"  # SHA-256 of its release on npm
)


@pytest.fixture
def plate_demo(demo):
    """The demo in its initial state, with plate A measured."""
    if demo.get_current_test()["plan"]["name"] != "Simulated plate A":
        previous_test_id = demo.get_current_test()["id"]
        demo.post("demo/plate", preset="A", damping_factor=1)
        wait_until(lambda: demo.get_current_test()["id"] != previous_test_id)
    demo.wait_for_modes()
    return demo


def get_visible_range_hz(page):
    return [float(text) for text in page.locator("#response .chart").get_attribute("data-range").split()]


def get_screen_position(page, frequency_hz):
    """Return the viewport (x, y) of `frequency_hz` in the response chart, assuming a linear axis."""
    get_chart_series(page, "#response")
    # The plot is replaced when its data change, so locate and measure it in one call.
    box = page.wait_for_function(
        "() => document.querySelector('#response .u-over')?.getBoundingClientRect().toJSON()"
    ).json_value()
    low_hz, high_hz = get_visible_range_hz(page)
    fraction = (frequency_hz - low_hz) / (high_hz - low_hz)
    return box["x"] + box["width"] * fraction, box["y"] + box["height"] / 2


def select_chart_view(page, label, view_name):
    click_button(page, label)
    expect(page.locator("#response .chart")).to_have_attribute("data-view", view_name)
    return get_chart_figure(page, "#response")


def test_results_view_removes_restores_and_keeps_modes(plate_demo, open_session):
    page = open_session(plate_demo, "phone").page
    rows, selection_bar = page.locator("#modes tbody tr"), page.locator("#pick")
    expect(page.locator(".heading.page .pill")).to_have_text("Simulated")
    get_chart_series(page, "#response")
    initial_frequencies_hz = get_listed_frequencies_hz(page)
    page.touchscreen.tap(*get_screen_position(page, initial_frequencies_hz[1] + 3))
    expect(page.locator("#shape h2")).to_contain_text("Mode 2")
    click_button(selection_bar, f"Remove {initial_frequencies_hz[1]:.1f} Hz")
    expect(rows).to_have_count(len(initial_frequencies_hz) - 1)
    expect(selection_bar).to_contain_text(f"Removed by the user · {initial_frequencies_hz[1]:.1f} Hz")
    assert plate_demo.get_current_test()["choices"]["remove_hz"] == pytest.approx(
        [initial_frequencies_hz[1]], abs=0.01
    )

    viewer_page = open_session(plate_demo, "desktop", is_operator=False).page
    expect(viewer_page.locator(".choices")).to_have_text(
        re.compile(f"^Removed by the user: {initial_frequencies_hz[1]:.1f} Hz")
    )
    expect(viewer_page.locator("#pick button:visible")).to_have_count(2)  # previous and next
    figure = get_chart_figure(viewer_page, "#response")
    assert [mark["x"] for mark in figure["marks"] if mark["head"] == "cross"] == pytest.approx(
        [initial_frequencies_hz[1]], abs=0.1
    )
    measured, fitted = (
        np.interp(initial_frequencies_hz[1], series["x"], series["y"]) for series in figure["series"][:2]
    )
    assert measured - fitted > 6
    viewer_page.close()

    click_button(selection_bar, f"Restore {initial_frequencies_hz[1]:.1f} Hz")
    expect(rows).to_have_count(len(initial_frequencies_hz))
    expect(page.locator(".choices")).to_be_hidden()

    page.touchscreen.tap(*get_screen_position(page, 245))
    expect(selection_bar).to_contain_text("No mode or candidate is marked here")
    assert float(page.get_by_label("Near, Hz").input_value()) == pytest.approx(245, abs=3)
    page.get_by_label("Near, Hz").fill(str(initial_frequencies_hz[0] + 0.5))
    click_button(selection_bar, "Seek a mode")
    expect(rows.first).to_contain_text("user’s")
    expect(selection_bar).to_contain_text("Mode 1")
    click_button(selection_bar, f"Undo: Kept by the user: {initial_frequencies_hz[0]:.1f} Hz")
    expect(rows.first).not_to_contain_text("user’s")
    assert plate_demo.get_current_test()["choices"] == {"keep_hz": [], "remove_hz": []}


def test_results_view_supports_pinch_zoom_and_fits_phone(plate_demo, open_session):
    page = open_session(plate_demo, "phone").page
    x, y = get_screen_position(page, 180)
    low_hz, high_hz = get_visible_range_hz(page)
    cdp_session = page.context.new_cdp_session(page)
    for event_type, half_gap_px in (
        ("touchStart", 12),
        ("touchMove", 30),
        ("touchMove", 60),
        ("touchEnd", None),
    ):
        points = [{"x": x + side * half_gap_px, "y": y} for side in (-1, 1)] if half_gap_px else []
        cdp_session.send("Input.dispatchTouchEvent", {"type": event_type, "touchPoints": points})
    wait_until(
        lambda: np.ptp(get_visible_range_hz(page)) == pytest.approx((high_hz - low_hz) / 5, rel=0.02),
        "the zoom",
    )
    assert get_screen_position(page, 180)[0] == pytest.approx(x, abs=2)
    wait_until(
        lambda: np.diff(get_chart_series(page, "#response")[0]["x"]).max() < 0.2,
        "a finer frequency resolution",
    )
    click_button(page, "Show all")
    assert get_visible_range_hz(page) == [low_hz, high_hz]

    close_mode_row = page.locator("#modes tbody tr").nth(2)
    decay_cell, table = close_mode_row.locator("td").nth(3), page.locator("#modes .scroll")
    assert float(decay_cell.inner_text().split()[0]) == pytest.approx(
        PAPER_CASES["A"].decays_per_s[0], rel=0.02
    )
    assert decay_cell.is_visible() and table.evaluate("box => box.scrollWidth <= box.clientWidth")
    assert is_within_viewport_width(page)

    # The centre of the plate lies on both nodal lines of its first mode.
    first_hz = get_listed_frequencies_hz(page)[0]

    def read_level_db():
        series = get_chart_series(page, "#response")[0]
        return np.interp(first_hz, series["x"], series["y"])

    select_chart_view(page, "One point", "point")
    at_corner_db = read_level_db()
    page.locator("#response select").first.select_option("p13")
    wait_until(lambda: read_level_db() < at_corner_db - 20, "the peak to vanish")


def test_results_view_supports_mouse_zoom_and_charts_match_theory(plate_demo, open_session):
    page = open_session(plate_demo, "desktop").page
    page.mouse.move(*get_screen_position(page, 160))
    expect(page.locator("#response .chart-reading")).to_have_text(re.compile(r"^1[56]\d\S* Hz, \S+ dB$"))
    page.mouse.down()
    page.mouse.move(*get_screen_position(page, 200), steps=3)
    page.mouse.up()
    assert get_visible_range_hz(page) == pytest.approx([160, 200], abs=1)
    click_button(page, "Show all")

    click_button(page, "Log axis")
    wait_until(lambda: get_chart_figure(page, "#response")["x"]["log"])
    box, (low_hz, high_hz) = page.locator("#response .u-over").bounding_box(), get_visible_range_hz(page)
    fraction = math.log(UPPER_CLOSE_MODE_HZ / low_hz) / math.log(high_hz / low_hz)
    page.mouse.click(box["x"] + fraction * box["width"] + 2, box["y"] + 50)
    expect(page.locator("#pick")).to_contain_text(f"Mode 4 · {UPPER_CLOSE_MODE_HZ:.1f} Hz")

    measured, fitted = select_chart_view(page, "CMIF", "cmif")["series"][:2]
    assert fitted["y"] == pytest.approx(np.interp(fitted["x"], measured["x"], measured["y"]), abs=0.3)

    click_button(page, "Show mode 1")
    nyquist_series = select_chart_view(page, "Nyquist", "nyquist")["series"][0]
    x, y = np.array(nyquist_series["x"]), np.array(nyquist_series["y"])
    centre_x, centre_y, _ = np.linalg.lstsq(np.stack([2 * x, 2 * y, x**0], axis=1), x**2 + y**2)[0]
    radii = np.hypot(x - centre_x, y - centre_y)
    assert np.ptp(radii) < 0.1 * radii.mean()


def test_results_view_skips_support_mode_and_shows_annotations(plate_demo, open_session):
    dependence = AmplitudeDependence(frequency_shift_hz=-0.314, decay_shift_per_s=2.04)
    accepted_hit = HitReport(source="a.wav", point="p1", accepted=True)
    result = make_synthetic_result(
        make_string_mode(60, 1, kind="support", probability=0.9999),
        make_string_mode(120, 2, amplitude_dependence=dependence, probability=0.934),
        make_string_mode(200, 3, decay_upper_bound_per_s=0.25, probability=0.98, kept_by_user=True),
        dropped=(DroppedCandidate(frequency_hz=260, decay_per_s=5, reason="too faint", probability=0.41),),
        hits=(
            accepted_hit,
            accepted_hit,
            dataclasses.replace(accepted_hit, source="b.wav", accepted=False, advice="overloaded"),
        ),
    )
    summary = ResponseBody.from_document(
        ResultPresenter(result, Plan(name="string")).build_summary()
    ).uncompressed_content
    page = open_session(plate_demo, "phone").open("/tests")
    page.route("**/summary", lambda route: route.fulfill(body=summary, content_type="application/json"))
    page.get_by_role("link", name="Results", exact=True).click()
    modes, selection_bar = page.locator("#modes"), page.locator("#pick")
    expect(modes.locator(".tag")).to_have_text(["support", "nonlinear", "user’s", "rings on"])
    expect(modes.locator("[aria-pressed=true]")).to_have_text("2")
    expect(modes).to_contain_text("at high amplitude it is 0.31 Hz lower and decays 2 /s faster")
    expect(modes.locator("td:nth-child(6)")).to_have_text(["> 0.99", "0.93", "0.98"])
    assert modes.locator("tr").last.locator("td").all_inner_texts()[2:4] == ["< 0.02", "< 0.25"]
    click_button(page, "Next mode or candidate")
    expect(selection_bar).to_contain_text("only an upper bound on its damping is known")
    click_button(page, "Next mode or candidate")
    expect(selection_bar).to_contain_text("Candidate · 260.0 HzNot reported: too faint. Probability 0.41.")
    for selector in (".heading.page", "#rejected summary"):
        expect(page.locator(selector)).to_contain_text("2 hits used, 1 left out")
    page.evaluate("document.querySelectorAll('details').forEach(element => element.open = true)")
    expect(page.locator("#candidates tbody tr")).to_have_text(["260.0 Hz0.41Too faintKeep"])
    page.route("**/choices", lambda route: route.fulfill(status=204))
    with page.expect_request("**/choices") as request_info:
        click_button(page.locator("#candidates"), "Keep 260.0 Hz")
    assert request_info.value.post_data_json == {"keep_hz": [260], "remove_hz": []}
    assert find_accessibility_violations(page) == []
    page.evaluate("document.querySelector('main').append(document.createElement('button'))")
    assert [violation.split(":")[0] for violation in find_accessibility_violations(page)] == ["button-name"]


@pytest.mark.parametrize(("screen", "color_scheme"), [("phone", "dark"), ("desktop", "light")])
def test_views_have_no_serious_accessibility_violations(plate_demo, open_session, screen, color_scheme):
    views = re.findall(r'\["(\w+)", \w+View\]', (STATIC_DIRECTORY / "js/main.js").read_text(encoding="utf-8"))
    assert {"results", "measure", "tests"} < set(views)
    session, test_id = (
        open_session(plate_demo, screen, color_scheme=color_scheme),
        plate_demo.get_current_test()["id"],
    )
    page, violations_by_view = session.page, {}
    route_suffixes = {"results": f"/{test_id}", "details": f"/{test_id}", "compare": f"/{test_id}/{test_id}"}
    for view in views:
        previous_view = page.locator("main > *").first.element_handle()
        session.open(f"/{view}{route_suffixes.get(view, '')}")
        previous_view.wait_for_element_state("hidden")
        page.locator("main :is(h1, h2):visible").first.wait_for()
        session.wait_for_network_idle()
        page.evaluate("document.querySelectorAll('details').forEach(element => element.open = true)")
        violations_by_view[view] = find_accessibility_violations(page)
        if not is_within_viewport_width(page):
            violations_by_view[view].append("wider than the screen")
    assert {view: violations for view, violations in violations_by_view.items() if violations} == {}


def test_first_load_is_under_300_kb_and_uplot_matches_release(plate_demo, open_session):
    session = open_session(plate_demo, "desktop", is_operator=False)
    get_chart_series(session.page, "#response")
    session.wait_for_network_idle()
    bytes_by_url = dict(
        session.page.evaluate(
            """performance.getEntries().filter(entry => entry.transferSize && !entry.name.endsWith("/status"))
                .map(entry => [entry.name, entry.transferSize])"""
        )
    )
    print(f"first load: {sum(bytes_by_url.values()) / 1000:.0f} kB in {len(bytes_by_url)} files")
    assert sum(bytes_by_url.values()) < 300_000
    (uplot_url,) = [url for url in bytes_by_url if url.endswith("/uplot.js")]
    assert (
        hashlib.sha256(plate_demo.read(urllib.request.Request(uplot_url))).hexdigest() == UPLOT_1_6_31_SHA256
    )


def test_demo_resolves_close_modes_when_peaks_merge(demo, open_session):
    demo.post("demo/plate", preset="A", damping_factor=0.25)
    page = open_session(demo, "desktop", reduced_motion="no-preference").page
    page.evaluate(RECORD_TONES_JS)

    def read_peak_count_and_frequencies(name):
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator(".heading.page .note")).to_have_text(re.compile(r"· 25 points.*Duralumin$"))
        measured = demo.get("tests/current/response?point=p1")["measured"]
        magnitudes = [
            magnitude
            for frequency_hz, magnitude in zip(measured["frequency_hz"], measured["magnitude"], strict=True)
            if 170 < frequency_hz < 190
        ]
        # Rounding can produce a two-sample plateau, which find_peaks counts as one peak.
        peak_count = len(find_peaks(magnitudes)[0])
        return peak_count, [
            frequency_hz for frequency_hz in get_listed_frequencies_hz(page) if 170 < frequency_hz < 190
        ]

    expected_frequencies_hz = pytest.approx(PAPER_CASES["A"].frequencies_hz, abs=0.3)
    assert read_peak_count_and_frequencies("Simulated plate A, damping × 0.25") == (
        2,
        expected_frequencies_hz,
    )
    canvas = page.locator(".stage")
    initial_frame = canvas.evaluate("canvas => canvas.toDataURL()")
    wait_until(lambda: canvas.evaluate("canvas => canvas.toDataURL()") != initial_frame, "the shape to move")
    assert measure_painted_fraction(canvas) > 0.1
    click_button(page, "Pause")

    page.get_by_role("slider", name="Damping").fill("1")
    assert read_peak_count_and_frequencies("Simulated plate A, damping × 2") == (1, expected_frequencies_hz)
    assert {"Measured", "Fitted"} <= {series.get("name") for series in get_chart_series(page, "#response")}
    expect(page.locator("#shape h2")).to_contain_text("177.")
    click_button(page, "Listen")
    assert page.evaluate("tones") == pytest.approx([177.8], abs=0.3)

    mode_count = len(get_listed_frequencies_hz(page))
    assert page.locator("#mac .cell[fill-opacity='1']").count() == mode_count
    assert len(get_chart_series(page, "#damping")[0]["x"]) == mode_count
    assert max(get_chart_series(page, "#overlap")[1]["y"]) > 300
    page.get_by_text("Why this many modes?").click()
    assert get_chart_series(page, "#why")[0]["y"] == demo.get("modes")["bands"][0]["ester"]
