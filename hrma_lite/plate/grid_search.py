"""A coarse search for the materials whose theoretical frequencies resemble the measured ones.

The modulus only shifts all log frequencies, so each set of modulus ratios is scored at every shift at once.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from hrma_lite.model.arrays import Indices, Reals
from hrma_lite.plate.parameters import LOG_SPECIFIC_MODULUS, LOWER_LIMITS, UPPER_LIMITS, GaussianMixture
from hrma_lite.plate.specimen import Specimen
from hrma_lite.plate.spectrum import Spectrum, build_spectrum

LOG_HZ_STEP = 0.008
SEARCH_STD = 0.018  # of a log frequency; covers the grid's steps and the scatter of a real specimen
MISS_PENALTY = 0.6
PEAKS_PER_NODE = 150
MAX_START_COUNT = 40
MIN_START_DISTANCES = np.array([0.08, 0.15, 0.15, 0.06, 1.0])
# Mode shapes are solved at each node, and reused at the offsets around it.
LOG_Y_RATIO_NODES = np.arange(-4.0, 0.9, 0.48)
LOG_SHEAR_RATIO_NODES = np.arange(-3.9, -0.9, 0.72)
LOG_RATIO_STEP = 0.06
POISSON_GRID = np.arange(0.06, 0.49, 0.02)


def find_starts(
    specimen: Specimen, prior: GaussianMixture, log_hz: Reals, log_match_odds: Reals
) -> list[tuple[Spectrum, Reals]]:
    """Return the best distinct parameter vectors, each with a spectrum that is valid near it.

    `log_match_odds` is the reward for a theoretical mode exactly at each of the ascending `log_hz`.
    """
    peaks: list[tuple[float, Spectrum, Reals]] = []
    for grid in _iterate_grids(specimen):
        spectrum = build_spectrum(specimen, grid.mean(axis=0))
        scores, log_moduli = _score_shifts(spectrum.compute_log_hz(grid), log_hz, log_match_odds)
        is_peak = (scores[:, 1:-1] >= scores[:, :-2]) & (scores[:, 1:-1] > scores[:, 2:])
        rows, columns = np.nonzero(is_peak)
        peak_scores = scores[rows, columns + 1]
        best_indices = np.argsort(-peak_scores)[:PEAKS_PER_NODE]
        parameters = grid[rows[best_indices]]
        parameters[:, LOG_SPECIFIC_MODULUS] = log_moduli[columns[best_indices] + 1]
        posterior_scores: Reals = peak_scores[best_indices] + prior.compute_log_density(parameters)
        peaks += zip(posterior_scores.tolist(), itertools.repeat(spectrum), parameters)
    peaks.sort(key=lambda peak: -peak[0])
    all_parameters = np.array([parameters for *_, parameters in peaks])
    is_available = np.ones(len(peaks), bool)
    starts: list[tuple[Spectrum, Reals]] = []
    while is_available.any() and len(starts) < MAX_START_COUNT:
        _, spectrum, parameters = peaks[int(is_available.argmax())]
        starts.append((spectrum, parameters))
        is_available &= np.any(np.abs(all_parameters - parameters) > MIN_START_DISTANCES, axis=1)
    return starts


def _iterate_grids(specimen: Specimen) -> Iterator[Reals]:
    """Yield (rows, PARAMETER_COUNT) grids with unit modulus, over each of which the shapes change little."""
    if not specimen.is_orthotropic:
        yield np.outer(POISSON_GRID, [0, 0, 0, 1, 0])
        return
    shear_offsets = LOG_RATIO_STEP * np.arange(-5.5, 6)
    y_offsets = [0.0] if specimen.bar else LOG_RATIO_STEP * np.arange(-3.5, 4)
    offsets = np.array([(0, y, shear, 0, 0) for y in y_offsets for shear in shear_offsets])
    for y, shear in itertools.product([-2.0] if specimen.bar else LOG_Y_RATIO_NODES, LOG_SHEAR_RATIO_NODES):
        yield offsets + np.array([0, y, shear, 0.1, 0])


def _score_shifts(unit_log_hz: Reals, log_hz: Reals, log_match_odds: Reals) -> tuple[Reals, Reals]:
    """Return the (rows, shifts) scores of the (rows, modes) `unit_log_hz`, and each shift's log modulus."""
    min_shift, max_shift = LOWER_LIMITS[LOG_SPECIFIC_MODULUS] / 2, UPPER_LIMITS[LOG_SPECIFIC_MODULUS] / 2
    shift_count = math.floor((max_shift - min_shift) / LOG_HZ_STEP)
    # At shift s below the largest, measured mode i lies in bin offsets[i] + s of the unit spectrum.
    offsets: Indices = np.rint((log_hz - log_hz[0]) / LOG_HZ_STEP).astype(int)
    bin_log_hz: Reals = log_hz[0] - max_shift + LOG_HZ_STEP * np.arange(offsets[-1] + shift_count)
    penalties, counts = np.empty((2, len(unit_log_hz), len(bin_log_hz)), np.float32)
    for row, row_log_hz in enumerate(np.sort(unit_log_hz)):
        counts[row] = indices = np.searchsorted(row_log_hz, bin_log_hz)
        padded_log_hz = np.concatenate([[-np.inf], row_log_hz, [np.inf]])
        distances = np.minimum(bin_log_hz - padded_log_hz[indices], padded_log_hz[indices + 1] - bin_log_hz)
        penalties[row] = (distances / SEARCH_STD) ** 2 / 2
    scores: Reals = -MISS_PENALTY * counts[:, offsets[-1] :]
    for offset, reward in zip(offsets.tolist(), log_match_odds.tolist(), strict=True):
        scores += np.maximum(0, reward + MISS_PENALTY - penalties[:, offset : offset + shift_count])
    return scores, 2 * (max_shift - LOG_HZ_STEP * np.arange(shift_count))
