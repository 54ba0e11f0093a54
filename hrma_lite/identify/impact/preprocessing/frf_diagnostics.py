"""How a measured FRF differs from the transform of a free decay.

Its impulse response is circular. The last lags hold the analyser's pre-trigger and, after random excitation,
leakage errors. A Hann window multiplies it by the window's autocorrelation. Beyond the excitation the FRF is
a ratio of two noises, with poles on both sides of the frequency axis.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hrma_lite.model.arrays import Complexes, Reals

PEAK_BIN_COUNT = 32
PEAKS_PER_FRF = 4
HANN_CURVATURE = -7.0  # of the log lag window over its first half, in (lag / block duration)^2
MIN_THIRD_SINGULAR_VALUE = 0.01  # of the first, in the Hankel matrix of a windowed response
MIN_CURVATURE_STD = 1.5  # from neighbouring modes and amplitude dependence
MIN_LEAKAGE_RATIO, MAX_LEAKAGE_RATIO = 0.02, 0.3  # of the envelope at the last lags to its peak
BLOCK_COUNTS = (16, 32, 64)  # over the span; an unstable pole shows in blocks that are wider than it
MIN_HOP_BINS = 32
DIRECT_LAG_COUNT = 3  # on each side of lag 0; they hold the skirts of distant modes
MIN_ANTICAUSAL_FRACTION = 0.003  # of a block's energy
CAUSAL_BLOCK_SCORE = 0.25  # against -1 for an anticausal block: noise often has no unstable pole in a block
MIN_ANTICAUSAL_SCORE = 3.0


@dataclass(frozen=True, kw_only=True)
class FrfDiagnostics:
    """The evidence from the FRFs of one hit. Log odds and scores add up over the hits of a test."""

    block_duration_s: float  # the reciprocal of the frequency step
    hann_log_odds: float
    leakage_score: float  # positive if the envelope at the peaks rises towards the last lags
    causal_limit_hz: float  # above it the FRF is noise; infinite if it is nowhere


def diagnose_frfs(values: Complexes, first_bin: int, step_hz: float) -> FrfDiagnostics:
    """Return the diagnostics of (channels, bins) FRF values."""
    responses = [response for row in values for response in _extract_peak_responses(row)]
    envelopes = [np.abs(response) + 1e-12 for response in responses]
    middle = PEAK_BIN_COUNT // 2
    ends = [(each[-7:-3].mean(), each[middle + 1 : middle + 5].mean(), each.max()) for each in envelopes]
    rises = [math.log(last / central) for last, central, peak in ends if last > MIN_LEAKAGE_RATIO * peak]
    return FrfDiagnostics(
        block_duration_s=1 / step_hz,
        hann_log_odds=math.fsum(map(_compute_hann_log_odds, responses)),
        leakage_score=float(np.clip(rises, -1, 1).sum()),
        causal_limit_hz=(first_bin + _find_causal_bin_count(values)) * step_hz,
    )


def compute_hann_lag_window(lag_fractions: Reals) -> Reals:
    """Return the normalised autocorrelation of a Hann window, at lags from 0 to 1 block."""
    angles: Reals = math.tau * lag_fractions
    return np.asarray((1 - lag_fractions) * (2 + np.cos(angles)) / 3 + np.sin(angles) / math.tau)


def make_hann_taper(count: int) -> Reals:
    return np.asarray(np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2)


def _extract_peak_responses(values: Complexes) -> list[Complexes]:
    """Return the demodulated impulse response, over one block, around each of the highest peaks."""
    magnitudes, half_width = np.abs(values), PEAK_BIN_COUNT // 2
    magnitudes[:half_width] = magnitudes[-half_width:] = 0
    responses: list[Complexes] = []
    while len(responses) < PEAKS_PER_FRF and magnitudes.any():
        peak = int(magnitudes.argmax())
        block = values[peak - half_width : peak + half_width] / magnitudes[peak]
        responses.append(fft.ifft(block * make_hann_taper(PEAK_BIN_COUNT)))
        magnitudes[max(0, peak - PEAK_BIN_COUNT) : peak + PEAK_BIN_COUNT] = 0
    return responses


def _compute_hann_log_odds(response: Complexes) -> float:
    """Return the log odds that the log envelope has the curvature of the lag window rather than none."""
    envelope: Reals = np.abs(response) + 1e-12
    lags = np.arange(2, PEAK_BIN_COUNT // 2)
    weighted_basis: Reals = np.vander(lags / PEAK_BIN_COUNT, 3) * envelope[lags, None]
    targets: Reals = np.log(envelope[lags]) * envelope[lags]
    inverse = np.linalg.pinv(weighted_basis)
    coefficients = inverse @ targets
    residual_std = math.dist(weighted_basis @ coefficients, targets) / math.sqrt(len(lags) - 3)
    std = math.hypot(residual_std * math.hypot(*inverse[0]), MIN_CURVATURE_STD)
    # Student's t with 3 degrees of freedom, because a close pair of modes can have any curvature.
    without, with_window = (
        math.log1p(((coefficients[0] - curvature) / std) ** 2 / 3) for curvature in (0, HANN_CURVATURE)
    )
    log_odds = 2 * (without - with_window)
    # A beat also curves the envelope, but it is two exponentials up to the last lags, where it revives.
    singular_values = np.linalg.svdvals(sliding_window_view(response[2:-6], PEAK_BIN_COUNT // 4))
    if singular_values[2] < MIN_THIRD_SINGULAR_VALUE * singular_values[0]:
        return min(0.0, log_odds)
    return min(0.0, log_odds) if envelope[-7:-3].mean() > MAX_LEAKAGE_RATIO * envelope.max() else log_odds


def _find_causal_bin_count(values: Complexes) -> float:
    """Return the change point above which blocks have unstable poles, or infinity if there is none."""
    bin_count, cell_count = int(values.shape[1]), max(BLOCK_COUNTS)
    if bin_count < 4 * MIN_HOP_BINS:
        return math.inf
    cell_bins = (np.arange(cell_count) + 0.5) * bin_count / cell_count
    scores = np.full(cell_count, CAUSAL_BLOCK_SCORE)
    for hop in {max(MIN_HOP_BINS, bin_count // block_count) for block_count in BLOCK_COUNTS}:
        block_scores = _score_block_causality(values, hop)
        centre_bins = (np.arange(len(block_scores)) + 1) * hop
        scores = np.minimum(scores, np.interp(cell_bins, centre_bins, block_scores))
    totals = np.concatenate([[0], np.cumsum(scores)])
    if totals.max() - totals[-1] < MIN_ANTICAUSAL_SCORE:
        return math.inf
    return max(1, int(totals.argmax())) * bin_count / cell_count


def _score_block_causality(values: Complexes, hop: int) -> Reals:
    """Return a score for each half-overlapping block: -1 if its negative lags have a spectral peak."""
    quarter = hop // 2
    lags = fft.ifft(sliding_window_view(values, 2 * hop, axis=1)[:, ::hop] * make_hann_taper(2 * hop))

    def compute_power(segment: Complexes) -> Reals:
        return np.asarray(np.abs(fft.fft(segment, 2 * quarter)) ** 2)

    causal = compute_power(np.roll(lags, DIRECT_LAG_COUNT, axis=-1)[..., :quarter])
    anticausal = compute_power(lags[..., -quarter:-DIRECT_LAG_COUNT])
    # Steady noise and modes that outlast the block are as strong at distant lags.
    distant = compute_power(lags[..., hop : hop + quarter - DIRECT_LAG_COUNT])
    floor: Reals = 9 * np.maximum(distant, distant.mean(axis=-1, keepdims=True))
    # The step at which a truncated decay ends has a flat spectrum.
    taper_power: Reals = make_hann_taper(2 * quarter) ** 2
    central: Reals = (anticausal / taper_power)[..., quarter // 2 : -quarter // 2]
    floor += 4 * taper_power * np.median(central, axis=-1, keepdims=True)
    excess: Reals = np.maximum(anticausal - 2 * causal - floor, 0).sum(axis=-1)
    is_anticausal = excess > MIN_ANTICAUSAL_FRACTION * np.sum(causal + anticausal, axis=-1)
    return np.asarray(np.where(is_anticausal, -1, CAUSAL_BLOCK_SCORE).mean(axis=0))
