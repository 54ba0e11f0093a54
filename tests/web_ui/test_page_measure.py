"""Browser tests of planning and running a guided test."""

import re

import pytest
from playwright.sync_api import expect

from tests.web_ui.browser_helpers import (
    HTML_INJECTION_NAME,
    RECORD_TONES_JS,
    click_button,
    click_link,
    expect_next_hit,
    get_chart_series,
    get_listed_frequencies_hz,
    is_within_viewport_width,
    parametrize_screen,
)

# w a^2 sqrt(rho h / D) of the first three modes of a free square plate with nu = 0.3.
SQUARE_PLATE_FREQUENCY_PARAMETERS = (13.468, 19.596, 24.270)
# sqrt(D / (rho h)) / (2 pi a^2) of the plate in `plan_square_plate`.
FREQUENCY_SCALE_HZ = (70e9 * 0.002**2 / 12 / (1 - 0.3**2) / 2700) ** 0.5 / 0.3**2 / 6.283185


def plan_square_plate(page):
    click_link(page, "New test")
    page.get_by_label("Name", exact=True).fill(HTML_INJECTION_NAME)
    page.get_by_label("Material").select_option("own")
    for label, value in {
        "Length, mm": 300,
        "Width, mm": 300,
        "Thickness, mm": 2,
        "Density, kg/m³": 2700,
        "Young’s modulus, GPa": 70,
        "Poisson’s ratio": 0.3,
    }.items():
        page.get_by_label(label).fill(str(value))
    expect(page.locator("#proposal")).to_contain_text(
        f", from {SQUARE_PLATE_FREQUENCY_PARAMETERS[0] * FREQUENCY_SCALE_HZ:.1f} Hz"
    )
    expect(page.get_by_label("Bands, Hz")).to_have_value(re.compile(r"\d+–\d+"))
    page.get_by_label("Along the length").fill("4")
    page.get_by_label("Across the width").fill("3")
    page.get_by_label("Bands, Hz").fill("50-150")
    expect(page.locator(".point")).to_have_count(12)
    assert is_within_viewport_width(page)
    click_button(page, "Start the test")


def simulate_hit(page, point, style="Good"):
    hit_status = page.locator("#verdict")
    previous_hit_id = hit_status.get_attribute("data-hit")
    click_button(page, style)
    page.locator(f'[data-point="{point}"]').click()
    expect(hit_status).not_to_have_attribute("data-hit", previous_hit_id)
    return hit_status


@parametrize_screen
def test_guided_test_runs_from_plan_to_report(demo, open_session, screen):
    page = open_session(demo, screen, color_scheme="dark" if screen == "phone" else "light").page
    page.evaluate(RECORD_TONES_JS)
    plan_square_plate(page)
    expect_next_hit(page, "p1", 1)

    expect(simulate_hit(page, "p1", "Too hard")).to_contain_text("Tap againp1 · Clipped: tap more softly")
    expect_next_hit(page, "p1", 1)
    rejection_tones_hz = page.evaluate("tones.splice(0)")
    expect(simulate_hit(page, "p1")).to_contain_text("Good hit")
    assert max(rejection_tones_hz) < min(page.evaluate("tones"))
    simulate_hit(page, "p1")
    expect_next_hit(page, "p2", 1)
    assert max(get_chart_series(page, "#pulse")[0]["y"]) > 0
    assert max(get_chart_series(page, "#spectrum")[0]["y"]) == 0
    assert 0.95 < max(get_chart_series(page, "#coherence")[0]["y"]) <= 1

    click_button(page, "Undo hit at p1")
    expect_next_hit(page, "p1", 2)
    click_button(page, "Redo p1")
    expect_next_hit(page, "p1", 1)
    click_button(page, "Skip p1")
    expect_next_hit(page, "p2", 1)
    page.reload()
    expect_next_hit(page, "p2", 1)
    expect(page.locator(".point.skipped")).to_have_attribute("data-point", "p1")
    click_button(page, "Redo p1")
    expect_next_hit(page, "p1", 1)
    assert is_within_viewport_width(page)

    click_button(page, "Complete the grid")
    expect(page.locator("#guide")).to_contain_text("All points are done")
    demo.wait_for_modes()
    click_link(page, "See results")
    expect(page.locator("h1")).to_have_text(HTML_INJECTION_NAME)
    expect(page.locator("#modes tbody tr")).to_have_count(3)
    assert get_listed_frequencies_hz(page) == pytest.approx(
        [FREQUENCY_SCALE_HZ * value for value in SQUARE_PLATE_FREQUENCY_PARAMETERS], rel=0.003
    )
    expect(page.locator("#shape h2")).to_contain_text("(1, 1)")
    expect(page.locator("#shape figcaption")).to_have_text([re.compile("Measured"), re.compile("Theory")])
    young_gpa = float(page.locator("#stiffness dd").first.inner_text().split()[0])
    assert young_gpa == pytest.approx(70, rel=0.02)
    assert is_within_viewport_width(page)

    with page.expect_popup() as popup_info:
        click_link(page, "Report")
    report = popup_info.value
    expect(report.locator("h1")).to_have_text(HTML_INJECTION_NAME)
    frequency_texts = report.locator("#modes .frequency").all_inner_texts()
    assert [float(text.split()[0]) for text in frequency_texts] == get_listed_frequencies_hz(page)
    report.wait_for_load_state()
    assert report.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 7
    assert report.locator("script").count() == 0 and is_within_viewport_width(report)
    report.close()

    click_link(page, "Tests")
    expect(page.locator("#tests a").first).to_have_text(HTML_INJECTION_NAME)
    assert page.locator("main script, main img").count() == 0


def focus_with_tab_key(page, name):
    """Press Tab until the control labelled `name` has the focus, and assert that its outline is visible."""
    get_focus_js = """() => {
        const element = document.activeElement;
        const label = element.ariaLabel ?? element.labels?.[0]?.firstChild.textContent ?? element.textContent;
        return [label, getComputedStyle(element).outlineStyle];
    }"""
    for _ in range(80):
        label, outline = page.evaluate(get_focus_js)
        if label == name:
            assert outline != "none"
            return
        page.keyboard.press("Tab")
    pytest.fail(f"Tab never reaches {name!r}")


@parametrize_screen
def test_guided_test_is_keyboard_operable(demo, open_session, screen):
    page = open_session(demo, screen).page

    def activate_control(name):
        page.get_by_text(name, exact=True).first.wait_for()
        focus_with_tab_key(page, name)
        page.keyboard.press("Enter")

    activate_control("New test")
    page.get_by_text("Start the test").wait_for()
    activate_control("Beam")
    field_values = {"Name": "Keys", "Length, mm": "400", "Width, mm": "60", "Thickness, mm": "3"}
    for label, text in {"Along the length": "3", **field_values}.items():
        focus_with_tab_key(page, label)
        page.keyboard.type(text)
    expect(page.get_by_role("button", name="Start the test")).to_be_enabled()
    page.keyboard.press("Enter")
    expect_next_hit(page, "p1", 1)
    activate_control("Tap the lit point")
    expect_next_hit(page, "p1", 2)
    page.keyboard.press("Enter")
    expect_next_hit(page, "p2", 1)
    activate_control("Complete the grid")
    demo.wait_for_modes()
    activate_control("See results")
    expect(page.locator("#shape")).to_have_attribute("data-kind", "line")
    focus_with_tab_key(page, "Show mode 2")
    page.keyboard.press("Space")
    expect(page.locator("#shape h2")).to_contain_text("Mode 2")


def test_guided_test_follows_points_file_order(demo, open_session, tmp_path):
    points_path = tmp_path / "points.csv"
    points_path.write_text("point;x_mm;y_mm\n<b>top;10,5;280\nleft;0;0\nright;290;20\n", encoding="utf-8")
    page = open_session(demo, "phone").open("/new")
    page.get_by_label("Name", exact=True).fill("Scattered")
    click_button(page, "From a file")
    page.get_by_label("Points file").set_input_files(points_path)
    page.locator('[data-point="right"]').click()
    click_button(page, "Start the test")
    expect(page.locator("#guide")).to_contain_text("Tap <b>topHit 1 of 2 · x 10.5 mm · y 280 mm")
    assert demo.get_current_test()["plan"]["sensor"]["name"] == "right"
