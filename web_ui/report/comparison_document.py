"""Assembly and rendering of comparison_report.html."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hrma_lite.modal.comparison import FAILING_STATUSES, STATUS_TEXTS, Comparison
from hrma_lite.version import __version__
from web_ui.presentation.paired_shapes import build_pair_plotters
from web_ui.report.raster import render_matrix_png
from web_ui.report.rendering import render_template_chunks
from web_ui.report.shape_figures import build_shape_groups

MAX_NUMBERED_COLUMNS = 16  # per table, to fit a printed page
MAX_NUMBERED_MODES = 48
LISTED_COMAC_COUNT = 12


def render_comparison_chunks(
    reference_name: str, comparisons: Sequence[tuple[str, Comparison]]
) -> Iterator[bytes]:
    """Return the HTML report of (test name, comparison) entries as UTF-8 chunks."""
    return render_template_chunks(
        "comparison_report.html",
        reference_name=reference_name,
        comparisons=comparisons,
        build_figures=_build_figures,
        status_texts=STATUS_TEXTS,
        failing_statuses=FAILING_STATUSES,
        version=__version__,
    )


def _build_figures(comparison: Comparison) -> dict[str, Any]:
    pairs, *plotters = build_pair_plotters(comparison)
    reference_figures, test_figures = (
        {
            figure.mode_index: figure
            for group in build_shape_groups(plotter, list(range(len(pairs))))
            for figure in group.figures
        }
        for plotter in plotters
    )
    macs = comparison.mac_matrix
    has_macs = not np.isnan(macs).all()
    numbered_macs = macs[:MAX_NUMBERED_MODES, :MAX_NUMBERED_MODES]
    return {
        "shapes": [
            (pairs[index], figure, test_figures[index])
            for index, figure in sorted(reference_figures.items())
            if index in test_figures
        ],
        "mac_image_uri": render_matrix_png(np.nan_to_num(macs)) if has_macs else "",
        "mac_tables": [
            (start, numbered_macs[:, start : start + MAX_NUMBERED_COLUMNS].tolist())
            for start in range(0, numbered_macs.shape[1], MAX_NUMBERED_COLUMNS)
        ],
        "is_mac_truncated": numbered_macs.shape != macs.shape,
        "comacs": comparison.list_lowest_comacs(LISTED_COMAC_COUNT),
    }
