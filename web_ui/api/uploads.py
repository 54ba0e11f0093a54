"""Upload routes: import recordings directly, or as a draft whose reader options the user can correct."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import msgspec
from flask import Blueprint, Response, jsonify

from hrma_lite.formats import ReadOptions, Recordings, Sensitivity
from hrma_lite.formats.diagnostics import DiagnosticError
from hrma_lite.formats.interpret.description import describe_records, encode_record_info
from hrma_lite.formats.limits import MAX_CHANNEL_COUNT
from hrma_lite.formats.options import DataKind, DecimalMark, TimeUnit
from hrma_lite.model.geometry import Roving
from web_ui.api.context import get_context, make_empty_response
from web_ui.api.diagnostics import PAGE_REMEDIES
from web_ui.api.forms import Form, parse_json, read_json, validate_name
from web_ui.limits import MAX_UPLOAD_BYTES
from web_ui.upload_storage import DraftStore, UploadDirectory

MAX_LISTED_RECORDS = 50
MAX_LISTED_HIT_STARTS = 8

PerChannelStrings = Annotated[tuple[str, ...], msgspec.Meta(max_length=MAX_CHANNEL_COUNT)]

routes = Blueprint("uploads", __name__)


class ReadOptionsForm(Form, frozen=True, kw_only=True):
    rate_hz: float | None = None
    force: str | None = None
    responses: PerChannelStrings = ()
    sensitivities: PerChannelStrings = ()
    roving: Roving | None = None
    time_unit: TimeUnit | None = None
    data: DataKind | None = None
    exponential_window_s: float | None = None
    encoding: str | None = None
    decimal_mark: DecimalMark | None = None
    skip_bad_rows: bool = False

    def to_read_options(self) -> ReadOptions:
        sensitivities = tuple(map(Sensitivity.parse, self.sensitivities))
        return ReadOptions(**{**msgspec.structs.asdict(self), "sensitivities": sensitivities})


class DraftForm(Form, frozen=True, kw_only=True):
    name: str = ""
    options: ReadOptionsForm = ReadOptionsForm()


@routes.post("/uploads")
def import_upload() -> tuple[Response, int]:
    with _reserve_reader_resources():
        upload = UploadDirectory()
        try:
            options = parse_json(upload.fields.get("options", ""), ReadOptionsForm)
            return _import_test(upload, DraftForm(name=upload.fields.get("name", ""), options=options))
        finally:
            upload.delete_files()


@routes.post("/drafts")
def create_draft() -> tuple[Response, int]:
    with _reserve_reader_resources():
        upload = UploadDirectory()
        description = _describe_upload(upload, ReadOptions())
    return jsonify(id=_get_draft_store().add_upload(upload), **description), 201


@routes.post("/drafts/<draft_id>")
def describe_draft(draft_id: str) -> Response:
    with _reserve_reader_resources():
        return jsonify(
            id=draft_id,
            **_describe_upload(
                _get_draft_store().get_upload(draft_id), read_json(DraftForm).options.to_read_options()
            ),
        )


@routes.post("/drafts/<draft_id>/test")
def import_draft(draft_id: str) -> tuple[Response, int]:
    with _reserve_reader_resources():
        response = _import_test(_get_draft_store().get_upload(draft_id), read_json(DraftForm))
    _get_draft_store().remove_upload(draft_id)
    return response


@routes.delete("/drafts/<draft_id>")
def delete_draft(draft_id: str) -> Response:
    _get_draft_store().remove_upload(draft_id)
    return make_empty_response()


@routes.errorhandler(DiagnosticError)
def handle_diagnostic_error(error: DiagnosticError) -> tuple[Response, int]:
    return jsonify(error=error.format_message(PAGE_REMEDIES), diagnostics=error.diagnostics), 400


def _get_draft_store() -> DraftStore:
    return get_context().drafts


@contextmanager
def _reserve_reader_resources() -> Iterator[None]:
    """Hold a slow-request slot and the station's lock for memory-intensive work."""
    with get_context().request_limiter.acquire_slot():
        get_context().station.large_work.declare_size(
            MAX_UPLOAD_BYTES
        )  # a small compressed file may expand greatly
        yield


def _import_test(upload: UploadDirectory, form: DraftForm) -> tuple[Response, int]:
    name = validate_name(form.name.strip() or upload.default_test_name, "the test")
    return jsonify(
        id=get_context().station.import_test(name, upload.paths, form.options.to_read_options())
    ), 201


def _describe_upload(upload: UploadDirectory, options: ReadOptions) -> dict[str, Any]:
    """Return how the readers interpret the upload. Unusable records come first, so truncation keeps them."""
    with Recordings(upload.paths, options) as recordings:
        records = sorted(describe_records(recordings), key=lambda record: not record.problem)
        return {
            "name": upload.default_test_name,
            "records": [
                encode_record_info(
                    dataclasses.replace(record, hit_starts_s=record.hit_starts_s[:MAX_LISTED_HIT_STARTS]),
                    PAGE_REMEDIES,
                )
                for record in records[:MAX_LISTED_RECORDS]
            ],
            "record_count": len(records),
            "unreadable": [
                {"source": name, "problem": problem.format_message(PAGE_REMEDIES)}
                for name, problem in recordings.unreadable_files[:MAX_LISTED_RECORDS]
            ],
            "passed_over": upload.ignored_filenames,
            "hit_count": recordings.hit_count,
            "point_count": len(recordings.points),
            "placed_count": sum(point.position_mm is not None for point in recordings.points),
            "warnings": [diagnostic.format_message(PAGE_REMEDIES) for diagnostic in recordings.assumptions],
            "diagnostics": recordings.diagnostics,
        }
