"""Assignment of records to points, from a points file, the file's own geometry or its name."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, format_names
from hrma_lite.formats.interpret.channels.file_grouping import FileRecord
from hrma_lite.formats.interpret.points.points_file import PointsFile, read_points
from hrma_lite.formats.options import ReadOptions
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Point, Roving
from hrma_lite.model.hit import Hit, Orientation


class PointAssignment:
    """The points of a test, and the mapping of records to them.

    An unreadable points file raises `InputError`, because ignoring it would give wrong mode shapes.
    """

    def __init__(
        self, points_paths: Mapping[Path, Path], recording_paths: Sequence[Path], options: ReadOptions
    ) -> None:
        points_by_path = {
            points_path: read_points(points_path, options.encoding, options.decimal_mark)
            for points_path in dict.fromkeys(points_paths.values())
        }
        self._points_file_by_directory = {
            directory: points_by_path[points_path] for directory, points_path in points_paths.items()
        }
        self._diagnostics = [
            dataclasses.replace(diagnostic, sources=(points_path.name,))
            for points_path, points_file in points_by_path.items()
            for diagnostic in points_file.diagnostics
        ]
        self.lines = [line for points_file in points_by_path.values() for line in points_file.lines]
        self._roving: Roving | None = None
        self._points_by_name: dict[str, Point] = {}
        self._unlisted_files: dict[str, None] = {}
        self._missing_files: list[str] = []
        for points_path, points_file in points_by_path.items():
            self.add_geometry(points_file.points)
            present_entries = {
                points_file.find_entry(path.name)
                for path in [*points_path.parent.iterdir(), *recording_paths]
            }
            self._missing_files += [name for name in points_file.point_by_file if name not in present_entries]
        self._directory_count_by_stem = Counter(
            stem for _, stem in {(path.parent, path.stem) for path in recording_paths}
        )

    def add_geometry(self, points: Iterable[Point]) -> None:
        for point in points:
            existing_point = self._points_by_name.get(point.name, Point(point.name))
            if existing_point.position_mm is None:
                directions = existing_point.directions or point.directions
                self._points_by_name[point.name] = dataclasses.replace(point, directions=directions)

    def get_listed_name(self, paths: Sequence[Path]) -> str | None:
        points_file, entry = self._find_entry(paths)
        return points_file.point_by_file.get(entry)

    def get_measurement_key(self, paths: Sequence[Path]) -> str | None:
        """Return a key of the listed point and directions, or None. Each key is one measurement."""
        points_file, entry = self._find_entry(paths)
        return (
            f"{points_file.point_by_file[entry]} {points_file.directions_by_file.get(entry)}"
            if entry
            else None
        )

    def orient_hit(self, hit: Hit, paths: Sequence[Path]) -> Hit:
        """Return `hit` with the directions that the points file lists for `paths`."""
        if self._roving and not hit.roving:
            hit = dataclasses.replace(hit, roving=self._roving)
        points_file, entry = self._find_entry(paths)
        directions = points_file.directions_by_file.get(entry, ())
        if len(directions) < 2:
            return dataclasses.replace(hit, direction=directions[0]) if directions else hit
        if len(directions) != len(hit.channels):
            raise InputError(
                f"the points file lists {len(directions)} directions for it, but it has {len(hit.channels)} "
                "response channels; give one direction, or one for each channel of a roving sensor."
            )
        responses = tuple(zip((channel.name for channel in hit.channels), directions, strict=True))
        return Orientation(roving="sensor", responses=responses).apply_to_hit(hit)

    def _find_entry(self, paths: Sequence[Path]) -> tuple[PointsFile, str]:
        points_file = self._points_file_by_directory.get(paths[0].parent) or PointsFile()
        return points_file, next(filter(None, (points_file.find_entry(path.name) for path in paths)), "")

    def assign_point_names(self, file_records: Sequence[FileRecord]) -> list[str]:
        """Return the point name of each record. Single-function UFF files use the roving node's name."""
        node_pairs = [file_record.record.nodes for file_record in file_records if file_record.record.nodes]
        roving_index = max((0, 1), key=lambda index: len({nodes[index] for nodes in node_pairs}))
        roving_nodes = {nodes[roving_index] for nodes in node_pairs}
        if len(roving_nodes) > 1:
            self._roving = "sensor" if roving_index else "hammer"
        has_geometry = len(roving_nodes) > 1 and roving_nodes <= set(self._points_by_name)
        return [
            self._assign_point_name(
                file_record,
                Point(file_record.record.nodes[roving_index])
                if has_geometry and file_record.record.nodes
                else None,
            )
            for file_record in file_records
        ]

    def _assign_point_name(self, file_record: FileRecord, node: Point | None) -> str:
        embedded_point, listed_name = (
            file_record.record.point or node,
            self.get_listed_name(file_record.paths),
        )
        if (
            embedded_point and file_record.record.label and not embedded_point.name
        ):  # one of several unnamed points in a file
            embedded_point = dataclasses.replace(
                embedded_point, name=f"{listed_name or file_record.stem}-{file_record.record.label}"
            )
        if embedded_point and embedded_point.name and (file_record.record.label or not listed_name):
            self.add_geometry([embedded_point])
            return embedded_point.name
        points_file = self._points_file_by_directory.get(file_record.paths[0].parent)
        if points_file and not listed_name and file_record.stem not in self._points_by_name:
            self._unlisted_files[file_record.file_names] = None
        # Equal stems in different directories may be different points.
        is_stem_ambiguous = self._directory_count_by_stem[file_record.stem] > 1
        return listed_name or (
            f"{file_record.paths[0].parent.resolve().name}/{file_record.stem}"
            if is_stem_ambiguous
            else file_record.stem
        )

    def get_points(self, names: Sequence[str]) -> tuple[Point, ...]:
        used_names = dict.fromkeys(names)
        defined_points = [point for name, point in self._points_by_name.items() if name in used_names]
        return (*defined_points, *(Point(name) for name in used_names if name not in self._points_by_name))

    @property
    def diagnostics(self) -> list[Diagnostic]:
        diagnostics = list(self._diagnostics)
        if self._missing_files:
            statement = f"The points file lists files that do not exist: {format_names(self._missing_files)}."
            diagnostics.append(Diagnostic(DiagnosticCode.FILE_MISSING, statement))
        if self._unlisted_files:
            statement = (
                "Not in the points file, so each becomes a separate point: "
                f"{format_names(self._unlisted_files)}."
            )
            diagnostics.append(Diagnostic(DiagnosticCode.FILE_UNLISTED, statement))
        return diagnostics
