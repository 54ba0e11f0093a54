"""Reconstruction of the detector's state from the alarm log, for a monitor state that lacks it."""

import sqlite3
from collections import defaultdict

import numpy as np

from firmware_host.store.monitor_json import DetectorStateJson, EventJson, decode_named_values

RECENT_MEASUREMENT_COUNT = 48


def reconstruct_detector_state(connection: sqlite3.Connection, baseline_first_id: int) -> DetectorStateJson:
    """Return a state whose one alarm merges the baseline's open alarms; with no alarm if all have recovered.

    A mode has recovered when at most half of its shift remains in the recent measurements.
    """
    (newest_id,) = connection.execute("SELECT coalesce(max(id), 0) FROM monitor_measurement").fetchone()
    query = """SELECT time, since, shifts FROM monitor_alarm WHERE ended IS NULL AND time >= coalesce(
        (SELECT time FROM monitor_measurement WHERE id >= ? ORDER BY id LIMIT 1), 0) ORDER BY id"""
    shifts_percent: dict[str, float] = {}
    alarm_ids, onset_ids = [], []
    for alarm_time_s, onset_time_s, shifts_json in connection.execute(query, (baseline_first_id,)).fetchall():
        onset_id = _find_first_id_from(connection, onset_time_s)
        recent_shifts = _compute_median_shifts(
            connection, max(onset_id, newest_id - RECENT_MEASUREMENT_COUNT)
        )
        remaining_shifts = {}
        for mode_name, initial_shift in decode_named_values(shifts_json).items():
            # A mode without recent values is assumed not to have recovered.
            current_shift = recent_shifts.get(mode_name, initial_shift)
            if initial_shift and current_shift / initial_shift > 0.5:
                remaining_shifts[mode_name] = round(current_shift, 3)
        if remaining_shifts:
            shifts_percent |= remaining_shifts
            alarm_ids.append(_find_first_id_from(connection, alarm_time_s))
            onset_ids.append(onset_id)
    alarms = []
    if shifts_percent:
        alarms.append(
            EventJson(row=alarm_ids[-1], since_row=onset_ids[0], shifts_percent=shifts_percent, end_row=None)
        )
    return DetectorStateJson(
        alarms=alarms, suspicion=None, passed_rows=(0, 0), lasting_rise=None, property_notices=[]
    )


def _find_first_id_from(connection: sqlite3.Connection, time_s: float) -> int:
    """Return the id after that of the last measurement before `time_s`."""
    query = "SELECT id FROM monitor_measurement WHERE time < ? ORDER BY id DESC LIMIT 1"
    row = connection.execute(query, (time_s,)).fetchone()
    return int(row[0]) + 1 if row else 1


def _compute_median_shifts(connection: sqlite3.Connection, first_id: int) -> dict[str, float]:
    """Return each mode's median per-cent deviation from its expected frequency, from `first_id` on."""
    shifts_by_name = defaultdict(list)
    query = """SELECT 'f' || mode, 100 * (frequency_hz / expected_hz - 1) FROM monitor_value
        WHERE measurement >= ? AND expected_hz > 0"""
    for mode_name, shift_percent in connection.execute(query, (first_id,)):
        shifts_by_name[mode_name].append(shift_percent)
    return {mode_name: float(np.median(shifts)) for mode_name, shifts in shifts_by_name.items()}
