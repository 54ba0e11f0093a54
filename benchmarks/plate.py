"""Measure plate theory's cost, its mode labelling rate and errors, and the fitted modulus's accuracy.

In each trial the true plate differs from the nominal one, tap positions have errors, the sensor adds mass,
and some modes are not detected. Run with `python -m benchmarks.plate`.
"""

import argparse
import dataclasses
import time
import tracemalloc
from collections import Counter

import numpy as np
from scipy import linalg

from hrma_lite import Point, Result
from hrma_lite.modal.shapes import make_mode
from hrma_lite.plate import (
    MATERIALS,
    Plate,
    PlateMode,
    compute_plate_modes,
    fit_stiffness,
    label_modes,
    propose_test,
)
from hrma_lite.plate.model import evaluate_shapes
from hrma_lite.plate.proposal import make_grid_points

MODE_COUNT = 12
DETECTION_PROBABILITY = 0.8
POSITION_STD = 0.01  # as a fraction of each side
SHAPE_NOISE_STD = 0.05
RELATIVE_FREQUENCY_STD = 0.005
SENSOR_MASS_FRACTION = 0.001
LAYOUTS = ("proposed grid", "4 x 4", "3 x 3", "6 at random", "9 along an edge", "9 along a diagonal")


def build_layout_points(layout: str, plate: Plate, rng: np.random.Generator) -> tuple[Point, ...]:
    if layout == "proposed grid":
        return propose_test(plate, mode_count=MODE_COUNT).points
    fractions = np.linspace(0.02, 0.98, int(layout[0]))
    if " x " in layout:
        return make_grid_points(fractions * plate.a_mm, fractions * plate.b_mm)
    positions_by_layout = {
        "random": rng.random((2, len(fractions))),
        "edge": (fractions, 0 * fractions),
        "diagonal": (fractions, fractions),
    }
    x_fractions, y_fractions = positions_by_layout[layout.split()[-1]]
    return tuple(
        Point(f"p{index}", x_fractions[index] * plate.a_mm, y_fractions[index] * plate.b_mm)
        for index in range(len(fractions))
    )


def draw_plates(material_name: str, rng: np.random.Generator) -> tuple[Plate, Plate]:
    """Return a random nominal plate, and the true plate with perturbed material constants."""
    material = MATERIALS[material_name]
    nominal_plate = Plate(400, 400 * rng.uniform(0.4, 1.6), 2, material)
    changes = {"young_pa": material.young_pa * rng.lognormal(0, 0.2)}
    if material.young_y_pa and material.shear_pa:
        changes["young_y_pa"] = material.young_y_pa * rng.lognormal(0, 0.25)
        changes["shear_pa"] = material.shear_pa * rng.lognormal(0, 0.25)
    true_material = dataclasses.replace(material, poisson=material.poisson + rng.normal(0, 0.03), **changes)
    return nominal_plate, dataclasses.replace(nominal_plate, material=true_material)


def simulate_result(
    true_plate: Plate, points: tuple[Point, ...], rng: np.random.Generator
) -> tuple[Result, list[PlateMode]]:
    """Return a simulated test result, and the dominant unloaded plate mode of each reported mode."""
    unloaded_modes = compute_plate_modes(true_plate, 2 * MODE_COUNT)
    sensor_shapes = evaluate_shapes(unloaded_modes, 0.0, 0.0)
    mass_matrix = np.eye(len(unloaded_modes)) + SENSOR_MASS_FRACTION * true_plate.mass_kg * np.outer(
        sensor_shapes, sensor_shapes
    )
    eigenvalues, eigenvectors = linalg.eigh(
        np.diag([mode.frequency_hz**2 for mode in unloaded_modes]), mass_matrix
    )
    sides_mm = np.array([true_plate.a_mm, true_plate.b_mm])
    tap_positions_mm = np.array([(point.x_mm, point.y_mm) for point in points]) + rng.normal(
        0, POSITION_STD * sides_mm, (len(points), 2)
    )
    shapes = eigenvectors.T @ evaluate_shapes(unloaded_modes, *np.clip(tap_positions_mm, 0, sides_mm).T)
    shapes += SHAPE_NOISE_STD / np.sqrt(true_plate.mass_kg) * rng.standard_normal(shapes.shape)
    detected_indices = np.flatnonzero(rng.random(MODE_COUNT) < DETECTION_PROBABILITY)
    modes = tuple(
        make_mode(
            complex(-1, 2 * np.pi * np.sqrt(eigenvalues[index]) * rng.lognormal(0, RELATIVE_FREQUENCY_STD)),
            frequency_std_hz=0.01,
            decay_std_per_s=0.01,
            frf_keys=[(point.name, "acc") for point in points],
            residues=1j * shapes[index],
            force_scaled=True,
        )
        for index in detected_indices
    )
    return Result(modes=modes, points=points), [
        unloaded_modes[np.abs(eigenvectors[:, index]).argmax()] for index in detected_indices
    ]


def measure_labelling(material_name: str, layout: str, draw_count: int) -> str:
    rng = np.random.default_rng(2009)
    counts: Counter[str] = Counter()
    errors, coverage_flags = [], []
    for _ in range(draw_count):
        nominal_plate, true_plate = draw_plates(material_name, rng)
        result, true_modes = simulate_result(true_plate, build_layout_points(layout, nominal_plate, rng), rng)
        labels = label_modes(result, nominal_plate)
        for label, true_mode in zip(labels, true_modes, strict=True):
            is_consistent = label is None or (true_mode.m, true_mode.n) in (
                (label.m, label.n),
                label.mixed_with,
            )
            counts["wrong" if not is_consistent else "right" if label else "none"] += 1
        if not any(labels):
            continue
        fit = fit_stiffness(result, nominal_plate, labels)
        if fit.young_pa and fit.young_std_pa:
            errors.append(fit.young_pa / true_plate.material.young_pa - 1)
            coverage_flags.append(abs(fit.young_pa - true_plate.material.young_pa) < 2 * fit.young_std_pa)
    modulus_cells = (
        f"{100 * np.median(np.abs(errors)):.1f} % | {sum(coverage_flags)} of {len(coverage_flags)}"
        if errors
        else "- | -"
    )
    labelled_percent = 100 * (1 - counts["none"] / counts.total())
    cells = (
        material_name,
        layout,
        counts.total(),
        f"{labelled_percent:.0f} %",
        counts["wrong"],
        modulus_cells,
    )
    return f"| {' | '.join(map(str, cells))} |"


def measure_plate_c_cost() -> str:
    tracemalloc.start()
    start_cpu_s = time.process_time()
    compute_plate_modes(Plate(1000, 1619, 5, MATERIALS["duralumin"]), 250)
    cpu_s, peak_mib = time.process_time() - start_cpu_s, tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return f"Plate C, 250 modes: {cpu_s:.2f} s of CPU, {peak_mib:.0f} MiB of working arrays."


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=30)
    draw_count = parser.parse_args(arguments).draws
    print(measure_plate_c_cost(), end="\n\n")
    print("| Material | Points | Modes | Labelled | Wrong | Median error of E | E within 2 std |")
    print("|---|---|---|---|---|---|---|")
    for material_name in ("aluminium", "spruce"):
        for layout in LAYOUTS:
            print(measure_labelling(material_name, layout, draw_count), flush=True)


if __name__ == "__main__":
    main()
