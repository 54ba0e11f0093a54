"""Routes that compare a test with a reference: another test, or an uploaded file of modes."""

import dataclasses
from typing import Annotated, Any

import msgspec
from flask import Blueprint, Response

from hrma_lite.formats.limits import MIB
from hrma_lite.modal.comparison import (
    DEFAULT_TOLERANCE_PERCENT,
    STATUS_TEXTS,
    Comparison,
    ModePair,
    compare_modes,
)
from hrma_lite.modal.mode_set import ModeSet
from hrma_lite.model.errors import InputError
from web_ui.api.context import get_context
from web_ui.api.forms import Form, read_query
from web_ui.limits import MAX_UPLOAD_BYTES
from web_ui.presentation.paired_shapes import build_pair_plotters
from web_ui.response_cache import ResponseBody
from web_ui.upload_storage import UploadDirectory

# An uploaded file must fit in the service's memory. `hrma compare` reads larger ones.
MAX_UPLOADED_DATASET_BYTES = 2 * MIB
MAX_UPLOADED_VECTOR_COUNT = 500_000
MAX_UPLOADED_DOCUMENT_BYTES = 24 * MIB
MAX_MATRIX_MODES = 40

routes = Blueprint("comparisons", __name__)


class ToleranceForm(Form, frozen=True, kw_only=True):
    tolerance_percent: Annotated[float, msgspec.Meta(gt=0, lt=100)] = DEFAULT_TOLERANCE_PERCENT
    min_mac: Annotated[float, msgspec.Meta(ge=0, le=1)] | None = None


class UploadQuery(ToleranceForm, frozen=True, kw_only=True):
    report: bool = False


@routes.get("/tests/<test_ref>/comparison/<other_test_ref>")
def get_comparison(test_ref: str, other_test_ref: str) -> Response:
    return _serve_comparison(test_ref, other_test_ref, is_report=False)


@routes.get("/tests/<test_ref>/comparison/<other_test_ref>/report.html")
def get_comparison_report(test_ref: str, other_test_ref: str) -> Response:
    from web_ui.report import build_content_security_policy

    response = _serve_comparison(test_ref, other_test_ref, is_report=True)
    response.headers["Content-Security-Policy"] = f"{build_content_security_policy()}; frame-ancestors 'none'"
    return response


@routes.post("/tests/<test_ref>/comparison")
def compare_with_upload(test_ref: str) -> Response:
    api_context, query = get_context(), read_query(UploadQuery)
    with api_context.request_limiter.acquire_slot():
        api_context.station.large_work.declare_size(MAX_UPLOAD_BYTES)
        reference_name, reference = _read_uploaded_modes()
        test_name, test = _load_modes(test_ref)
        comparison = _compare(reference, test, query)
        document = _serialize_comparison(comparison)
        if query.report:
            from web_ui.report.comparison_document import render_comparison_chunks

            document["report"] = b"".join(
                render_comparison_chunks(reference_name, [(test_name, comparison)])
            ).decode()
        return ResponseBody.from_document(document).to_response()


def _read_uploaded_modes() -> tuple[str, ModeSet]:
    from hrma_lite.formats.mode_files import ModeFileLimits, load_modes_within

    upload = UploadDirectory()
    try:
        if len(upload.paths) != 1:
            raise InputError(f"The upload has {len(upload.paths)} files; send one file of modes.")
        limits = ModeFileLimits(
            MAX_UPLOADED_DATASET_BYTES, MAX_UPLOADED_VECTOR_COUNT, MAX_UPLOADED_DOCUMENT_BYTES
        )
        return upload.paths[0].name, load_modes_within(upload.paths[0], limits)
    finally:
        upload.delete_files()


def _serve_comparison(reference_ref: str, test_ref: str, *, is_report: bool) -> Response:
    api_context, query = get_context(), read_query(ToleranceForm)
    test_ids = tuple(map(api_context.resolve_test_id, (reference_ref, test_ref)))

    def build_content() -> object:
        (reference_name, reference), (test_name, test) = (_load_modes(str(test_id)) for test_id in test_ids)
        comparison = _compare(reference, test, query)
        if not is_report:
            return _serialize_comparison(comparison)
        from web_ui.report.comparison_document import render_comparison_chunks

        chunks = render_comparison_chunks(reference_name, [(test_name, comparison)])
        return ResponseBody.from_chunks(chunks, "text/html")

    # Result tags would need both results in memory, and two large ones evict each other from the cache.
    version = api_context.station.get_status().revision
    key = ("comparison", test_ids, query, is_report)
    return api_context.serve_cached_slow(key, build_content, version)


def _load_modes(test_ref: str) -> tuple[str, ModeSet]:
    """Return the test's name and modes, without keeping a reference to its much larger result."""
    snapshot = get_context().get_snapshot(test_ref)
    return snapshot.test.plan.name, ModeSet.from_result(snapshot.result)


def _compare(reference: ModeSet, test: ModeSet, form: ToleranceForm) -> Comparison:
    return compare_modes(reference, test, tolerance_percent=form.tolerance_percent, min_mac=form.min_mac)


def _serialize_comparison(comparison: Comparison) -> dict[str, Any]:
    """Return the comparison's document, with the unpaired modes among `pairs`, as earlier releases have."""
    plotted_pairs, *plotters = build_pair_plotters(comparison)
    thumbnails = {
        pair: [plotter.build_thumbnail(index) for plotter in plotters]
        for index, pair in enumerate(plotted_pairs)
    }
    pairs = [
        {**_serialize_pair(pair), "thumbnails": thumbnails.get(pair)} for pair in comparison.list_entries()
    ]
    return {**comparison.to_document(MAX_MATRIX_MODES), "pairs": pairs, "shared": comparison.shapes.matches}


def _serialize_pair(pair: ModePair) -> dict[str, Any]:
    def summarise_mode(number: int | None, frequency_hz: float | None, damping_ratio: float | None) -> object:
        return number and {"number": number, "frequency_hz": frequency_hz, "damping_ratio": damping_ratio}

    return {
        **dataclasses.asdict(pair),
        "first": summarise_mode(pair.reference_number, pair.reference_hz, pair.reference_damping_ratio),
        "second": summarise_mode(pair.test_number, pair.test_hz, pair.test_damping_ratio),
        "status_text": STATUS_TEXTS[pair.status],
    }
