"""Cached computation of a plate's lowest modes by the Ritz or the Rayleigh method."""

import math
from functools import lru_cache
from typing import Literal, get_args

import numpy as np

from hrma_lite.model.errors import InputError
from hrma_lite.plate.model import Plate, PlateMode
from hrma_lite.plate.rayleigh import compute_rayleigh_frequencies_hz, compute_rayleigh_modes
from hrma_lite.plate.ritz import DEGREE_MARGIN, compute_ritz_modes, count_unknowns

PlateMethod = Literal["ritz", "rayleigh"]

MAX_MODE_COUNT = 1000
MAX_UNKNOWN_COUNT = 1400  # 15 MiB per matrix
MAX_AUTOMATIC_UNKNOWN_COUNT = 800  # 5 MiB; automatic mode counts are also used inside the service
COARSE_DEGREE_MARGIN = 5
FREQUENCY_HEADROOM = 1.15  # factor on frequency; the next higher modes compete for the same (m, n)


def compute_plate_modes(
    plate: Plate, count: int = 20, *, method: PlateMethod = "ritz"
) -> tuple[PlateMode, ...]:
    """Return the lowest `count` elastic modes in ascending frequency."""
    if method not in get_args(PlateMethod):
        raise InputError(f"Unknown method {method!r}; choose ritz or rayleigh.")
    check_mode_count(count)
    return _solve_modes(plate, count, method)


def check_mode_count(count: int) -> None:
    if not 1 <= count <= MAX_MODE_COUNT:
        raise InputError(f"Cannot compute {count} modes; give a count from 1 to {MAX_MODE_COUNT}.")


def compute_modes_up_to(plate: Plate, frequency_hz: float, max_count: int) -> tuple[PlateMode, ...]:
    """Return the modes up to somewhat above `frequency_hz`, limited by `max_count` and by memory."""
    count = 16
    while count < max_count and _estimate_mode_limits(plate, count)[2] < FREQUENCY_HEADROOM * frequency_hz:
        count = min(max_count, count * 3 // 2)  # coarse steps, so that similar requests hit the cache
    while count > 16 and _estimate_unknown_count(plate, count) > MAX_AUTOMATIC_UNKNOWN_COUNT:
        count = count * 2 // 3
    return compute_plate_modes(plate, count)


def compute_coarse_modes(plate: Plate, count: int) -> tuple[PlateMode, ...]:
    """Return the lowest `count` modes from a small Ritz basis, which is enough for a search."""
    return _solve_modes.__wrapped__(plate, count, "ritz", COARSE_DEGREE_MARGIN)


@lru_cache(maxsize=4)
def _solve_modes(
    plate: Plate, count: int, method: PlateMethod, degree_margin: int = DEGREE_MARGIN
) -> tuple[PlateMode, ...]:
    if method == "ritz" and _estimate_unknown_count(plate, count) > MAX_UNKNOWN_COUNT:
        raise InputError(
            f"{count} modes of this plate need too much memory with method ritz; "
            "reduce the count or use rayleigh."
        )
    max_m, max_n, highest_hz = _estimate_mode_limits(plate, count)
    if method == "rayleigh":
        modes = compute_rayleigh_modes(plate, max_m, max_n, count)
    else:
        while (
            len(
                modes := compute_ritz_modes(
                    plate, max_m, max_n, highest_hz := FREQUENCY_HEADROOM * highest_hz, degree_margin
                )
            )
            < count
        ):
            max_m, max_n = max_m + 1, max_n + 1
    # Rounded, so that the order of degenerate modes does not depend on floating-point error.
    return tuple(sorted(modes, key=lambda mode: (float(f"{mode.frequency_hz:.8g}"), -mode.m))[:count])


def _estimate_unknown_count(plate: Plate, count: int) -> int:
    return count_unknowns(*_estimate_mode_limits(plate, count)[:2])


@lru_cache(maxsize=32)
def _estimate_mode_limits(plate: Plate, count: int) -> tuple[int, int, float]:
    """Return the largest m, n and frequency in Hz of the lowest `count` modes, by the Rayleigh method."""
    max_m = max_n = 4
    while True:
        frequencies_hz = compute_rayleigh_frequencies_hz(plate, max_m, max_n)
        highest_hz = np.sort(frequencies_hz, axis=None)[min(count, frequencies_hz.size - 3) - 1]
        m_values, n_values = np.nonzero(frequencies_hz <= highest_hz)
        if m_values.max() < max_m and n_values.max() < max_n:
            return max(2, int(m_values.max())), max(2, int(n_values.max())), float(highest_hz)
        max_m = math.ceil(1.5 * max_m) if m_values.max() == max_m else max_m
        max_n = math.ceil(1.5 * max_n) if n_values.max() == max_n else max_n
