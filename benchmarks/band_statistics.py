"""Measure the errors of the band statistics on a simulated panel of 500 modes, in bands of ten modes or more.

Run with `python -m benchmarks.band_statistics`.
"""

import argparse
import itertools

import numpy as np

from harness.dense_panel import PLATE, DensePanel
from hrma_lite.dsp.pulse import find_hit_pulse
from hrma_lite.modal.band_statistics import BandStatisticsAccumulator

MIN_MODE_COUNT = 10


def measure_case(loss_factor: float, spread: float, point_count: int, draw_count: int) -> str:
    rng, rows = np.random.default_rng(2009), []
    for seed in range(draw_count):
        positions_mm = [
            tuple(row) for row in rng.uniform(0.1, 0.9, (point_count, 2)) * (PLATE.a_mm, PLATE.b_mm)
        ]
        panel, accumulator = (
            DensePanel(loss_factor, positions_mm[0], spread, seed),
            BandStatisticsAccumulator("0"),
        )
        for index, position_mm in enumerate(positions_mm):
            hit = panel.simulate_hit(str(index), position_mm)
            accumulator.add_hit(hit, find_hit_pulse(hit))
        for band in accumulator.compute_statistics():
            is_in_band = panel.select_modes(band)
            if is_in_band.sum() < MIN_MODE_COUNT or band.high_hz > panel.frequencies_hz[-1]:
                continue
            true_loss_factor = panel.loss_factors[is_in_band].mean()
            true_density_per_hz = is_in_band.sum() / (band.high_hz - band.low_hz)
            rows.append(
                [
                    abs(band.loss_factor / true_loss_factor - 1) < 0.15,
                    abs(band.loss_factor - true_loss_factor) < 2 * band.loss_factor_std,
                    abs(band.modal_density_per_hz - true_density_per_hz) < 2 * band.modal_density_std_per_hz,
                    band.loss_factor / true_loss_factor,
                    band.modal_density_per_hz / true_density_per_hz,
                    band.mean_mobility_m_per_n_s / panel.compute_mean_mobility(band),
                ]
            )
    columns = np.transpose(rows)
    loss_errors, density_errors, mobility_errors = np.log(columns[3:])
    cells = (
        f"{100 * loss_factor:g} % ± {100 * spread:g} %",
        point_count,
        len(rows),
        *(f"{100 * flags.mean():.0f} %" for flags in columns[:2]),
        f"{100 * loss_errors.mean():+.0f} ± {100 * loss_errors.std():.0f} %",
        f"{np.abs(10 * np.log10(np.e) * mobility_errors).max():.2f}",
        f"{100 * density_errors.mean():+.0f} ± {100 * density_errors.std():.0f} %",
        f"{100 * columns[2].mean():.0f} %",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10)
    draw_count = parser.parse_args(arguments).draws
    print(
        "| Loss factor | Points | Bands | Within 15 % | Within 2 std | Error | Mobility, largest error (dB) "
        "| Modal density, error | Within 2 std |"
    )
    print("|---" * 9 + "|")
    for spread, loss_factor, point_count in itertools.product((0.0, 0.3), (0.004, 0.02), (1, 4)):
        print(measure_case(loss_factor, spread, point_count, draw_count), flush=True)


if __name__ == "__main__":
    main()
