"""Extraction of FRFs from named arrays: complex arrays, or pairs of real arrays."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.interpret.arrays.named_arrays import (
    FREQUENCY_STEP_NAME_PATTERN,
    START_FREQUENCY_NAME_PATTERN,
    NamedArrays,
    transpose_grid,
)
from hrma_lite.formats.interpret.frf.column_pairs import is_coherence, read_frequencies_hz
from hrma_lite.formats.interpret.frf.impulse_response import make_frf
from hrma_lite.formats.interpret.tables.axes import infer_frequency_unit
from hrma_lite.formats.interpret.tables.columns import interpret_columns
from hrma_lite.formats.options import ReadOptions
from hrma_lite.formats.raw import ArrayVariable, SignalGrid
from hrma_lite.formats.record import FileContents
from hrma_lite.formats.series import Signal, Spool
from hrma_lite.formats.units import split_name_words
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Point

SPECTRUM_NAME_PATTERN = re.compile(r"cross|spec(?!imen)|fft|psd|csd")
FRF_WORDS = frozenset(
    {"h", "hf", "frf", "frfs", "tf", "txy", "transfer", "receptance", "mobility", "accelerance"}
)


def find_complex_frf_arrays(named_arrays: NamedArrays) -> list[ArrayVariable]:
    """Return the complex arrays with an FRF name, or else all those without a spectrum name.

    The name has priority because the spectra from which an FRF was computed are complex too.
    """
    candidates = [
        array
        for array in named_arrays.arrays
        if array.flatten().is_complex and not SPECTRUM_NAME_PATTERN.search(array.name.lower())
    ]
    return [array for array in candidates if has_frf_name(array)] or candidates


def has_frf_name(variable: ArrayVariable) -> bool:
    return not FRF_WORDS.isdisjoint(split_name_words(variable.name))


def interpret_complex_frfs(
    named_arrays: NamedArrays, axes: Mapping[int, ArrayVariable], spool: Spool
) -> FileContents:
    """Return one FRF record per row of each complex array. `axes` maps lengths to frequency axes."""
    spectra = find_complex_frf_arrays(named_arrays)
    curves = [
        (array, *axis_and_grid)
        for array in spectra
        if (axis_and_grid := _find_frequency_axis(array, axes, named_arrays, spool))
    ]
    if not curves:
        raise InputError(
            f"{spectra[0].name or 'the array'} is complex but has no frequencies; save it as NPZ or MAT "
            "with an array 'freq' in Hz."
        )
    contents = FileContents()
    for variable, axis, grid in curves:
        named_arrays.used_names.add(variable.name)
        axis, diagnostics = infer_frequency_unit(axis)
        contents.diagnostics += diagnostics
        frequency_hz, unit = read_frequencies_hz(axis), named_arrays.get_unit(variable)
        grid = transpose_grid(grid) if len(grid) < len(grid[0]) else grid
        points = named_arrays.find_points(len(grid))
        coherence_grid = _find_coherence_grid(named_arrays, variable, grid) if len(curves) == 1 else None
        for row_number, row in enumerate(grid, 1):
            label_parts = [variable.name] if len(curves) > 1 else []
            if len(grid) > 1:
                label_parts.append(str(row_number))
            label = "-".join(label_parts)
            values = (
                (f"ch{channel_number}", unit or signal.unit, signal.series.read())
                for channel_number, signal in enumerate(row, 1)
            )
            point = points[row_number - 1] if points else Point("") if label else None
            coherences = (
                [signal.series for signal in coherence_grid[row_number - 1]] if coherence_grid else []
            )
            contents.records.append(
                make_frf(frequency_hz, values, spool, label=label, point=point, coherences=coherences)
            )
    return contents


def _find_coherence_grid(
    named_arrays: NamedArrays, frf: ArrayVariable, frf_grid: SignalGrid
) -> SignalGrid | None:
    """Return the signals of a coherence array with the shape of `frf`, arranged as `frf_grid`, or None."""
    for array in named_arrays.arrays:
        if array.shape == frf.shape and array.name and is_coherence(Signal(array.name, array.flatten())):
            named_arrays.used_names.add(array.name)
            grid = array.split_signals(frf_grid[0][0].series.frame_count)
            return grid if len(grid) == len(frf_grid) else transpose_grid(grid)
    return None


def _find_frequency_axis(
    spectrum: ArrayVariable, axes: Mapping[int, ArrayVariable], named_arrays: NamedArrays, spool: Spool
) -> tuple[Signal, SignalGrid] | None:
    """Return the frequency axis and the FRF signals of `spectrum`, or None if it has no axis.

    The axis is a separate array, the first column of `spectrum`, or is generated from a frequency step.
    """
    if bin_count := max(set(spectrum.shape) & set(axes), default=0):
        named_arrays.used_names.add(axes[bin_count].name)
        return axes[bin_count].split_signals()[0][0], spectrum.split_signals(bin_count)
    limits.check_count(spectrum.length, limits.MAX_FRF_BINS, "frequency lines", "export fewer")
    grid = spectrum.split_signals()
    first_column = grid[0][0].series.read()
    if len(grid) > 1 and not first_column.imag.any() and (np.diff(first_column.real) > 0).all():
        return Signal("freq", spool.store_array(first_column.real)), grid[1:]
    if step_scalar := named_arrays.find_scalar(FREQUENCY_STEP_NAME_PATTERN, spectrum.name):
        _, first_hz = named_arrays.find_scalar(START_FREQUENCY_NAME_PATTERN, spectrum.name) or ("", 0.0)
        return Signal("freq", spool.store_array(first_hz + step_scalar[1] * np.arange(spectrum.length))), grid
    return None


def interpret_real_frf_pairs(
    named_arrays: NamedArrays,
    arrays: Sequence[ArrayVariable],
    length: int,
    options: ReadOptions,
    spool: Spool,
) -> FileContents:
    """Return the FRFs of real arrays such as `re` and `im`, or `mag` and `phase`, with a row per point."""
    grids = [array.split_signals(length) for array in arrays]
    named_arrays.used_names.update(array.name for array in arrays)
    row_counts = [len(grid) for grid in grids if len(grid) > 1]
    if len(row_counts) < 2 or len(set(row_counts)) > 1:
        return interpret_columns([row[0] for grid in grids for row in grid], spool, options=options)
    contents, points = FileContents(), named_arrays.find_points(row_counts[0])
    for row in range(row_counts[0]):
        row_contents = interpret_columns(
            [signal for grid in grids for signal in grid[row % len(grid)]], spool, options=options
        )
        point = points[row] if points else Point("")
        contents.records += [
            dataclasses.replace(record, label=str(row + 1), point=point) for record in row_contents.records
        ]
        contents.diagnostics += row_contents.diagnostics
    return contents
