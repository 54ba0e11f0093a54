import dataclasses
from collections.abc import Sequence

import numpy as np
import pytest

from harness.material_cases import make_point_result
from hrma_lite import Band, InputError, Point, Result, Settings, analyse
from hrma_lite.formats import open_recordings
from hrma_lite.modal.shapes import make_mode
from hrma_lite.plate import (
    MATERIALS,
    Plate,
    PlateMode,
    Specimen,
    compute_plate_modes,
    fit_stiffness,
    label_modes,
    lay_grid,
)
from hrma_lite.plate.beam import evaluate_beam_shape
from hrma_lite.plate.material_fit import fit_plate_modes
from hrma_lite.simulation import PAPER_CASES
from hrma_lite.simulation.plate import SimulatedPlate

ALUMINIUM_PLATE = Plate(400, 310, 2, MATERIALS["aluminium"])
SPRUCE_PLATE = Plate(580, 213, 4.8, MATERIALS["spruce"])
GRID = lay_grid(400, 310, 5, 5)


def make_result(frequencies_hz, shapes, points, force_scaled=True):
    modes = tuple(
        make_mode(
            complex(-1, 2 * np.pi * frequency_hz),
            frequency_std_hz=0.01,
            decay_std_per_s=0.01,
            frf_keys=[(point.name, "acc") for point in points],
            residues=1j * np.asarray(shape),
            force_scaled=force_scaled,
        )
        for frequency_hz, shape in zip(frequencies_hz, shapes, strict=True)
    )
    return Result(modes=modes, points=tuple(points))


def sample_shapes(modes: Sequence[PlateMode], points):
    return [
        mode.evaluate_shape([point.x_mm for point in points], [point.y_mm for point in points])
        for mode in modes
    ]


def make_exact_result(modes, points, **options):
    return make_result([mode.frequency_hz for mode in modes], sample_shapes(modes, points), points, **options)


def replace_material(plate, **values):
    return dataclasses.replace(plate, material=dataclasses.replace(plate.material, **values))


def fit_frequencies(theory_modes, frequencies_hz):
    specimen = dataclasses.replace(
        Specimen.from_plate(theory_modes[0].plate), size_std_mm=(0, 0, 0), mass_std_g=0
    )
    modes = [make_point_result([frequency_hz]).modes[0] for frequency_hz in frequencies_hz]
    return fit_plate_modes(specimen, modes, theory_modes)


def get_orders(labels):
    return [label and (label.m, label.n) for label in labels]


def test_label_modes_and_fit_stiffness_handle_close_modes_of_simulated_plate():
    simulated_plate = SimulatedPlate.preset("A")
    hits = (
        simulated_plate.hit(point.x_mm, point.y_mm, point=point.name, seed=index)
        for index, point in enumerate(simulated_plate.points)
    )
    result = analyse(hits, Settings(bands=simulated_plate.bands[:2]), simulated_plate.points)
    initial_plate = replace_material(simulated_plate.plate, young_pa=60e9)
    assert get_orders(label_modes(result, initial_plate)) == [(1, 1), (0, 2), (2, 1), (1, 2)]
    assert fit_stiffness(result, initial_plate).young_pa == pytest.approx(74e9, rel=0.03)


def test_label_modes_labels_real_plate_only_with_correct_geometry(recordings):
    with open_recordings([recordings / "metal-plate"]) as source:
        result = analyse(source.hits(), Settings(bands=(Band(100, 2700),)), source.points)
    assert set(label_modes(result, Plate(150, 150, 2, MATERIALS["steel"]))) == {None}
    # Its size is not recorded. The shapes show that the 4 x 4 grid lies at fifths of the sides.
    points = tuple(Point(point.name, point.x_mm + 50, point.y_mm + 50) for point in result.points)
    labels = label_modes(dataclasses.replace(result, points=points), Plate(250, 250, 2, MATERIALS["steel"]))
    frequencies_hz = np.array([mode.frequency_hz for mode in result.modes])
    ring_mode_label, *other_labels = (
        labels[np.abs(frequencies_hz - frequency_hz).argmin()]
        for frequency_hz in (230.5, 671, 1069, 1304, 2580)
    )
    assert [sorted(orders) for orders in get_orders([ring_mode_label, *other_labels])] == [
        [0, 2],
        [1, 3],
        [0, 4],
        [3, 3],
        [3, 5],
    ]


def test_fit_plate_modes_notes_poor_fit():
    theory_modes = compute_plate_modes(ALUMINIUM_PLATE, 4)
    exact_hz = np.array([mode.frequency_hz for mode in theory_modes])
    assert "poorly" not in fit_frequencies(theory_modes, exact_hz).advice
    assert "poorly" in fit_frequencies(theory_modes, exact_hz * [1, 1.3, 1, 1]).advice


def test_label_modes_reproduces_paper_labels_from_beam_products():
    case, plate = PAPER_CASES["B"], Plate(590, 637, 5.2, MATERIALS["duralumin"])
    grid = lay_grid(590, 637, 6, 7)
    xs, ys = np.array([(point.x_mm / 590, point.y_mm / 637) for point in grid]).T
    shapes = [evaluate_beam_shape(m, xs) * evaluate_beam_shape(n, ys) for m, n in case.labels]
    assert get_orders(label_modes(make_result(case.frequencies_hz, shapes, grid), plate)) == list(case.labels)
    # The true (2, 4) is a coupled mode, and twelve points are too few for the wider MAC limit.
    sparse_result = make_result(case.frequencies_hz, case.shapes.T, case.points)
    assert get_orders(label_modes(sparse_result, plate)) == [(3, 3), None, (4, 2), (0, 5)]


def test_mode_label_matches_scale_and_sign_of_measured_shape():
    points = [Point("corner", 0, 0), *GRID, Point("unplaced")]
    shapes = [[*shape, 0.1] for shape in sample_shapes(compute_plate_modes(ALUMINIUM_PLATE, 6), points[:-1])]
    result = make_result(
        [mode.frequency_hz for mode in compute_plate_modes(ALUMINIUM_PLATE, 6)], shapes, points
    )
    for label, mode in zip(label_modes(result, ALUMINIUM_PLATE), result.modes, strict=True):
        assert label.at_points[:-1] == pytest.approx(mode.shape_vector.real[:-1], abs=1e-4)
        assert label.at_points[-1] is None
        assert label.grid(7, 5).shape == (5, 7)
        assert label.grid()[0, 0] == pytest.approx(mode.shape[0].re, abs=1e-4)
        assert label.theory_hz == pytest.approx(mode.frequency_hz)


@pytest.mark.parametrize("young_pa", [30e9, 150e9])
def test_label_modes_tolerates_wrong_modulus_on_coarse_grid(young_pa):
    modes = compute_plate_modes(replace_material(ALUMINIUM_PLATE, young_pa=young_pa), 10)
    labels = get_orders(label_modes(make_exact_result(modes, lay_grid(400, 310, 3, 3)), ALUMINIUM_PLATE))
    assert all(
        label in (None, expected_label)
        for label, expected_label in zip(labels, get_orders(modes), strict=True)
    )
    assert labels.count(None) <= 3


def test_label_modes_omits_ambiguous_mode_measured_along_edge():
    edge_points = [Point(f"p{index}", 72.5 * index, 0) for index in range(9)]
    mode = next(mode for mode in compute_plate_modes(SPRUCE_PLATE) if (mode.m, mode.n) == (3, 1))
    assert label_modes(make_exact_result([mode], edge_points), SPRUCE_PLATE) == (None,)
    assert get_orders(label_modes(make_exact_result([mode], lay_grid(580, 213, 6, 5)), SPRUCE_PLATE)) == [
        (3, 1)
    ]


def test_label_modes_omits_random_shapes():
    rng = np.random.default_rng(0)
    frequencies_hz = [mode.frequency_hz for mode in compute_plate_modes(ALUMINIUM_PLATE, 20)]
    result = make_result(frequencies_hz, rng.standard_normal((20, 9)), lay_grid(400, 310, 3, 3))
    assert set(label_modes(result, ALUMINIUM_PLATE)) == {None}
    assert fit_stiffness(result, ALUMINIUM_PLATE).young_pa == pytest.approx(69e9, rel=0.01)  # by frequency


def test_label_modes_omits_equal_mixtures_of_degenerate_modes():
    square_plate = dataclasses.replace(ALUMINIUM_PLATE, a_mm=310)
    points, degenerate_modes = lay_grid(310, 310, 5, 5), compute_plate_modes(square_plate, 5)[3:]
    first_shape, second_shape = sample_shapes(degenerate_modes, points)
    result = make_result(
        [degenerate_modes[0].frequency_hz] * 2,
        [first_shape + second_shape, first_shape - second_shape],
        points,
    )
    assert label_modes(result, square_plate) == (None, None)


def test_label_modes_omits_duplicate_labels():
    first_mode, second_mode, third_mode = compute_plate_modes(ALUMINIUM_PLATE, 3)
    assert get_orders(
        label_modes(
            make_exact_result([first_mode, second_mode, second_mode, third_mode], GRID), ALUMINIUM_PLATE
        )
    ) == [
        (1, 1),
        None,
        None,
        (0, 2),
    ]


@pytest.mark.parametrize(
    "result",
    [
        Result(points=GRID),
        make_exact_result(compute_plate_modes(ALUMINIUM_PLATE, 3), GRID[:3]),
        make_exact_result(compute_plate_modes(ALUMINIUM_PLATE, 3), GRID, force_scaled=False),
        dataclasses.replace(make_exact_result(compute_plate_modes(ALUMINIUM_PLATE, 3), GRID), points=()),
        dataclasses.replace(
            make_exact_result(compute_plate_modes(ALUMINIUM_PLATE, 3), GRID), points=lay_grid(310, 400, 5, 5)
        ),
    ],
    ids=["no modes", "three points", "no force", "no positions", "off the plate"],
)
def test_label_modes_gives_no_labels_without_usable_points(result):
    assert label_modes(result, ALUMINIUM_PLATE) == (None,) * len(result.modes)


def test_fit_plate_modes_reproduces_paper_rigidity_of_plate_c():
    measured_hz = [125.9, 139.3, 141.1, 147.5, 150.6, 154.7, 160.5, 171.0]
    fit = fit_frequencies(
        compute_plate_modes(Plate(1000, 1619, 5, MATERIALS["duralumin"]), 25)[17:], measured_hz
    )
    rigidity = fit.constants["b_m4_s2"]
    assert abs(rigidity.value - 61.0) < 2 * rigidity.std < 2
    assert len(fit.modes) == 8


def test_fit_stiffness_recovers_orthotropic_moduli_from_poor_initial_values():
    thin_plate = dataclasses.replace(SPRUCE_PLATE, thickness_mm=0.5)  # the data have no thickness effect
    true_plate = replace_material(thin_plate, young_pa=14e9, young_y_pa=0.6e9, shear_pa=0.9e9)
    fit = fit_stiffness(
        make_exact_result(compute_plate_modes(true_plate, 10), lay_grid(580, 213, 6, 5)), thin_plate
    )
    assert (fit.young_pa, fit.young_y_pa, fit.shear_pa) == pytest.approx((14e9, 0.6e9, 0.9e9), rel=0.003)
    assert fit.rms_error_percent < 0.05


def test_fit_plate_modes_omits_unidentifiable_moduli():
    lengthwise_modes = [mode for mode in compute_plate_modes(SPRUCE_PLATE, 10) if mode.n == 0]
    fit = fit_frequencies(lengthwise_modes, [1.1 * mode.frequency_hz for mode in lengthwise_modes])
    assert fit.constants["young_pa"].value == pytest.approx(1.21 * 11e9, rel=0.01)
    assert fit.constants["young_y_pa"].value is fit.constants["shear_pa"].value is None


def test_fit_plate_modes_std_is_calibrated():
    rng = np.random.default_rng(0)
    theory_modes, z_scores = compute_plate_modes(ALUMINIUM_PLATE, 8), []
    for _ in range(30):
        true_modes = compute_plate_modes(
            replace_material(ALUMINIUM_PLATE, young_pa=75e9, poisson=rng.normal(0.33, 0.03)), 8
        )
        fit = fit_frequencies(
            theory_modes, [mode.frequency_hz * rng.lognormal(0, 0.01) for mode in true_modes]
        )
        z_scores.append((fit.constants["young_pa"].value - 75e9) / fit.constants["young_pa"].std)
    assert 0.5 < np.sqrt(np.mean(np.square(z_scores))) < 1.3


def test_fit_stiffness_propagates_thickness_std_and_checks_label_count():
    result = make_exact_result(compute_plate_modes(ALUMINIUM_PLATE, 8), GRID)
    exact_thickness_fit = fit_stiffness(result, ALUMINIUM_PLATE)
    uncertain_thickness_fit = fit_stiffness(result, ALUMINIUM_PLATE, thickness_std_mm=0.1)
    assert uncertain_thickness_fit.young_std_pa == pytest.approx(
        np.hypot(exact_thickness_fit.young_std_pa, 0.1 * exact_thickness_fit.young_pa), rel=1e-4
    )
    assert uncertain_thickness_fit.b_std_m4_s2 == exact_thickness_fit.b_std_m4_s2
    with pytest.raises(InputError):
        fit_stiffness(result, ALUMINIUM_PLATE, labels=())
