"""The report of `hrma drift`: events, each mode's trend and limits, and frequency against temperature."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np
from markupsafe import Markup

from hrma_lite.drift import DriftAssessment
from hrma_lite.drift.table import DriftTable
from hrma_lite.model.arrays import Indices, Reals
from hrma_lite.version import __version__
from web_ui.report.chart import ChartSeries, render_chart
from web_ui.report.rendering import render_template_chunks

MAX_DOT_COUNT = 2000
MAX_VERTEX_COUNT = 500
CHART_HEIGHT_PX = 150


@dataclass(frozen=True, kw_only=True)
class DriftFindings:
    """The input and output of one run. `document` is what `hrma drift --json` prints."""

    title: str
    table: DriftTable
    assessment: DriftAssessment
    document: dict[str, Any]


def render_drift_report_chunks(findings: DriftFindings) -> Iterator[bytes]:
    """Return the self-contained HTML report as UTF-8 chunks."""
    series, document = findings.table.series, findings.document
    return render_template_chunks(
        "drift_report.html",
        title=findings.title,
        document=document,
        events=findings.assessment.list_events(),
        format_row_time=findings.table.format_row_time,
        modes=[
            {
                "name": name,
                "trend_chart": _render_trend_chart(findings, mode_index),
                "temperature_chart": _render_temperature_chart(findings, mode_index),
                "damping_chart": _render_property_chart(
                    findings, findings.assessment.damping_shift_percent[:, mode_index], "Damping change (%)"
                ),
                "mac_chart": _render_property_chart(findings, findings.assessment.mac[:, mode_index], "MAC"),
            }
            for mode_index, name in enumerate(series.mode_names)
        ],
        version=__version__,
    )


def _render_trend_chart(findings: DriftFindings, mode_index: int) -> Markup:
    series, assessment = findings.table.series, findings.assessment
    days = _compute_days(findings)
    series_list = _build_clouds(findings, days, mode_index)
    evaluated_days = days[findings.document["baseline_rows"] :]
    series_list += [
        _average_curve(evaluated_days, assessment.low_hz[:, mode_index], "secondary"),
        _average_curve(evaluated_days, assessment.high_hz[:, mode_index], "secondary"),
        _average_curve(evaluated_days, assessment.expected_hz[:, mode_index], "fitted"),
    ]
    name = series.mode_names[mode_index]
    event_days = [
        float(days[event.row]) for _, event in assessment.list_events() if name in event.shifts_percent
    ]
    return _render_time_chart(findings, series_list, "Frequency (Hz)", event_days)


def _render_property_chart(findings: DriftFindings, values: Reals, title: str) -> Markup | None:
    """Return the chart of one value for each evaluated row, or None if there is no finite value."""
    if not np.isfinite(values).any():
        return None
    evaluated_days = _compute_days(findings)[findings.document["baseline_rows"] :]
    return _render_time_chart(findings, [_average_curve(evaluated_days, values, "measured")], title, [])


def _compute_days(findings: DriftFindings) -> Reals:
    """Return each row's days since the Unix epoch or, without dates, since the first row."""
    times_h = findings.table.series.times_h
    return np.asarray((times_h if findings.table.is_dated else times_h - times_h[0]) / 24)


def _render_time_chart(
    findings: DriftFindings, series_list: list[ChartSeries], title: str, event_days: list[float]
) -> Markup:
    return render_chart(
        series_list,
        "Date (UTC)" if findings.table.is_dated else "Days from the first row",
        title,
        height_px=CHART_HEIGHT_PX,
        x_markers=event_days,
        max_x_intervals=4,
        format_x_tick=_format_unix_day if findings.table.is_dated else "{:g}".format,
    )


def _render_temperature_chart(findings: DriftFindings, mode_index: int) -> Markup | None:
    """Return the chart for the first thermometer, or None if there is no temperature."""
    temperatures_c = findings.table.series.temperatures_c[:, :1]
    if not np.isfinite(temperatures_c).any():
        return None
    clouds = _build_clouds(findings, temperatures_c[:, 0], mode_index)
    return render_chart(clouds, "Temperature (°C)", "Frequency (Hz)", height_px=CHART_HEIGHT_PX)


def _build_clouds(findings: DriftFindings, x_values: Reals, mode_index: int) -> list[ChartSeries]:
    """Return the mode's measurements against `x_values`: those of the baseline, then the later ones."""
    frequencies_hz = findings.table.series.frequencies_hz[:, mode_index]
    rows: Indices = np.flatnonzero(frequencies_hz > 0)
    rows = rows[::-1][:: len(rows) // MAX_DOT_COUNT + 1]  # from the end, so that the latest is drawn
    is_baseline = rows < findings.document["baseline_rows"]
    baseline_rows, later_rows = rows[is_baseline], rows[~is_baseline]
    return [
        ChartSeries(x_values[baseline_rows], frequencies_hz[baseline_rows], "cloud baseline"),
        ChartSeries(x_values[later_rows], frequencies_hz[later_rows], "cloud"),
    ]


def _average_curve(
    days: Reals, values: Reals, css_class: Literal["measured", "secondary", "fitted"]
) -> ChartSeries:
    """Return the finite values, averaged in at most `MAX_VERTEX_COUNT` runs of consecutive rows."""
    points = np.column_stack([days, values])[np.isfinite(values)]
    if len(points) > MAX_VERTEX_COUNT:
        points = np.array([run.mean(axis=0) for run in np.array_split(points, MAX_VERTEX_COUNT)])
    return ChartSeries(points[:, 0], points[:, 1], css_class)


def _format_unix_day(day: float) -> str:
    date_format = "%Y-%m-%d" if day == round(day) else "%m-%d %H:%M"
    return datetime.fromtimestamp(86400 * day, UTC).strftime(date_format)
