"""Interpretation of Universal File time records and FRFs (datasets 58 and 58b)."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, ReaderOption
from hrma_lite.formats.interpret.frf.impulse_response import make_frf
from hrma_lite.formats.interpret.tables.columns import interpret_columns
from hrma_lite.formats.interpret.uff.measurements import (
    UffDof,
    UffFunction,
    add_measured_directions,
    merge_functions,
)
from hrma_lite.formats.readers.uff_datasets import (
    FUNCTION_DATASET,
    QUALIFIERS_DATASET,
    SUPPORTED_DATASETS,
    read_uff_datasets,
)
from hrma_lite.formats.readers.uff_geometry import UffGeometry
from hrma_lite.formats.record import FileContents, FrfRecord, TimeRecord
from hrma_lite.formats.series import DiskSeries, Signal, Spool
from hrma_lite.formats.units import infer_rate_from_step, parse_ratio_unit, parse_unit
from hrma_lite.model.errors import InputError

GENERAL_FUNCTION_TYPE, TIME_FUNCTION_TYPE, FRF_FUNCTION_TYPE, COHERENCE_FUNCTION_TYPE = 0, 1, 4, 6
FREQUENCY_DATA_TYPE = 18
EXCITATION_FORCE_DATA_TYPE = 13
QUANTITY_UNITS = {8: "m", 11: "m/s", 12: "m/s2", 9: "N", 13: "N"}
UNSUPPORTED_FUNCTION_NAMES = {
    2: "auto spectra",
    3: "cross spectra",
    9: "power spectral densities",
    12: "spectra",
}
DIRECTIONS = {1: "X", 2: "Y", 3: "Z", 4: "RX", 5: "RY", 6: "RZ"}
HEADER_DATASET_TYPES = (151, 2400)
EXPONENTIAL_WINDOW_TYPES = (4, 6)


def read_uff(path: Path, spool: Spool, *, prefer_time: bool = False) -> FileContents:
    """Return the records and geometry of a Universal File. FRFs take priority unless `prefer_time`."""
    geometry, functions = UffGeometry(), []
    coherences: dict[tuple[UffDof, UffDof], list[DiskSeries]] = {}
    ignored_content: dict[str, None] = {}
    is_windowed = False
    with path.open("rb") as file:
        for dataset in read_uff_datasets(file):
            geometry.add_dataset(dataset)
            dataset_type = dataset["type"]
            if dataset_type == FUNCTION_DATASET and (function := _parse_function(dataset, geometry, spool)):
                functions.append(function)
                limits.check_count(
                    len(functions), limits.MAX_HIT_COUNT, "or more functions", "split the file"
                )
            elif dataset_type == FUNCTION_DATASET and dataset["func_type"] == COHERENCE_FUNCTION_TYPE:
                dofs = _parse_dof(dataset, "ref")[0], _parse_dof(dataset, "rsp")[0]
                coherences.setdefault(dofs, []).append(spool.store_array(dataset["data"].real))
            elif dataset_type == FUNCTION_DATASET:
                ignored_content[
                    UNSUPPORTED_FUNCTION_NAMES.get(
                        dataset["func_type"], f"functions of type {dataset['func_type']}"
                    )
                ] = None
            elif dataset_type == QUALIFIERS_DATASET:
                is_windowed |= dataset.get("window_type") in EXPONENTIAL_WINDOW_TYPES
            elif dataset_type not in (*SUPPORTED_DATASETS, *HEADER_DATASET_TYPES):
                ignored_content["mode shapes" if dataset_type == 55 else f"dataset {dataset_type}"] = None
    functions = [_attach_coherence(function, coherences) for function in functions]
    if any(coherences.values()):
        ignored_content["coherence"] = None
    contents = FileContents(
        points=geometry.build_points(), lines=geometry.lines, diagnostics=geometry.diagnostics
    )
    if not functions and (
        not contents.points or any(not name.startswith("dataset") for name in ignored_content)
    ):
        content_description = (
            f"only {' and '.join(ignored_content)}" if ignored_content else "no function and no nodes"
        )
        raise InputError(f"it contains {content_description}; export time records or FRFs (dataset 58).")
    if len({function.is_rotation for function in functions}) > 1:
        functions, ignored_content["rotations"] = (
            [function for function in functions if not function.is_rotation],
            None,
        )
    functions = _select_domain(functions, prefer_time, contents.diagnostics)
    if ignored_content:
        contents.diagnostics.append(
            Diagnostic(DiagnosticCode.CONTENT_IGNORED, f"ignored: {', '.join(ignored_content)}.")
        )
    if is_windowed:  # the standard defines no unit for the window's constant, so it cannot be used
        statement = "an exponential window was applied, which adds damping."
        contents.diagnostics.append(
            Diagnostic(
                DiagnosticCode.WINDOW_NOT_REMOVED,
                statement,
                ReaderOption.EXPONENTIAL_WINDOW,
                assumed_value=0.0,
            )
        )
    contents.records += merge_functions(functions, contents.points)
    contents.points = add_measured_directions(contents.points, contents.records)
    return contents


def _select_domain(
    functions: list[UffFunction], prefer_time: bool, diagnostics: list[Diagnostic]
) -> list[UffFunction]:
    """Return the FRFs, which the analyser averaged from the time records, unless `prefer_time`."""
    frfs = [function for function in functions if isinstance(function.record, FrfRecord)]
    if not 0 < len(frfs) < len(functions):
        return functions
    if prefer_time:
        statement = "it contains both FRFs and time records; the time records are used."
        diagnostics.append(Diagnostic(DiagnosticCode.CONTENT_IGNORED, statement))
        return [function for function in functions if isinstance(function.record, TimeRecord)]
    statement = "it contains both FRFs and time records, and the FRFs are used."
    diagnostics.append(
        Diagnostic(DiagnosticCode.FRF_DATA_SELECTED, statement, ReaderOption.DATA, assumed_value="frf")
    )
    return frfs


def _attach_coherence(
    function: UffFunction, coherences: dict[tuple[UffDof, UffDof], list[DiskSeries]]
) -> UffFunction:
    """Return an FRF with the next coherence of its (reference, response) DOFs, which leaves `coherences`."""
    record, candidates = function.record, coherences.get((function.reference_dof, function.response_dof))
    if not (isinstance(record, FrfRecord) and candidates and candidates[0].frame_count == len(record.bins)):
        return function
    signal = dataclasses.replace(record.signals[0], coherence=candidates.pop(0))
    return dataclasses.replace(function, record=dataclasses.replace(record, signals=(signal,)))


def _parse_function(dataset: dict[str, Any], geometry: UffGeometry, spool: Spool) -> UffFunction | None:
    """Return the FRF or time record of a dataset 58, or None for another function type."""
    function_type, abscissa_type = dataset.get("func_type"), dataset.get("abscissa_spec_data_type")
    is_complex = np.iscomplexobj(dataset["data"])
    if len(dataset["data"]) < 2:
        raise InputError("a function has fewer than two values; export it again.")
    (response_dof, response_sign), (reference_dof, reference_sign) = (
        _parse_dof(dataset, "rsp"),
        _parse_dof(dataset, "ref"),
    )
    unit, factor = _parse_axis_unit(dataset, "ordinate", geometry)
    axis_unit = dataset.get("abscissa_axis_units_lab", "")
    if is_complex and (
        function_type == FRF_FUNCTION_TYPE
        or (function_type == GENERAL_FUNCTION_TYPE and abscissa_type == FREQUENCY_DATA_TYPE)
    ):
        if not parse_ratio_unit(unit)[0]:
            denominator_unit, denominator_factor = _parse_axis_unit(dataset, "orddenom", geometry)
            unit, factor = f"{unit}/{denominator_unit or 'N'}" if unit else "", factor / denominator_factor
        curve = ("", unit, dataset["data"] * (factor * response_sign * reference_sign))
        return UffFunction(
            make_frf(dataset["x"] * parse_unit(axis_unit)[1], [curve], spool), reference_dof, response_dof
        )
    if is_complex or not (
        function_type == TIME_FUNCTION_TYPE
        or (function_type == GENERAL_FUNCTION_TYPE and abscissa_type != FREQUENCY_DATA_TYPE)
    ):
        return None
    names = (dataset.get("rsp_ent_name", ""), dataset.get("id1", ""))
    name = next((name for name in names if name.upper() not in ("", "NONE")), "")
    signal = Signal(name, spool.store_array(dataset["data"]).scale_by(factor * response_sign), unit)
    is_force = (
        parse_unit(unit)[0] == "N" or dataset.get("ordinate_spec_data_type") == EXCITATION_FORCE_DATA_TYPE
    )
    if dataset["abscissa_spacing"]:
        step_s = dataset["abscissa_inc"] * parse_unit(axis_unit)[1]
        rate_hz = infer_rate_from_step(step_s) if 1e-15 < step_s < 1e15 else None
        return UffFunction(
            TimeRecord(signals=(signal,), rate_hz=rate_hz), reference_dof, response_dof, is_force
        )
    time_column = Signal(
        "time", spool.store_array(dataset["x"]), axis_unit if parse_unit(axis_unit)[0] else "s"
    )
    return UffFunction(
        interpret_columns([time_column, signal], spool).records[0], reference_dof, response_dof, is_force
    )


def _parse_dof(dataset: dict[str, Any], key_prefix: str) -> tuple[UffDof, int]:
    """Return the degree of freedom and its sign, for `key_prefix` "rsp" (response) or "ref" (reference)."""
    direction = dataset.get(f"{key_prefix}_dir") or 0
    dof = UffDof(dataset.get(f"{key_prefix}_node") or 0, DIRECTIONS.get(abs(direction), ""))
    return dof, -1 if direction < 0 else 1


def _parse_axis_unit(dataset: dict[str, Any], axis: str, geometry: UffGeometry) -> tuple[str, float]:
    """Return (unit, scale factor): the axis label, or else the quantity's SI unit and the file's factor."""
    label = dataset.get(f"{axis}_axis_units_lab", "")
    if label.upper() not in ("", "NONE"):
        return label, 1.0
    unit = QUANTITY_UNITS.get(dataset.get(f"{axis}_spec_data_type", 0), "")
    return unit, 1 / (geometry.units_per_newton if unit == "N" else geometry.units_per_metre if unit else 1)
