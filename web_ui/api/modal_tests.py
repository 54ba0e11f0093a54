"""Routes that list, read and delete modal tests, and control the steps of a guided test."""

from collections import Counter

from flask import Blueprint, Response

from hrma_lite.dsp.preview import preview_hit
from hrma_lite.formats.export.rounding import round_significant
from web_ui.api.context import ModalTestSnapshot, get_context, make_empty_response
from web_ui.api.forms import Bands, Form, read_json
from web_ui.station.records.modal_test import StoredHit

MAX_RECENT_HITS = 8

routes = Blueprint("modal_tests", __name__)


class PointNameForm(Form, frozen=True, kw_only=True):
    point: str


class UndoForm(Form, frozen=True, kw_only=True):
    step_id: str | None = None


class RestoreForm(Form, frozen=True, kw_only=True):
    hit_id: int | None = None


class AssignForm(PointNameForm, frozen=True, kw_only=True):
    hit_id: int


class BandsForm(Form, frozen=True, kw_only=True):
    bands: Bands = ()


@routes.get("/tests")
def list_tests() -> Response:
    api_context = get_context()
    return api_context.serve_cached("tests", lambda: {"tests": api_context.station.tests.list_tests()})


@routes.get("/tests/<test_ref>")
def get_test(test_ref: str) -> Response:
    api_context = get_context()
    return api_context.serve_cached(
        ("test", test_ref), lambda: _serialize_test(api_context.get_snapshot(test_ref))
    )


@routes.get("/tests/<test_ref>/hits/<int(max=1000000000000):hit_id>")
def get_hit_preview(test_ref: str, hit_id: int) -> Response:
    api_context = get_context()
    test = api_context.get_test(test_ref)

    def build_document() -> object:
        hit = api_context.station.tests.load_hit(test.id, hit_id)
        preview = preview_hit(hit)
        return {
            **{name: round_significant(values) for name, values in vars(preview).items()},
            "force_unit": hit.force_channel.unit,
            "response_unit": hit.channels[0].unit,
        }

    is_stored = any(hit.id == hit_id for hit in test.hits)
    return api_context.serve_cached_slow(
        ("hit", test.id, hit_id), build_document, version=(test.created_unix_s, is_stored)
    )


@routes.delete("/tests/<test_ref>")
def delete_test(test_ref: str) -> Response:
    api_context = get_context()
    api_context.station.trash.add_test(api_context.resolve_test_id(test_ref))
    return make_empty_response()


@routes.post("/tests/<test_ref>/resume")
def resume_test(test_ref: str) -> Response:
    api_context = get_context()
    api_context.station.tests.select_test(api_context.resolve_test_id(test_ref))
    return make_empty_response()


@routes.post("/tests/<test_ref>/close")
def close_test(test_ref: str) -> Response:
    api_context = get_context()
    if api_context.get_test(test_ref).id == api_context.station.get_status().current_test_id:
        api_context.station.tests.select_test(None)
    return make_empty_response()


@routes.post("/tests/<test_ref>/undo")
def undo_step(test_ref: str) -> Response:
    api_context = get_context()
    api_context.station.tests.undo_step(api_context.resolve_test_id(test_ref), read_json(UndoForm).step_id)
    return make_empty_response()


@routes.post("/tests/<test_ref>/restore")
def restore_hit(test_ref: str) -> Response:
    api_context = get_context()
    test_id = api_context.resolve_test_id(test_ref)
    api_context.station.tests.restore_hit(test_id, read_json(RestoreForm).hit_id)
    return make_empty_response()


@routes.post("/tests/<test_ref>/assign")
def assign_hit(test_ref: str) -> Response:
    api_context, form = get_context(), read_json(AssignForm)
    api_context.station.tests.assign_hit(api_context.resolve_test_id(test_ref), form.hit_id, form.point)
    return make_empty_response()


@routes.post("/tests/<test_ref>/redo")
def redo_point(test_ref: str) -> Response:
    api_context = get_context()
    test_id = api_context.resolve_test_id(test_ref)
    api_context.station.tests.redo_point(test_id, read_json(PointNameForm).point)
    return make_empty_response()


@routes.post("/tests/<test_ref>/skip")
def skip_point(test_ref: str) -> Response:
    api_context = get_context()
    test_id = api_context.resolve_test_id(test_ref)
    api_context.station.tests.skip_point(test_id, read_json(PointNameForm).point)
    return make_empty_response()


@routes.post("/tests/<test_ref>/reanalyse")
def reanalyse_test(test_ref: str) -> Response:
    api_context = get_context()
    api_context.station.reanalyse_test(api_context.resolve_test_id(test_ref), read_json(BandsForm).bands)
    return make_empty_response()


def _serialize_hit(hit: StoredHit) -> object:
    return {"id": hit.id, **vars(hit.report)}


def _serialize_test(snapshot: ModalTestSnapshot) -> object:
    """Return the test document. It has counts and recent hits only, so it does not grow with each hit."""
    test = snapshot.test
    accepted_counts = Counter(hit.report.point for hit in test.hits if hit.report.accepted)
    return {
        "id": test.id or None,
        "created_unix_s": test.created_unix_s or None,
        "plan": test.plan,
        "next_point": test.next_point,
        "skipped": test.skipped,
        "accepted": [{"point": point, "hits": hit_count} for point, hit_count in accepted_counts.items()],
        "rejected_hits": len(test.hits) - accepted_counts.total(),
        "recent_hits": [_serialize_hit(hit) for hit in reversed(test.hits[-MAX_RECENT_HITS:])],
        "unassigned_hit": _serialize_hit(test.unassigned_hit) if test.unassigned_hit else None,
        "undoable_step": test.undoable_step,
        "restorable_hit": test.restorable_hit,
        "last_command": test.last_command,
        "frequencies_hz": [mode.frequency_hz for mode in snapshot.result.modes],
        "analysing": test.analysing,
        "simulated": test.simulated or snapshot.result.simulated,
        "choices": test.choices,
        "notes": test.notes,
        "photos": test.photos,
        "sensitivities": test.sensitivities,
        "result_tag": snapshot.result_tag,
    }
