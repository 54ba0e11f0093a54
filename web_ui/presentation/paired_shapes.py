"""Shape plots of paired modes, at the same points and with the same sign."""

from collections.abc import Sequence

import numpy as np

from hrma_lite.modal.comparison import Comparison, ModePair, select_paired_shapes
from hrma_lite.model.arrays import Complexes
from hrma_lite.model.geometry import AXES, Point
from hrma_lite.model.plan import Plan
from hrma_lite.model.result import Mode, Result, ShapeValue
from web_ui.presentation.shape_plots import ShapePlotter
from web_ui.presentation.summary import ResultPresenter

MAX_PLOTTED_PAIRS = 30


def build_pair_plotters(comparison: Comparison) -> tuple[list[ModePair], ShapePlotter, ShapePlotter]:
    """Return the pairs to plot, and the reference's and the test's plotter, whose modes are in that order.

    Beyond `MAX_PLOTTED_PAIRS`, the pairs that did not pass have priority.
    """
    pairs = [pair for pair in comparison.pairs if pair.mac is not None]
    pairs = sorted(pairs, key=lambda pair: pair.status == "passed")[:MAX_PLOTTED_PAIRS]
    pairs.sort(key=lambda pair: pair.frequency_hz)
    reference_shapes, test_shapes = select_paired_shapes(comparison.shapes, pairs)
    for reference_shape, test_shape in zip(reference_shapes, test_shapes, strict=True):
        reference_shape *= np.exp(-0.5j * np.angle(np.nansum(reference_shape**2)))  # as real as possible
        test_shape *= np.exp(1j * np.angle(np.nansum(test_shape.conj() * reference_shape)))
    points = comparison.shapes.points
    return pairs, _build_plotter(pairs, points, reference_shapes), _build_plotter(pairs, points, test_shapes)


def _build_plotter(pairs: Sequence[ModePair], points: tuple[Point, ...], shapes: Complexes) -> ShapePlotter:
    modes = tuple(
        Mode(
            frequency_hz=pair.frequency_hz,
            frequency_std_hz=0.0,
            decay_per_s=0.0,
            decay_std_per_s=0.0,
            damping_ratio=0.0,
            shape=tuple(
                ShapeValue(point.name, "", value.real, value.imag, axis)
                for point, vector in zip(points, shape.tolist(), strict=True)
                for axis, value in zip(AXES, vector, strict=True)
                if value == value
            ),
        )
        for pair, shape in zip(pairs, shapes, strict=True)
    )
    return ResultPresenter(Result(modes=modes, points=points), Plan(name="")).shape_plotter
