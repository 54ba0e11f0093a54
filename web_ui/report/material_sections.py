"""The report's sections on the material and on the band statistics."""

import math
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from hrma_lite.model.arrays import Reals
from hrma_lite.model.result import Result
from hrma_lite.plate.material_fit import MaterialStudy
from web_ui.presentation.band_figure import BandFigure, build_band_figure, get_fitted_plate
from web_ui.presentation.material_summary import build_material_summary
from web_ui.presentation.plate_theory import PlateTheory
from web_ui.report.chart import ChartSeries, render_chart
from web_ui.report.rendering import render_template_chunks


def build_material_sections(result: Result, theory: PlateTheory, study: MaterialStudy | None) -> Markup:
    figure = build_band_figure(result, get_fitted_plate(study) if study else theory.fitted_plate)
    chunks = render_template_chunks(
        "material_sections.html",
        material=build_material_summary(study) if study else None,
        figure=figure,
        charts=_render_charts(figure) if figure else [],
    )
    return Markup(b"".join(chunks).decode())


def _render_charts(figure: BandFigure) -> list[Markup]:
    centres_hz = np.array(figure.centres_hz)
    x_range = _compute_decade_range(np.append(centres_hz, figure.coincidence_hz or centres_hz[0]))

    def list_series(
        values: Sequence[float | None], stds: Sequence[float | None], theory: Sequence[float | None]
    ) -> list[ChartSeries]:
        return [
            ChartSeries(centres_hz, np.array(theory, float), "fitted"),
            ChartSeries(centres_hz, np.array(values, float), "dots", np.array(stds, float)),
        ]

    def render_panel(title: str, series_list: list[ChartSeries], height_px: int, log_y: bool) -> Markup:
        y_values = np.concatenate([series.y for series in series_list])
        y_range = _compute_decade_range(y_values) if log_y else (0, 1.1 * np.nanmax(np.append(y_values, 1)))
        if figure.coincidence_hz:
            series_list.append(ChartSeries(np.full(2, figure.coincidence_hz), np.array(y_range), "secondary"))
        return render_chart(
            series_list,
            "Frequency (Hz)",
            title,
            height_px=height_px,
            y_range=y_range,
            log_y=log_y,
            log_x_range=x_range,
            x_markers=[figure.resolved_up_to_hz] if figure.resolved_up_to_hz else [],
        )

    mode_series = ChartSeries(np.array(figure.modes_hz), np.array(figure.mode_loss_percent), "cloud")
    loss_series = list_series(figure.loss_percent, figure.loss_std_percent, figure.theory_loss_percent)
    found_series = ChartSeries(centres_hz, np.array(figure.found_counts, float), "measured")
    count_series = list_series(figure.estimated_counts, figure.estimated_count_stds, figure.theory_counts)
    charts = [
        render_panel("Loss factor (%)", [mode_series, *loss_series], 190, True),
        render_panel("Modes in the band", [found_series, *count_series], 120, False),
    ]
    if any(figure.mobility_mm_per_n_s):
        mobility_series = list_series(
            figure.mobility_mm_per_n_s, figure.mobility_std_mm_per_n_s, figure.theory_mobility_mm_per_n_s
        )
        charts.append(render_panel("Mobility (mm/(N s))", mobility_series, 120, True))
    return charts


def _compute_decade_range(values: Reals) -> tuple[float, float]:
    """Return the powers of ten that enclose the positive `values`."""
    exponents: Reals = np.log10(values[values > 0])
    return 10.0 ** math.floor(exponents.min()), 10.0 ** (math.floor(exponents.max()) + 1)
