"""Browser tests of the monitoring view."""

import time

import numpy as np
import pytest
from playwright.sync_api import expect

from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.monitoring.drift_monitor import DriftMonitor
from firmware_host.monitoring.measurement_clock import MeasurementClock
from firmware_host.monitoring.measurements import ModeMeasurement
from firmware_host.mqtt import MqttConfig, MqttPublisher
from firmware_host.store.database import Database
from hrma_lite.formats.native.archive import read_archive
from tests.web_ui.browser_helpers import (
    click_button,
    click_link,
    find_accessibility_violations,
    get_chart_series,
    get_listed_frequencies_hz,
    is_within_viewport_width,
    start_service,
)
from tests.web_ui.synthetic_results import make_string_mode


def write_history(data_directory, day_count=10):
    """Store hourly temperature-dependent modes. Mode 2 is 2 % lower during the last two days."""
    database, rng = Database(data_directory), np.random.default_rng(0)
    clock_s = [time.time() - 86400 * day_count - 60]
    timeline = MeasurementClock(0, lambda: clock_s[0], lambda: clock_s[0])
    monitor = DriftMonitor(
        MonitoringConfig(),
        database,
        MqttPublisher(MqttConfig(), "unit", database),
        lambda _: timeline,
        is_simulated=True,
    )
    for hour in range(24 * day_count):
        temperature_c = 12 + 6 * np.sin(hour * np.pi / 12) + 3 * np.sin(hour / 20)
        factors = 1 - 0.0008 * temperature_c + 0.0005 * rng.standard_normal(3)
        factors[1] -= 0.02 * (hour >= 24 * day_count - 48)
        clock_s[0] += 3600
        modes = [
            make_string_mode(60.0 * mode_number * factors[mode_number - 1], mode_number)
            for mode_number in (1, 2, 3)
        ]
        monitor.record_measurements(ModeMeasurement(modes, float(temperature_c)))
    database.close()


def test_monitoring_view_acknowledges_alarm_and_relearns_baseline(open_session, tmp_path):
    (tmp_path / "data").mkdir()
    write_history(tmp_path / "data")
    config = """
        source = {kind = "simulator"}
        monitoring = {excitation = "tapper", scheduled = false, hits_per_measurement = 1}
    """
    with start_service(tmp_path, config, "--band", "50:150") as service:
        session = open_session(service, "phone")
        page = session.page
        expect(page.locator("#state .verdict")).to_contain_text("Alarm")
        button_box = page.get_by_role("button", name="Acknowledge", exact=True).bounding_box()
        assert button_box["y"] + button_box["height"] < 400  # visible on a phone without scrolling
        expect(page.locator("#alarms li")).to_contain_text(["f2"])
        series_by_name = {series.get("name"): series for series in get_chart_series(page, "#trend")}
        assert series_by_name["Measured"]["y"][-1] < min(
            value for value in series_by_name["Limits"]["low"] if value
        )
        temperature_series = get_chart_series(page, "#weather")[0]
        assert np.polyfit(temperature_series["x"][:200], temperature_series["y"][:200], 1)[
            0
        ] == pytest.approx(-0.0008 * 120, rel=0.1)
        expect(page.locator("#health")).to_contain_text("12800 Hz")
        assert is_within_viewport_width(page)
        assert find_accessibility_violations(page) == []

        with page.expect_download() as download_info:
            click_link(page, "History (CSV)")
        assert len(download_info.value.path().read_text().splitlines()) == 1 + 240
        click_button(page, "Acknowledge")
        expect(page.locator("#alarms")).to_contain_text("acknowledged")
        expect(page.locator("#state .verdict.bad")).to_contain_text("Shiftedf2 fell")
        click_button(page, "Relearn")
        click_button(page.locator("dialog"), "Relearn")
        expect(page.locator("#state .verdict")).to_contain_text("Learning")
        expect(page.locator("#alarms")).to_contain_text("Still present when the baseline was discarded")
        click_button(page, "Measure now")
        expect(page.locator("#state")).to_contain_text("241, by tapper")
        click_link(page, "Results")
        expect(page.locator("h1")).to_have_text("Latest measurement")
        expect(page.locator("#modes tbody tr")).to_have_count(2)
        session.context.close()


def test_monitoring_view_starts_reconfigures_stops_and_analyses_records(open_session, tmp_path):
    with start_service(tmp_path, 'source = {kind = "simulator"}', "--band", "50:150") as service:
        session = open_session(service, "desktop")
        page = session.open("/monitoring")
        page.get_by_label("Hits a measurement").fill("1")
        assert find_accessibility_violations(page) == []
        click_button(page, "Start monitoring")
        expect(page.locator("#state")).to_contain_text("1, by tapper")

        with page.expect_download() as download_info:
            click_link(page, "Download")
        assert len(list(read_archive(download_info.value.path()).iter_hits())) == 1
        click_button(page, "Analyse")
        expect(page.locator("h1")).to_have_text("Measurement 1")
        tracked_hz = [mode["frequency_hz"] for mode in service.get("monitoring")["modes"]]
        expect(page.locator("#modes tbody tr")).to_have_count(len(tracked_hz))
        assert get_listed_frequencies_hz(page) == pytest.approx(tracked_hz, rel=1e-3)

        click_link(page, "Monitoring")
        click_button(page, "Set up")
        page.get_by_label("Every, minutes").fill("10")
        click_button(page, "Save")
        expect(page.locator("#monitoring-setup")).to_be_hidden()
        assert 500 < service.get("monitoring")["next_in_s"] <= 600
        click_button(page, "Set up")
        click_button(page, "Stop monitoring")
        click_button(page.locator("dialog"), "Stop")
        expect(page.locator("main")).to_contain_text("This unit is not monitoring")
        expect(page.locator("#records")).to_contain_text("Measurement 1")
        expect(page.get_by_label("Every, minutes")).to_have_value("10")
        assert find_accessibility_violations(page) == []
        click_button(page, "Start monitoring")
        expect(page.locator("#state")).to_contain_text("1, by tapper")
        session.context.close()


def test_monitoring_view_raises_alarm_for_simulated_crack(open_session, demo):
    page = open_session(demo, "phone").open("/monitoring")
    expect(page.get_by_role("button", name="Crack it")).to_be_enabled()
    expect(page.locator("#state .verdict")).to_contain_text("No drift")
    click_button(page, "Crack it")
    expect(page.locator("#state .verdict")).to_contain_text("Alarm")
    assert is_within_viewport_width(page)
    click_button(page, "Analyse after")
    expect(page.locator("#modes tbody tr")).to_have_count(4)
