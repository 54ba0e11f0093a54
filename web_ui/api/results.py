"""Routes that return a test's result: modes, summary, shapes, FRFs and mode indicators."""

import dataclasses
from typing import Annotated

import msgspec
import numpy as np
from flask import Blueprint, Response

from hrma_lite.dsp.frf import PointFrf
from hrma_lite.formats.export.rounding import round_significant
from hrma_lite.modal.frf_fit import fit_frf
from hrma_lite.modal.indicators import IndicatorCurves, compute_mode_indicators
from hrma_lite.model.arrays import Complexes
from hrma_lite.model.geometry import parse_direction
from hrma_lite.model.result import Result
from web_ui.api.context import get_context
from web_ui.api.forms import Form, read_query
from web_ui.presentation import ResultPresenter
from web_ui.station.records.errors import NotFoundError

# Only the latest hits at each point and direction are used, which bounds the cost of a request.
MAX_FRF_HITS = 20
MAX_INDICATOR_HITS_PER_DOF = 3
FREQUENCY_DIGITS = 7  # resolves the frequency bins of a long record

type FrequencyHz = Annotated[float, msgspec.Meta(ge=0, le=1e9)]

routes = Blueprint("results", __name__)


class ChannelQuery(Form, frozen=True, kw_only=True):
    channel: str | None = None


class FrequencyRangeQuery(Form, frozen=True, kw_only=True):
    low_hz: FrequencyHz = 0.0
    high_hz: FrequencyHz | None = None

    @property
    def range_hz(self) -> tuple[float, float] | None:
        return None if self.high_hz is None else (self.low_hz, self.high_hz)


class FrfQuery(FrequencyRangeQuery, frozen=True, kw_only=True):
    point: str
    direction: str | None = None
    channel: str | None = None


@routes.get("/modes")
def get_current_modes() -> Response:
    api_context = get_context()
    result = api_context.station.tests.get_current_result()
    result_tag = api_context.get_result_tag(-1, result)  # no test has the id -1
    return api_context.serve_cached("modes", lambda: _serialize_result(result), version=result_tag)


@routes.get("/tests/<test_ref>/modes")
def get_test_modes(test_ref: str) -> Response:
    snapshot = get_context().get_snapshot(test_ref)
    return get_context().serve_cached(
        ("modes", snapshot.test.id),
        lambda: _serialize_result(snapshot.result),
        version=snapshot.cache_version,
    )


@routes.get("/tests/<test_ref>/summary")
def get_summary(test_ref: str) -> Response:
    snapshot = get_context().get_snapshot(test_ref)
    return get_context().serve_cached_slow(
        ("summary", snapshot.test.id),
        lambda: ResultPresenter(snapshot.result, snapshot.test.plan).build_summary(),
        version=snapshot.cache_version,
    )


@routes.get("/tests/<test_ref>/shapes/<int:mode_number>")
def get_mode_shape(test_ref: str, mode_number: int) -> Response:
    snapshot, channel = get_context().get_snapshot(test_ref), read_query(ChannelQuery).channel

    def build_document() -> object:
        # Not an error: a re-analysis may have removed the mode since the client read the summary.
        if not 1 <= mode_number <= len(snapshot.result.modes):
            return None
        presenter = ResultPresenter(snapshot.result, snapshot.test.plan)
        return presenter.shape_plotter.build_shape_document(mode_number - 1, channel)

    return get_context().serve_cached_slow(
        ("shape", snapshot.test.id, mode_number, channel), build_document, version=snapshot.cache_version
    )


@routes.get("/tests/<test_ref>/response")
def get_frequency_response(test_ref: str) -> Response:
    api_context, query = get_context(), read_query(FrfQuery)
    snapshot = api_context.get_snapshot(test_ref)
    test, result = snapshot.test, snapshot.result
    requested_direction = parse_direction(query.direction) if query.direction else None
    matching_groups = [
        dof_hit_ids
        for (point, direction), dof_hit_ids in snapshot.group_hit_ids_by_dof().items()
        if point == query.point and requested_direction in (None, direction or "Z")
    ]
    hit_ids = matching_groups[0][-MAX_FRF_HITS:] if matching_groups else []
    point_names = [point.name for point in test.plan.points] + [hit.point for hit in result.hits]
    if not hit_ids and query.point not in point_names:
        raise NotFoundError(f"The test has no point {query.point!r}; check the name.")

    def build_document() -> object:
        if not hit_ids:
            return None
        hits = api_context.load_hits(test.id, hit_ids)
        return _serialize_frf(fit_frf(hits, result, channel=query.channel, range_hz=query.range_hz))

    return api_context.serve_cached_slow(
        ("response", test.id, query), build_document, version=(snapshot.cache_version, hit_ids)
    )


@routes.get("/tests/<test_ref>/indicators")
def get_mode_indicators(test_ref: str) -> Response:
    api_context, query = get_context(), read_query(FrequencyRangeQuery)
    snapshot = api_context.get_snapshot(test_ref)
    hit_id_groups = [
        hit_ids[-MAX_INDICATOR_HITS_PER_DOF:] for hit_ids in snapshot.group_hit_ids_by_dof().values()
    ]

    def build_document() -> object:
        hit_groups = [api_context.load_hits(snapshot.test.id, hit_ids) for hit_ids in hit_id_groups]
        indicators = compute_mode_indicators(hit_groups, snapshot.result, range_hz=query.range_hz)
        if indicators is None:
            return None
        return {
            **vars(indicators),
            "measured": _serialize_indicator_curves(indicators.measured),
            "fitted": [_serialize_indicator_curves(band) for band in indicators.fitted],
        }

    return api_context.serve_cached_slow(
        ("indicators", snapshot.test.id, query),
        build_document,
        version=(snapshot.cache_version, hit_id_groups),
    )


def _serialize_result(result: Result) -> object:
    """Return the result document with the shape values as records, which need no second copy to encode."""
    modes = tuple(dataclasses.replace(mode, shape=()) for mode in result.modes)
    document = dataclasses.replace(result, modes=modes).to_document()
    for mode_document, mode in zip(document["modes"], result.modes, strict=True):
        mode_document["shape"] = mode.shape
    return document


def _serialize_indicator_curves(curves: IndicatorCurves) -> object:
    return {
        "frequency_hz": round_significant(curves.frequency_hz, FREQUENCY_DIGITS),
        "summed": round_significant(curves.mean_magnitude, 4),
        "cmif": [round_significant(singular_values, 4) for singular_values in curves.cmif],
    }


def _serialize_frf(frf: PointFrf) -> object:
    def to_polar(values: Complexes) -> dict[str, object]:
        return {
            "magnitude": round_significant(np.abs(values), 4),
            "phase_deg": np.degrees(np.angle(values)).round(1),
        }

    return {
        "point": frf.point,
        "direction": frf.template_hit.direction,
        "channel": frf.channel,
        "channels": [channel.name for channel in frf.template_hit.channels],
        "unit": frf.unit,
        "force_scaled": frf.force_scaled,
        "hit_count": frf.hit_count,
        "measured": {
            "frequency_hz": round_significant(frf.frequency_hz, FREQUENCY_DIGITS),
            **to_polar(frf.measured),
        },
        "coherence": round_significant(frf.coherence, 3),
        "fitted": [
            {"frequency_hz": round_significant(band.frequency_hz, FREQUENCY_DIGITS), **to_polar(band.values)}
            for band in frf.fitted
        ],
    }
