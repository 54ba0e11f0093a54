"""Measure how often `fit_material` finds the modulus of a simulated specimen from the modes at one point.

A fifth of the modes are unseen, there are extra and support modes, and the preset is 25 % off. Run with
`python -m benchmarks.material`.
"""

import argparse
import dataclasses
import time

import numpy as np

from harness.material_cases import draw_plate_case
from hrma_lite.plate import fit_material

# Label, material, relative scatter of the frequencies, whether a preset is given.
CASES = (
    ("aluminium, exact", "aluminium", 0.0, True),
    ("aluminium, 0.7 % scatter, no preset", "aluminium", 0.007, False),
    ("spruce, exact", "spruce", 0.0, True),
    ("spruce, 1 % scatter, no preset", "spruce", 0.01, False),
)


def measure_case(material_name: str, scatter: float, has_preset: bool, draw_count: int) -> str:
    rng = np.random.default_rng(2009)
    counts = np.zeros(5, int)
    start_cpu_s = time.process_time()
    for _ in range(draw_count):
        result, specimen, true_material = draw_plate_case(material_name, scatter, rng)
        specimen = dataclasses.replace(specimen, size_std_mm=(0, 0, 0), mass_std_g=0)
        fit = fit_material(result, specimen if has_preset else dataclasses.replace(specimen, material=None))
        young = fit.constants["young_pa"]
        if young.value is None or young.std is None:
            counts[3] += 1
            continue
        error_pa = abs(young.value - true_material.young_pa)
        is_wrong = error_pa > max(3 * young.std, 0.02 * young.value)
        counts += [
            error_pa < 0.02 * true_material.young_pa,
            error_pa < 2 * young.std,
            fit.is_ambiguous,
            0,
            is_wrong,
        ]
    return " | ".join(map(str, [*counts, f"{(time.process_time() - start_cpu_s) / draw_count:.2f}"]))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    draw_count = parser.parse_args(arguments).draws
    print("| Plates | E within 2 % | Within 2 std | Ambiguous | No value | Beyond 3 std and 2 % | CPU (s) |")
    print("|---|---|---|---|---|---|---|")
    for label, *case in CASES:
        print(f"| {label} | {measure_case(*case, draw_count)} |", flush=True)


if __name__ == "__main__":
    main()
