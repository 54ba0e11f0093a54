"""Tests that each output shows the resolution limit, unresolved modes, scatter and unloaded frequencies."""

import csv
import dataclasses
import html
import json
import re
import zlib

import pytest
from playwright.sync_api import expect

from firmware_host.commands.summary import format_summary
from firmware_host.store.monitoring_result import decode_result
from hrma_lite.formats.export.tables import encode_modes_csv
from hrma_lite.formats.export.uff import write_uff
from hrma_lite.model.plan import Plan
from hrma_lite.model.result import AmplitudeDependence, BandReport, HitReport
from tests.web_ui.browser_helpers import (
    find_accessibility_violations,
    get_chart_series,
    is_within_viewport_width,
)
from tests.web_ui.synthetic_results import COLLINEAR_POINTS, make_string_mode, make_synthetic_result
from web_ui.presentation import ResultPresenter
from web_ui.report import ReportMetadata, render_report_chunks
from web_ui.response_cache import ResponseBody

PLAN = Plan(name="Panel")
LIMIT_TEXT = "Above 1235 Hz, modes are missing or merged"
# Every mode has a half-power bandwidth of 2 Hz.
RESULT = make_synthetic_result(
    make_string_mode(100, 1, probability=1.0, frequency_scatter_hz=0.012),
    make_string_mode(
        1000,
        2,
        probability=1.0,
        frequency_scatter_hz=3.14,
        unloaded_frequency_hz=1006.54,
        unloaded_frequency_std_hz=0.3,
    ),
    make_string_mode(
        1100,
        3,
        probability=0.97,
        is_resolved=False,
        amplitude_dependence=AmplitudeDependence(frequency_shift_hz=-0.8, decay_shift_per_s=3.0),
    ),
    make_string_mode(1400, 4, probability=0.95),
    hits=tuple(HitReport(source="a.wav", point=point.name, accepted=True) for point in COLLINEAR_POINTS),
    resolved_up_to_hz=1234.56,
)


def render_report(result):
    return b"".join(render_report_chunks(result, lambda point: (), ReportMetadata(plan=PLAN))).decode()


def open_results_view(session):
    summary = ResponseBody.from_document(ResultPresenter(RESULT, PLAN).build_summary()).uncompressed_content
    page = session.open("/tests")
    page.route("**/summary", lambda route: route.fulfill(body=summary, content_type="application/json"))
    page.get_by_role("link", name="Results", exact=True).click()
    return page


def test_format_summary_shows_limit_mark_and_significant_scatter():
    text = format_summary(RESULT)
    assert text.startswith(f"Warning: {LIMIT_TEXT}")
    assert re.findall(r"\*\d", text) == ["*3"] and "Mode 3: not resolved" in text
    assert re.search(r"\n +2 +1000.00 ± 0.03 +1006.5 ± 0.3 +3.1\n", text)
    assert "0.012" not in text
    assert "at high against low amplitude" in text


def test_render_report_chunks_shows_limit_mark_and_all_scatter():
    text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", render_report(RESULT))).split())
    assert LIMIT_TEXT in text and "Mode 3: not resolved" in text
    assert "1 100.00 ± 0.03 – 0.012 2 1000.00 ± 0.03 1006.5 ± 0.3 3.1 Unloaded is" in text


def test_encode_modes_csv_appends_columns_after_simulated():
    heading, *rows = csv.reader(b"".join(encode_modes_csv(RESULT)).decode().splitlines())
    assert heading[heading.index("simulated") - 1] == "decay_shift_per_s"
    columns = dict(zip(heading, zip(*rows, strict=True), strict=True))
    assert columns["is_resolved"] == ("1", "1", "0", "1")
    assert set(columns["resolved_up_to_hz"]) == {"1234.56"}
    assert columns["frequency_scatter_hz"] == ("0.012", "3.14", "", "")
    assert (columns["unloaded_frequency_hz"][1], columns["unloaded_frequency_std_hz"][1]) == (
        "1006.54",
        "0.3",
    )


def test_compute_overlap_is_none_where_modes_are_missing_or_merged():
    presenter = ResultPresenter(RESULT, PLAN)
    assert [presenter.compute_overlap(index) is None for index in range(4)] == [False, False, True, True]


def test_decode_result_gives_defaults_for_keys_that_release_0_2_lacks():
    result = dataclasses.replace(RESULT, modes=(make_string_mode(100.0, 1),), resolved_up_to_hz=None)
    document = result.to_document()
    del document["resolved_up_to_hz"]
    for key in ("is_resolved", "frequency_scatter_hz", "unloaded_frequency_hz", "unloaded_frequency_std_hz"):
        del document["modes"][0][key]
    decoded_result = decode_result(zlib.compress(json.dumps(document).encode()))
    assert decoded_result.to_document() == result.to_document()
    assert list(encode_modes_csv(decoded_result)) == list(encode_modes_csv(result))
    for text in (format_summary(decoded_result), render_report(decoded_result)):
        assert not re.search("merged|resolved|Unloaded|Scatter", text)


def test_results_view_shows_limit_marks_and_unloaded_frequency(demo, open_session):
    page = open_results_view(open_session(demo, "phone"))
    expect(page.locator(".banner.warn", has_text=LIMIT_TEXT)).to_be_visible()
    expect(page.locator("#modes .tag")).to_have_text(["varies", "unresolved", "nonlinear"])
    expect(page.locator("#modes .unloaded")).to_have_text(["unloaded 1006.5 ± 0.3"])
    page.get_by_role("button", name="Show mode 3").click()
    expect(page.locator("#modes")).to_contain_text("Mode 3: It may stand for several modes")
    page.locator("#damping").scroll_into_view_if_needed()
    assert get_chart_series(page, "#damping")[0]["x"] == pytest.approx([100, 1000, 1400])
    assert is_within_viewport_width(page)
    assert find_accessibility_violations(page) == []


def test_render_report_chunks_omits_overlap_of_band_beyond_resolution_limit():
    bands = (
        BandReport(low_hz=50, high_hz=1200, modal_overlap=0.37),
        BandReport(low_hz=1200, high_hz=1500, modal_overlap=0.59),
    )
    report = render_report(dataclasses.replace(RESULT, bands=bands))
    assert ("<td>37</td>" in report, "<td>59</td>" in report) == (True, False)


def test_write_uff_states_resolution_limit(tmp_path):
    write_uff(tmp_path / "result.uff", RESULT)
    assert "modes resolved up to 1234.56 Hz" in (tmp_path / "result.uff").read_text()
