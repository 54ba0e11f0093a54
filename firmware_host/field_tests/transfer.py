"""Import and export of whole tests. Recordings and archives are read as `hrma analyse` reads them."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from firmware_host.field_tests.editing import FieldTestEditor
from firmware_host.field_tests.registry import FieldTestRegistry
from firmware_host.store.errors import translate_storage_errors
from firmware_host.store.records import ModalTestMetadata, Origin
from hrma_lite.formats import ReadOptions, Recordings, Sensitivity, open_recordings
from hrma_lite.formats.hit_calibration import remove_sensitivities
from hrma_lite.formats.interpret.provenance import get_provenance
from hrma_lite.formats.native.archive import (
    Archive,
    downcast_large_hit,
    is_archive,
    read_archive,
    write_archive,
)
from hrma_lite.formats.native.details import ArchiveDetails
from hrma_lite.model.attachments import Photo
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Hit
from hrma_lite.model.plan import MAX_NAME_CHARACTERS, Plan
from hrma_lite.model.settings import Band
from web_ui.station.records.modal_test import ModeOverrides


@dataclasses.dataclass(frozen=True)
class _PendingImport:
    """The contents of a test to store. `hits` and `photos` are read lazily."""

    metadata: ModalTestMetadata
    hits: Iterable[Hit]
    photos: Iterable[Photo] = ()
    created_unix_s: float | None = None


def import_test(
    tests: FieldTestRegistry,
    name: str,
    paths: Sequence[Path],
    options: ReadOptions | None = None,
    *,
    bands: tuple[Band, ...] = (),
    make_current: bool,
    on_hit: Callable[[], None] = lambda: None,
) -> int:
    """Store the files as a new test and return its id. On failure, nothing is stored.

    `bands` override the bands of an archive. `on_hit` is called after each hit is stored.
    """
    if len(paths) == 1 and options in (None, ReadOptions()) and paths[0].is_file() and is_archive(paths[0]):
        return _store_test(
            tests, _prepare_archive_import(name, read_archive(paths[0]), bands), make_current, on_hit
        )
    with open_recordings(paths, options) as recordings:
        pending_import = _prepare_recordings_import(name, recordings, tests.base_settings.bands)
        if sensitivities := [each for each in (options.sensitivities if options else ()) if each.text]:
            # Stored beside the samples instead of in them, so that the user can see and correct them.
            pending_import = dataclasses.replace(
                pending_import,
                metadata=dataclasses.replace(
                    pending_import.metadata, sensitivities=tuple(each.text for each in sensitivities)
                ),
                hits=map(partial(remove_sensitivities, sensitivities=sensitivities), pending_import.hits),
            )
        return _store_test(tests, pending_import, make_current, on_hit)


@translate_storage_errors()
def export_test(tests: FieldTestRegistry, test_id: int, file: BinaryIO) -> None:
    """Write the test to `file` as an archive. The result is omitted if it is out of date."""
    entry = tests.load_test(test_id)
    metadata, result = entry.metadata, tests.get_result(test_id)
    details = ArchiveDetails(
        plan=metadata.plan,
        guided=metadata.is_guided,
        skipped=metadata.skipped_points,
        simulated=metadata.is_simulated,
        created_unix_s=entry.created_s,
        notes=metadata.user_notes,
        reading_warnings=metadata.reader_warnings,
        sensitivities=metadata.sensitivities,
    )
    write_archive(
        file,
        (tests.store.load_recorded_hit(test_id, hit.id) for hit in entry.hits),
        points=metadata.plan.points,
        settings=tests.get_test_settings(entry),
        result=None if tests.worker.is_result_stale(entry) else result,
        details=details.to_document(),
        photos=(FieldTestEditor(tests).load_photo(test_id, photo.id) for photo in entry.photos),
    )


@translate_storage_errors()
def delete_incomplete_imports(tests: FieldTestRegistry) -> None:
    """Delete the tests whose import a power loss interrupted: they are incomplete and unacknowledged."""
    for test_id in tests.store.find_tests_by_origin("importing"):
        tests.delete_test(test_id)


def _prepare_recordings_import(name: str, recordings: Recordings, bands: tuple[Band, ...]) -> _PendingImport:
    input_provenance = get_provenance(recordings)
    # No remedies: a stored test has no reader options, and every interface shows its notes.
    notes = tuple(diagnostic.format_message(remedies={}) for diagnostic in recordings.diagnostics)
    if input_provenance.archive:  # an archive read with options or with a points file
        archive_import = _prepare_archive_import(name, input_provenance.archive, ())
        plan = dataclasses.replace(archive_import.metadata.plan, points=recordings.points)
        notes = (*archive_import.metadata.reader_warnings, *notes)
        metadata = dataclasses.replace(
            archive_import.metadata, plan=plan, reader_warnings=notes, sensitivities=()
        )
        return dataclasses.replace(archive_import, metadata=metadata, hits=recordings.hits())
    plan = Plan(name=name, points=recordings.points, bands=bands, lines=tuple(recordings.lines))
    origin: Origin = "simulated" if input_provenance.details.simulated else "files"
    return _PendingImport(
        ModalTestMetadata(plan=plan, origin=origin, reader_warnings=notes), recordings.hits()
    )


def _prepare_archive_import(name: str, archive: Archive, bands: tuple[Band, ...]) -> _PendingImport:
    details, path, settings = ArchiveDetails.from_document(archive.details), archive.path, archive.settings
    plan = details.plan or Plan(name=name)
    if name in (path.name, path.stem[:MAX_NAME_CHARACTERS]):  # a default name: prefer the archived one
        name = plan.name[:MAX_NAME_CHARACTERS]
    driving_point = next((point for point in archive.points if point.name == settings.driving_point), None)
    metadata = ModalTestMetadata(
        plan=dataclasses.replace(
            plan,
            name=name,
            points=archive.points,
            bands=bands or settings.bands,
            sensor=plan.sensor or driving_point,
        ),
        origin="simulated" if details.simulated else "files",
        is_guided=details.guided,
        skipped_points=details.skipped,
        reader_warnings=details.reading_warnings,
        user_notes=details.notes,
        mode_overrides=ModeOverrides(keep_hz=settings.keep_hz, remove_hz=settings.remove_hz),
        sensitivities=details.sensitivities,
    )
    for sensitivity in details.sensitivities:
        Sensitivity.parse(sensitivity)  # raises InputError if invalid
    return _PendingImport(
        metadata, archive.iter_recorded_hits(), archive.iter_photos(), details.created_unix_s
    )


def _store_test(
    tests: FieldTestRegistry, pending_import: _PendingImport, make_current: bool, on_hit: Callable[[], None]
) -> int:
    metadata = pending_import.metadata
    importing_metadata = dataclasses.replace(metadata, origin="importing")
    test_id = tests.add_test(importing_metadata, make_current=False, created_s=pending_import.created_unix_s)
    with tests.worker.defer_analysis(test_id):
        try:
            for hit in map(downcast_large_hit, pending_import.hits):
                tests.check_bands(metadata.plan.bands, hit)
                tests.add_hit(test_id, hit)
                if make_current:
                    tests.select_test(test_id)
                    make_current = False
                on_hit()
                del hit  # free it before the next hit is read
            for photo in pending_import.photos:
                FieldTestEditor(tests).add_photo(test_id, photo)
            with tests.lock:
                tests.update_test(tests.load_test(test_id), origin=metadata.origin)
        except BaseException:
            with suppress(InputError):
                tests.delete_test(test_id)
            raise
    return test_id
