"""The reader of input files behind `hrma analyse`, `hrma info`, replay and upload."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from hrma_lite.dsp.impulse_response import find_coherent_range_hz
from hrma_lite.formats import limits
from hrma_lite.formats.diagnostics import (
    Diagnostic,
    DiagnosticCode,
    DiagnosticError,
    format_for_command_line,
    get_diagnostic,
)
from hrma_lite.formats.error_context import prefix_errors, wrap_unexpected_errors
from hrma_lite.formats.interpret.channels.file_grouping import FileRecord, join_channel_files
from hrma_lite.formats.interpret.contents import read_contents
from hrma_lite.formats.interpret.frf.impulse_response import is_likely_receptance
from hrma_lite.formats.interpret.hits.consistency import reconcile_force_usage, remove_duplicate_hits
from hrma_lite.formats.interpret.hits.inspection import RecordInspection, inspect_record
from hrma_lite.formats.interpret.points.assignment import PointAssignment
from hrma_lite.formats.interpret.stored_hits import StoredHits, inspect_stored
from hrma_lite.formats.native.archive import Archive
from hrma_lite.formats.options import ReadOptions
from hrma_lite.formats.readers.files import list_files
from hrma_lite.formats.record import FileContents, FrfRecord, TimeRecord
from hrma_lite.formats.series import Spool, iter_blocks
from hrma_lite.formats.units import parse_ratio_unit
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Point
from hrma_lite.model.hit import Hit, Orientation
from hrma_lite.model.settings import Settings

type ProgressCallback = Callable[[int, int], None]  # (files read, file count)


class Recordings:
    """The inspected files of one test. Samples stay on disk; `hits` loads one hit at a time."""

    def __init__(
        self, paths: Iterable[str | Path], options: ReadOptions, progress: ProgressCallback | None = None
    ) -> None:
        self._options = options
        self._diagnostics: list[tuple[str, Diagnostic]] = []
        self.unreadable_files: list[tuple[str, Diagnostic]] = []
        self.lines: list[tuple[str, ...]] = []  # polylines, as point names
        self.geometry_files: list[tuple[str, int]] = []  # (file name, node count) of files without records
        self.stored_inputs: list[StoredHits] = []
        files, points_files = list_files(paths)
        self._assignment = PointAssignment(points_files, files, options)
        self.lines += self._assignment.lines
        self._points_files = list(points_files.values())
        self._spool = Spool()
        file_records = []
        for read_count, path in enumerate(files, 1):
            file_records += self._read_file_records(path)
            if progress:
                progress(read_count, len(files))
        file_records = join_channel_files(file_records, self._assignment.get_measurement_key)
        file_records = _limit_to_coherent_range(file_records)
        inspections = reconcile_force_usage(
            [
                inspect_record(
                    file_record,
                    options,
                    self._spool,
                    None if options.rate_hz else _find_rate_source(file_record, file_records),
                )
                for file_record in file_records
            ]
        )
        self.point_names = self._assignment.assign_point_names(file_records)
        self.inspections = (
            inspections if options.ambient else remove_duplicate_hits(inspections, self.point_names)
        )
        self._is_receptance_assumed = _are_unitless_frfs_receptances(self.inspections)
        if self._is_receptance_assumed:
            statement = (
                "the FRF has no unit and peaks near 0 Hz, so it is assumed to be displacement over force."
            )
            diagnostic = Diagnostic(DiagnosticCode.UNIT_ASSUMED, statement, assumed_value="m/N")
            self._diagnostics += [
                (inspection.file_record.file_names, diagnostic)
                for inspection in self.inspections
                if _is_unitless_frf(inspection)
            ]

    def _read_file_records(self, path: Path) -> list[FileRecord]:
        try:
            with prefix_errors(path.name), wrap_unexpected_errors():
                contents = read_contents(path, self._options, self._spool)
                if not isinstance(contents, FileContents):
                    self.stored_inputs.append(inspect_stored(contents, self._options, self._assignment))
                    return []
        except InputError as error:
            problem = get_diagnostic(error)
            statement = problem.statement.removeprefix(f"{path.name}: ")
            self.unreadable_files.append(
                (path.name, dataclasses.replace(problem, statement=statement, sources=()))
            )
            return []
        self._assignment.add_geometry(contents.points)
        self.lines += contents.lines
        self._diagnostics += [(path.name, diagnostic) for diagnostic in contents.diagnostics]
        if not contents.records:
            self.geometry_files.append((path.name, len(contents.points)))
        return [FileRecord(record, (path,), path.stem) for record in contents.records]

    @property
    def hit_count(self) -> int:
        inspected_count = sum(inspection.hit_count for inspection in self.inspections)
        return inspected_count + sum(stored.hit_count for stored in self.stored_inputs)

    @property
    def points(self) -> tuple[Point, ...]:
        """The points with a usable record, in points file order, or else in file order."""
        point_names = [
            name
            for name, inspection in zip(self.point_names, self.inspections, strict=True)
            if self._is_used(inspection)
        ]
        point_names += [name for stored_hits in self.stored_inputs for name in stored_hits.point_names]
        return self._assignment.get_points(point_names)

    @property
    def settings(self) -> Settings | None:
        """The analysis settings of the first archive among the files, if any."""
        return next(
            (
                stored_hits.source.settings
                for stored_hits in self.stored_inputs
                if isinstance(stored_hits.source, Archive)
            ),
            None,
        )

    @property
    def problems(self) -> list[tuple[str, Diagnostic]]:
        """The name of each unusable file or record, with the cause."""
        problems = self.unreadable_files + [
            (inspection.file_record.source, inspection.problem)
            for inspection in self.inspections
            if inspection.problem
        ]
        if not self.inspections:
            geometry_problem = Diagnostic(
                DiagnosticCode.INVALID_INPUT, "it contains only geometry; add the files with the records."
            )
            problems += [(name, geometry_problem) for name, _ in self.geometry_files]
        return problems

    @property
    def assumptions(self) -> tuple[Diagnostic, ...]:
        """The diagnostics of the usable files: assumed values and ignored content."""
        record_diagnostics = [
            (inspection.file_record.file_names, diagnostic)
            for inspection in self.inspections
            if not inspection.problem
            for diagnostic in inspection.diagnostics
        ]
        return (*self._assignment.diagnostics, *_merge_sources(self._diagnostics + record_diagnostics))

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The problems of the skipped files and records, then the assumptions."""
        problems = _merge_sources(self.problems)
        return (*(problem.prefix_statement("skipped, because ") for problem in problems), *self.assumptions)

    @property
    def warnings(self) -> tuple[str, ...]:
        """One message for each diagnostic, with remedies that name command-line flags."""
        return tuple(map(format_for_command_line, self.diagnostics))

    @property
    def used_paths(self) -> list[Path]:
        """The paths of the input files with usable content, which no output may overwrite."""
        paths = [
            path
            for inspection in self.inspections
            if inspection.roles or not inspection.problem
            for path in inspection.file_record.paths
        ]
        return [*paths, *(stored_hits.source.path for stored_hits in self.stored_inputs), *self._points_files]

    def _is_used(self, inspection: RecordInspection) -> bool:
        return not inspection.problem if self._options.ambient else inspection.hit_count > 0

    def check_usable(self) -> None:
        """Raise `InputError` if no record is usable, or if the hit or point count exceeds its limit."""
        limits.check_count(self.hit_count, limits.MAX_HIT_COUNT, "hits", "split the test")
        limits.check_count(len(self.points), limits.MAX_POINT_COUNT, "points", "split the test")
        if self.hit_count or any(map(self._is_used, self.inspections)):
            return
        problems = _merge_sources(self.problems)
        if not problems:
            raise InputError("No recording was given; specify a file or a directory.")
        if len(problems) == 1:
            raise DiagnosticError(problems[0])
        raise DiagnosticError(
            problems[0], Diagnostic(DiagnosticCode.NO_USABLE_FILE, "No other file is usable either.")
        )

    def hits(self, point: str | None = None) -> Iterator[Hit]:
        """Yield all hits, or only those at `point`. Each call reads them from disk again."""
        roving_orientation = Orientation(roving=self._options.roving)
        for name, inspection in zip(self.point_names, self.inspections, strict=True):
            if inspection.hit_count and point in (None, name):
                with prefix_errors(inspection.file_record.file_names), wrap_unexpected_errors():
                    for hit in inspection.iter_hits(name, self._is_receptance_assumed):
                        hit = inspection.file_record.record.orientation.apply_to_hit(hit)
                        yield roving_orientation.apply_to_hit(
                            self._assignment.orient_hit(hit, inspection.file_record.paths)
                        )
        for stored_hits in self.stored_inputs:
            for hit in stored_hits.iter_hits(point):
                if not isinstance(stored_hits.source, Archive):
                    with prefix_errors(stored_hits.source.path.name):
                        hit = self._assignment.orient_hit(hit, [stored_hits.source.path])
                yield roving_orientation.apply_to_hit(hit)

    def iter_response_streams(self) -> Iterator[tuple[RecordInspection, str, Iterator[Reals]]]:
        """Yield (inspection, point name, response blocks) of each usable record, for ambient analysis.

        Each block has shape (channel_count, frame_count).
        """
        for name, inspection in zip(self.point_names, self.inspections, strict=True):
            if inspection.roles and not inspection.problem:
                yield (
                    inspection,
                    name,
                    iter_blocks([response.series for response in inspection.roles.responses]),
                )

    def close(self) -> None:
        self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_recordings(
    paths: str | Path | Iterable[str | Path],
    options: ReadOptions | None = None,
    progress: ProgressCallback | None = None,
) -> Recordings:
    """Inspect files and directories as one test and return its `Recordings`.

    An unusable file is skipped with a warning. Raises `InputError` if no file is usable.
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    recordings = Recordings(paths, options or ReadOptions(), progress)
    try:
        recordings.check_usable()
    except InputError:
        recordings.close()
        raise
    return recordings


def _find_rate_source(file_record: FileRecord, file_records: Sequence[FileRecord]) -> FileRecord | None:
    """Return a record that supplies the missing sample rate of `file_record`, or None.

    Candidates are the records of equal shape in the same directory; they must all have the same rate.
    """
    record = file_record.record
    if not isinstance(record, TimeRecord) or record.rate_hz:
        return None
    matches_by_rate = {
        candidate.record.rate_hz: candidate
        for candidate in file_records
        if isinstance(candidate.record, TimeRecord)
        and candidate.record.rate_hz
        and candidate.paths[0].parent == file_record.paths[0].parent
        and (candidate.record.frame_count, len(candidate.record.signals))
        == (record.frame_count, len(record.signals))
    }
    return next(iter(matches_by_rate.values())) if len(matches_by_rate) == 1 else None


def _limit_to_coherent_range(file_records: list[FileRecord]) -> list[FileRecord]:
    """Return `file_records` with the range in which any FRF is coherent, if every record has a coherence.

    The range is common to all, because a point at a node of the highest mode must still measure that mode.
    """
    frfs = [file_record.record for file_record in file_records if isinstance(file_record.record, FrfRecord)]
    ranges_hz = [
        signal.coherence and find_coherent_range_hz(signal.coherence.read(), frf.step_hz * np.array(frf.bins))
        for frf in frfs
        for signal in frf.signals
    ]
    known_ranges_hz = [range_hz for range_hz in ranges_hz if range_hz]
    if not frfs or len(frfs) < len(file_records) or len(known_ranges_hz) < len(ranges_hz):
        return file_records
    coherent_hz = min(low_hz for low_hz, _ in known_ranges_hz), max(high_hz for _, high_hz in known_ranges_hz)
    return [
        dataclasses.replace(file_record, record=dataclasses.replace(frf, coherent_hz=coherent_hz))
        for file_record, frf in zip(file_records, frfs, strict=True)
    ]


def _are_unitless_frfs_receptances(inspections: Sequence[RecordInspection]) -> bool:
    """Classify all unitless FRFs at once, because converting only some would distort the mode shapes."""
    records = (inspection.file_record.record for inspection in inspections if _is_unitless_frf(inspection))
    return any(is_likely_receptance(record) for record in records if isinstance(record, FrfRecord))


def _is_unitless_frf(inspection: RecordInspection) -> bool:
    record = inspection.file_record.record
    return isinstance(record, FrfRecord) and not (
        inspection.problem or parse_ratio_unit(record.signals[0].unit)[0]
    )


def _merge_sources(named_diagnostics: Iterable[tuple[str, Diagnostic]]) -> list[Diagnostic]:
    """Return each distinct diagnostic once, with every name that it is paired with as its `sources`."""
    sources: dict[Diagnostic, dict[str, None]] = {}
    for name, diagnostic in named_diagnostics:
        sources.setdefault(diagnostic, {})[name] = None
    return [dataclasses.replace(diagnostic, sources=tuple(names)) for diagnostic, names in sources.items()]
