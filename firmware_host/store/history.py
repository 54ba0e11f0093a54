"""The monitoring tables: measurements, mode values and state rows. Long reads are chunked to bound memory."""

import csv
import io
import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import msgspec
import numpy as np

from firmware_host.store.active_shift import reconstruct_detector_state
from firmware_host.store.database import Database
from firmware_host.store.monitor_json import (
    MONITOR_STATE_KEY,
    TAP_TIMES_KEY,
    DetectorStateJson,
    MonitorStateJson,
    decode_named_values,
)
from firmware_host.store.monitoring_result import load_monitoring_result
from firmware_host.store.raw_records import IS_STRONG_MOTION_SQL
from hrma_lite import InputError
from hrma_lite.drift.series import FrequencySeries
from web_ui.station.records.monitoring import HistoryTrends, ModeTrend

CSV_CHUNK_ROWS = 200
MAX_TREND_POINTS = 5000
MAX_MEASUREMENT_ID = 2**62
TREND_COLUMNS = ("frequency_hz", "expected_hz", "low_hz", "high_hz", "damping_ratio")
# The further columns of each mode in history.csv, which are named as in f1_damping_ratio.
CSV_DETAIL_COLUMNS = (
    "frequency_std_hz",
    "damping_ratio",
    "damping_ratio_std",
    "expected_hz",
    "low_hz",
    "high_hz",
)
ORIGINS_KEY = "origins-1"
LAST_CONFIG_KEY = "config-1"


class OriginJson(msgspec.Struct, frozen=True, kw_only=True):
    """The origin of the measurements from `first_id` until the next entry."""

    first_id: int
    is_simulated: bool


@dataclass(frozen=True)
class ModeValue:
    """One mode in one measurement. The fields are in the column order of `monitor_value`."""

    mode_number: int
    frequency_hz: float
    frequency_std_hz: float | None
    damping_ratio: float | None
    expected_hz: float | None
    low_hz: float | None
    high_hz: float | None
    damping_ratio_std: float | None
    shape: str | None  # JSON: sensor name to real value. None with one sensor


@dataclass(frozen=True)
class MeasurementRow:
    id: int
    time_s: float
    temperature_c: float | None
    is_extrapolated: bool
    mode_values: tuple[ModeValue, ...]
    raw_record_ids: range = range(0)


def format_mode_name(mode_number: int) -> str:
    return f"f{mode_number}"


def parse_mode_number(mode_name: str) -> int:
    return int(mode_name.removeprefix("f"))


def format_iso_time(time_s: float) -> str:
    return datetime.fromtimestamp(round(time_s), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def write_measurements(connection: sqlite3.Connection, measurements: Iterable[MeasurementRow]) -> None:
    """Insert `measurements` with their mode values, and link their raw records to them."""
    for measurement in measurements:
        connection.execute(
            "INSERT OR REPLACE INTO monitor_measurement VALUES (?, ?, ?, ?)",
            (measurement.id, measurement.time_s, measurement.temperature_c, measurement.is_extrapolated),
        )
        connection.executemany(
            "INSERT OR REPLACE INTO monitor_value VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            [(measurement.id, *vars(mode_value).values()) for mode_value in measurement.mode_values],
        )
        connection.execute(
            f"""UPDATE hits SET measurement = ?
                WHERE test_id IS NULL AND id >= ? AND id < ? AND NOT {IS_STRONG_MOTION_SQL}""",
            (measurement.id, measurement.raw_record_ids.start, measurement.raw_record_ids.stop),
        )


def write_monitor_state(connection: sqlite3.Connection, state: MonitorStateJson) -> None:
    _write_state_row(connection, MONITOR_STATE_KEY, state)


def write_tap_times(connection: sqlite3.Connection, tap_times_s: list[float]) -> None:
    _write_state_row(connection, TAP_TIMES_KEY, tap_times_s)


def write_origins(connection: sqlite3.Connection, origins: list[OriginJson]) -> None:
    _write_state_row(connection, ORIGINS_KEY, origins)


def write_last_config(connection: sqlite3.Connection, table: object) -> None:
    _write_state_row(connection, LAST_CONFIG_KEY, table)


def shift_measurement_times(connection: sqlite3.Connection, first_id: int, jump_s: float) -> None:
    connection.execute("UPDATE monitor_measurement SET time = time + ? WHERE id >= ?", (jump_s, first_id))


class MeasurementHistory:
    """Read access to the monitoring tables. Times are Unix seconds, and id ranges are inclusive."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def load_monitor_state(self) -> MonitorStateJson | None:
        """Return the stored state, or None if it is missing or corrupt."""
        return self._load_state_row(MONITOR_STATE_KEY, MonitorStateJson)

    def load_tap_times(self) -> list[float]:
        return self._load_state_row(TAP_TIMES_KEY, list[float]) or []

    def load_origins(self) -> list[OriginJson]:
        """Return the origins, oldest first. If none is stored, a simulated latest result marks all rows."""
        if origins := self._load_state_row(ORIGINS_KEY, list[OriginJson]):
            return origins
        result = load_monitoring_result(self._database)
        return [OriginJson(first_id=1, is_simulated=True)] if result and result.simulated else []

    def load_last_config(self) -> dict[str, Any] | None:
        """Return the [monitoring] table that was last in force, if any."""
        return self._load_state_row(LAST_CONFIG_KEY, dict[str, Any])

    def reconstruct_detector_state(self, baseline_first_id: int) -> DetectorStateJson:
        with self._database.lock_read_connection() as connection:
            return reconstruct_detector_state(connection, baseline_first_id)

    def get_last_id_and_time(self) -> tuple[int, float]:
        """Return the id and time of the last measurement, or zeros if there is none."""
        rows = self._fetch_rows("SELECT id, time FROM monitor_measurement ORDER BY id DESC LIMIT 1")
        return (rows[0][0], rows[0][1]) if rows else (0, 0.0)

    def get_time(self, measurement_id: int) -> float | None:
        """Return the time of the first measurement whose id is at least `measurement_id`, if any."""
        query = "SELECT time FROM monitor_measurement WHERE id >= ? ORDER BY id LIMIT 1"
        rows = self._fetch_rows(query, measurement_id)
        return float(rows[0][0]) if rows else None

    def get_last_times(self, count: int) -> list[float]:
        query = "SELECT time FROM monitor_measurement ORDER BY id DESC LIMIT ?"
        return [time_s for (time_s,) in reversed(self._fetch_rows(query, count))]

    def find_last_gap(self, min_length_s: float) -> tuple[int, float, float] | None:
        """Return the id after the last gap of at least `min_length_s`, and its start and end time, if any."""
        query = """SELECT * FROM (
            SELECT id, lag(time) OVER (ORDER BY id) AS previous_time, time FROM monitor_measurement)
            WHERE time - previous_time >= ? ORDER BY id DESC LIMIT 1"""
        return next(iter(self._fetch_rows(query, min_length_s)), None)

    def get_mode_values(self, measurement_id: int) -> tuple[ModeValue, ...]:
        query = "SELECT * FROM monitor_value WHERE measurement = ?"
        return tuple(ModeValue(*row[1:]) for row in self._fetch_rows(query, measurement_id))

    def get_latest_mode_values(self, first_id: int) -> list[ModeValue]:
        """Return the last value of each mode that was detected from `first_id` on."""
        query = "SELECT * FROM monitor_value WHERE measurement >= ? ORDER BY measurement"
        return list({row[1]: ModeValue(*row[1:]) for row in self._fetch_rows(query, first_id)}.values())

    def find_last_learning_range(self) -> tuple[int, int]:
        """Return the first and last id of the latest run of measurements without expected frequencies."""
        query = """SELECT coalesce(max(measurement), 0) FROM (SELECT measurement FROM monitor_value
            WHERE measurement < ? GROUP BY measurement HAVING (count(expected_hz) > 0) = ?)"""
        ((last_id,),) = self._fetch_rows(query, MAX_MEASUREMENT_ID, False)
        ((last_evaluated_id,),) = self._fetch_rows(query, last_id, True)
        return last_evaluated_id + 1, last_id

    def find_last_id_before(self, time_s: float) -> int:
        """Return the id of the last measurement before `time_s`, or 0 if there is none."""
        query = "SELECT id FROM monitor_measurement WHERE time < ? ORDER BY id DESC LIMIT 1"
        rows = self._fetch_rows(query, time_s)
        return int(rows[0][0]) if rows else 0

    def list_mode_numbers(self, first_id: int = 0, last_id: int = MAX_MEASUREMENT_ID) -> list[int]:
        query = "SELECT DISTINCT mode FROM monitor_value WHERE measurement BETWEEN ? AND ?"
        return sorted(mode_number for (mode_number,) in self._fetch_rows(query, first_id, last_id))

    def list_sensor_names(self, first_id: int = 0, last_id: int = MAX_MEASUREMENT_ID) -> tuple[str, ...]:
        """Return the sorted names of the sensors that occur in the stored shapes."""
        query = """SELECT DISTINCT key FROM monitor_value, json_each(iif(json_valid(shape), shape, '{}'))
            WHERE measurement BETWEEN ? AND ? AND shape IS NOT NULL AND typeof(key) = 'text'"""
        return tuple(sorted(name for (name,) in self._fetch_rows(query, first_id, last_id)))

    def load_series(
        self, first_id: int, last_id: int, mode_numbers: Sequence[int], sensor_names: tuple[str, ...] = ()
    ) -> FrequencySeries:
        """Return one row per id. A row that was lost to corruption is NaN, with an interpolated time."""
        measurement_ids = np.arange(first_id, last_id + 1)
        column_by_number = {mode_number: column for column, mode_number in enumerate(mode_numbers)}
        frequencies_hz = np.full((len(measurement_ids), len(mode_numbers)), np.nan)
        # Single precision saves memory.
        damping: Any = np.full(frequencies_hz.shape, np.nan, np.float32)
        shapes: Any = np.full((*frequencies_hz.shape, len(sensor_names)), np.nan, np.float32)
        temperatures_c = np.full((len(measurement_ids), 1), np.nan)
        query = "SELECT id, time, temperature_c FROM monitor_measurement WHERE id BETWEEN ? AND ? ORDER BY id"
        stored_rows = np.array(self._fetch_rows(query, first_id, last_id), dtype=float).reshape(-1, 3)
        stored_ids, stored_times_s = stored_rows[:, 0], stored_rows[:, 1]
        temperatures_c[stored_ids.astype(int) - first_id] = stored_rows[:, 2:]
        query = """SELECT measurement, mode, frequency_hz, damping_ratio, shape FROM monitor_value
            WHERE measurement BETWEEN ? AND ?"""
        with self._database.lock_read_connection() as connection:
            for measurement_id, mode_number, *values, shape in connection.execute(query, (first_id, last_id)):
                if mode_number in column_by_number:
                    cell = measurement_id - first_id, column_by_number[mode_number]
                    frequencies_hz[cell], damping[cell] = values
                    if sensor_names:
                        shapes[cell] = _list_shape_values(shape, sensor_names)
        frequencies_hz[~np.isin(measurement_ids, stored_ids)] = np.nan
        if len(stored_ids):
            times_s = np.interp(measurement_ids, stored_ids, stored_times_s)
        else:
            times_s = np.full(len(measurement_ids), self.get_time(first_id) or 0.0)
        return FrequencySeries(
            times_h=times_s / 3600,
            frequencies_hz=frequencies_hz,
            temperatures_c=temperatures_c,
            mode_names=tuple(map(format_mode_name, mode_numbers)),
            damping=damping,
            shapes=shapes,
            sensor_names=sensor_names,
        )

    def load_trends(self, days: float | None, max_points: int) -> HistoryTrends:
        """Return the last `days` (all if None), averaged in at most `max_points` buckets of equal size."""
        if not (days is None or 0 < days < math.inf) or not 1 <= max_points <= MAX_TREND_POINTS:
            raise InputError(
                f"Got {days=} and {max_points=}; give a positive number of days, "
                f"and 1 to {MAX_TREND_POINTS} points."
            )
        last_id, last_time_s = self.get_last_id_and_time()
        first_id = 1 if days is None else self.find_last_id_before(last_time_s - days * 86400) + 1
        bucket_size = max(math.ceil((last_id - first_id + 1) / max_points), 1)
        measurement_query = """SELECT round(avg(time), 3), round(avg(temperature_c), 2)
            FROM monitor_measurement WHERE id >= ? AND id < ?"""
        averages = ", ".join(f"round(avg({column}), 6)" for column in TREND_COLUMNS)
        mode_query = f"""SELECT mode, {averages} FROM monitor_value
            WHERE measurement >= ? AND measurement < ? GROUP BY mode"""
        times_s, temperatures_c, buckets = [], [], []
        for start_id in range(first_id, last_id + 1, bucket_size):
            id_bounds = (start_id, start_id + bucket_size)
            ((time_s, temperature_c),) = self._fetch_rows(measurement_query, *id_bounds)
            if time_s is not None:
                buckets.append({row[0]: row[1:] for row in self._fetch_rows(mode_query, *id_bounds)})
                times_s.append(time_s)
                temperatures_c.append(temperature_c)
        missing_values = (None,) * len(TREND_COLUMNS)
        mode_trends = []
        for mode_number in sorted(set().union(*buckets)):
            columns = zip(*(bucket.get(mode_number, missing_values) for bucket in buckets), strict=True)
            mode_trends.append(ModeTrend(format_mode_name(mode_number), *columns))
        return HistoryTrends(
            time=tuple(times_s), temperature_c=tuple(temperatures_c), modes=tuple(mode_trends)
        )

    def generate_csv(self) -> Iterator[str]:
        """Yield the history as lines of CSV text, in the format that `hrma drift` reads."""
        last_id, mode_numbers = self.get_last_id_and_time()[0], self.list_mode_numbers()
        mode_names = list(map(format_mode_name, mode_numbers))
        detail_names = [f"{name}_{column}" for name in mode_names for column in CSV_DETAIL_COLUMNS]
        sensor_names = self.list_sensor_names()
        shape_names = [f"{name}_shape_{sensor_name}" for name in mode_names for sensor_name in sensor_names]
        header = io.StringIO()
        csv.writer(header).writerow(["time", "temperature", *mode_names, *detail_names, *shape_names])
        yield header.getvalue()
        measurement_query = """SELECT id, time, temperature_c FROM monitor_measurement
            WHERE id BETWEEN ? AND ? ORDER BY id"""
        value_query = f"""SELECT measurement, mode, frequency_hz, {", ".join(CSV_DETAIL_COLUMNS)}, shape
            FROM monitor_value WHERE measurement BETWEEN ? AND ?"""
        missing_values = (None,) * (2 + len(CSV_DETAIL_COLUMNS))
        for first_id in range(1, last_id + 1, CSV_CHUNK_ROWS):
            id_bounds = (first_id, min(first_id + CSV_CHUNK_ROWS - 1, last_id))
            values_by_key = {row[:2]: row[2:] for row in self._fetch_rows(value_query, *id_bounds)}
            for measurement_id, time_s, temperature_c in self._fetch_rows(measurement_query, *id_bounds):
                modes = [
                    values_by_key.get((measurement_id, number), missing_values) for number in mode_numbers
                ]
                details = [value for values in modes for value in values[1:-1]]
                details += [
                    value for values in modes for value in _list_shape_values(values[-1], sensor_names)
                ]
                yield _format_csv_row(time_s, [temperature_c, *(values[0] for values in modes), *details])

    def _load_state_row[T](self, key: str, value_type: type[T]) -> T | None:
        rows = self._fetch_rows("SELECT CAST(value AS BLOB) FROM monitor_state WHERE name = ?", key)
        try:
            return msgspec.json.decode(rows[0][0] or b"", type=value_type) if rows else None
        except msgspec.MsgspecError, UnicodeError:
            return None

    def _fetch_rows(self, query: str, *parameters: object) -> list[Any]:
        with self._database.lock_read_connection() as connection:
            return connection.execute(query, parameters).fetchall()


def _write_state_row(connection: sqlite3.Connection, key: str, value: object) -> None:
    connection.execute(
        "INSERT OR REPLACE INTO monitor_state VALUES (?, ?)", (key, msgspec.json.encode(value))
    )


def _list_shape_values(shape_json: str | None, sensor_names: Sequence[str]) -> list[float | None]:
    shape = decode_named_values(shape_json) if shape_json else {}
    return [shape.get(name) for name in sensor_names]


def _format_csv_row(time_s: float, values: list[float | None]) -> str:
    cells = ("" if value is None else f"{value:.8g}" for value in values)
    return ",".join([format_iso_time(time_s), *cells]) + "\r\n"
