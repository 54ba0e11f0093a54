"""Measure false notices and detections of changes in damping and shape, on a simulated frame."""

import dataclasses
import sys

import numpy as np

from harness.property_cases import scale_damping, scale_shapes, simulate_frame_series, weaken_storey
from hrma_lite.drift import DriftEvent, FrequencySeries, find_drift

STEP_H = 3
ROWS_PER_DAY = 24 // STEP_H
STRUCTURE_COUNT = 12
ONSET_ROW = 30 * ROWS_PER_DAY
CHANGES = {  # the change, and the sensors that count as its location
    "Damping of f2 x 1.5": (lambda series: scale_damping(series, ONSET_ROW, 1.5), ()),
    "Damping of f2 x 2": (lambda series: scale_damping(series, ONSET_ROW, 2), ()),
    "Damping of f2 x 3": (lambda series: scale_damping(series, ONSET_ROW, 3), ()),
    "Sensor s4 reads 20 % low": (lambda series: scale_shapes(series, ONSET_ROW, [1, 1, 1, 0.8, 1]), ("s4",)),
    "Sensor s4 reads 40 % low": (lambda series: scale_shapes(series, ONSET_ROW, [1, 1, 1, 0.6, 1]), ("s4",)),
    "Storey 4 loses 20 %": (lambda series: weaken_storey(series, ONSET_ROW, 3, 0.2), ("s3", "s4")),
    "Storey 4 loses 40 %": (lambda series: weaken_storey(series, ONSET_ROW, 3, 0.4), ("s3", "s4")),
}


def list_property_notices(series: FrequencySeries) -> list[DriftEvent]:
    notices = find_drift(series, 7 * ROWS_PER_DAY, grow_baseline=True).notices
    return [notice for notice in notices if notice.kind in ("damping", "shape")]


def main(arguments: list[str] | None = None) -> None:
    years = [
        simulate_frame_series(365, seed, step_h=STEP_H, start_day=365 * seed / STRUCTURE_COUNT)
        for seed in range(STRUCTURE_COUNT)
    ]
    without_temperature = [
        dataclasses.replace(series, temperatures_c=series.temperatures_c[:, :0]) for series in years
    ]
    false_counts = [
        sum(len(list_property_notices(series)) for series in variant)
        for variant in (years, without_temperature)
    ]
    print("False notices in {} years: {}; without a thermometer {}.\n".format(STRUCTURE_COUNT, *false_counts))
    print(f"| Change on day 30 | Of {STRUCTURE_COUNT}: noticed in a week | Median delay | Located |")
    print("|---|---|---|---|")
    for name, (apply_change, sensor_names) in CHANGES.items():
        notices = [
            notice
            for series in years
            for notice in list_property_notices(apply_change(series[: ONSET_ROW + 7 * ROWS_PER_DAY]))[-1:]
            if notice.row >= ONSET_ROW
        ]
        delay_h = STEP_H * np.median([notice.row - ONSET_ROW for notice in notices] or [np.nan])
        located_count = sum(
            f"sensor {name};" in notice.explanation for notice in notices for name in sensor_names
        )
        print(
            f"| {name} | {len(notices)} | {delay_h:.0f} h | {located_count if sensor_names else ''} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
