"""Alias detection from the sampling loop, through the real drivers over their emulators, to the result."""

import dataclasses
import io
import time

import numpy as np
import pytest

from firmware_host.config.accelerometers import Mpu6050Config
from firmware_host.config.monitoring import MonitoringConfig, TapperConfig
from firmware_host.monitoring.acquisition_queue import AcquisitionQueue
from firmware_host.monitoring.measurement_runner import MeasurementRunner
from harness.emulators.aliasing_kit import KIT_FREQUENCIES_HZ, record_taps
from harness.emulators.board import make_accelerometer_host, open_source
from hrma_lite import Settings, analyse
from hrma_lite.formats.native.hit_file import read_hit, write_hit

SHAPES = np.array([[1.0, 0.6, -0.8, 0.9], [0.5, -0.9, 0.7, 0.7], [-0.7, 0.8, 0.5, -0.6]])


def record_kit_taps(kit, **options):
    real_hz, high_hz = KIT_FREQUENCIES_HZ[kit]
    return record_taps(kit, [*real_hz, high_hz], SHAPES, **options)


def round_trip_hit(hit):
    write_hit(file := io.BytesIO(), hit)
    return read_hit(file)


@pytest.mark.parametrize("kit", [kit for kit in KIT_FREQUENCIES_HZ if kit != "adxl345"])
def test_switch_rate_exposes_alias_and_keeps_modes_and_band(kit):
    hits, (real_hz, high_hz) = record_kit_taps(kit), KIT_FREQUENCIES_HZ[kit]
    result = analyse(map(round_trip_hit, hits))
    assert [report.accepted for report in result.hits] == [True] * 3
    assert len({hit.usable_hz for hit in hits}) == 1
    assert [mode.frequency_hz for mode in result.modes] == pytest.approx(real_hz, rel=5e-4)
    alias_hz = [candidate.frequency_hz for candidate in result.dropped if "an alias" in candidate.reason]
    assert pytest.approx(hits[0].rate_hz - high_hz, abs=0.5) in alias_hz
    assert not any("aliasing" in warning for warning in result.warnings)
    assert len(analyse(dataclasses.replace(hit, may_alias=False) for hit in hits).modes) > len(real_hz)


def test_analyse_reports_adxl345_modes_as_unchecked():
    result = analyse(record_kit_taps("adxl345"))
    # 2750 Hz appears at 3296 - 2750 Hz.
    assert any(text.startswith("Not checked for aliasing: 47, 281, 546") for text in result.warnings)


@pytest.mark.parametrize("kit", ["ads1115", "mpu6050"])
def test_sampling_loop_records_tap_soon_after_rate_switch(kit):
    hits = record_taps(kit, KIT_FREQUENCIES_HZ[kit][0], np.ones((2, 3)), interval_s=1.15)
    assert [report.accepted for report in analyse(hits).hits] == [True, True]


def test_sampling_loop_keeps_rate_while_blocks_are_subscribed():
    rates_hz = [hit.rate_hz for hit in record_kit_taps("mpu6050", include_blocks=True)]
    assert rates_hz == pytest.approx([1030] * 3, abs=0.5)


def test_overload_at_alternate_rate_restores_primary_rate():
    # A latency of 0.35 ms is sustainable at 1600 S/s, but not at 2400.
    events = [(1.0, lambda host: setattr(host, "latency_s", 0.00035))]
    hits = record_kit_taps("ads1015", events=events, jitter_s=10e-6)
    assert [hit.rate_hz for hit in hits] == pytest.approx([1648] * 3, abs=1)


def test_run_measurement_delays_tapper_until_rate_has_switched(monkeypatch):
    hits, queue, clock_s, tap_times_s = iter(record_kit_taps("mpu6050")), AcquisitionQueue(), [0.0], []

    def get_hit(timeout_s):
        clock_s.append(clock_s[-1] + 3)  # a record as long as the default rest_s
        return next(hits)

    monkeypatch.setattr(time, "monotonic", lambda: clock_s[-1])
    queue.get_hit, queue.wait_for_source = get_hit, lambda timeout_s: True
    queue.sleep_until = lambda deadline_s: clock_s.append(max(deadline_s, clock_s[-1]))
    MeasurementRunner(
        MonitoringConfig(excitation="tapper", tapper=TapperConfig(line=18)),
        Settings(),
        queue,
        store_raw_record=lambda hit: None,
        reserve_tap=lambda: None,
        fire_tapper=lambda: tap_times_s.append(clock_s[-1]),
    ).run_measurement()
    assert np.diff(tap_times_s).min() >= 3.5


def test_switch_rate_reaches_forked_poller():
    host = make_accelerometer_host("mpu6050", clock_error=lambda time_s: 0.0)
    with open_source(host, Mpu6050Config()) as (source, _):
        source.switch_rate()
        blocks = (source.read(60) for _ in range(1000))
        info = next(block.info for block in blocks if block and block.info)
    assert info.rate_hz == pytest.approx(1000 * host.chip.rc_clock_ratio, rel=1e-3)
