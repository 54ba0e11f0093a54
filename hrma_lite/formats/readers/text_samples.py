"""Readers for samples in delimited text (CSV, TSV, LabVIEW LVM, serial logs) and xlsx workbooks."""

import dataclasses
import itertools
from collections.abc import Iterator
from pathlib import Path

from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, format_names
from hrma_lite.formats.options import ReadOptions
from hrma_lite.formats.raw import RawData, SignalTable
from hrma_lite.formats.readers.cells import split_cells
from hrma_lite.formats.readers.decimal_mark import resolve_decimal_mark
from hrma_lite.formats.readers.serial_log import detect_serial_log
from hrma_lite.formats.readers.text import HEAD_BYTES, detect_encoding, report_assumed_encoding, stream_lines
from hrma_lite.formats.readers.text_layout import HEAD_LINE_COUNT, detect_layout
from hrma_lite.formats.readers.text_rows import BATCH_CHARACTERS, RowParser, batch_lines
from hrma_lite.formats.readers.workbook import read_sheets
from hrma_lite.formats.series import Signal, Spool
from hrma_lite.formats.units import split_heading
from hrma_lite.model.errors import InputError

EMPTY_FILE_MESSAGE = "the file is empty."


def read_text_samples(path: Path, spool: Spool, options: ReadOptions) -> RawData:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        encoding = options.encoding or detect_encoding(head)
        raw_data = _read_lines(stream_lines(file, encoding, "save one sample a row"), spool, options)
    headings = " ".join(f"{signal.name} {signal.unit}" for signal in raw_data.tables[0].signals)
    encoding_diagnostics = () if options.encoding else report_assumed_encoding(headings, encoding)
    return dataclasses.replace(raw_data, diagnostics=raw_data.diagnostics + encoding_diagnostics)


def read_workbook(path: Path, spool: Spool, options: ReadOptions) -> RawData:
    """Return one table for each sheet that contains samples."""
    data_by_sheet: dict[str, RawData] = {}
    errors_by_sheet = {}
    options = dataclasses.replace(options, decimal_mark=None)  # a workbook stores numbers, not text
    for title, rows in read_sheets(path):
        try:
            data_by_sheet[title] = _read_lines(("\t".join(row) for row in rows), spool, options)
        except _NoSamplesError as error:
            errors_by_sheet[title] = error
    if not data_by_sheet:
        raise next(iter(errors_by_sheet.values()), InputError("the workbook has no sheet."))
    tables = [
        dataclasses.replace(sheet.tables[0], label=title if len(data_by_sheet) > 1 else "")
        for title, sheet in data_by_sheet.items()
    ]
    diagnostics = [diagnostic for sheet in data_by_sheet.values() for diagnostic in sheet.diagnostics]
    if ignored_titles := [
        title for title, error in errors_by_sheet.items() if str(error) != EMPTY_FILE_MESSAGE
    ]:
        statement = f"the sheet {format_names(ignored_titles)} has no samples and is ignored."
        diagnostics.append(Diagnostic(DiagnosticCode.CONTENT_IGNORED, statement))
    return RawData(tables=tuple(tables), diagnostics=tuple(diagnostics))


class _NoSamplesError(InputError):
    """No table of samples was detected. In a workbook, such a sheet is skipped."""


def _read_lines(lines: Iterator[str], spool: Spool, options: ReadOptions) -> RawData:
    head = next(batch_lines(lines, 8 * BATCH_CHARACTERS, HEAD_LINE_COUNT), [])
    if not any(line.strip() for line in head):
        raise _NoSamplesError(EMPTY_FILE_MESSAGE)
    preamble, log_format = head, detect_serial_log(head)
    if log_format:
        head, lines = list(map(log_format.convert_line, head)), map(log_format.convert_line, lines)
    try:
        layout = detect_layout(head)
    except InputError as error:
        raise _NoSamplesError(str(error)) from None
    if log_format and log_format.labels and len(log_format.columns) == len(layout.columns):
        names, units = zip(*map(split_heading, (name for name, _ in log_format.columns)), strict=True)
        units = tuple(
            logged_unit or unit for (_, logged_unit), unit in zip(log_format.columns, units, strict=True)
        )
        layout = dataclasses.replace(layout, names=names, units=units)
    head_rows = [split_cells(line, layout.separator) for line in head[layout.data_start_line :]]
    decimal_mark, mark_diagnostics = resolve_decimal_mark(
        itertools.zip_longest(*head_rows, fillvalue=""), layout.separator, options.decimal_mark
    )
    layout = dataclasses.replace(layout, decimal_mark=decimal_mark or layout.decimal_mark)
    parser = RowParser(layout, head[: layout.data_start_line], options.skip_bad_rows)
    series = spool.store_blocks(parser.parse_blocks(itertools.chain(head[layout.data_start_line :], lines)))
    signals = tuple(Signal(*fields) for fields in zip(layout.names, series, layout.units, strict=True))
    table = SignalTable(
        signals=signals, rate_hz=layout.rate_hz, preamble=tuple(preamble[: layout.data_start_line])
    )
    return RawData(tables=(table,), diagnostics=(*layout.diagnostics, *mark_diagnostics, *parser.diagnostics))
