"""Interpretation of the columns of a table or array as a time or frequency axis with signals."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.diagnostics import (
    Diagnostic,
    DiagnosticCode,
    DiagnosticError,
    ReaderOption,
    format_names,
)
from hrma_lite.formats.interpret.channels.spectrum_detection import is_spectrum
from hrma_lite.formats.interpret.frf.column_pairs import (
    classify_component,
    interpret_frf_columns,
    is_unlabelled_frf,
)
from hrma_lite.formats.interpret.frf.domain import choose_domain
from hrma_lite.formats.interpret.tables.axes import AxisColumns, AxisKind, classify_axis, infer_frequency_unit
from hrma_lite.formats.interpret.tables.hit_columns import split_hit_columns
from hrma_lite.formats.interpret.tables.logger_columns import accumulate_time_steps, restore_int16_sign
from hrma_lite.formats.interpret.tables.runs import split_runs
from hrma_lite.formats.interpret.time.repeated_readings import estimate_update_fraction
from hrma_lite.formats.interpret.time.sample_rate import (
    apply_time_column,
    have_equal_times,
    select_time_column,
)
from hrma_lite.formats.options import ReadOptions
from hrma_lite.formats.record import FileContents, TimeRecord, deduplicate_names
from hrma_lite.formats.series import Signal, Spool, iter_blocks
from hrma_lite.model.errors import InputError


def interpret_columns(
    columns: Sequence[Signal],
    spool: Spool,
    header_rate_hz: float | None = None,
    *,
    label: str = "",
    options: ReadOptions | None = None,
) -> FileContents:
    """Return the records in `columns` of equal length. `header_rate_hz` is from the file's metadata."""
    options, diagnostics = options or ReadOptions(), list[Diagnostic]()
    columns = [
        accumulate_time_steps(restore_int16_sign(column, spool, diagnostics), spool, diagnostics)
        for column in columns
    ]
    nonblank_columns = [column for column in columns if not _is_blank(column)]
    if not nonblank_columns:
        raise InputError("every value is NaN or missing; record it again.")
    axis_kinds = [classify_axis(column) for column in nonblank_columns]
    if (
        axis_kinds.count(None) == 1
    ):  # a blank column may be the force or the only response: keep it to report it
        nonblank_columns, axis_kinds = list(columns), [classify_axis(column) for column in columns]
    if runs := split_runs(nonblank_columns, axis_kinds, diagnostics):
        merged_contents = FileContents(diagnostics=diagnostics)
        for run_number, run in enumerate(runs, 1):
            run_label = f"{label} run {run_number}".strip() if len(runs) > 1 else label
            run_contents = interpret_columns(run, spool, header_rate_hz, label=run_label, options=options)
            merged_contents.records += run_contents.records
            merged_contents.diagnostics += run_contents.diagnostics
        return merged_contents
    signals, options = _select_domain_signals(nonblank_columns, axis_kinds, options, spool, diagnostics)
    axes = [(column, kind) for column, kind in zip(nonblank_columns, axis_kinds, strict=True) if kind]
    _check_signals(signals)
    contents = _interpret_as_frf(axes, signals, header_rate_hz, options, spool)
    if contents is None:
        record = TimeRecord(
            signals=(), rate_hz=header_rate_hz, label=label, axis_column_count=axis_kinds.index(None)
        )
        contents = _interpret_as_time_records(record, axes, signals, options, spool)
    contents.diagnostics += diagnostics
    if blank_names := [column.name or "a column" for column in columns if column not in nonblank_columns]:
        contents.diagnostics.append(
            Diagnostic(
                DiagnosticCode.CONTENT_IGNORED,
                f"{format_names(blank_names)}: no values, only NaN or empty cells, so ignored.",
            )
        )
    return contents


def _select_domain_signals(
    columns: Sequence[Signal],
    axis_kinds: Sequence[AxisKind | None],
    options: ReadOptions,
    spool: Spool,
    diagnostics: list[Diagnostic],
) -> tuple[list[Signal], ReadOptions]:
    """Return the signals of one domain, and `options` with that domain if the table has both axes.

    Spectra follow the frequency axis, and time signals the time axis, unless the axes are adjacent.
    """
    signals = [column for column, kind in zip(columns, axis_kinds, strict=True) if kind is None]
    if "time" not in axis_kinds or "frequency" not in axis_kinds:
        return signals, options
    spectral_signals, follows_frequency_axis = [], False
    for column, kind in zip(columns, axis_kinds, strict=True):
        follows_frequency_axis = kind == "frequency" or (follows_frequency_axis and kind != "time")
        if follows_frequency_axis and kind is None:
            spectral_signals.append(column)
    time_signals = [signal for signal in signals if signal not in spectral_signals]
    if not (spectral_signals and time_signals):
        spectral_signals = time_signals = signals
    axis = columns[axis_kinds.index("frequency")]
    domain, domain_diagnostics = choose_domain(
        time_signals,
        lambda: interpret_frf_columns(axis, spectral_signals, spool),
        options,
        has_frf_name=False,
    )
    diagnostics += domain_diagnostics
    selected_signals = time_signals if domain == "time" else spectral_signals
    if ignored_names := [signal.name for signal in signals if signal not in selected_signals]:
        statement = f"{format_names(ignored_names)}: along the other axis, so ignored."
        diagnostics.append(Diagnostic(DiagnosticCode.CONTENT_IGNORED, statement))
    return selected_signals, dataclasses.replace(options, data=domain)


def _check_signals(signals: Sequence[Signal]) -> None:
    if not signals:
        raise InputError(
            "there is only a time or frequency axis, and no signal with values; record it again."
        )
    if any(signal.series.is_complex for signal in signals):
        raise InputError("its values are complex but it has no frequencies; save an array 'freq' in Hz too.")
    limits.check_count(len(signals), limits.MAX_CHANNEL_COUNT, "channels", "save one sample per row")
    limits.check_count(
        signals[0].series.frame_count, limits.MAX_FRAME_COUNT, "samples", "split the recording"
    )


def _interpret_as_frf(
    axes: AxisColumns,
    signals: Sequence[Signal],
    header_rate_hz: float | None,
    options: ReadOptions,
    spool: Spool,
) -> FileContents | None:
    """Return `signals` as an FRF, or None if they are a time record."""
    first_axis_by_kind = {kind: column for column, kind in reversed(axes)}
    if "frequency" in first_axis_by_kind and ("time" not in first_axis_by_kind or options.data == "frf"):
        axis, diagnostics = infer_frequency_unit(first_axis_by_kind["frequency"])
        return interpret_frf_columns(axis, signals, spool, diagnostics)
    if options.data == "time":
        return None
    if options.data == "frf" and not axes:
        raise DiagnosticError(
            Diagnostic(
                DiagnosticCode.FREQUENCY_AXIS_MISSING, "it has no column of frequencies.", ReaderOption.DATA
            )
        )
    has_time_axis = "time" in first_axis_by_kind
    # Drift in ambient data can resemble a spectrum.
    is_spectral = not options.ambient and is_spectrum(signals[0])
    if axes and (
        is_spectral or not has_time_axis or options.data == "frf" or classify_component(signals[0]) == "real"
    ):
        axis = first_axis_by_kind.get("time", axes[-1][0])
        frequency_axis = dataclasses.replace(axis, unit="Hz")
        if options.data == "frf" or (
            _is_plausible_frequency_axis(axis, header_rate_hz) and is_unlabelled_frf(axis, signals)
        ):
            diagnostics = []
            if has_time_axis:
                statement = f"its values are an FRF, so {axis.name or 'the axis'} is assumed to be in Hz."
                diagnostics.append(
                    Diagnostic(
                        DiagnosticCode.FRF_DATA_SELECTED, statement, ReaderOption.DATA, assumed_value="frf"
                    )
                )
            return interpret_frf_columns(frequency_axis, signals, spool, diagnostics)
    if is_spectral and all(is_spectrum(signal) or classify_component(signal) for signal in signals[1:]):
        raise DiagnosticError(
            Diagnostic(
                DiagnosticCode.PHASE_MISSING,
                "its values are a spectrum without phase, not a time record.",
                ReaderOption.DATA,
            )
        )
    return None


def _interpret_as_time_records(
    record: TimeRecord, axes: AxisColumns, signals: Sequence[Signal], options: ReadOptions, spool: Spool
) -> FileContents:
    time_axes = [column for column, kind in axes if kind == "time"]
    unnamed_axes = [column for column, kind in axes if kind == "unnamed"] or [column for column, _ in axes]
    # Among unnamed increasing columns, a row counter is the least informative.
    unnamed_axes = [
        column for column in unnamed_axes if (np.diff(column.series.read(0, 64)) != 1).any()
    ] or unnamed_axes
    time_column = select_time_column(time_axes or unnamed_axes[:1]) if axes else None
    contents, hits = FileContents(), split_hit_columns(signals)
    for hit_number, hit_signals in enumerate(hits, 1):
        label = record.label
        if len(hits) > 1:
            label = f"{label}.{hit_number}" if label else str(hit_number)
        hit_record = dataclasses.replace(
            record,
            signals=deduplicate_names(hit_signals),
            label=label,
            new_reading_fraction=estimate_update_fraction(hit_signals),
        )
        hit_contents = (
            apply_time_column(hit_record, time_column, bool(time_axes), options, spool)
            if time_column
            else FileContents([hit_record])
        )
        contents.records += hit_contents.records
        contents.diagnostics += hit_contents.diagnostics
    if time_column and (
        ignored_names := [
            axis.name for axis, _ in axes if axis.name and not have_equal_times(time_column, axis)
        ]
    ):
        contents.diagnostics.append(
            Diagnostic(
                DiagnosticCode.CONTENT_IGNORED,
                f"{format_names(ignored_names)}: ignored, "
                f"because {time_column.name or 'another column'} gives the time.",
            )
        )
    return contents


def _is_plausible_frequency_axis(axis: Signal, header_rate_hz: float | None) -> bool:
    """Return whether `axis` can be in Hz: an FRF ends below half of the sample rate in its header."""
    if not header_rate_hz:
        return True
    first_value, last_value = (
        float(axis.series.read(index, index + 1)[0]) for index in (0, axis.series.frame_count - 1)
    )
    samples_per_step = (last_value - first_value) / max(1, axis.series.frame_count - 1) * header_rate_hz
    is_time = any(abs(samples_per_step / scale - 1) < 0.02 for scale in (1, 1e3, 1e6))
    return last_value <= 0.51 * header_rate_hz and not is_time


def _is_blank(column: Signal) -> bool:
    return not any(np.isfinite(block).any() for block in iter_blocks([column.series]))
