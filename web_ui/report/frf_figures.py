"""Report figures of the measured and fitted FRF, with coherence, at the most informative points."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from hrma_lite.dsp.frf import PointFrf
from hrma_lite.modal.frf_fit import fit_frf
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Direction, get_axis
from hrma_lite.model.hit import Hit
from hrma_lite.model.result import Result
from web_ui.report.chart import ChartSeries, render_chart

MAX_FRF_FIGURES = 2
MAX_AVERAGED_HITS = 20
MAX_FREQUENCY_BINS = 1200
DYNAMIC_RANGE_DB = 120

type PointHitLoader = Callable[[str], Iterable[Hit]]  # from a point name to its accepted hits


@dataclass(frozen=True, eq=False)
class FrfFigure:
    frf: PointFrf
    direction: Direction | None
    magnitude_chart: Markup
    coherence_chart: Markup | None
    fit_error: float | None


def build_frf_figures(result: Result, load_point_hits: PointHitLoader) -> list[FrfFigure]:
    figures = []
    for point, direction in _rank_dofs(result)[:MAX_FRF_FIGURES]:
        hits = (hit for hit in load_point_hits(point) if hit.direction == direction)
        try:
            frf = fit_frf(itertools.islice(hits, MAX_AVERAGED_HITS), result, max_points=MAX_FREQUENCY_BINS)
        except InputError:  # raw hits are not always stored; the report then omits the figure
            continue
        figures.append(_build_figure(frf, direction, result))
    return figures


def _rank_dofs(result: Result) -> list[tuple[str, Direction | None]]:
    """Return the measured (point, direction) pairs in order of preference.

    The driving point is first, then pairs with the two hits that coherence requires. Within each group,
    the order is by descending motion in the elastic modes.
    """
    motion_scores: Counter[tuple[str, str]] = Counter()
    for mode in (mode for mode in result.modes if mode.kind == "elastic"):
        magnitudes = np.nan_to_num(np.abs(mode.shape_vector))
        relative_magnitudes = magnitudes / (magnitudes.max(initial=0) or 1)
        for value, weight in zip(mode.shape, np.sqrt(relative_magnitudes), strict=True):
            motion_scores[value.point, value.direction] += round(100 * weight)
    hit_counts = Counter((hit.point, hit.direction) for hit in result.hits if hit.accepted)

    def get_sort_key(dof: tuple[str, Direction | None]) -> tuple[bool, bool, int]:
        point, direction = dof
        motion_score = motion_scores[point, get_axis(direction)]
        return point != result.settings.driving_point, hit_counts[dof] < 2, -motion_score

    return sorted(hit_counts, key=get_sort_key)


def _build_figure(frf: PointFrf, direction: Direction | None, result: Result) -> FrfFigure:
    peak_magnitude = np.abs(np.nan_to_num(frf.measured)).max()
    min_magnitude = peak_magnitude * 10 ** (-DYNAMIC_RANGE_DB / 20) or 1e-300

    def to_decibels(values: Complexes) -> Reals:
        magnitudes = np.maximum(np.abs(values), min_magnitude)
        return np.asarray(20 * np.log10(magnitudes))

    series_list = [ChartSeries(frf.frequency_hz, to_decibels(frf.measured), "measured")]
    series_list += [ChartSeries(band.frequency_hz, to_decibels(band.values), "fitted") for band in frf.fitted]
    y_title = f"dB re 1 {frf.unit.replace('s2', 's²')}" if frf.unit else "Magnitude (dB)"
    frequencies_hz = [mode.frequency_hz for mode in result.modes]
    magnitude_chart = render_chart(
        series_list, "Frequency (Hz)", y_title, height_px=170, x_markers=frequencies_hz
    )
    coherence_chart = None
    if frf.coherence is not None:
        coherence_series = ChartSeries(frf.frequency_hz, frf.coherence, "measured")
        coherence_chart = render_chart(
            [coherence_series], "Frequency (Hz)", "Coherence", height_px=60, y_range=(0, 1.03)
        )
    fit_errors = (
        model.fit_error
        for model in result.frfs
        if (model.point, model.channel) == (frf.point, frf.channel) and direction in (None, model.direction)
    )
    return FrfFigure(frf, direction, magnitude_chart, coherence_chart, next(fit_errors, None))
