import dataclasses
import math

import numpy as np
import pytest

from harness.material_cases import draw_plate_case, make_point_result
from hrma_lite import InputError, Result
from hrma_lite.plate import (
    MATERIALS,
    Material,
    Plate,
    Specimen,
    compute_plate_modes,
    fit_material,
    fit_stiffness,
)
from hrma_lite.plate.bar import Bar, compute_bar_modes

ALUMINIUM_PLATE = Plate(400, 310, 2, MATERIALS["aluminium"])
ALUMINIUM_SPECIMEN = Specimen((400, 310, 2), 669.6)
STEEL = Material(density_kg_m3=7850, young_pa=205e9, poisson=0.29)
# The lowest modes of free blocks of STEEL, by three-dimensional elasticity (a Ritz solution).
SOLID_FREQUENCIES_HZ = {
    (150, 15, 15): [3384.7, 3384.7, 8819.3, 8819.3, 9739.6, 16119.1, 16119.1, 17022.3],
    (150, 25, 5): [1163.9, 3193.1, 3907.9, 5347.3, 6212.1, 7927.4, 10157.9],
    (300, 40, 5): [291.8, 804.5, 1268.0, 1576.9, 2202.0, 2565.3, 2604.6, 3883.6],
}


def make_steel_specimen(size_mm, **options):
    return Specimen(size_mm, 7850e-6 * math.prod(size_mm), **options)


def list_frequencies_hz(plate, count):
    return np.array([mode.frequency_hz for mode in compute_plate_modes(plate, count)])


def get_values(fit, *keys):
    return tuple(fit.constants[key].value for key in keys)


@pytest.mark.parametrize("size_mm", [(150, 15, 15), (150, 25, 5)])
def test_compute_bar_modes_matches_three_dimensional_elasticity(size_mm):
    expected_hz = SOLID_FREQUENCIES_HZ[size_mm]
    modes = compute_bar_modes(Bar(*size_mm), STEEL, len(expected_hz))
    assert [frequency_hz for _, frequency_hz in modes] == pytest.approx(expected_hz, rel=0.01)
    assert modes[0][1] == pytest.approx(expected_hz[0], rel=0.0015)


@pytest.mark.parametrize("size_mm", SOLID_FREQUENCIES_HZ)
def test_fit_material_recovers_moduli_of_solid_bar(size_mm):
    fit = fit_material(
        make_point_result(sorted(set(SOLID_FREQUENCIES_HZ[size_mm]))), make_steel_specimen(size_mm)
    )
    assert get_values(fit, "young_pa", "shear_pa") == pytest.approx((205e9, 205e9 / 2.58), rel=0.01)
    assert fit.constants["poisson"].value == pytest.approx(0.29, abs=0.02)


def test_fit_material_follows_astm_e1876_for_rod():
    length_m, diameter_m, mass_kg, flexure_hz, torsion_hz = 0.24, 0.012, 0.0733, 930.0, 6460.0
    fit = fit_material(make_point_result([flexure_hz, torsion_hz]), Specimen((240, 12), 73.3))
    thickness_correction = 1 + 4.939 * (diameter_m / length_m) ** 2
    young_pa = 1.6067 * length_m**3 / diameter_m**4 * mass_kg * flexure_hz**2 * thickness_correction
    shear_pa = 16 * mass_kg * torsion_hz**2 * length_m / (math.pi * diameter_m**2)
    assert get_values(fit, "young_pa", "shear_pa") == pytest.approx((young_pa, shear_pa), rel=0.004)


@pytest.mark.parametrize(
    ("size_std_mm", "mass_std_g", "expected_relative_std", "expected_source"),
    [
        ((0, 0, 0.25), 0, 0.15, "the thickness"),
        ((0, 2.5, 0), 0, 0.1, "side B"),
        ((7.5, 0, 0), 0, 0.15, "side A"),
        ((0, 0, 0), 14.7, 0.1, "the mass"),
    ],
)
def test_fit_material_propagates_tolerances(size_std_mm, mass_std_g, expected_relative_std, expected_source):
    specimen = make_steel_specimen((150, 25, 5), size_std_mm=size_std_mm, mass_std_g=mass_std_g)
    fit = fit_material(make_point_result([1163.9]), specimen)
    young = fit.constants["young_pa"]  # proportional to m L^3 / (b t^3)
    assert young.std / young.value == pytest.approx(expected_relative_std, rel=0.02)
    assert young.limited_by == expected_source
    assert fit.constants["shear_pa"].value is None and "twisting" in fit.constants["shear_pa"].reason


def test_fit_material_pairs_despite_missed_extra_and_support_modes():
    rng = np.random.default_rng(0)
    for _ in range(4):
        result, specimen, true_material = draw_plate_case("aluminium", 0.003, rng)
        fit = fit_material(result, specimen)
        assert fit.constants["young_pa"].value == pytest.approx(true_material.young_pa, rel=0.02)
        assert not fit.is_ambiguous and result.modes[0].frequency_hz in fit.unpaired_hz


def test_fit_material_pairs_modes_of_centre_tap():
    modes = [mode for mode in compute_plate_modes(ALUMINIUM_PLATE, 90) if mode.m % 2 == mode.n % 2 == 0]
    fit = fit_material(make_point_result([mode.frequency_hz for mode in modes]), ALUMINIUM_SPECIMEN)
    assert fit.constants["young_pa"].value == pytest.approx(69e9, rel=0.01)


def test_fit_material_prefers_unloaded_frequencies_and_ignores_unresolved_modes():
    modes = [
        dataclasses.replace(
            mode,
            frequency_hz=0.95 * mode.frequency_hz,
            unloaded_frequency_hz=mode.frequency_hz,
            is_resolved=index != 2,
        )
        for index, mode in enumerate(make_point_result(list_frequencies_hz(ALUMINIUM_PLATE, 8)).modes)
    ]
    fit = fit_material(Result(modes=tuple(modes)), ALUMINIUM_SPECIMEN)
    assert fit.constants["young_pa"].value == pytest.approx(69e9, rel=0.01)
    assert [pair.measured_hz is None for pair in fit.modes] == [index == 2 for index in range(8)]


def test_fit_material_separates_loss_factors_of_wood_and_support():
    plate = Plate(580, 213, 4.8, MATERIALS["spruce"])
    modes = compute_plate_modes(plate, 14)
    frequencies_hz = np.array([mode.frequency_hz for mode in modes])
    # Correspondence principle: complex moduli give complex squared frequencies.
    young_x, young_y, shear = np.array(plate.material.moduli_pa) * (1 + 1j * np.array([0.007, 0.02, 0.014]))
    stiffnesses = np.array([young_x, young_y, 0.37 * young_y, 0]) / (1 - 0.37**2 * young_y / young_x) + [
        0,
        0,
        0,
        shear,
    ]
    eigenvalues = np.array([mode.curvatures_per_m4 @ stiffnesses for mode in modes])
    decays_per_s = 0.5 + math.pi * frequencies_hz * eigenvalues.imag / eigenvalues.real
    fit = fit_material(
        make_point_result(frequencies_hz, decays_per_s),
        Specimen((580, 213, 4.8), plate.mass_kg * 1e3, orthotropic=True),
    )
    assert get_values(fit, "young_pa", "young_y_pa", "shear_pa") == pytest.approx(
        (11e9, 0.86e9, 0.7e9), rel=0.02
    )
    assert get_values(fit, "loss_factor", "loss_factor_y", "loss_factor_shear") == pytest.approx(
        (0.007, 0.02, 0.014), rel=0.05
    )
    sound_speed_m_s = math.sqrt(11e9 / 420)
    assert get_values(fit, "sound_speed_m_s", "radiation_ratio_m4_kg_s") == pytest.approx(
        (sound_speed_m_s, sound_speed_m_s / 420), rel=0.01
    )


def test_fit_material_reports_both_materials_of_equal_frequencies():
    # Swapping E_x / a^4 and E_y / b^4 leaves the frequencies of a thin plate as they are.
    plate = Plate(440, 250, 2, MATERIALS["spruce"])
    fit = fit_material(
        make_point_result(list_frequencies_hz(plate, 12)),
        Specimen((440, 250, 2), plate.mass_kg * 1e3, orthotropic=True),
    )
    assert fit.is_ambiguous and "Tap " in fit.advice and "vanishes" in fit.advice
    young_values_pa = sorted(alternative.moduli_pa[0] for alternative in fit.alternatives[:2])
    assert young_values_pa == pytest.approx([0.86e9 * (440 / 250) ** 4, 11e9], rel=0.02)
    assert fit.constants["young_pa"].limited_by == "the pairing of the modes"


def test_fit_material_gives_reason_for_modes_of_another_structure():
    string_hz = 55.0 * np.arange(1, 17)
    fit = fit_material(make_point_result(string_hz), ALUMINIUM_SPECIMEN)
    assert fit.constants["young_pa"].value is None and "Check the size" in fit.advice
    assert fit.to_document()["reasons"]["young_pa"] == "the frequencies do not follow the theory"


def test_fit_stiffness_gives_reason_without_modes():
    fit = fit_stiffness(Result(), ALUMINIUM_PLATE)
    assert fit.young_pa is None and "No resolved elastic mode" in fit.note


@pytest.mark.parametrize(
    ("size_mm", "mass_g", "expected_message"),
    [
        ((300, 200), 100, "add the thickness"),
        ((300, 200, 2), math.nan, "mass in g"),
        ((0.3, 0.2, 0.002), 300, "size in mm"),
        ((2, 300, 200), 300, "thickness"),
    ],
)
def test_specimen_rejects_invalid_size_or_mass(size_mm, mass_g, expected_message):
    with pytest.raises(InputError, match=expected_message):
        Specimen(size_mm, mass_g)
