"""The classroom and the New test and upload forms, in Chromium at the size of a phone."""

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from harness.service import ServiceProcess
from tests.firmware_host.station.station_helpers import synthesise_hit
from tests.web_ui.browser_helpers import (
    HTML_INJECTION_NAME,
    RECORD_TONES_JS,
    click_button,
    click_link,
    is_within_viewport_width,
)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with ServiceProcess("serve", "--classroom", "--data", tmp_path_factory.mktemp("classroom")) as service:
        yield service


def test_pupil_joins_and_teacher_projects_and_clears(service, open_session):
    pupil = open_session(service, "phone", is_operator=False)
    page = pupil.page
    page.get_by_label("Your name").fill(HTML_INJECTION_NAME)
    click_button(page, "Join")
    expect(page.locator("#twins")).to_contain_text("2 peaks")
    page.get_by_label("Decay α").fill("6")
    expect(page.locator("#twins")).to_contain_text("1 peak")
    expect(page.locator("#twins")).to_contain_text("The fit finds 2 modes")
    page.evaluate(RECORD_TONES_JS)
    click_button(page, "Listen to both")
    assert page.evaluate("tones") == [438.5, 441.5]
    assert is_within_viewport_width(page)
    click_button(page, "Plan its test")
    expect(page.locator("#proposal")).to_contain_text("Modes expected")
    click_button(page, "Start the test")
    click_button(page, "Skip p1")
    click_button(page, "Tap the lit point")
    expect(page.locator(".heading.page")).to_contain_text("1 of 20 points, 1 skipped")

    teacher_page = open_session(service, "desktop").page
    expect(teacher_page.locator("#class")).to_contain_text(f"{HTML_INJECTION_NAME}Mystery plate1 hit")
    click_button(teacher_page, f"Project: {HTML_INJECTION_NAME}")
    with teacher_page.context.expect_page() as projector:
        click_link(teacher_page, "Open the projector")
    expect(projector.value.locator(".heading.page")).to_contain_text("1 of 20 points, 1 skipped")
    projector.value.close()
    click_button(teacher_page, "Clear the class")
    click_button(teacher_page, "Delete")
    expect(page.locator("#toasts")).to_contain_text("deleted it")
    expect(page.get_by_label("Your name")).to_be_visible()
    pupil.errors[:] = [text for text in pupil.errors if "401" not in text]


def test_new_test_predicts_mass_loading_starts_shown_grid_and_survives_back(service, open_session):
    page = open_session(service, "phone").open("/new")
    click_button(page, "Beam")
    for label, text in {
        "Name": "Bar",
        "Length, mm": "900",
        "Sensor’s mass, g": "10",
        "Structure’s mass, g": "400",
    }.items():
        page.get_by_label(label, exact=True).fill(text)
    expect(page.locator("#proposal")).to_contain_text("roughly 5 %")  # 1 - 1 / sqrt(1 + 4 m / M) = 4.65 %
    page.get_by_label("Along the length").evaluate(
        """input => {
            input.value = 5;
            input.dispatchEvent(new Event("input", { bubbles: true }));
            input.form.requestSubmit();
        }"""
    )
    expect(page.locator("#toasts")).to_contain_text("The plan has changed")
    click_button(page, "Start the test")
    expect(page.locator(".heading.page")).to_contain_text("0 of 5 points")
    page.go_back()
    expect(page.get_by_label("Length, mm")).to_have_value("900")
    page.get_by_label("Material").select_option("own")
    page.get_by_label("Young’s modulus, GPa").fill("0")
    expect(page.locator("#proposal")).to_contain_text("Young’s modulus, GPa: ")


def test_upload_takes_first_press_after_correction_and_keeps_later_view(service, open_session, tmp_path):
    hit, path = synthesise_hit(), tmp_path / "tap.csv"
    np.savetxt(path, np.c_[hit.force, hit.responses[0]], delimiter=",")
    page = open_session(service, "phone").open("/tests")
    page.set_viewport_size({"width": 390, "height": 1800})  # scroll anchoring would hide a layout shift
    expect(page.locator("#upload")).to_be_visible()
    assert page.locator("#upload").bounding_box()["y"] < page.locator("#tests").bounding_box()["y"]
    page.get_by_label("Recordings or an archive").set_input_files(path)
    page.get_by_label("Sample rate").fill("2048")
    held_routes = []
    page.route("**/drafts/*/test", lambda route: held_routes.append(route))
    with page.expect_request("**/drafts/*/test"):
        page.get_by_role("button", name="Upload and analyse").click(position={"x": 20, "y": 3}, delay=50)
    click_link(page, "Unit")
    expect(page.locator("h1")).to_have_text("Unit")
    held_routes[0].continue_()
    expect(page.locator("#toasts")).to_contain_text("The upload is stored")
    expect(page.locator("h1")).to_have_text("Unit")

    (tmp_path / "bad.png").write_text("no image")
    Image.new("RGB", (40, 30)).save(tmp_path / "good.png")
    page.goto(f"{service.url}#/details/{service.get('tests')['tests'][0]['id']}")
    page.get_by_label("Add a photo").set_input_files([tmp_path / "bad.png", tmp_path / "good.png"])
    expect(page.locator(".photos img")).to_have_count(1)
