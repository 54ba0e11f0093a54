import dataclasses
import itertools

import numpy as np
import pytest

from hrma_lite import InputError, Point, compare_modes, compare_parts, compute_mac
from hrma_lite.model.result import DroppedCandidate, ShapeValue
from tests.web_ui.synthetic_results import COLLINEAR_POINTS, make_string_mode, make_synthetic_result


def list_entries(reference, test):
    return compare_modes(reference, test).list_entries()


def match_points(reference, test):
    return compare_modes(reference, test).shapes.matches


def get_mode_numbers(pairs):
    return [(pair.reference_number, pair.test_number) for pair in pairs]


def test_compare_modes_pairs_crossed_modes_by_shape():
    first_result = make_synthetic_result(make_string_mode(100, 1), make_string_mode(102, 2))
    second_result = make_synthetic_result(make_string_mode(99.96, 2), make_string_mode(101, 1))
    pairs = list_entries(first_result, second_result)
    assert get_mode_numbers(pairs) == [(1, 2), (2, 1)]
    assert [pair.shift_percent for pair in pairs] == pytest.approx([1, -2])
    assert pairs[0].shift_std_percent == pytest.approx(0.03 * 2**0.5)


def test_compare_modes_rejects_close_mode_with_different_shape():
    assert get_mode_numbers(
        list_entries(
            make_synthetic_result(make_string_mode(100, 1)), make_synthetic_result(make_string_mode(100.1, 2))
        )
    ) == [
        (1, None),
        (None, 1),
    ]


def test_compare_modes_ignores_point_names_on_different_grid():
    shifted_points = tuple(dataclasses.replace(point, y_mm=300.0) for point in COLLINEAR_POINTS)
    first_result = make_synthetic_result(make_string_mode(100, 1), make_string_mode(200, 2))
    second_result = make_synthetic_result(
        make_string_mode(101, 3), make_string_mode(230, 2), points=shifted_points
    )
    pairs = list_entries(first_result, second_result)
    assert get_mode_numbers(pairs) == [(1, 1), (2, None), (None, 2)]
    assert pairs[0].mac is None


def make_membrane_result(points_per_side, prefix, point_step=1):
    """Return a result with two modes of a square membrane."""
    coordinates_mm = np.linspace(10, 290, points_per_side).tolist()
    positions_mm = list(itertools.product(coordinates_mm, coordinates_mm))[::point_step]
    points = tuple(
        Point(f"{prefix}{number}", *position_mm) for number, position_mm in enumerate(positions_mm)
    )
    modes = []
    for frequency_hz, half_wave_count in ((100, 1), (150, 2)):
        values = np.sin(np.pi * np.array(positions_mm) / 300 * (half_wave_count, 1)).prod(axis=1).tolist()
        shape = tuple(
            ShapeValue(point.name, prefix, value, 0.0) for point, value in zip(points, values, strict=True)
        )
        modes.append(dataclasses.replace(make_string_mode(frequency_hz, 1), shape=shape))
    return make_synthetic_result(*modes, points=points)


def test_compare_modes_matches_points_by_position():
    pairs = list_entries(make_membrane_result(3, "p"), make_membrane_result(5, "q", point_step=-1))
    assert [pair.mac for pair in pairs] == pytest.approx([1, 1])


def test_compare_modes_declines_grids_that_share_only_corners():
    first_result, second_result = make_membrane_result(4, "p"), make_membrane_result(5, "p")
    assert "4 of the points in common" in match_points(first_result, second_result).declined
    assert [pair.mac for pair in list_entries(first_result, second_result)] == [None, None]


def test_compare_modes_uses_names_only_if_identical_and_without_coordinates():
    result_4x4, result_3x3 = (
        dataclasses.replace(make_membrane_result(points_per_side, "p"), points=())
        for points_per_side in (4, 3)
    )
    assert match_points(result_4x4, result_4x4).by_name and list_entries(result_4x4, result_4x4)[
        0
    ].mac == pytest.approx(1)
    assert (
        match_points(result_4x4, result_3x3).declined
        and match_points(result_4x4, make_membrane_result(4, "p")).declined
    )


def test_compare_modes_gives_no_mac_for_different_axes():
    mode = make_string_mode(100, 1)
    y_axis_mode = dataclasses.replace(
        mode, shape=tuple(dataclasses.replace(value, direction="Y") for value in mode.shape)
    )
    assert list_entries(make_synthetic_result(mode), make_synthetic_result(y_axis_mode))[0].mac is None


def make_string_result(*frequencies_hz, **overrides):
    modes = [make_string_mode(frequency_hz, number) for number, frequency_hz in enumerate(frequencies_hz, 1)]
    return make_synthetic_result(*modes, **overrides)


def make_single_point_result(frequencies_hz):
    points = COLLINEAR_POINTS[:1]
    modes = [make_string_mode(float(frequency_hz), 1, points) for frequency_hz in frequencies_hz]
    return make_synthetic_result(*modes, points=points)


def make_dropped_pole(frequency_hz, **fields):
    return (DroppedCandidate(frequency_hz=frequency_hz, decay_per_s=5.0, reason="", **fields),)


@pytest.mark.parametrize(
    ("overrides", "expected_status", "is_pass_expected"),
    [
        ({}, "missing", False),
        ({"dropped": make_dropped_pole(303, removed_by_user=True)}, "removed", True),
        ({"dropped": make_dropped_pole(300.3)}, "uncertain", True),
        ({"dropped": make_dropped_pole(290)}, "missing", False),
        ({"bands": ((50, 250),)}, "outside_bands", True),
    ],
)
def test_compare_modes_tells_vanished_mode_from_other_absences(overrides, expected_status, is_pass_expected):
    comparison = compare_modes(make_string_result(100, 200, 300), make_string_result(100, 200, **overrides))
    assert [pair.status for pair in comparison.unpaired] == [expected_status]
    assert comparison.passed == is_pass_expected


@pytest.mark.parametrize(("amplitude", "expected_status"), [(0.1, "weak"), (0.3, "missing")])
def test_compare_modes_does_not_require_mode_without_peak(amplitude, expected_status):
    # With a half-power half-width of 1 Hz, the main mode has 0.2 of its peak response 5 Hz away.
    reference = make_synthetic_result(make_string_mode(100, 1), make_string_mode(105, 2, amplitude=amplitude))
    assert compare_modes(reference, make_string_result(100)).unpaired[0].status == expected_status


def make_unresolved_result(frequency_hz):
    """Return a result whose third mode is unresolved, with a half-power bandwidth of 2 %."""
    result = make_string_result(100, 200, frequency_hz)
    blend = dataclasses.replace(result.modes[2], is_resolved=False, damping_ratio=0.01)
    return dataclasses.replace(result, modes=(*result.modes[:2], blend), resolved_up_to_hz=250.0)


@pytest.mark.parametrize("test_frequencies_hz", [(100, 200), (100, 200, 330)])
def test_compare_modes_does_not_judge_unresolved_reference_mode(test_frequencies_hz):
    comparison = compare_modes(make_unresolved_result(300), make_string_result(*test_frequencies_hz))
    assert [pair.status for pair in comparison.list_entries()] == ["passed", "passed", "unresolved"]
    assert comparison.format_verdict().startswith("Pass: 2 of the reference's 3 modes")
    assert comparison.warnings[0].startswith("Reference: Above 250 Hz, modes are missing or merged")


@pytest.mark.parametrize(("frequency_hz", "expected_status"), [(309, "unresolved"), (315, "shifted")])
def test_compare_modes_fails_unresolved_test_mode_only_beyond_its_bandwidth(frequency_hz, expected_status):
    comparison = compare_modes(make_string_result(100, 200, 300), make_unresolved_result(frequency_hz))
    assert comparison.pairs[2].status == expected_status


def test_compare_parts_omits_frequency_of_unresolved_mode():
    parts = {f"part{index}": make_string_result(100, 200, 300) for index in range(9)}
    batch = compare_parts(parts | {"blend": make_unresolved_result(309)})
    assert batch.outliers == {"blend": "f3 not resolved"}


def test_result_repr_states_resolution_limit_and_unresolved_modes():
    text = repr(make_unresolved_result(300))
    assert "Above 250 Hz" in text
    assert text.endswith("False")


def test_compare_modes_applies_frequency_tolerance():
    reference, test = make_string_result(100, 200), make_string_result(100, 197)
    assert compare_modes(reference, test).passed
    assert compare_modes(reference, test, tolerance_percent=1).failures == ("200 Hz shifted by -1.50 %",)
    assert not compare_modes(reference, make_string_result(bands=((1000, 2000),))).passed
    with pytest.raises(InputError, match="tolerance_percent is nan"):
        compare_modes(reference, test, tolerance_percent=float("nan"))


def test_compare_modes_fails_required_mac_without_shapes():
    result = make_single_point_result([100, 200])
    assert compare_modes(result, result).passed
    assert not compare_modes(result, result, min_mac=0.9).passed


def test_compare_modes_locates_shape_change_by_comac():
    reference = make_string_result(100, 200, 300)
    shape = list(reference.modes[0].shape)
    shape[4] = dataclasses.replace(shape[4], re=0.0)
    test = make_synthetic_result(
        dataclasses.replace(reference.modes[0], shape=tuple(shape)), *reference.modes[1:]
    )
    comparison = compare_modes(reference, test, min_mac=0.9)
    assert comparison.pairs[0].mac == pytest.approx(4 / 5)  # the point held 1 of the shape's energy of 5
    assert comparison.pairs[0].status == "shape_differs"
    assert comparison.list_lowest_comacs(1) == [("p5", "Z", pytest.approx(0.5, abs=1e-3))]
    np.testing.assert_allclose(compute_mac(reference), np.eye(3), atol=1e-6)


def test_compare_modes_follows_common_shift_beyond_modal_spacing():
    frequencies_hz = np.array([100, 107, 116, 123, 133, 141])
    comparison = compare_modes(*map(make_single_point_result, (frequencies_hz, 0.93 * frequencies_hz)))
    assert [pair.shift_percent for pair in comparison.pairs] == pytest.approx([-7] * 6)


def test_compare_parts_names_shifted_and_incomplete_parts():
    rng = np.random.default_rng(0)
    frequencies_hz = np.outer(1 + 0.005 * rng.standard_normal(16), [210, 470, 820]).tolist()
    for index in (3, 4):  # two equal outliers must not mask each other
        frequencies_hz[index] = [0.92 * frequency_hz for frequency_hz in frequencies_hz[index]]
    del frequencies_hz[0][1]
    frequencies_hz[9].insert(1, 300)
    batch = compare_parts(
        {f"part{index}": make_single_point_result(row) for index, row in enumerate(frequencies_hz)}
    )
    assert list(batch.outliers) == ["part0", "part3", "part4"]
    assert batch.outliers["part0"] == "f2 missing"
    assert batch.medians_hz == pytest.approx([210, 470, 820], rel=0.005)
