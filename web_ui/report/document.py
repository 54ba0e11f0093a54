"""Assembly of the report's tables and figures, and rendering of report.html."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup

from hrma_lite.formats.export import mode_text
from hrma_lite.model.arrays import Reals
from hrma_lite.model.attachments import Photo
from hrma_lite.model.geometry import Point
from hrma_lite.model.hit import Hit
from hrma_lite.model.plan import Plan
from hrma_lite.model.result import DroppedCandidate, HitReport, Mode, Result
from hrma_lite.plate.material_fit import MaterialStudy
from web_ui.presentation import ResultPresenter
from web_ui.report.chart import ChartSeries, render_chart
from web_ui.report.frf_figures import PointHitLoader, build_frf_figures
from web_ui.report.material_sections import build_material_sections
from web_ui.report.point_map import build_point_map
from web_ui.report.raster import render_matrix_png
from web_ui.report.rendering import render_template_chunks
from web_ui.report.shape_figures import build_shape_groups
from web_ui.report.spectrum_figures import build_spectrum_figures

if TYPE_CHECKING:
    from hrma_lite.identify.ambient.singular_values import SingularValueSpectrum

MAX_LIST_LENGTH = 40  # of dropped poles, point names, hit groups and the hits in one group
MAX_LINEAR_AXIS_RATIO = 10  # maximum / median of the values; above it the y axis is logarithmic
MAX_SAMPLE_RATE_LOOKUPS = 16  # points whose first hit is loaded to read its sample rate


@dataclass(frozen=True, kw_only=True)
class ReportMetadata:
    """The test data that a result lacks. A `plan` with size, thickness and material enables plate theory."""

    plan: Plan
    created_unix_s: float | None = None
    is_ambient: bool = False
    is_analysing: bool = False  # the result does not yet reflect the test
    singular_values: Sequence[SingularValueSpectrum] = ()  # of ambient records
    notes: str = ""
    sensitivities: Sequence[str] = ()
    photos: Iterable[Photo] = ()  # iterated once, lazily
    rates_hz: Sequence[float] | None = None  # if None, the sample rates are read from the hits
    material: MaterialStudy | None = None


def render_report_chunks(
    result: Result, load_point_hits: PointHitLoader, metadata: ReportMetadata
) -> Iterator[bytes]:
    """Return the HTML report as UTF-8 chunks. `load_point_hits(point)` returns a point's accepted hits."""
    presenter = ResultPresenter(result, metadata.plan)
    mode_rows = [
        _add_report_columns(row, mode)
        for row, mode in zip(presenter.build_mode_rows(), result.modes, strict=True)
    ]
    # Tables and figures list the elastic modes before the support modes.
    display_order = sorted(range(len(mode_rows)), key=lambda index: mode_rows[index]["kind"] == "support")
    elastic_rows = [row for row in mode_rows if row["kind"] == "elastic" and row["is_resolved"]]
    accepted_counts = Counter(hit.point for hit in result.hits if hit.accepted)
    plan, rates_hz = metadata.plan, metadata.rates_hz
    if plan.sensor is None and result.settings.driving_point:
        plan = dataclasses.replace(plan, sensor=Point(result.settings.driving_point))
    if rates_hz is None:
        rates_hz = _read_sample_rates_hz(load_point_hits, list(accepted_counts))
    mac_matrix = presenter.shape_plotter.mac_matrix
    return render_template_chunks(
        "report.html",
        metadata=metadata,
        is_ambient=metadata.is_ambient,
        plan=plan,
        simulation_notice=mode_text.SIMULATION_NOTICE if result.simulated else "",
        sample_rates=list(dict.fromkeys(f"{rate_hz:.7g}" for rate_hz in sorted(rates_hz))),
        result=result,
        warnings=result.list_warnings(),
        unloaded_note=mode_text.UNLOADED_NOTE,
        scatter_note=mode_text.SCATTER_NOTE,
        analysed_ranges_hz=presenter.analysed_ranges_hz,
        moduli=presenter.theory.format_moduli(),
        stiffness_fit=presenter.theory.stiffness_fit,
        mode_rows=mode_rows,
        display_order=display_order,
        has_axis_column=mode_text.needs_direction_column(result.modes),
        accepted_counts=accepted_counts,
        hit_groups=_group_hits_by_advice(result.hits),
        dropped_poles=_select_dropped_poles(result.dropped),
        max_list_length=MAX_LIST_LENGTH,
        point_map=build_point_map(presenter.result.points, plan, accepted_counts),
        shape_groups=build_shape_groups(presenter.shape_plotter, display_order),
        frf_figures=build_frf_figures(result, load_point_hits),
        spectrum_figures=build_spectrum_figures(result, metadata.singular_values),
        damping_chart=_render_ratio_chart(elastic_rows, "damping_ratio", "Damping ratio (%)", "damping_std"),
        overlap_chart=_render_ratio_chart(elastic_rows, "overlap", "Modal overlap (%)"),
        material_sections=build_material_sections(result, presenter.theory, metadata.material),
        mac_figure=None if mac_matrix is None else _build_mac_figure(mac_matrix),
    )


def _add_report_columns(row: dict[str, Any], mode: Mode) -> dict[str, Any]:
    """Return `row` with the mode's dominant direction and the report's wording of its remarks."""
    return {
        **row,
        "direction": mode_text.find_dominant_direction(mode),
        "remarks": mode_text.list_mode_annotations(mode),
    }


def _read_sample_rates_hz(load_point_hits: PointHitLoader, point_names: list[str]) -> list[float]:
    """Return the sample rates of the first time-domain hits at an evenly spaced subset of the points."""
    stride = len(point_names) // MAX_SAMPLE_RATE_LOOKUPS + 1
    hits = (hit for point in point_names[::stride] for hit in itertools.islice(load_point_hits(point), 1))
    return [hit.rate_hz for hit in hits if not _is_from_frf(hit)]


def _is_from_frf(hit: Hit) -> bool:
    """Return whether `hit` has the unit-impulse force of an imported FRF, whose sample rate is synthetic."""
    force = hit.force
    return force is not None and np.count_nonzero(force) == 1 and bool(np.isclose(force.max(), hit.rate_hz))


def _group_hits_by_advice(hits: Sequence[HitReport]) -> list[tuple[bool, str, list[HitReport]]]:
    """Return (is_accepted, advice, hits) groups of the rejected hits, then of the flagged hits."""
    groups: dict[tuple[bool, str], list[HitReport]] = {}
    for hit in hits:
        if hit.advice or not hit.accepted:
            groups.setdefault((hit.accepted, hit.advice), []).append(hit)
    return [(*key, groups[key]) for key in sorted(groups)]


def _select_dropped_poles(poles: Sequence[DroppedCandidate]) -> list[DroppedCandidate]:
    """Return all poles that the user removed and the most probable others, in ascending frequency."""
    user_removed_poles = [pole for pole in poles if pole.removed_by_user]
    other_poles = [pole for pole in poles if not pole.removed_by_user]
    other_poles.sort(key=lambda pole: -(pole.probability or 0))
    return sorted(user_removed_poles + other_poles[:MAX_LIST_LENGTH], key=lambda pole: pole.frequency_hz)


def _render_ratio_chart(
    mode_rows: list[dict[str, Any]], ratio_key: str, y_title: str, std_key: str = ""
) -> Markup | None:
    """Return a chart of the column `ratio_key`, in percent, against frequency; None below two values.

    Modes with only an upper bound on their decay are omitted.
    """
    samples = [
        (row["frequency_hz"], row[ratio_key], row.get(std_key, 0))
        for row in mode_rows
        if row[ratio_key] is not None and row["decay_upper_bound_per_s"] is None
    ]
    if len(samples) < 2:
        return None
    frequencies_hz, ratios, stds = np.array(samples, float).T
    upper_bounds = ratios + np.nan_to_num(stds)
    max_percent = 110 * np.nanmax(upper_bounds) or 1
    series = ChartSeries(frequencies_hz, 100 * ratios, "dots", 100 * stds)
    if ratios.min() > 0 and ratios.max() > MAX_LINEAR_AXIS_RATIO * np.median(ratios):
        min_exponent = np.floor(np.log10(100 * ratios.min()))
        max_exponent = np.ceil(np.log10(max_percent))
        y_range = 10**min_exponent, 10**max_exponent
        return render_chart([series], "Frequency (Hz)", y_title, height_px=150, y_range=y_range, log_y=True)
    return render_chart([series], "Frequency (Hz)", y_title, height_px=150, y_range=(0, max_percent))


def _build_mac_figure(mac_matrix: Reals) -> dict[str, Any]:
    """Return the matrix image, the largest off-diagonal MAC and the numbers of its two modes."""
    upper_triangle = np.triu(mac_matrix + 1, 1)  # the offset ranks a MAC of 0 above the masked entries
    row, column = np.unravel_index(upper_triangle.argmax(), upper_triangle.shape)
    return {
        "image_uri": render_matrix_png(mac_matrix),
        "max_off_diagonal": mac_matrix[row, column],
        "mode_numbers": (row + 1, column + 1),
    }
