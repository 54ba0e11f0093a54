"""Routes that export a test as an HTML report, CSV, JSON, UFF or an archive."""

import io
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, cast

from flask import Blueprint, Response, copy_current_request_context, send_file

from hrma_lite.model.hit import Hit
from hrma_lite.plate import fit_material
from web_ui.api.context import get_context
from web_ui.api.specimen_query import read_optional_specimen
from web_ui.response_cache import CHUNK_BYTES, MAX_IN_MEMORY_RESPONSE_BYTES, ResponseBody
from web_ui.station.records.errors import InsufficientStorageError

RAM_DIRECTORY = Path("/dev/shm")

routes = Blueprint("downloads", __name__)


@routes.get("/tests/<test_ref>/report.html")
def get_report(test_ref: str) -> Response:
    from web_ui.report import ReportMetadata, build_content_security_policy, render_report_chunks

    api_context = get_context()
    snapshot = api_context.get_snapshot(test_ref)
    test, specimen = snapshot.test, read_optional_specimen()

    def build_body() -> ResponseBody:
        metadata = ReportMetadata(
            plan=test.plan,
            created_unix_s=test.created_unix_s or None,
            is_analysing=test.analysing,
            material=(specimen, fit_material(snapshot.result, specimen)) if specimen else None,
            notes=test.notes,
            sensitivities=test.sensitivities,
            photos=(api_context.station.editor.load_photo(test.id, photo.id) for photo in test.photos),
        )
        chunks = render_report_chunks(
            snapshot.result,
            lambda point: api_context.load_hits(test.id, snapshot.list_accepted_hit_ids(point)),
            metadata,
        )
        return ResponseBody.from_chunks(chunks, "text/html")

    version = (
        snapshot.cache_version,
        test.analysing,
        test.plan,
        test.notes,
        test.sensitivities,
        test.photos,
        specimen,
    )
    response = api_context.serve_cached_slow(("report", test.id), build_body, version)
    response.headers["Content-Security-Policy"] = f"{build_content_security_policy()}; frame-ancestors 'none'"
    return response


@routes.get("/tests/<test_ref>/<any('modes.csv', 'shapes.csv', 'result.json'):filename>")
def download_result_file(test_ref: str, filename: str) -> Response:
    from hrma_lite.formats.export.tables import encode_modes_csv, encode_shapes_csv
    from hrma_lite.formats.native.result_file import encode_result_json

    snapshot = get_context().get_snapshot(test_ref)
    encoder = {
        "modes.csv": encode_modes_csv,
        "shapes.csv": encode_shapes_csv,
        "result.json": encode_result_json,
    }[filename]
    return send_spooled_download(
        f"{_make_filename_stem(snapshot.test.plan.name)}-{filename}",
        "text/csv" if filename.endswith(".csv") else "application/json",
        lambda file: _write_chunks(file, encoder(snapshot.result)),
    )


@routes.get("/tests/<test_ref>/result.uff")
def download_uff(test_ref: str) -> Response:
    from hrma_lite.formats.export.uff import write_uff

    api_context = get_context()
    snapshot = api_context.get_snapshot(test_ref)
    plan = snapshot.test.plan
    hit_ids = [hit_id for dof_hit_ids in snapshot.group_hit_ids_by_dof().values() for hit_id in dof_hit_ids]

    def write_content(file: BinaryIO) -> None:
        # pyuff appends to a path. That file is in RAM, and is drained before each hit to keep it small.
        parent = RAM_DIRECTORY if os.access(RAM_DIRECTORY, os.W_OK) else None
        with tempfile.NamedTemporaryFile(dir=parent, buffering=0) as uff_file:

            def drain_file() -> None:
                uff_file.seek(0)
                shutil.copyfileobj(uff_file, file)
                uff_file.truncate(0)

            def iterate_hits() -> Iterator[Hit]:
                for hit in api_context.load_hits(snapshot.test.id, hit_ids):
                    drain_file()
                    yield hit

            is_disk_full = not file.seekable()  # see `send_spooled_download`
            write_uff(
                uff_file.name,
                snapshot.result,
                iterate_hits(),
                plan.lines,
                plan.faces,
                scratch_directory=parent if is_disk_full else None,
            )
            drain_file()

    filename = f"{_make_filename_stem(plan.name)}.uff"
    return send_spooled_download(filename, "application/octet-stream", write_content)


@routes.get("/tests/<test_ref>/archive.hrma")
def download_archive(test_ref: str) -> Response:
    api_context = get_context()
    test = api_context.get_test(test_ref)
    return send_spooled_download(
        f"{_make_filename_stem(test.plan.name)}.hrma",
        "application/zip",
        lambda file: api_context.station.export_test(test.id, file),
    )


def send_spooled_download(
    filename: str, mimetype: str, write_content: Callable[[BinaryIO], object]
) -> Response:
    """Write the content to a temporary file and return that file as an attachment.

    Writing completes first, so a slow client holds no thread and an error sets the HTTP status. If the disk
    cannot hold the file, the content is streamed instead.
    """
    file = cast(BinaryIO, tempfile.SpooledTemporaryFile(MAX_IN_MEMORY_RESPONSE_BYTES))  # noqa: SIM115
    try:
        with get_context().request_limiter.acquire_slot():
            write_content(file)
            file.flush()
    except BaseException as error:
        with suppress(OSError):  # closing flushes again
            file.close()
        if isinstance(error, OSError | InsufficientStorageError):
            return send_streamed_download(filename, mimetype, write_content)
        raise
    size_bytes = file.seek(0, io.SEEK_END)
    file.seek(0)
    response = send_file(file, mimetype, as_attachment=True, download_name=filename, conditional=False)
    response.content_length = size_bytes
    return response


def send_streamed_download(
    filename: str, mimetype: str, write_content: Callable[[BinaryIO], object]
) -> Response:
    """Return an attachment that a second thread writes through a pipe, so that it needs no disk space.

    An error before the first byte sets the HTTP status. A later one aborts the connection.
    """
    read_descriptor, write_descriptor = os.pipe()
    reader = os.fdopen(read_descriptor, "rb")
    errors: list[Exception] = []

    @copy_current_request_context
    def write_to_pipe() -> None:
        with suppress(BrokenPipeError), os.fdopen(write_descriptor, "wb") as writer:
            try:
                with get_context().request_limiter.acquire_slot():
                    write_content(writer)
            except Exception as error:  # recorded before the pipe closes, and raised by the reader
                errors.append(error)

    def iterate_chunks() -> Iterator[bytes]:
        yield from iter(lambda: reader.read(CHUNK_BYTES), b"")
        if errors:
            raise errors[0]

    threading.Thread(target=write_to_pipe, name="download", daemon=True).start()
    if not reader.peek(1) and errors:
        reader.close()
        raise errors[0]
    # `send_file` is used for its headers, which encode any file name.
    response = send_file(
        io.BytesIO(), mimetype, as_attachment=True, download_name=filename, conditional=False
    )
    response.response, response.direct_passthrough = iterate_chunks(), False
    del response.headers["Content-Length"]
    response.call_on_close(reader.close)  # ends the writer with BrokenPipeError if the client disconnects
    return response


def _write_chunks(file: BinaryIO, chunks: Iterable[bytes]) -> None:
    for chunk in chunks:  # `writelines` can buffer every chunk before the file rolls over to disk
        file.write(chunk)


def _make_filename_stem(test_name: str) -> str:
    return re.sub(r"[^\w.]+", "-", test_name)[:60].strip("-.") or "test"
