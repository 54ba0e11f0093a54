"""Comparison of a test's modes with a reference: pairs, frequency shifts, MAC, COMAC and a verdict."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hrma_lite.modal.mode_set import ModeSet, to_mode_set
from hrma_lite.modal.pairing import pair_modes
from hrma_lite.modal.shapes import compute_comac, compute_mac_matrix
from hrma_lite.modal.shared_shapes import SharedShapes, find_shared_shapes
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.display import Tabular
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import AXES
from hrma_lite.model.result import Mode, Result

DEFAULT_TOLERANCE_PERCENT = 2.0
DEFAULT_MIN_MAC = 0.8
MIN_SHARED_DOF_COUNT = 4
MIN_PAIRING_MAC = 0.7
MAX_SHIFT = 0.25  # absolute log frequency ratio, for correlated shapes
MAX_SHIFT_WITHOUT_SHAPES = 0.05  # the same limit if shapes cannot be compared, beyond the common shift
MAX_PAIRING_COST = 2.0  # the cost at both the maximum shift and the minimum MAC
COMMON_SHIFT_SCATTER = 0.005  # log frequency ratio by which a mode may deviate from a common shift
MIN_OBSERVABLE_MOTION = 0.1  # at the shared DOFs, relative to the largest motion in a model's mode
MAX_LISTED_FAILURES = 3

type PairStatus = Literal[
    "passed", "shifted", "shape_differs", "support", "weak", "unresolved",
    "missing", "new", "removed", "uncertain", "outside_bands", "unobservable",
]  # fmt: skip

FAILING_STATUSES = ("shifted", "shape_differs", "missing")
UNJUDGED_STATUSES = ("support", "weak", "unresolved")
STATUS_TEXTS: dict[PairStatus, str] = {
    "passed": "pass",
    "shifted": "shift over tolerance",
    "shape_differs": "shape differs",
    "support": "support mode, not judged",
    "weak": "too weak to judge",
    "unresolved": "not resolved, so not judged",
    "missing": "missing from the test",
    "new": "only in the test",
    "removed": "removed by the user in the other",
    "uncertain": "only a candidate in the other",
    "outside_bands": "outside the other's range",
    "unobservable": "no motion at the measured points",
}


@dataclass(frozen=True, kw_only=True)
class ModePair:
    """Corresponding modes, or one unpaired mode. A number is a mode's 1-based index in its set."""

    reference_number: int | None = None
    test_number: int | None = None
    reference_hz: float | None = None
    test_hz: float | None = None
    shift_percent: float | None = None
    shift_std_percent: float | None = None
    reference_damping_ratio: float | None = None
    test_damping_ratio: float | None = None
    mac: float | None = None
    status: PairStatus

    @property
    def frequency_hz(self) -> float:
        return self.reference_hz or self.test_hz or 0.0

    def format_shift(self) -> str:
        """Return the shift in per cent with its standard deviation, or "" for an unpaired mode."""
        if self.shift_percent is None:
            return ""
        std_text = f" ± {max(self.shift_std_percent, 0.01):.2f}" if self.shift_std_percent else ""
        return f"{self.shift_percent:+z.2f}{std_text}"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison(Tabular):
    """The modes of a test set against those of a reference."""

    pairs: tuple[ModePair, ...]
    unpaired: tuple[ModePair, ...]
    failures: tuple[str, ...]
    warnings: tuple[str, ...]  # of both analyses
    mac_matrix: Reals  # (reference modes, test modes), NaN where shapes cannot be compared
    comac: dict[tuple[str, str], float]  # by (point, axis)
    shapes: SharedShapes  # `first` is the reference
    tolerance_percent: float
    min_mac: float

    @property
    def passed(self) -> bool:
        return not self.failures

    def list_entries(self) -> list[ModePair]:
        """Return the pairs and the unpaired modes in ascending frequency."""
        return sorted((*self.pairs, *self.unpaired), key=lambda pair: pair.frequency_hz)

    def list_lowest_comacs(self, count: int) -> list[tuple[str, str, float]]:
        """Return (point, axis, COMAC) of the `count` DOFs that agree least."""
        entries = [(point, axis, value) for (point, axis), value in self.comac.items()]
        return sorted(entries, key=lambda entry: entry[2])[:count]

    def format_verdict(self) -> str:
        """Return "Pass" with what was checked, or "Fail" with its first causes."""
        if self.failures:
            other_count = len(self.failures) - MAX_LISTED_FAILURES
            suffix = f"; and {other_count} more" if other_count > 0 else ""
            return f"Fail: {'; '.join(self.failures[:MAX_LISTED_FAILURES])}{suffix}."
        judged_pairs = [pair for pair in self.pairs if pair.status == "passed"]
        has_macs = all(pair.mac is not None for pair in judged_pairs)
        mac_text = f"MAC at least {self.min_mac:g}" if has_macs else "shapes not compared"
        return (
            f"Pass: {len(judged_pairs)} of the reference's {len(self.mac_matrix)} modes were judged, "
            f"all within {self.tolerance_percent:g} %; {mac_text}."
        )

    def describe_pairing(self) -> str:
        matches = self.shapes.matches
        if matches.declined or np.isnan(self.mac_matrix).all():
            reason = matches.declined or "they are unknown, or share fewer than four values"
            return (
                f"The shapes cannot be compared: {reason}. Modes are paired by frequency alone, so a pair "
                "may be two different modes."
            )
        text = f"Modes are paired by frequency, and by shape at the {len(self.shapes.points)} points "
        if matches.by_name:
            return (
                f"{text}of the same names; with no coordinates, nothing shows that they are the same places."
            )
        if not matches.is_interpolated:
            return f"{text}that lie at the same places."
        unit = matches.assumed_length_unit
        unit_text = f" The mesh states no length unit, and is taken to be in {unit}." if unit else ""
        return f"{text}to which the finer mesh is interpolated.{unit_text}"

    def to_document(self, max_matrix_size: int | None = None) -> dict[str, Any]:
        """Return the JSON document of `compare --json`, without its source."""
        mac_rows = self.mac_matrix[:max_matrix_size, :max_matrix_size].astype(float).round(3).tolist()
        has_macs = not np.isnan(self.mac_matrix).all()
        return {
            **self.to_verdict_document(),
            "warnings": list(self.warnings),
            "pairing": self.describe_pairing(),
            "mac_matrix": [list(map(_replace_nan, row)) for row in mac_rows] if has_macs else None,
            "comac": [
                {"point": point, "direction": axis, "comac": value}
                for (point, axis), value in self.comac.items()
            ],
        }

    def to_verdict_document(self) -> dict[str, Any]:
        """Return the part of the JSON document that does not grow with the points."""
        return {
            "passed": self.passed,
            "verdict": self.format_verdict(),
            "tolerance_percent": self.tolerance_percent,
            "min_mac": self.min_mac,
            "pairs": list(map(dataclasses.asdict, self.pairs)),
            "unpaired": list(map(dataclasses.asdict, self.unpaired)),
        }

    def _list_rows(self) -> list[dict[str, Any]]:
        return list(map(dataclasses.asdict, self.list_entries()))

    def _list_displayed_rows(self) -> list[dict[str, Any]]:
        keys = ("reference_hz", "test_hz", "shift_percent", "shift_std_percent", "mac", "status")
        return [{key: row[key] for key in keys} for row in self._list_rows()]

    def _list_caption_lines(self) -> Sequence[str]:
        return [self.format_verdict(), *self.warnings, self.describe_pairing()]


def check_tolerances(tolerance_percent: float, min_mac: float | None) -> None:
    if not 0 < tolerance_percent < 100:
        raise InputError(f"tolerance_percent is {tolerance_percent:g}; give a value between 0 and 100.")
    if min_mac is not None and not 0 <= min_mac <= 1:
        raise InputError(f"min_mac is {min_mac:g}; give a value from 0 to 1.")


def compare_modes(
    reference: Result | ModeSet,
    test: Result | ModeSet,
    *,
    tolerance_percent: float = DEFAULT_TOLERANCE_PERCENT,
    min_mac: float | None = None,
) -> Comparison:
    """Pair the modes of `test` with those of `reference`, and judge each pair.

    Without `min_mac`, 0.8 applies where shapes can be compared. With a positive value, a pair whose shapes
    cannot be compared fails.
    """
    check_tolerances(tolerance_percent, min_mac)
    reference, test = to_mode_set(reference), to_mode_set(test)
    mac_limit = DEFAULT_MIN_MAC if min_mac is None else min_mac
    shapes = find_shared_shapes(reference, test)
    mac_matrix = _compute_shared_mac(shapes)
    shifts: Reals = np.log(test.frequencies_hz / reference.frequencies_hz[:, None])
    common_shift = _estimate_common_shift(shifts) if np.isnan(mac_matrix).all() else 0.0
    max_shift = max(MAX_SHIFT_WITHOUT_SHAPES, -math.log1p(-tolerance_percent / 100))
    columns_by_row = pair_modes(_compute_costs(shifts, mac_matrix, common_shift, max_shift, mac_limit))
    pairs = []
    for row, column in sorted(columns_by_row.items()):
        modes, mac = (reference.modes[row], test.modes[column]), _replace_nan(float(mac_matrix[row, column]))
        pairs.append(_judge_pair((row + 1, column + 1), *modes, mac, tolerance_percent, mac_limit))
    unpaired = _list_unpaired_modes(reference, test, columns_by_row, shapes, common_shift, max_shift)
    pairs, unpaired = (_excuse_weak_modes(entries, reference) for entries in (pairs, unpaired))
    return Comparison(
        pairs=tuple(pairs),
        unpaired=tuple(unpaired),
        failures=tuple(_iter_failures(pairs, unpaired, shapes, min_mac)),
        warnings=(
            *(f"Reference: {warning}" for warning in reference.warnings),
            *(f"Test: {warning}" for warning in test.warnings),
        ),
        mac_matrix=mac_matrix,
        comac=_compute_point_comac(
            shapes, [pair for pair in pairs if pair.mac is not None and pair.status != "unresolved"]
        ),
        shapes=shapes,
        tolerance_percent=tolerance_percent,
        min_mac=mac_limit,
    )


def compute_mac(first: Result | ModeSet, second: Result | ModeSet | None = None) -> Reals:
    """Return the (modes of `first`, modes of `second`) MAC matrix at their common points; NaN if unknown.

    Without `second`, return the auto-MAC.
    """
    first = to_mode_set(first)
    return _compute_shared_mac(find_shared_shapes(first, first if second is None else to_mode_set(second)))


def _compute_shared_mac(shapes: SharedShapes) -> Reals:
    return compute_mac_matrix(
        _flatten_shapes(shapes.first), _flatten_shapes(shapes.second), MIN_SHARED_DOF_COUNT
    )


def _replace_nan(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _flatten_shapes(shapes: Complexes) -> Complexes:
    return shapes.reshape(len(shapes), 3 * shapes.shape[1])


def _estimate_common_shift(shifts: Reals) -> float:
    """Return the log frequency ratio that aligns clearly more modes than a ratio of 1 does, or else 0.

    A change of thickness or material shifts all modes alike, possibly by more than their spacing.
    """
    if min(shifts.shape) < 2:
        return 0.0
    nearby_shifts = np.where(np.abs(shifts) < MAX_SHIFT + MAX_SHIFT_WITHOUT_SHAPES, shifts, np.inf)
    candidates = np.arange(-MAX_SHIFT, MAX_SHIFT, COMMON_SHIFT_SCATTER / 2).tolist()

    def count_aligned_modes(shift: float) -> float:
        distances: Reals = np.abs(nearby_shifts - shift).min(axis=1)
        return float(np.sum(1 / (1 + (distances / COMMON_SHIFT_SCATTER) ** 2)))

    best_shift: float = max(candidates, key=count_aligned_modes)
    min_count = max(count_aligned_modes(0.0) + 1, 0.6 * min(shifts.shape), 1.5)
    return best_shift if count_aligned_modes(best_shift) > min_count else 0.0


def _compute_costs(
    shifts: Reals, mac_matrix: Reals, common_shift: float, max_shift: float, mac_limit: float
) -> Reals:
    """Return the (reference modes, test modes) costs, which are negative where a pair is possible."""
    frequency_costs: Reals = np.abs(shifts - common_shift) / max_shift
    costs_without_shapes = np.where(frequency_costs <= 1, frequency_costs, np.inf)
    shift_costs: Reals = np.abs(shifts) / max(MAX_SHIFT, max_shift)
    mac_costs: Reals = (1 - mac_matrix) / (1 - min(MIN_PAIRING_MAC, mac_limit))
    costs_with_shapes = np.where(np.maximum(shift_costs, mac_costs) <= 1, shift_costs + mac_costs, np.inf)
    costs: Reals = np.where(np.isnan(mac_matrix), costs_without_shapes, costs_with_shapes)
    return costs - MAX_PAIRING_COST


def _judge_pair(
    numbers: tuple[int, int],
    reference_mode: Mode,
    test_mode: Mode,
    mac: float | None,
    tolerance_percent: float,
    mac_limit: float,
) -> ModePair:
    shift_percent = 100 * (test_mode.frequency_hz / reference_mode.frequency_hz - 1)
    std_hz = math.hypot(reference_mode.frequency_std_hz, test_mode.frequency_std_hz)
    # The modes that an unresolved one stands for lie within its half-power bandwidth.
    blend_width_percent = 0.0 if test_mode.is_resolved else 200 * test_mode.damping_ratio
    status: PairStatus = "passed"
    if reference_mode.kind == "support":
        status = "support"
    elif not reference_mode.is_resolved:
        status = "unresolved"
    elif abs(shift_percent) > tolerance_percent + blend_width_percent:
        status = "shifted"
    elif not test_mode.is_resolved:
        status = "unresolved"
    elif mac is not None and mac < mac_limit - 1e-5:  # the shapes have single precision
        status = "shape_differs"
    return ModePair(
        reference_number=numbers[0],
        test_number=numbers[1],
        reference_hz=reference_mode.frequency_hz,
        test_hz=test_mode.frequency_hz,
        shift_percent=shift_percent,
        shift_std_percent=_replace_nan(100 * std_hz / reference_mode.frequency_hz),
        reference_damping_ratio=reference_mode.damping_ratio,
        test_damping_ratio=test_mode.damping_ratio,
        mac=mac,
        status=status,
    )


def _list_unpaired_modes(
    reference: ModeSet,
    test: ModeSet,
    columns_by_row: dict[int, int],
    shapes: SharedShapes,
    common_shift: float,
    max_shift: float,
) -> list[ModePair]:
    rows = sorted(set(range(len(reference.modes))).difference(columns_by_row))
    columns = sorted(set(range(len(test.modes))).difference(columns_by_row.values()))
    reference_statuses = _explain_absences(reference, rows, test, common_shift, max_shift)
    test_statuses = _explain_absences(test, columns, reference, -common_shift, max_shift)
    is_measured = np.isfinite(shapes.second).any(axis=0)
    for row in rows if reference.is_model and is_measured.any() else ():
        measured_peak = np.abs(np.nan_to_num(shapes.first[row][is_measured])).max()
        if measured_peak < MIN_OBSERVABLE_MOTION * np.abs(np.nan_to_num(reference.shapes[row])).max():
            reference_statuses.setdefault(row, "unobservable")
    return [
        ModePair(
            reference_number=row + 1,
            reference_hz=reference.modes[row].frequency_hz,
            reference_damping_ratio=reference.modes[row].damping_ratio,
            status=reference_statuses.get(row, "missing"),
        )
        for row in rows
    ] + [
        ModePair(
            test_number=column + 1,
            test_hz=test.modes[column].frequency_hz,
            test_damping_ratio=test.modes[column].damping_ratio,
            status=test_statuses.get(column, "new"),
        )
        for column in columns
    ]


def _explain_absences(
    modes: ModeSet, indices: Sequence[int], other: ModeSet, common_shift: float, max_shift: float
) -> dict[int, PairStatus]:
    """Return, by index, why unpaired modes are absent from `other`, where the structure is not the cause."""
    statuses: dict[int, PairStatus] = {}
    expected_hz = modes.frequencies_hz * math.exp(common_shift)
    for index in indices:
        if modes.modes[index].kind == "support":
            statuses[index] = "support"
        elif not modes.modes[index].is_resolved:
            statuses[index] = "unresolved"
        elif not other.covers_frequency(float(expected_hz[index])):
            statuses[index] = "outside_bands"
    explanations: list[tuple[PairStatus, tuple[float, ...], float]] = [
        ("removed", other.removed_hz, max_shift),
        # A rejected pole is weak evidence, so it must be at nearly the expected frequency.
        ("uncertain", other.candidates_hz, COMMON_SHIFT_SCATTER),
    ]
    for status, frequencies_hz, tolerance in explanations:
        open_indices = [index for index in indices if index not in statuses]
        ratios: Reals = np.maximum(frequencies_hz, 1e-9) / expected_hz[open_indices, None]
        costs: Reals = np.abs(np.log(ratios)) / tolerance - 1
        statuses |= {open_indices[row]: status for row in pair_modes(costs)}
    return statuses


def _excuse_weak_modes(entries: Sequence[ModePair], reference: ModeSet) -> list[ModePair]:
    """Return `entries`, without a failure for the absence or the shape of a weak reference mode."""
    return [
        dataclasses.replace(entry, status="weak")
        if entry.status in ("missing", "shape_differs") and entry.reference_hz in reference.weak_hz
        else entry
        for entry in entries
    ]


def _iter_failures(
    pairs: Sequence[ModePair], unpaired: Sequence[ModePair], shapes: SharedShapes, min_mac: float | None
) -> Iterator[str]:
    judged_pairs = [pair for pair in pairs if pair.status not in UNJUDGED_STATUSES]
    if not judged_pairs:
        yield "no paired mode could be judged" if pairs else "no mode could be paired"
    if min_mac and any(pair.mac is None for pair in judged_pairs):
        reason = f", because {shapes.matches.declined}" if shapes.matches.declined else ""
        yield f"a MAC of {min_mac:g} is required, but the shapes cannot be compared{reason}"
    for pair in sorted((*pairs, *unpaired), key=lambda pair: pair.frequency_hz):
        if pair.status == "shifted":
            yield f"{pair.frequency_hz:.5g} Hz shifted by {pair.shift_percent:+.2f} %"
        elif pair.status == "shape_differs":
            yield f"{pair.frequency_hz:.5g} Hz has a MAC of {pair.mac:.2f}"
        elif pair.status == "missing":
            yield f"{pair.frequency_hz:.5g} Hz is missing"


def select_paired_shapes(shapes: SharedShapes, pairs: Sequence[ModePair]) -> tuple[Complexes, Complexes]:
    """Return the reference's and the test's (pairs, points, 3) shapes, NaN where either is unknown."""
    reference_shapes = shapes.first[[(pair.reference_number or 0) - 1 for pair in pairs]]
    test_shapes = shapes.second[[(pair.test_number or 0) - 1 for pair in pairs]]
    is_unknown = np.isnan(reference_shapes) | np.isnan(test_shapes)
    reference_shapes[is_unknown] = test_shapes[is_unknown] = np.nan
    return reference_shapes, test_shapes


def _compute_point_comac(shapes: SharedShapes, pairs: Sequence[ModePair]) -> dict[tuple[str, str], float]:
    reference_shapes, test_shapes = select_paired_shapes(shapes, pairs)
    values = compute_comac(_flatten_shapes(reference_shapes), _flatten_shapes(test_shapes))
    dofs = [(point.name, axis) for point in shapes.points for axis in AXES]
    return {dof: round(value, 4) for dof, value in zip(dofs, values.tolist(), strict=True) if value >= 0}
