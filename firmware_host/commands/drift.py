"""`hrma drift`: run the drift detector on a table of modal frequencies."""

import json
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from firmware_host.commands.output_files import check_output_paths, write_atomically
from firmware_host.commands.report_path import add_report_option
from firmware_host.commands.terminal import format_count, print_sanitised
from hrma_lite.model.errors import InputError

if TYPE_CHECKING:
    from hrma_lite.drift import DriftAssessment, DriftEvent, FrequencySeries
    from hrma_lite.drift.table import DriftTable
    from hrma_lite.model.arrays import Reals

HOURS_PER_UNIT = {"h": 1, "d": 24, "w": 168, "y": 8766}


@click.command("drift")
@click.argument("table_path", metavar="FILE")
@click.option(
    "--baseline",
    "baseline_text",
    metavar="ROWS|DURATION",
    help="The initial rows that form the baseline: a count, or a duration such as 36h, 30d or 4w. "
    "Default: the service's, with --grow.",
)
@click.option(
    "--grow",
    "should_grow_baseline",
    is_flag=True,
    help="Extend the baseline to at most a year, as the service does.",
)
@click.option("--mode", "modes", multiple=True, metavar="NAME", help="Frequency column; repeatable.")
@click.option(
    "--temperature", "temperatures", multiple=True, metavar="NAME", help="Temperature column; repeatable."
)
@click.option("--time-unit", type=click.Choice(["ms", "s", "min", "h", "d"]), help="Unit of numeric times.")
@click.option(
    "--dates",
    "date_order",
    type=click.Choice(["day-first", "month-first"]),
    help="Field order of dates such as 01/02/2026.",
)
@click.option(
    "--encoding", metavar="NAME", help="Encoding of a text file in a legacy code page, such as gbk."
)
@click.option("--decimal-mark", type=click.Choice(["point", "comma"]), help="Where 1.250 may mean 1250.")
@add_report_option
@click.option("--json", "as_json", is_flag=True, help="Print only JSON.")
def command(
    table_path: str,
    baseline_text: str | None,
    should_grow_baseline: bool,
    date_order: str | None,
    report_path: Path | None,
    as_json: bool,
    **table_options: Any,
) -> None:
    """Detect lasting changes of frequency, damping and shape, compensated for weather.

    FILE has a column of times, any columns of temperatures, and one column of
    frequencies for each mode, empty or 0 where it is missing. Columns such as
    f1_damping_ratio and f1_shape_SENSOR are judged too. Rows are numbered from 0.
    """
    from hrma_lite.drift import find_drift
    from hrma_lite.drift.table import TableOptions, read_drift_table
    from hrma_lite.formats.diagnostics import format_for_command_line
    from hrma_lite.formats.options import check_encoding

    if table_options["encoding"] is not None:
        check_encoding(table_options["encoding"])
    if report_path:
        check_output_paths([report_path], [Path(table_path)])
    is_day_first = None if date_order is None else date_order == "day-first"
    table = read_drift_table(table_path, TableOptions(day_first=is_day_first, **table_options))
    baseline_row_count = _count_baseline_rows(table.series, baseline_text)
    should_grow_baseline |= baseline_text is None
    assessment = find_drift(table.series, baseline_row_count, grow_baseline=should_grow_baseline)
    document = _build_document(table, baseline_row_count, assessment)
    document["warnings"][:0] = map(format_for_command_line, table.diagnostics)
    if report_path:
        from web_ui.report.drift_document import DriftFindings, render_drift_report_chunks

        findings = DriftFindings(
            title=Path(table_path).name, table=table, assessment=assessment, document=document
        )
        write_atomically(report_path, Path.write_bytes, b"".join(render_drift_report_chunks(findings)))
    if as_json:
        click.echo(json.dumps(document, allow_nan=False))
    else:
        lines = _format_lines(table, assessment, document)
        print_sanitised("\n".join([*lines, f"Wrote {report_path}"] if report_path else lines))


def _count_baseline_rows(series: FrequencySeries, baseline_text: str | None) -> int:
    """Return the number of initial rows that `--baseline` selects."""
    if baseline_text is None:
        from firmware_host.config.monitoring import MonitoringConfig
        from firmware_host.monitoring.baseline import MIN_MEASUREMENT_COUNT

        row_count = _count_baseline_rows(series, f"{MonitoringConfig().baseline_days}d")
        return min(max(row_count, MIN_MEASUREMENT_COUNT), len(series))
    match = re.fullmatch(
        r"\s*(?:([+-]?[0-9]{1,18})|([0-9]*\.?[0-9]+) ?([hdwy]))\s*", baseline_text, re.IGNORECASE
    )
    if not match:
        raise InputError(
            f"--baseline {baseline_text!r} is invalid; give a row count, or a duration such as 36h or 30d."
        )
    if match[1]:
        return int(match[1])
    end_h = series.times_h[0] + float(match[2]) * HOURS_PER_UNIT[match[3].lower()]
    is_later = series.times_h >= end_h - 1e-6  # a row at the end itself is later, despite rounding
    return int(is_later.argmax()) if is_later.any() else len(series)


def _build_document(
    table: DriftTable, baseline_row_count: int, assessment: DriftAssessment
) -> dict[str, Any]:
    """Return the document that `--json` prints."""
    import numpy as np

    from hrma_lite.drift.assessment import summarise_detectable_shifts

    series = table.series
    median_shifts_percent = summarise_detectable_shifts(
        series.times_h[baseline_row_count:], assessment.detectable_percent
    )
    detectable_shifts_percent = {
        name: None if np.isnan(shift_percent) else shift_percent
        for name, shift_percent in zip(
            series.mode_names, median_shifts_percent.round(2).tolist(), strict=True
        )
    }
    missing_mode_names = [
        name
        for name, missing_mask in zip(series.mode_names, assessment.has_vanished.T, strict=True)
        if missing_mask[-1:].any()
    ]
    extrapolated_row_count = int(assessment.is_extrapolated.sum())
    no_temperature_row_count = int(assessment.lacks_temperature.sum())
    warnings = [
        f"{name} was not evaluated: it has too few frequencies in the baseline or after it."
        for name, shift_percent in detectable_shifts_percent.items()
        if shift_percent is None and baseline_row_count < len(series)
    ]
    if missing_mode_names:
        warnings.append(
            f"{', '.join(missing_mode_names)} can no longer be found; check the sensor and the structure."
        )
    if series.sensor_names and len(assessment.mac) and np.isnan(assessment.mac[-1]).all():
        warnings.append(
            "Shapes were not judged at the last row: too few recent rows have every usual sensor."
        )
    if baseline_row_count == len(series):
        warnings.append(
            f"--baseline {baseline_row_count} covers every row, so none was evaluated; reduce it."
        )
    if extrapolated_row_count:
        rows_text = format_count(extrapolated_row_count, "row")
        warnings.append(f"Limits were wider in {rows_text} of weather outside the baseline's.")
    if no_temperature_row_count:
        warnings.append(
            f"{format_count(no_temperature_row_count, 'row')} had no temperature, "
            "so its effect was not removed."
        )
    return {
        "schema": 1,
        "condition": _get_final_condition(assessment),
        "alarms": [_encode_event(table, alarm) for alarm in assessment.alarms],
        "notices": [_encode_event(table, notice) for notice in assessment.notices],
        "rows": len(series),
        "baseline_rows": baseline_row_count,
        "unfamiliar_weather_rows": extrapolated_row_count,
        "detectable_shift_percent": detectable_shifts_percent,
        "damping_shift_percent": _get_last_values(series.mode_names, assessment.damping_shift_percent, 1),
        "mac": _get_last_values(series.mode_names, assessment.mac, 4),
        "comac": _get_last_values(series.sensor_names, assessment.comac, 4),
        "sensor_change_percent": _get_last_values(series.sensor_names, assessment.sensor_change_percent, 2),
        "warnings": warnings,
    }


def _get_last_values(names: tuple[str, ...], values: Reals, digit_count: int) -> dict[str, float]:
    """Return the finite values in the last row of (row_count, name_count) `values`, rounded, by name."""
    pairs = zip(names, values[-1:].round(digit_count).ravel().tolist(), strict=False)
    return {name: value for name, value in pairs if math.isfinite(value)}


def _encode_event(table: DriftTable, event: DriftEvent) -> dict[str, Any]:
    return {
        "row": event.row,
        "time": table.get_unix_time_s(event.row),
        "modes": list(event.shifts_percent),
        "shift_percent": event.shift_percent,
        "shifts_percent": event.shifts_percent,
        "since_row": event.since_row,
        "since": table.get_unix_time_s(event.since_row),
        "message": event.message,
        "kind": event.kind,
    }


def _get_final_condition(assessment: DriftAssessment) -> str:
    """Return the most severe condition of any mode at the last row."""
    if not len(assessment.is_shifted):
        return "learning"
    masks_by_condition = {
        "shifted": assessment.is_shifted,
        "notice": assessment.has_open_notice,
        "unknown": assessment.has_vanished,
    }
    return next((condition for condition, mask in masks_by_condition.items() if mask[-1].any()), "normal")


def _format_lines(table: DriftTable, assessment: DriftAssessment, document: dict[str, Any]) -> list[str]:
    rows_text = format_count(document["rows"] - document["baseline_rows"], "row")
    alarms_text = format_count(len(document["alarms"]), "alarm")
    notices_text = format_count(len(document["notices"]), "notice")
    lines = [f"{alarms_text} and {notices_text} in the {rows_text} after the baseline."]
    lines += [
        f"  {table.format_row_time(event.row)} (row {event.row}), {severity} "
        f"since {table.format_row_time(event.since_row)} (row {event.since_row}): {event.message}"
        for severity, event in assessment.list_events()
    ]
    lines.append(f"Condition at the last row: {document['condition']}.")
    shift_labels = [
        f"{name} {shift_percent:g} %"
        for name, shift_percent in document["detectable_shift_percent"].items()
        if shift_percent
    ]
    if shift_labels:
        lines.append(f"Smallest sudden shift of one mode now detectable: {', '.join(shift_labels)}.")
    for title, key, value_format in (
        ("Damping of the last day against the baseline", "damping_shift_percent", "{:+.0f} %"),
        ("MAC of the last day with the baseline", "mac", "{:.3f}"),
        ("COMAC", "comac", "{:.3f}"),
        ("Shape change that each sensor explains", "sensor_change_percent", "{:.1f} %"),
    ):
        if labels := [f"{name} {value_format.format(value)}" for name, value in document[key].items()]:
            lines.append(f"{title}: {', '.join(labels)}.")
    return [*lines, *document["warnings"]]
