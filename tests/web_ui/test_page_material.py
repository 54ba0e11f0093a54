import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.io import wavfile

from hrma_lite.plate import MATERIALS, Plate, compute_plate_modes
from hrma_lite.simulation import Flaws, Tap, poles, synthesise
from tests.web_ui.browser_helpers import (
    click_button,
    find_accessibility_violations,
    get_chart_figure,
    is_within_viewport_width,
)


def test_material_card_fits_voice_memo_on_phone(demo, open_session, tmp_path):
    frequencies_hz = np.array(
        [mode.frequency_hz for mode in compute_plate_modes(Plate(300, 210, 3, MATERIALS["aluminium"]), 8)]
    )
    hit = synthesise(
        poles(frequencies_hz, 0.02 * frequencies_hz),
        [1j] * 8,
        tap=Tap(is_force_measured=False),
        flaws=Flaws(snr_db=50),
    )
    wavfile.write(tmp_path / "memo.wav", 12800, hit.responses[0].astype("f4"))
    page = open_session(demo, "phone").open("/tests")
    page.get_by_label("Recordings or an archive").set_input_files(tmp_path / "memo.wav")
    click_button(page, "Upload and analyse")
    expect(page.locator("#modes tbody tr")).to_have_count(8)

    card = page.locator("#material")
    card.locator("summary").click()
    for label, value in {"Side A, mm": 300, "Side B, mm": 210, "Thickness, mm": 3, "Mass, g": 510.3}.items():
        card.get_by_label(label).fill(str(value))
    click_button(page, "Find the constants")
    young_text = card.locator("dd").first.inner_text().splitlines()[0]
    assert float(young_text.split()[0]) == pytest.approx(69, rel=0.02)

    page.locator("#band-statistics summary").click()
    figure = get_chart_figure(page, "#band-statistics")
    assert [series["name"] for series in figure["series"]] == ["Modes found", "Plate theory", "Third octaves"]
    found_counts, theory_counts = (series["y"] for series in figure["lower"]["series"])
    assert (
        sum(found_counts) == 8 and np.abs(np.cumsum(found_counts) - np.cumsum(theory_counts))[:-1].max() <= 1
    )
    assert is_within_viewport_width(page) and find_accessibility_violations(page) == []

    report_url = card.get_by_role("link", name="Report with material").evaluate("link => link.href")
    report_html = page.request.get(report_url).text()
    assert young_text in report_html and "By third octave" in report_html
    page.reload()
    expect(card.locator("dd").first).to_contain_text(young_text)
