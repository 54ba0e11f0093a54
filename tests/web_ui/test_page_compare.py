"""Browser tests of the comparison with a file, and of the inspection of parts."""

import json

from playwright.sync_api import expect

from tests.web_ui.browser_helpers import (
    click_button,
    click_link,
    find_accessibility_violations,
    is_within_viewport_width,
)


def test_page_compares_with_file_and_inspects_parts(demo, open_session, tmp_path):
    points = [
        {"name": f"p{number}", "x_mm": x, "y_mm": y}
        for number, (x, y) in enumerate([(0, 0), (100, 0), (0, 100), (140, 60)])
    ]
    test_id = demo.post("tests", name="Good part", points=points, bands=[{"low_hz": 50, "high_hz": 150}])[
        "id"
    ]
    demo.post("demo/complete")
    document = demo.wait_for_modes()
    document["modes"][0]["frequency_hz"] *= 1.05
    (path := tmp_path / "reference.json").write_text(json.dumps(document))

    session = open_session(demo, "phone")
    page = session.open(f"/compare/{test_id}")
    page.get_by_label("Reference file").set_input_files(path)
    expect(page.locator("#comparison-verdict")).to_contain_text("shifted by -4.76 %")
    expect(page.locator("#cross-mac tbody tr").first).to_contain_text("1.00")
    page.get_by_label("Largest shift, %").fill("6")
    page.get_by_label("Largest shift, %").press("Enter")
    expect(page.locator("#comparison-verdict")).to_contain_text("Pass")
    assert is_within_viewport_width(page)
    assert find_accessibility_violations(page) == []
    with page.expect_download() as download:
        click_button(page, "Report")
    assert "MAC matrix" in download.value.path().read_text(encoding="utf-8")

    click_link(page, "Tests")
    click_link(page, "Inspect parts")
    page.get_by_label("Reference test").select_option(str(test_id))
    click_button(page, "Start")
    click_button(page, "Simulate this part")
    expect(page.locator("#part-verdict")).to_contain_text("Part 1: Pass")
    expect(page.locator("#next-part")).to_contain_text("Tap part 2 at p0")
    assert is_within_viewport_width(page)
    click_button(page, "Stop")
    expect(page.get_by_label("Reference test")).to_be_visible()
    demo.post(f"tests/{test_id}/resume")
