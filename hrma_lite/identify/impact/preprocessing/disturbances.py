"""Detection of the intervals in which a decay is not free: an unmeasured impact, lost samples or padding.

Linear prediction follows a free decay closely, so its error jumps at a disturbance. The predictor then
gives the energy of the response to that error, which is negligible for a click.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg import lapack

from hrma_lite.dsp.pulse import compute_row_median
from hrma_lite.model.arrays import Reals

MIN_BLOCK_SAMPLES, MAX_BLOCK_SAMPLES = 8, 32  # the predictor's order is 3/4 of a block
FITTED_BLOCK_COUNT = 32
MIN_ERROR_JUMP = 6.0  # in energy, over the maximum of the preceding blocks
HISTORY_BLOCK_COUNT = 6
MIN_ENERGY_FRACTION = 2.5e-4  # of the decay; the predictor underestimates a long response
MAX_DISTURBANCE_COUNT = 16
MIN_PADDING_SAMPLES = 32
MIN_UNPADDED_SAMPLES = 192


def trim_padding(responses: Reals) -> Reals:
    """Return `responses` without a constant tail, which marks the end of the recording."""
    if (responses[:, -MIN_PADDING_SAMPLES:] != responses[:, -1:]).any():
        return responses
    indices = np.flatnonzero((responses != responses[:, -1:]).any(axis=0))
    return responses[:, : indices[-1] + 1] if len(indices) > MIN_UNPADDED_SAMPLES else responses


def find_disturbances(samples: Reals) -> list[tuple[int, int]]:
    """Return the start and stop index of each disturbance in one channel's decay."""
    block_size = min(max(len(samples) // 128 * 4, MIN_BLOCK_SAMPLES), MAX_BLOCK_SAMPLES)
    order = 3 * block_size // 4
    block_count = (len(samples) - order) // block_size
    if block_count < 2 * HISTORY_BLOCK_COUNT:
        return []
    samples = samples.astype(float)
    min_energy = MIN_ENERGY_FRACTION * (samples @ samples)
    # A disturbance does not matter where too little of the decay remains.
    remaining_energies = np.cumsum(_sum_block_energies(samples[block_size - 1 :], block_size)[::-1])
    block_count = min(block_count, int(np.count_nonzero(remaining_energies >= min_energy)) + 16)
    predictor = _fit_predictor(samples, order, block_size)
    errors = _compute_errors(samples[: block_count * block_size + order], predictor, block_size)
    energies = _sum_block_energies(errors, block_size)
    padded = np.concatenate([np.full(HISTORY_BLOCK_COUNT, energies[0]), energies])
    # The previous block is omitted, because it may contain the disturbance's first samples.
    history = np.max([padded[lag : lag + block_count] for lag in range(HISTORY_BLOCK_COUNT - 1)], axis=0)
    # Beating modes modulate the error, which the first blocks have too little history to show.
    min_jumps = np.where(np.arange(block_count) < HISTORY_BLOCK_COUNT + 2, 8, 1) * MIN_ERROR_JUMP
    is_jump = energies > min_jumps * np.maximum(history, compute_row_median(energies))
    intervals = []
    for block in np.flatnonzero(is_jump & ~np.roll(is_jump, 1))[:MAX_DISTURBANCE_COUNT].tolist():
        start, stop = max(0, block - 1) * block_size, min(block_count, block + 3) * block_size
        if _compute_response_energy(errors[start:stop], predictor) > min_energy:
            intervals.append((start + order, stop + order))
    return intervals


def _sum_block_energies(samples: Reals, block_size: int) -> Reals:
    return np.add.reduceat(samples * samples, np.arange(0, len(samples), block_size))


def _compute_errors(samples: Reals, predictor: Reals, block_size: int) -> Reals:
    """Return the convolution, as a matrix product over all blocks, which takes half the time."""
    order = len(predictor) - 1
    padded = np.pad(predictor, block_size - 1)
    taps = padded[np.arange(block_size + order)[::-1, None] + np.arange(block_size)]
    errors = samples[:-order].reshape(-1, block_size) @ taps[:block_size]
    errors += samples[order:].reshape(-1, block_size)[:, -order:] @ taps[block_size:]
    return np.asarray(errors.ravel())


def _fit_predictor(samples: Reals, order: int, block_size: int) -> Reals:
    """Return the prediction error filter by the covariance method, reweighted to resist disturbances."""
    block_count = min(FITTED_BLOCK_COUNT, (len(samples) - order) // block_size)
    lagged = sliding_window_view(samples, block_count * block_size)[order::-1].copy()
    errors = lagged[0]
    for _ in range(2):
        energies = _sum_block_energies(errors, block_size)
        weights = 1 / (energies + np.sort(energies)[block_count // 2] + 1e-300)
        weighted = lagged * np.repeat(np.sqrt(weights), block_size)
        gram = weighted @ weighted.T
        ridge = (1e-10 * gram[0, 0] + 1e-300) * np.eye(order)
        predictor = np.concatenate([[1.0], -lapack.dposv(gram[1:, 1:] + ridge, gram[1:, 0])[1]])
        errors = predictor @ lagged
    return predictor


def _compute_response_energy(errors: Reals, predictor: Reals) -> float:
    fft_length = 4096
    response = fft.irfft(fft.rfft(errors, fft_length) / fft.rfft(predictor, fft_length))[len(errors) :]
    return float(response @ response)
