"""Dispatch of one file's raw data to the interpreter for its format.

Interpreters are imported on first use, because importing them takes longer than reading most tests.
"""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, ReaderOption, get_diagnostic
from hrma_lite.formats.interpret.hits.exponential_window import (
    WINDOW_NOT_REMOVED_DIAGNOSTIC,
    parse_window_time_constant_s,
)
from hrma_lite.formats.interpret.stored_hits import HitFile
from hrma_lite.formats.native.archive import Archive, open_archive
from hrma_lite.formats.options import ReadOptions
from hrma_lite.formats.raw import SignalTable
from hrma_lite.formats.readers.dispatch import read_file
from hrma_lite.formats.record import FileContents, FrfRecord, TimeRecord
from hrma_lite.formats.series import Spool
from hrma_lite.model.errors import InputError


def read_contents(path: Path, options: ReadOptions, spool: Spool) -> FileContents | Archive | HitFile:
    """Return the records of the file at `path`, or a reference to it if it is an archive or a hit file."""
    raw_data = read_file(path, spool, options)
    if raw_data == "hit file":
        return HitFile(path)
    if raw_data == "archive":
        return open_archive(path)
    if isinstance(raw_data, str):
        from hrma_lite.formats.interpret.uff.functions import read_uff

        return read_uff(path, spool, prefer_time=options.data == "time" or options.ambient)
    if raw_data.tables:
        contents = _interpret_tables(raw_data.tables, options, spool)
        window_s = parse_window_time_constant_s(line for table in raw_data.tables for line in table.preamble)
    else:
        from hrma_lite.formats.interpret.arrays.named_arrays import NamedArrays
        from hrma_lite.formats.interpret.arrays.variables import interpret_variables

        named_arrays = NamedArrays(raw_data.variables, raw_data.texts)
        window_s = named_arrays.find_window_time_constant_s()
        contents = interpret_variables(named_arrays, options, spool)
    if window_s is not None and options.exponential_window_s is None:
        _apply_header_window(contents, window_s)
    contents.diagnostics += raw_data.diagnostics
    return contents


def _apply_header_window(contents: FileContents, window_s: float) -> None:
    """Mark FRFs for removal of the header's exponential window; otherwise only add a diagnostic.

    An analyser computes its FRFs from windowed signals, but often saves the time signals unwindowed.
    """
    if window_s and all(isinstance(record, FrfRecord) for record in contents.records):
        contents.records = [
            dataclasses.replace(record, window_s=window_s)
            for record in contents.records
            if isinstance(record, FrfRecord)
        ]
        contents.diagnostics.append(
            Diagnostic(
                DiagnosticCode.WINDOW_REMOVED,
                f"its exponential window of {window_s:g} s is removed.",
                ReaderOption.EXPONENTIAL_WINDOW,
                assumed_value=window_s,
            )
        )
    else:
        contents.diagnostics.append(WINDOW_NOT_REMOVED_DIAGNOSTIC)


def _interpret_tables(tables: Sequence[SignalTable], options: ReadOptions, spool: Spool) -> FileContents:
    contents, errors = FileContents(), []
    for table in tables:
        if table.has_only_signals:
            contents.records.append(
                TimeRecord(signals=table.signals, rate_hz=table.rate_hz, is_audio=table.is_audio)
            )
            continue
        from hrma_lite.formats.interpret.tables.columns import interpret_columns

        try:
            table_contents = interpret_columns(
                table.signals, spool, table.rate_hz, label=table.label, options=options
            )
        except InputError as error:
            errors.append(error)
            table_contents = FileContents(
                diagnostics=[get_diagnostic(error).prefix_statement(f"{table.label} is ignored: ")]
            )
        contents.records += table_contents.records
        contents.diagnostics += table_contents.diagnostics
    if not contents.records:
        raise errors[0]
    return contents
