"""Browser tests of the trash, and of notices about damping and shape."""

import dataclasses
import time
from contextlib import closing

import numpy as np
from playwright.sync_api import expect

from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.store.database import Database
from harness.drift_replay import DriftReplay
from harness.property_cases import scale_damping, scale_shapes, simulate_frame_series
from tests.web_ui.browser_helpers import (
    HTML_INJECTION_NAME,
    click_button,
    click_link,
    find_accessibility_violations,
    is_within_viewport_width,
    start_service,
)


def test_page_explains_notices_and_restores_deleted_test(open_session, tmp_path):
    series = simulate_frame_series(13, seed=1, step_h=3, start_day=180)
    series = scale_shapes(scale_damping(series, 80, 3), 80, [1, 1, 1, 0.6, 1])
    series = dataclasses.replace(
        series,
        frequencies_hz=series.frequencies_hz * np.where(series.times_h >= 216, 1.05, 1)[:, None],
        temperatures_c=np.full_like(series.temperatures_c, np.nan),
        sensor_names=("s1", "s2", "s3", "<i>s4", "s5"),
    )
    (tmp_path / "data").mkdir()
    with closing(Database(tmp_path / "data")) as database:
        DriftReplay(database, time.time() - 13 * 86400, MonitoringConfig(interval_s=3 * 3600)).play(series, 8)
    with start_service(tmp_path, "") as service:
        session = open_session(service, "phone")
        page = session.page
        page.evaluate("location.hash = '#/monitoring'")
        for text in ("may be frost", "The damping of f2 (+", "most at sensor <i>s4"):
            expect(page.locator("#alarms")).to_contain_text(text)
        expect(page.locator("#sensors tbody tr")).to_have_count(5)
        assert (is_within_viewport_width(page), find_accessibility_violations(page)) == (True, [])

        service.post("tests", name=HTML_INJECTION_NAME)
        click_link(page, "Tests")
        click_button(page, f"Delete {HTML_INJECTION_NAME}")
        page.get_by_role("dialog").get_by_role("button", name="Delete").click()
        expect(page.locator("#trash")).to_contain_text(HTML_INJECTION_NAME)
        assert (is_within_viewport_width(page), find_accessibility_violations(page)) == (True, [])
        click_button(page, f"Restore {HTML_INJECTION_NAME}")
        expect(page.locator("#tests")).to_contain_text(HTML_INJECTION_NAME)
        expect(page.locator("#trash")).to_be_hidden()
        page.close()
