"""Writers of the output files of `hrma analyse` and `hrma compare`."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hrma_lite import Hit, InputError, Result
from hrma_lite.formats import Recordings
from hrma_lite.formats.export import tables as exports
from hrma_lite.formats.export.band_table import encode_band_statistics_csv
from hrma_lite.formats.interpret.description import describe_records
from hrma_lite.formats.interpret.provenance import Provenance
from hrma_lite.formats.native import archive
from hrma_lite.formats.native.result_file import encode_result_json
from hrma_lite.model.attachments import Photo
from hrma_lite.model.plan import Plan

if TYPE_CHECKING:
    from hrma_lite.identify.ambient.singular_values import SingularValueSpectrum
    from hrma_lite.modal.comparison import Comparison
    from hrma_lite.plate.material_fit import MaterialStudy


@dataclass(frozen=True)
class CompletedAnalysis:
    """A result and its recordings, which are still open for the writers that read the hits."""

    result: Result
    recordings: Recordings
    title: str
    input_provenance: Provenance
    is_ambient: bool
    singular_values: Sequence[SingularValueSpectrum]

    @property
    def plan(self) -> Plan:
        plan = self.input_provenance.details.plan or Plan(
            name=self.title, lines=tuple(self.recordings.lines), roving=self.result.roving
        )
        return dataclasses.replace(plan, points=self.result.points)

    def load_photos(self) -> Iterable[Photo]:
        return self.input_provenance.archive.iter_photos() if self.input_provenance.archive else ()

    def load_accepted_hits(self, point_name: str) -> Iterator[Hit]:
        accepted_mask = [report.accepted for report in self.result.hits if report.point == point_name]
        hits = self.recordings.hits(point_name)
        return (hit for hit, is_accepted in zip(hits, accepted_mask, strict=False) if is_accepted)


type OutputWriter = Callable[[Path, CompletedAnalysis], None]


def _make_text_writer(render: Callable[[Result], Iterable[bytes]]) -> OutputWriter:
    def write_text(path: Path, analysis: CompletedAnalysis) -> None:
        with path.open("wb") as file:
            file.writelines(render(analysis.result))

    return write_text


def _write_uff(path: Path, analysis: CompletedAnalysis) -> None:
    from hrma_lite.formats.export.uff import write_uff

    hits = (hit for point in analysis.result.points for hit in analysis.load_accepted_hits(point.name))
    write_uff(path, analysis.result, hits, analysis.plan.lines, analysis.plan.faces)


def _write_archive(path: Path, analysis: CompletedAnalysis) -> None:
    details = dataclasses.replace(
        analysis.input_provenance.details,
        plan=analysis.input_provenance.details.plan or dataclasses.replace(analysis.plan, name=path.stem),
        reading_warnings=(*analysis.input_provenance.details.reading_warnings, *analysis.recordings.warnings),
        sensitivities=(),  # the reader has applied them
    )
    hits = analysis.recordings.hits()
    archive.write_archive(
        path, hits, result=analysis.result, details=details.to_document(), photos=analysis.load_photos()
    )


def write_report(path: Path, analysis: CompletedAnalysis, material: MaterialStudy | None = None) -> None:
    from web_ui.report import ReportMetadata, render_report_chunks

    details, records = analysis.input_provenance.details, describe_records(analysis.recordings)
    report_metadata = ReportMetadata(
        plan=analysis.plan,
        created_unix_s=details.created_unix_s,
        is_ambient=analysis.is_ambient,
        singular_values=analysis.singular_values,
        notes=details.notes,
        sensitivities=details.sensitivities,
        material=material,
        photos=analysis.load_photos(),
        rates_hz=[
            record.rate_hz
            for record in records
            if record.rate_hz and record.kind != "frf" and not record.problem
        ],
    )
    with path.open("wb") as file:
        file.writelines(render_report_chunks(analysis.result, analysis.load_accepted_hits, report_metadata))


def write_comparison_report(path: Path, content: tuple[str, Sequence[tuple[str, Comparison]]]) -> None:
    """Write the report of `content`: the reference's name, and each test's name and comparison."""
    from web_ui.report.comparison_document import render_comparison_chunks

    with path.open("wb") as file:
        file.writelines(render_comparison_chunks(*content))


write_band_statistics = _make_text_writer(encode_band_statistics_csv)
write_shapes = _make_text_writer(exports.encode_shapes_csv)
EXPORT_WRITERS: dict[str, OutputWriter] = {
    ".csv": _make_text_writer(exports.encode_modes_csv),
    ".json": _make_text_writer(encode_result_json),
    ".uff": _write_uff,
    ".unv": _write_uff,
    archive.ARCHIVE_SUFFIX: _write_archive,
}


def get_export_writer(path: Path) -> OutputWriter:
    if path.suffix.lower() not in EXPORT_WRITERS:
        raise InputError(
            f"--export {path} has an unsupported extension; use one of {', '.join(EXPORT_WRITERS)}."
        )
    return EXPORT_WRITERS[path.suffix.lower()]
