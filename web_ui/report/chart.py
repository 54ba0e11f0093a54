"""Static SVG charts. The report is printed and emailed, so it cannot use a JavaScript chart library.

Coordinates are percentages of the plot area, so a chart scales to any width at a constant font size.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from markupsafe import Markup, escape

from hrma_lite.model.arrays import Reals

MIN_Y_TICK_SPACING_PX = 24


@dataclass(frozen=True, eq=False)
class ChartSeries:
    """One data series. `css_class` is defined in report.css; only "dots" shows `y_errors` as error bars."""

    x: Reals
    y: Reals
    css_class: Literal["measured", "fitted", "secondary", "dots", "cloud", "cloud baseline"]
    y_errors: Reals | None = None


@dataclass(frozen=True)
class _ChartAxis:
    min_value: float
    max_value: float
    is_inverted: bool = False  # for the y axis, since SVG coordinates increase downwards
    is_logarithmic: bool = False

    def to_percent(self, value: float) -> float:
        """Return the position of `value`, clamped to the axis, as a percentage of the plot area."""
        transform = math.log if self.is_logarithmic else float
        start, end = transform(self.min_value), transform(self.max_value)
        fraction = (transform(min(max(value, self.min_value), self.max_value)) - start) / (end - start)
        return round(100 * (1 - fraction if self.is_inverted else fraction), 2)

    def compute_ticks(self, max_interval_count: float) -> list[float]:
        """Return the tick values: powers of ten, or on a linear axis multiples of 1, 2 or 5 × 10^n."""
        if self.is_logarithmic:
            min_exponent, max_exponent = round(math.log10(self.min_value)), round(math.log10(self.max_value))
            exponent_step = math.ceil((max_exponent - min_exponent) / max_interval_count)
            return [10.0**exponent for exponent in range(min_exponent, max_exponent + 1, exponent_step)]
        min_step = (self.max_value - self.min_value) / max_interval_count
        decade = 10.0 ** math.floor(math.log10(min_step))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= min_step)
        tick_indices = range(math.ceil(self.min_value / step), math.floor(self.max_value / step) + 1)
        return [tick_index * step for tick_index in tick_indices]


def render_chart(
    series_list: Sequence[ChartSeries],
    x_title: str,
    y_title: str,
    *,
    height_px: int,
    x_markers: Sequence[float] = (),
    y_range: tuple[float, float] | None = None,
    log_y: bool = False,
    log_x_range: tuple[float, float] | None = None,  # powers of ten
    max_x_intervals: int = 7,  # fits a phone screen
    format_x_tick: Callable[[float], str] = "{:g}".format,
) -> Markup:
    """Return the chart as inline SVG with a plot area `height_px` high.

    Each of `x_markers` gets a tick on the top edge. With `log_y`, the limits in `y_range` must be
    powers of ten.
    """
    x_values = np.concatenate([series.x for series in series_list])
    y_values = np.concatenate([series.y for series in series_list])
    x_padding_fraction = 0.04 if series_list[0].css_class == "dots" else 0.0
    x_axis = _ChartAxis(*_compute_axis_range(x_values, x_padding_fraction))
    if log_x_range:
        x_axis = _ChartAxis(*log_x_range, is_logarithmic=True)
    y_range = y_range or _compute_axis_range(y_values, 0.08)
    y_axis = _ChartAxis(*y_range, is_inverted=True, is_logarithmic=log_y)
    x_ticks = x_axis.compute_ticks(max_x_intervals)
    if np.all(x_values == x_values.round()):
        x_ticks = [tick for tick in x_ticks if tick == round(tick)]
    elements = []
    for tick in x_ticks:
        x_percent = x_axis.to_percent(tick)
        elements.append(_render_vertical_segment(x_percent, 0, 100, "grid"))
        elements.append(f'<text x="{x_percent}%" y="100%" dy="15">{escape(format_x_tick(tick))}</text>')
    for tick in y_axis.compute_ticks(height_px / MIN_Y_TICK_SPACING_PX):
        y_percent = y_axis.to_percent(tick)
        elements.append(f'<line class="grid" x2="100%" y1="{y_percent}%" y2="{y_percent}%"/>')
        elements.append(f'<text class="left" dx="-5" y="{y_percent}%" dy="4">{tick:g}</text>')
    elements += [
        _render_vertical_segment(x_axis.to_percent(x), 0, 5, "mark")
        for x in x_markers
        if x_axis.min_value <= x <= x_axis.max_value
    ]
    elements += [_render_series(series, x_axis, y_axis) for series in series_list]
    template = Markup(
        '<div class="chart"><svg height="{height_px}" role="img" aria-label="{y_title} against {x_title}">'
        '{elements}<text x="50%" y="100%" dy="31">{x_title}</text>'
        '<text transform="rotate(-90)" x="{y_title_offset_px}" y="-34">{y_title}</text></svg></div>'
    )
    return template.format(
        height_px=height_px,
        y_title_offset_px=-height_px / 2,
        x_title=x_title,
        y_title=y_title,
        elements=Markup("".join(elements)),
    )


def _compute_axis_range(values: Reals, padding_fraction: float) -> tuple[float, float]:
    """Return the padded (min, max) of the finite `values`, widened if they are constant."""
    finite_values = values[np.isfinite(values)]
    min_value, max_value = 0.0, 1.0
    if len(finite_values):
        min_value, max_value = float(finite_values.min()), float(finite_values.max())
    if max_value - min_value > 1e-9 * abs(max_value):
        padding = padding_fraction * (max_value - min_value)
    else:
        padding = 0.1 * abs(max_value) or 1.0
    return min_value - padding, max_value + padding


def _render_series(series: ChartSeries, x_axis: _ChartAxis, y_axis: _ChartAxis) -> str:
    y_errors = np.zeros(len(series.x)) if series.y_errors is None else np.nan_to_num(series.y_errors)
    rows = np.column_stack([series.x, series.y, y_errors]).tolist()
    finite_rows = [row for row in rows if math.isfinite(sum(row))]
    if series.css_class != "dots":
        vertices = [f"{x_axis.to_percent(x)},{y_axis.to_percent(y)}" for x, y, _ in finite_rows]
        if series.css_class.startswith("cloud"):  # a segment of zero length with round caps is a dot
            element = (
                f'<path class="{series.css_class}" d="{"".join(f"M{vertex}h0" for vertex in vertices)}"/>'
            )
        else:
            element = f'<polyline class="{series.css_class}" points="{" ".join(vertices)}"/>'
        return f'<svg viewBox="0 0 100 100" preserveAspectRatio="none">{element}</svg>'
    elements = []
    for x, y, y_error in finite_rows:
        x_percent = x_axis.to_percent(x)
        if y_error:
            bottom_percent, top_percent = y_axis.to_percent(y - y_error), y_axis.to_percent(y + y_error)
            elements.append(_render_vertical_segment(x_percent, bottom_percent, top_percent, "error"))
        elements.append(f'<circle class="dots" cx="{x_percent}%" cy="{y_axis.to_percent(y)}%" r="3"/>')
    return "".join(elements)


def _render_vertical_segment(x_percent: float, y1_percent: float, y2_percent: float, css_class: str) -> str:
    return (
        f'<line class="{css_class}" x1="{x_percent}%" x2="{x_percent}%" '
        f'y1="{y1_percent}%" y2="{y2_percent}%"/>'
    )
