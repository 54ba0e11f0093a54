"""Segmentation of a recording into hits. It uses the envelope, so that the samples stay on disk."""

import bisect
import itertools
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hrma_lite.dsp.gaps import find_fillable_length
from hrma_lite.dsp.onsets import (
    OnsetDetector,
    compute_cell_frames,
    compute_cell_peak_to_peak,
    compute_pre_trigger_frames,
)
from hrma_lite.dsp.pulse import MAX_BOUNCE_DELAY_S
from hrma_lite.formats import limits
from hrma_lite.formats.interpret.channels.roles import CalibratedSignal, ChannelRoles
from hrma_lite.formats.series import DiskSeries, iter_blocks
from hrma_lite.model.arrays import Reals

MAX_CELL_COUNT = 4_000_000  # over two hours
MIN_ONSET_FRACTION = 0.03  # of the largest peak; smaller onsets are handling noise
STRONG_IMPACT_FRACTION = 0.15  # of the typical impact; a weaker one must appear in both force and response
MIN_IMPACT_INTERVAL_S = 0.15
MAX_LEAD_IN_S = 1.0
PREDICTOR_ORDER, PREDICTOR_FRAMES = 32, 2048
MIN_CYCLE_COUNT = 8
MIN_MASKED_IMPACT_FRACTION = 0.1  # of the innovation at impacts that the envelope shows


def find_hit_spans(roles: ChannelRoles, rate_hz: float, frame_count: int) -> list[tuple[int, int]]:
    """Return the (start, stop) frames of each hit. Bounces and triggered records are not split."""
    cell_size = compute_cell_frames(rate_hz)
    if frame_count < 4 * cell_size:
        return [(0, frame_count)] if roles.force and roles.force.level.undershoot is not None else []
    limits.check_count(
        frame_count, MAX_CELL_COUNT * cell_size, "samples to search for hits", "split the recording"
    )
    response_envelope = _compute_envelope(roles.responses, cell_size)
    if roles.force:
        force_envelope = _compute_envelope([roles.force], cell_size)
        onset_cells = _find_force_impacts(force_envelope, response_envelope, rate_hz)
        if not onset_cells and roles.force.level.undershoot is not None:
            onset_cells = [roles.force.level.peak_frame // cell_size]  # no onset; the hit check reports it
    else:
        onset_cells = _find_decay_onsets(response_envelope, rate_hz)
    spans = list(
        itertools.pairwise(
            [
                *_compute_hit_starts(
                    [cell_index * cell_size for cell_index in onset_cells], rate_hz, frame_count
                ),
                frame_count,
            ]
        )
    )
    if onset_cells and roles.force:
        spans = list(
            itertools.compress(spans, _check_impact_responses(force_envelope, response_envelope, onset_cells))
        )
    elif onset_cells:
        spans = _split_spans(
            spans, _find_masked_impacts(roles.responses, response_envelope, onset_cells, rate_hz), cell_size
        )
    return spans


def truncate_at_long_gap(span: tuple[int, int], response: DiskSeries) -> tuple[int, int]:
    """Return `span` truncated at a gap too long to fill, if `MIN_CYCLE_COUNT` cycles precede the gap."""
    samples = response.read(*span)
    fillable_samples = samples[: find_fillable_length(samples)]
    finite_samples = fillable_samples[np.isfinite(fillable_samples)]
    if len(fillable_samples) == len(samples) or not len(finite_samples):
        return span
    deviation = finite_samples - np.median(finite_samples)
    signs = np.sign(deviation[np.abs(deviation) > np.ptp(samples[np.isfinite(samples)]) / 20])
    return (
        (span[0], span[0] + len(fillable_samples))
        if np.count_nonzero(np.diff(signs)) >= 2 * MIN_CYCLE_COUNT
        else span
    )


def get_max_hit_frames(response_count: int) -> int:
    return min(limits.MAX_HIT_FRAMES, limits.MAX_HIT_VALUES // (response_count + 1))


def _compute_envelope(signals: Sequence[CalibratedSignal], cell_size: int) -> Reals:
    """Return the (cell_count,) sum of the signals' peak-to-peak envelopes, each normalised by its mean."""
    weights = np.array([1 / (signal.level.mean_peak_to_peak or np.inf) for signal in signals])
    cached_envelopes = [signal.level.envelope for signal in signals if signal.level.envelope is not None]
    computed_envelopes = (
        compute_cell_peak_to_peak(block, cell_size)
        for block in iter_blocks([signal.series for signal in signals], cell_size)
    )
    envelope_blocks = (
        [np.array(cached_envelopes)] if len(cached_envelopes) == len(signals) else computed_envelopes
    )
    envelope = np.concatenate(
        [(weights @ np.fmax(envelope_block, 0)).astype(np.float32) for envelope_block in envelope_blocks]
    )
    return (
        _forward_fill_gaps(envelope) if any(signal.level.missing_fraction for signal in signals) else envelope
    )


def _forward_fill_gaps(envelope: Reals) -> Reals:
    """Return `envelope` with each missing cell forward-filled, so that the end of a gap is not an onset."""
    return np.asarray(envelope[np.maximum.accumulate(np.where(envelope > 0, np.arange(len(envelope)), 0))])


def _find_onset_cells(envelope: Reals, rate_hz: float, is_force: bool) -> list[int]:
    threshold = float(envelope.max()) * MIN_ONSET_FRACTION
    # A triggered record may start at the impact, so estimate the background from the whole envelope.
    finder = OnsetDetector(
        rate_hz, is_force, threshold, background=2 * float(np.sort(envelope)[len(envelope) // 5])
    )
    onsets = [
        onset
        for start in range(0, len(envelope), limits.VALUES_PER_BLOCK)
        for onset in finder.push_peak_to_peak(envelope[start : start + limits.VALUES_PER_BLOCK])
    ]
    return [onset.index // finder.cell_frames for onset in onsets]


def _measure_onset_heights(envelope: Reals, onset_cells: list[int]) -> tuple[dict[int, float], float]:
    """Return the height of each onset, and their upper quartile, since the maximum may be an outlier."""
    heights = {cell_index: float(envelope[cell_index : cell_index + 8].max()) for cell_index in onset_cells}
    return heights, sorted(heights.values() or [0.0])[-1 - max(0, len(heights) - 1) // 4]


def _find_force_impacts(force_envelope: Reals, response_envelope: Reals, rate_hz: float) -> list[int]:
    """Return the cell index of each impact in `force_envelope`, excluding bounces."""
    cell_s = compute_cell_frames(rate_hz) / rate_hz
    heights, typical_height = _measure_onset_heights(
        force_envelope, _find_onset_cells(force_envelope, rate_hz, is_force=True)
    )
    impact_cells: list[int] = []
    for cell_index, height in heights.items():
        level_before = float(response_envelope[max(0, cell_index - 12) : max(1, cell_index - 1)].max())
        if (
            height < STRONG_IMPACT_FRACTION * typical_height
            and response_envelope[cell_index : cell_index + 8].max() < 2 * level_before
        ):
            continue
        if impact_cells and (interval_s := (cell_index - impact_cells[-1]) * cell_s) <= MAX_BOUNCE_DELAY_S:
            is_separate = (
                interval_s >= 2 * MIN_IMPACT_INTERVAL_S
                or level_before < 0.1 * response_envelope[impact_cells[-1] : cell_index].max()
            )
            if (
                interval_s >= MIN_IMPACT_INTERVAL_S
                and heights[impact_cells[-1]] < STRONG_IMPACT_FRACTION * height
            ):
                impact_cells.pop()  # a light contact preceded the impact
            elif (
                interval_s < MIN_IMPACT_INTERVAL_S
                or not is_separate
                or height < 0.5 * heights[impact_cells[-1]]
            ):
                continue
        impact_cells.append(cell_index)
    return impact_cells


def _check_impact_responses(
    force_envelope: Reals, response_envelope: Reals, impact_cells: list[int]
) -> list[bool]:
    """Return whether each impact excited the structure.

    One that did not, as when the hammer is put down, only ends the preceding hit.
    """
    if len(impact_cells) == 1:
        return [True]
    level_after = np.array(
        [response_envelope[cell_index : cell_index + 32].max() for cell_index in impact_cells]
    )
    level_before = np.array(
        [
            response_envelope[max(0, cell_index - 32) : max(1, cell_index - 1)].max()
            for cell_index in impact_cells
        ]
    )
    gains = level_after / (
        np.array([force_envelope[cell_index : cell_index + 8].max() for cell_index in impact_cells]) + 1e-30
    )
    return list(
        (level_after > 2 * level_before) | (gains >= STRONG_IMPACT_FRACTION * np.percentile(gains, 75))
    )


def _find_decay_onsets(response_envelope: Reals, rate_hz: float) -> list[int]:
    """Return the start cell of each free decay. Without a force, it starts at the last visible bounce."""
    cell_s = compute_cell_frames(rate_hz) / rate_hz
    decay_cells: list[int] = []
    heights, typical_height = _measure_onset_heights(
        response_envelope, _find_onset_cells(response_envelope, rate_hz, is_force=False)
    )
    for cell_index, height in heights.items():
        if height < STRONG_IMPACT_FRACTION * typical_height or (
            decay_cells and cell_index - decay_cells[-1] <= 8
        ):
            continue
        if decay_cells and (cell_index - decay_cells[-1]) * cell_s < MIN_IMPACT_INTERVAL_S:
            if height < 0.25 * response_envelope[decay_cells[-1] : cell_index].max():
                continue
            decay_cells.pop()
        decay_cells.append(cell_index)
    leading_envelope = response_envelope[: decay_cells[0]] if decay_cells else response_envelope
    if (
        len(leading_envelope) > len(response_envelope) / 4
        and _is_decaying(leading_envelope)
        and leading_envelope.max() > 0.25 * response_envelope.max()
    ):
        decay_cells.insert(0, 0)  # lightly damped: the level stays near its initial value
    return decay_cells


def _is_decaying(envelope: Reals) -> bool:
    if len(envelope) < 8:
        return False
    first_mean, second_mean, _, last_mean = (float(quarter.mean()) for quarter in np.array_split(envelope, 4))
    return first_mean > 1.5 * last_mean and first_mean > second_mean


def _find_masked_impacts(
    responses: Sequence[CalibratedSignal], response_envelope: Reals, detected_cells: list[int], rate_hz: float
) -> list[int]:
    """Return the cells of impacts masked by an ongoing ring-down, found by linear prediction error."""
    cell_size, min_interval_cells = (
        compute_cell_frames(rate_hz),
        MIN_IMPACT_INTERVAL_S * rate_hz / compute_cell_frames(rate_hz),
    )
    signal = max(responses, key=lambda response: response.level.mean_peak_to_peak)
    start = (detected_cells[0] + 8) * cell_size
    decay = np.diff(signal.series.read(start, start + PREDICTOR_FRAMES))
    if len(decay) < 8 * PREDICTOR_ORDER or np.isnan(decay).any():
        return []
    lag_matrix = sliding_window_view(decay, PREDICTOR_ORDER + 1)
    coefficients = np.linalg.lstsq(lag_matrix[:, :-1], lag_matrix[:, -1], rcond=1e-6)[0]
    error_filter: Reals = np.asarray(np.convolve(np.r_[1, -coefficients[::-1]], [1, -1]), float)
    innovation_blocks, filter_input = [], np.full(len(error_filter) - 1, signal.series.read(0, 1)[0])
    for (block,) in iter_blocks([signal.series], cell_size):
        filter_input = np.concatenate([filter_input[1 - len(error_filter) :], block])
        prediction_errors: Reals = np.convolve(filter_input, error_filter, "valid")
        innovation_blocks.append(compute_cell_peak_to_peak(prediction_errors, cell_size).astype(np.float32))
    innovation = _forward_fill_gaps(np.nan_to_num(np.concatenate(innovation_blocks)))
    typical_height = np.median(
        [innovation[cell_index : cell_index + 8].max() for cell_index in detected_cells]
    )
    response_threshold = MIN_ONSET_FRACTION * response_envelope.max()
    impact_cells: list[int] = []
    # The innovation approximates the excitation, so use the onset thresholds of a force.
    for cell_index in _find_onset_cells(innovation, rate_hz, is_force=True):
        insertion_index = bisect.bisect(detected_cells, cell_index)
        nearest_distance = min(
            abs(cell_index - other_cell)
            for other_cell in [
                *detected_cells[max(0, insertion_index - 1) : insertion_index + 1],
                *impact_cells[-1:],
            ]
        )
        # A glitch has no ring-down.
        has_ring_down = (
            response_envelope[cell_index + 2 : cell_index + 18].max(initial=0) > response_threshold
        )
        if (
            nearest_distance > min_interval_cells
            and has_ring_down
            and innovation[cell_index : cell_index + 8].max() > MIN_MASKED_IMPACT_FRACTION * typical_height
        ):
            impact_cells.append(cell_index)
    return impact_cells


def _split_spans(
    spans: list[tuple[int, int]], impact_cells: list[int], cell_size: int
) -> list[tuple[int, int]]:
    """Return `spans` split at `impact_cells`.

    The impacts are excluded, because later stages cannot find the start of the free decay from the level.
    """
    split_spans = []
    for start, stop in spans:
        for impact_cell in impact_cells[
            bisect.bisect(impact_cells, start // cell_size) : bisect.bisect(
                impact_cells, stop // cell_size - 16
            )
        ]:
            split_spans.append((start, (impact_cell - 2) * cell_size))
            start = (impact_cell + 4) * cell_size
        split_spans.append((start, stop))
    return [(start, stop) for start, stop in split_spans if stop > start]


def _compute_hit_starts(onsets: list[int], rate_hz: float, frame_count: int) -> list[int]:
    if not onsets:
        return []
    record_length, remainder = divmod(frame_count, len(onsets))
    offsets = [onset - hit_index * record_length for hit_index, onset in enumerate(onsets)]
    # Split concatenated triggered records of equal length at their boundaries.
    is_periodic = not remainder and max(offsets) - min(offsets) <= 2 * compute_cell_frames(rate_hz)
    if is_periodic and 0 <= min(offsets) <= min(record_length / 2, MAX_LEAD_IN_S * rate_hz):
        return [hit_index * record_length for hit_index in range(len(onsets))]
    min_starts = [0] + [
        (previous_onset + next_onset) // 2 for previous_onset, next_onset in itertools.pairwise(onsets)
    ]
    return [
        max(min_start, onset - compute_pre_trigger_frames(rate_hz))
        for min_start, onset in zip(min_starts, onsets, strict=True)
    ]
