"""What thin-plate theory expects of a frequency band, without solving for its modes."""

import math

import numpy as np

from hrma_lite.model.arrays import Reals
from hrma_lite.plate.model import Plate
from hrma_lite.plate.rayleigh import compute_rayleigh_frequencies_hz

MAX_ORDER = 100  # nodal lines along a side; bounds the memory


def count_plate_modes(plate: Plate, edges_hz: Reals) -> list[int | None]:
    """Return the number of modes between adjacent `edges_hz`, or None for a band above MAX_ORDER."""
    sides_m = np.array([plate.a_mm, plate.b_mm]) * 1e-3
    wavenumbers: Reals = math.sqrt(math.tau * edges_hz[-1]) / plate.rigidities_m4_s2[:2] ** 0.25
    max_m, max_n = np.minimum(wavenumbers * sides_m / math.pi + 3, MAX_ORDER).astype(int).tolist()
    frequencies_hz = compute_rayleigh_frequencies_hz(plate, max_m, max_n)
    complete_up_to_hz = min(frequencies_hz[-1].min(), frequencies_hz[:, -1].min())
    counts = np.diff(np.searchsorted(np.sort(frequencies_hz, axis=None), edges_hz)).tolist()
    return [
        count if high_hz <= complete_up_to_hz else None
        for count, high_hz in zip(counts, edges_hz[1:], strict=True)
    ]


def compute_infinite_plate_mobility(plate: Plate) -> float:
    """Return 1 / (8 sqrt(D rho h)) in m/(N s), the mean driving-point mobility far from the edges."""
    return plate.area_m2 / (8 * plate.mass_kg * math.sqrt(plate.mean_rigidity_m4_s2))
