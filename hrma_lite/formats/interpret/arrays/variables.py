"""Classification of the arrays in NPZ, MAT and HDF5 files as FRFs, time signals, hits or channels."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, format_names
from hrma_lite.formats.interpret.arrays.frf_variables import (
    find_complex_frf_arrays,
    has_frf_name,
    interpret_complex_frfs,
    interpret_real_frf_pairs,
)
from hrma_lite.formats.interpret.arrays.named_arrays import MIN_ARRAY_LENGTH, NamedArrays, transpose_grid
from hrma_lite.formats.interpret.channels.levels import compute_undershoot_ratio
from hrma_lite.formats.interpret.channels.names import has_force_name
from hrma_lite.formats.interpret.channels.spectrum_detection import is_spectrum
from hrma_lite.formats.interpret.frf.column_pairs import has_named_components
from hrma_lite.formats.interpret.frf.domain import choose_domain
from hrma_lite.formats.interpret.tables.axes import AxisKind, classify_axis
from hrma_lite.formats.interpret.tables.columns import interpret_columns
from hrma_lite.formats.options import ReadOptions
from hrma_lite.formats.raw import ArrayVariable, SignalGrid
from hrma_lite.formats.record import FileContents, TimeRecord
from hrma_lite.formats.series import Signal, Spool
from hrma_lite.formats.units import parse_unit, split_heading
from hrma_lite.model.errors import InputError

type AxisKinds = Mapping[ArrayVariable, AxisKind | None]


def interpret_variables(named_arrays: NamedArrays, options: ReadOptions, spool: Spool) -> FileContents:
    """Return the records in `named_arrays`. FRFs take priority over time signals without a hammer pulse."""
    if not named_arrays.arrays:
        raise InputError(
            f"it contains no array of at least {MIN_ARRAY_LENGTH} values; export the signals too."
        )
    axis_kinds = {
        array: classify_axis(array.split_signals()[0][0])
        for array in named_arrays.arrays
        if array.size == array.length
    }
    axes = _find_frequency_axes(named_arrays, axis_kinds)
    groups = _group_time_arrays(named_arrays, axis_kinds, axes)
    has_frf = bool(axes or find_complex_frf_arrays(named_arrays))
    if groups and not has_frf:
        contents = _interpret_time_arrays(named_arrays, groups, options, spool)
    elif not groups or options.data == "frf":
        contents = _interpret_frfs(named_arrays, axes, options, spool)
    else:
        contents = _interpret_mixed_data(named_arrays, axes, groups, options, spool)
    if unused_names := named_arrays.unused_names:
        contents.diagnostics.append(
            Diagnostic(DiagnosticCode.CONTENT_IGNORED, f"{format_names(unused_names)}: not used.")
        )
    return contents


def _interpret_mixed_data(
    named_arrays: NamedArrays,
    axes: Mapping[int, ArrayVariable],
    groups: list[list[ArrayVariable]],
    options: ReadOptions,
    spool: Spool,
) -> FileContents:
    """Return either the time records or the FRFs of a file that contains both."""
    signals = [row[0] for array in groups[0] for row in array.split_signals()[: limits.MAX_CHANNEL_COUNT]]
    complex_arrays = find_complex_frf_arrays(named_arrays)
    kind, diagnostics = choose_domain(
        [signal for signal in signals if not classify_axis(signal)],
        lambda: _interpret_frfs(named_arrays, axes, options, spool),
        options,
        has_frf_name=not complex_arrays or any(map(has_frf_name, complex_arrays)),
    )
    named_arrays.used_names.clear()
    if kind == "time":
        contents = _interpret_time_arrays(named_arrays, groups, options, spool)
    else:
        contents = _interpret_frfs(named_arrays, axes, options, spool)
    contents.diagnostics += diagnostics
    return contents


def _find_frequency_axes(named_arrays: NamedArrays, axis_kinds: AxisKinds) -> dict[int, ArrayVariable]:
    """Return the frequency axes, keyed by length.

    An unnamed axis qualifies if an FRF has its length. The instantaneous frequency of a sweep, which has the
    length of a time axis, does not.
    """
    frf_arrays, time_lengths = (
        find_complex_frf_arrays(named_arrays),
        {array.length for array, kind in axis_kinds.items() if kind == "time"},
    )
    axes: dict[int, ArrayVariable] = {}
    for axis, kind in sorted(axis_kinds.items(), key=lambda item: item[1] != "frequency"):
        if kind in ("frequency", "unnamed") and axis.length not in axes:
            aligned_arrays = [
                array
                for array in named_arrays.arrays
                if axis.length in array.shape and not axis_kinds.get(array)
            ]
            if (
                (kind == "frequency" and axis.length not in time_lengths)
                or any(array in frf_arrays for array in aligned_arrays)
                or has_named_components([Signal(array.name, array.flatten()) for array in aligned_arrays])
            ):
                axes[axis.length] = axis
    return axes


def _interpret_frfs(
    named_arrays: NamedArrays, axes: Mapping[int, ArrayVariable], options: ReadOptions, spool: Spool
) -> FileContents:
    if find_complex_frf_arrays(named_arrays):
        return interpret_complex_frfs(named_arrays, axes, spool)
    real_arrays = [array for array in named_arrays.arrays if not array.flatten().is_complex]
    if spectrum_names := [array.name for array in named_arrays.arrays if array not in real_arrays]:
        aligned_arrays = [
            array for array in real_arrays if set(array.shape) & set(axes) and array not in axes.values()
        ]
        if not aligned_arrays:
            raise InputError(
                f"{format_names(spectrum_names)}: named as a spectrum, not as an FRF; if it is one, "
                "save it as 'H' with an array 'freq' in Hz."
            )
    groups = {
        length: [array for array in real_arrays if length in array.shape]
        for length in axes or [real_arrays[0].length]
    }
    length = max(
        groups,
        key=lambda group_length: (
            has_named_components([Signal(array.name, array.flatten()) for array in groups[group_length]]),
            group_length,
        ),
    )
    return interpret_real_frf_pairs(named_arrays, groups[length], length, options, spool)


def _group_time_arrays(
    named_arrays: NamedArrays, axis_kinds: AxisKinds, axes: Mapping[int, ArrayVariable]
) -> list[list[ArrayVariable]]:
    """Return the time arrays grouped by length, for each length that has the primary group's base names.

    The primary length is chosen by a matching time axis, then by a force array, then by size. The other
    groups are hits of different lengths.
    """
    time_lengths = {array.length for array, kind in axis_kinds.items() if kind == "time"}

    def is_spectral(array: ArrayVariable) -> bool:
        """Classify by value if both axes match, because a two-sided DFT is as long as its signal."""
        if array.length in time_lengths and array.length in axes:
            return (
                axis_kinds[array] == "frequency"
                if axis_kinds.get(array)
                else is_spectrum(array.split_signals()[0][0])
            )
        return bool(set(array.shape) & set(axes))

    real_arrays = [
        array for array in named_arrays.arrays if not array.flatten().is_complex and not is_spectral(array)
    ]
    signals = [array for array in real_arrays if not axis_kinds.get(array)]
    if not signals:
        return []
    primary_length = max(
        signals, key=lambda array: (array.length in time_lengths, _is_force(array), array.length)
    ).length
    groups: dict[int, list[ArrayVariable]] = {}
    for array in real_arrays:
        groups.setdefault(array.length, []).append(array)
    return [
        group
        for group in groups.values()
        if _get_base_names(group) == _get_base_names(groups[primary_length])
    ]


def _get_base_names(group: Sequence[ArrayVariable]) -> set[str]:
    """Return the arrays' names without digits; an array's length replaces an empty name."""
    return {re.sub(r"\d+", "", array.name) or f"{array.length}" for array in group}


def _interpret_time_arrays(
    named_arrays: NamedArrays, groups: list[list[ArrayVariable]], options: ReadOptions, spool: Spool
) -> FileContents:
    hits, structs = [], _split_sibling_structs(groups[0]) if len(groups) == 1 else []
    if structs and _are_separate_records(structs, named_arrays):
        groups = structs
    for group in groups:
        named_arrays.used_names.update(array.name for array in group)
        if groups is structs:  # steel.acc and brass.acc are one sensor
            grids = [
                [
                    [dataclasses.replace(signal, name=signal.name.rpartition(".")[2]) for signal in row]
                    for row in _get_labelled_grid(array, named_arrays)
                ]
                for array in group
            ]
        elif len(groups) > 1 and len(_get_base_names(group)) == len(group):  # acc1 and acc2 are one sensor
            grids = [
                _get_labelled_grid(
                    dataclasses.replace(array, name=re.sub(r"\d+", "", array.name)), named_arrays
                )
                for array in group
            ]
        else:
            grids = [_get_labelled_grid(array, named_arrays) for array in group]
        hits += [(columns, named_arrays.find_rate_hz(group[0].name)) for columns in _arrange_hits(grids)]
    contents, points = FileContents(), named_arrays.find_points(len(hits))
    for hit_index, (columns, rate_hz) in enumerate(hits):
        label = str(hit_index + 1) if len(hits) > 1 else ""
        hit_contents = interpret_columns(columns, spool, rate_hz, label=label, options=options)
        contents.records += [
            dataclasses.replace(record, point=points[hit_index] if points else None)
            for record in hit_contents.records
        ]
        contents.diagnostics += hit_contents.diagnostics
    if structs and len(contents.records) == 1 and isinstance(contents.records[0], TimeRecord):
        contents.records = [dataclasses.replace(contents.records[0], has_sibling_structs=True)]
    return contents


def _split_sibling_structs(arrays: Sequence[ArrayVariable]) -> list[list[ArrayVariable]]:
    """Return the arrays of each struct if `arrays` are the same fields of several structs, else []."""
    arrays_by_struct: dict[str, list[ArrayVariable]] = {}
    for array in arrays:
        arrays_by_struct.setdefault(array.name.rpartition(".")[0], []).append(array)
    shared_arrays = arrays_by_struct.pop("", [])
    field_sets = {
        frozenset(array.name.rpartition(".")[2] for array in struct) for struct in arrays_by_struct.values()
    }
    if len(arrays_by_struct) < 2 or len(field_sets) > 1:
        return []
    return [struct + shared_arrays for struct in arrays_by_struct.values()]


def _are_separate_records(structs: Sequence[Sequence[ArrayVariable]], named_arrays: NamedArrays) -> bool:
    """Return whether each struct has a force and a response of its own, or their time bases differ."""
    time_steps, have_forces = set(), True
    for struct in structs:
        signals = [array.split_signals()[0][0] for array in struct]
        times = [signal.series.read(0, 64) for signal in signals if classify_axis(signal) == "time"]
        mean_steps = [f"{np.diff(timestamps).mean():.2g}" for timestamps in times]
        time_steps.add((named_arrays.find_rate_hz(struct[0].name), *mean_steps))
        have_forces &= len(signals) > len(times) + 1 and any(
            "." in signal.name and (has_force_name(signal.name.rpartition(".")[2]) or _contains_pulse(signal))
            for signal in signals
        )
    return have_forces or len(time_steps) > 1


def _contains_pulse(signal: Signal) -> bool:
    return compute_undershoot_ratio(signal.series.read(0, limits.VALUES_PER_BLOCK)) is not None


def _is_force(variable: ArrayVariable) -> bool:
    """Return whether `variable` is named as a force, excluding hammer positions such as z_hammer_m."""
    return has_force_name(variable.name) and parse_unit(split_heading(variable.name)[1])[0] != "m"


def _get_labelled_grid(variable: ArrayVariable, named_arrays: NamedArrays) -> SignalGrid:
    """Return the signals of `variable` with the names and units from the file's strings."""
    grid, unit = variable.split_signals(), named_arrays.get_unit(variable)
    names, units = (named_arrays.get_struct_strings(variable, field, len(grid)) for field in ("name", "unit"))
    return [
        [
            dataclasses.replace(signal, name=name or signal.name, unit=row_unit or unit or signal.unit)
            for signal in row
        ]
        for row, name, row_unit in zip(grid, names, units, strict=True)
    ]


def _arrange_hits(grids: list[SignalGrid]) -> list[list[Signal]]:
    """Return the signals of each hit.

    The first axis indexes hits if the force array has that axis too, or if another axis indexes channels.
    """
    force_row_counts = [
        len(grid) for grid in grids if len(grid) > 1 and len(grids) > 1 and _are_all_forces(grid)
    ]
    grids = [_move_hit_axis_first(grid, force_row_counts[0] if force_row_counts else None) for grid in grids]
    hit_count = max(force_row_counts or [len(grid) for grid in grids if len(grid[0]) > 1], default=1)
    if hit_count > 1 and any(len(grid) not in (1, hit_count) for grid in grids):
        raise InputError("its arrays contain different numbers of hits; give each the shape (hits, samples).")
    if hit_count == 1:
        grids = [[[row[0] for row in grid]] for grid in grids]
    return [
        [
            signal
            for grid in grids
            for signal in _number_duplicate_names(grid[hit_index % len(grid)], is_only_array=len(grids) == 1)
        ]
        for hit_index in range(hit_count)
    ]


def _move_hit_axis_first(grid: SignalGrid, hit_count: int | None) -> SignalGrid:
    """Return `grid` as (hits, channels). Each hit has one force, so a row of forces is a channel."""
    if len(grid[0]) == 1 or len(grid) == hit_count:
        return grid
    if hit_count:
        return transpose_grid(grid) if len(grid[0]) == hit_count else grid
    rows = grid if len(grid) <= limits.MAX_CHANNEL_COUNT else []
    return (
        transpose_grid(grid) if any(_are_all_forces([[signal] for signal in row]) for row in rows) else grid
    )


def _are_all_forces(grid: SignalGrid) -> bool:
    return has_force_name(grid[0][0].name) or all(_contains_pulse(row[0]) for row in grid[:3])


def _number_duplicate_names(signals: list[Signal], is_only_array: bool) -> list[Signal]:
    if len({signal.name for signal in signals}) == len(signals):
        return signals
    return [
        dataclasses.replace(signal, name="" if is_only_array else f"{signal.name}{number}")
        for number, signal in enumerate(signals, 1)
    ]
