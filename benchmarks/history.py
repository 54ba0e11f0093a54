"""Measure memory, storage and trend view load time after one and ten years of hourly results."""

import argparse
import math
import re
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import msgspec
import numpy as np

from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.store.database import Database
from harness.drift_replay import DriftReplay
from hrma_lite.drift.simulated import DriftScenario

MODE_COUNT = 8


def _duplicate_rows(database: Database, row_count: int, span_s: float, copy_indices: range) -> None:
    """Append time-shifted copies of the first `row_count` rows; replaying ten years would be too slow."""
    with database.open_transaction() as connection:
        for copy_index in copy_indices:
            parameters = {"ids": copy_index * row_count, "seconds": copy_index * span_s, "rows": row_count}
            connection.execute(
                "INSERT INTO monitor_measurement SELECT id + :ids, time + :seconds, temperature_c,"
                " unfamiliar_weather FROM monitor_measurement WHERE id <= :rows",
                parameters,
            )
            connection.execute(
                "INSERT INTO monitor_value SELECT measurement + :ids, mode, frequency_hz, frequency_std_hz,"
                " damping_ratio, expected_hz, low_hz, high_hz, damping_ratio_std, shape"
                " FROM monitor_value WHERE measurement <= :rows",
                parameters,
            )


def _measure_trend_view(label: str, replay: DriftReplay, database: Database) -> str:
    def open_view() -> None:
        msgspec.json.encode([replay.drift.snapshot, replay.drift.journal.history.load_trends(None, 600)])

    durations_s = []
    for _ in range(3):
        start_s = time.perf_counter()
        open_view()
        durations_s.append(time.perf_counter() - start_s)
    tracemalloc.start()
    open_view()
    peak_mib = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    stored_mib = database.path.stat().st_size / 2**20
    return f"| {label} | {min(durations_s):.3f} s | {peak_mib:.1f} MiB | {stored_mib:.1f} MiB |"


def _format_memory_cells() -> str:
    """Return table cells of the current and the peak resident memory. Baseline fitting sets the peak."""
    sizes_kib = dict(re.findall(r"(Vm\w+):\s+(\d+)", Path("/proc/self/status").read_text()))
    return " | ".join(f"{int(sizes_kib[name]) / 1024:.0f} MiB" for name in ("VmRSS", "VmHWM"))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=365, help="days replayed through the drift monitor")
    days = parser.parse_args(arguments or []).days
    series = DriftScenario(mode_count=MODE_COUNT, start_day=100).simulate_series(days, seed=0)
    with tempfile.TemporaryDirectory() as data_directory:
        database = Database(Path(data_directory))
        replay = DriftReplay(database, 1.8e9, MonitoringConfig())
        title = f"Hourly results, {MODE_COUNT} modes"
        print(f"| {title} | Resident | Peak | Time a result | Baseline rows | Alarms |")
        print("|---|---|---|---|---|---|")
        for row_indices in np.array_split(np.arange(len(series)), 4):
            start_s = time.perf_counter()
            replay.play(series[row_indices[0] : row_indices[-1] + 1])
            ms_per_result, monitor = 1000 * (time.perf_counter() - start_s) / len(row_indices), replay.drift
            cells = f"{_format_memory_cells()} | {ms_per_result:.0f} ms | {monitor.snapshot.baseline.rows}"
            print(f"| {row_indices[-1] + 1} | {cells} | {len(monitor.journal.alarms.entries)} |", flush=True)
        print("\n| History | Trend view's data | Its peak memory | Stored |\n|---|---|---|---|")
        span_count = 1
        for label, required_span_count in (
            ("a year", math.ceil(365 / days)),
            ("ten years", math.ceil(3650 / days)),
        ):
            _duplicate_rows(database, len(series), days * 86400, range(span_count, required_span_count))
            span_count = required_span_count
            replay.restart()
            print(_measure_trend_view(label, replay, database))
        database.close()


if __name__ == "__main__":
    main(sys.argv[1:])
