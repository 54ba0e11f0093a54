"""Signal level statistics and detection of hammer pulses."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hrma_lite.dsp.onsets import compute_cell_frames, compute_cell_peak_to_peak
from hrma_lite.dsp.pulse import compute_row_median
from hrma_lite.formats.interpret.channels.spectrum_detection import has_resonance
from hrma_lite.formats.series import DiskSeries, Signal, iter_blocks, read_series
from hrma_lite.model.arrays import Reals

MAX_PULSE_UNDERSHOOT = 0.2  # anti-alias filter ringing gives up to 0.1, vibration 0.4 or more
MAX_CLEAN_PULSE_UNDERSHOOT = 0.05
MIN_PEAK_TO_NOISE_RATIO = 7.0
PULSE_SEARCH_FRAMES = 1 << 15
EVENT_DURATION_S, MAX_EVENT_COUNT = 0.3, 5
MAX_PROBED_FRAMES = 1 << 17


@dataclass(frozen=True)
class SignalLevel:
    """Statistics of one signal. Its envelope is the peak-to-peak value per cell of `hrma_lite.dsp.onsets`."""

    missing_fraction: float
    is_constant: bool
    mean_peak_to_peak: float
    peak_frame: int
    undershoot: float | None  # see `compute_undershoot_ratio`
    has_glitch: bool = False  # the largest peak is a glitch
    envelope: Reals | None = field(default=None, compare=False)  # cached for short records


def compute_undershoot_ratio(samples: Reals) -> float | None:
    """Return the energy of the undershoot relative to that of the pulse, or None if there is no pulse.

    A hammer force is unipolar, whereas the response of a structure is symmetric about its mean.
    """
    if len(samples) and np.isnan(samples.min()):
        samples = samples[np.isfinite(samples)]
    if len(samples) < 16:
        return None
    samples = samples - compute_row_median(samples[:: 1 + len(samples) // 2048]).astype(float)
    max_index, min_index = int(samples.argmax()), int(samples.argmin())
    peak_index = max_index if samples[max_index] >= -samples[min_index] else min_index
    samples *= np.sign(samples[peak_index])
    is_below_half = samples <= samples[peak_index] / 2
    trailing_mask, leading_mask = is_below_half[peak_index:], is_below_half[peak_index::-1]
    if not trailing_mask.any():
        return None
    pulse_width = int(trailing_mask.argmax() + (leading_mask.argmax() if leading_mask.any() else peak_index))
    window_frames = max(256, 100 * pulse_width)
    window = samples[max(0, peak_index - window_frames // 8) : peak_index + window_frames]
    window = window - compute_row_median(window)
    noise_std = _estimate_noise_std(samples, min(16, max(1, len(samples) // max(64, 8 * pulse_width))))
    if window.max() <= MIN_PEAK_TO_NOISE_RATIO * noise_std or 8 * pulse_width > len(samples):
        return None
    excess_energy = np.maximum(np.abs(window) - 2 * noise_std, 0) ** 2
    undershoot = float(excess_energy[window < 0].sum() / (excess_energy[window > 0].sum() or 1e-300))
    return undershoot if undershoot < MAX_PULSE_UNDERSHOOT else None


def _estimate_noise_std(samples: Reals, segment_count: int) -> float:
    """Return the standard deviation of the lower-quartile segment, each about its own offset."""
    segment_length = len(samples) // segment_count
    segments = np.sort(
        samples[: segment_count * segment_length].reshape(-1, segment_length)[:, :: 1 + segment_length // 256]
    )
    # Use the 10th to 90th percentile range, because an ADC's last bit is often constant half of the time.
    decile_index = segments.shape[1] // 10
    return (
        float(np.sort(segments[:, -1 - decile_index] - segments[:, decile_index])[segment_count // 4]) / 2.563
    )


def measure_levels(
    signals: Sequence[Signal], rate_hz: float, *, find_pulses: bool = True
) -> list[SignalLevel]:
    """Return the statistics of each signal. `undershoot` is None unless `find_pulses` is set."""
    series, cell_size = [signal.series for signal in signals], min(compute_cell_frames(rate_hz), 1024)
    missing_counts, envelope_sums, envelope_peaks, peak_frames = (np.zeros(len(series)) for _ in range(4))
    minima, maxima = np.full(len(series), np.nan), np.full(len(series), np.nan)
    frame_count, block, envelope = 0, np.empty((len(series), 0)), np.empty((len(series), 0))
    for block in iter_blocks(series, cell_size):
        block_minima = block.min(axis=1)
        if np.isnan(block_minima).any():
            missing_counts += np.isnan(block).sum(axis=1)
            block_minima = np.fmin.reduce(block, axis=1)
        block_maxima = np.fmax.reduce(block, axis=1)
        minima = np.fmin(minima, block_minima)
        maxima = np.fmax(maxima, block_maxima)
        envelope = np.fmax(compute_cell_peak_to_peak(block, cell_size), 0)
        if envelope.size:
            envelope_sums += envelope.sum(axis=1)
            peak_frames = np.where(
                envelope.max(axis=1) > envelope_peaks,
                frame_count + cell_size * envelope.argmax(axis=1),
                peak_frames,
            )
            envelope_peaks = np.maximum(envelope_peaks, envelope.max(axis=1))
        frame_count += block.shape[1]

    def read_peak_window(row: int) -> Reals:
        start, stop = (
            max(0, int(peak_frames[row]) - PULSE_SEARCH_FRAMES // 4),
            int(peak_frames[row]) + PULSE_SEARCH_FRAMES,
        )
        return block[row, start:stop] if block.shape[1] == frame_count else series[row].read(start, stop)

    return [
        SignalLevel(
            missing_fraction=float(missing_counts[row] / frame_count),
            is_constant=not maxima[row] > minima[row],
            mean_peak_to_peak=float(envelope_sums[row] * cell_size / frame_count),
            peak_frame=int(peak_frames[row]),
            undershoot=compute_undershoot_ratio(read_peak_window(row)) if find_pulses else None,
            envelope=envelope[row]
            if block.shape[1] == frame_count and cell_size == compute_cell_frames(rate_hz)
            else None,
        )
        for row in range(len(series))
    ]


def compute_median_undershoot(series: DiskSeries, rate_hz: float) -> float | None:
    """Return the median undershoot ratio of the largest events, or None unless most of them are pulses."""
    cell_size = min(compute_cell_frames(rate_hz), 1024)
    window_frames = min(PULSE_SEARCH_FRAMES, max(256, round(EVENT_DURATION_S * rate_hz)))
    envelope = np.concatenate(
        [
            np.nan_to_num(compute_cell_peak_to_peak(block[0], cell_size))
            for block in iter_blocks([series], cell_size)
        ]
    )
    threshold = (
        max(envelope.max() / 20, MIN_PEAK_TO_NOISE_RATIO * np.percentile(envelope, 20))
        if len(envelope)
        else 0
    )
    undershoots: list[float | None] = []
    while len(undershoots) < MAX_EVENT_COUNT and envelope.max(initial=0) > threshold:
        peak_cell = int(envelope.argmax())
        undershoots.append(
            compute_undershoot_ratio(
                series.read(peak_cell * cell_size - window_frames // 4, peak_cell * cell_size + window_frames)
            )
        )
        envelope[
            max(0, peak_cell - window_frames // cell_size) : peak_cell + window_frames // cell_size + 1
        ] = 0
    pulse_undershoots = [undershoot for undershoot in undershoots if undershoot is not None]
    return float(np.median(pulse_undershoots)) if 2 * len(pulse_undershoots) > len(undershoots) else None


def compute_mean_power_spectrum(series: DiskSeries, segment_frames: int = 1024) -> Reals:
    """Return the mean periodogram of evenly spaced segments, without the 0 Hz bin."""
    length = min(segment_frames, series.frame_count)
    segment_count = min(MAX_PROBED_FRAMES // length, 2 * series.frame_count // length - 1)
    starts = np.linspace(0, series.frame_count - length, segment_count, dtype=int).tolist()
    segments = np.nan_to_num([series.read(start, start + length) for start in starts])
    segments -= segments.mean(axis=1, keepdims=True)
    spectra = np.fft.rfft(segments * np.hanning(length))[:, 1:]
    return np.asarray(np.mean(np.abs(spectra) ** 2, axis=0))


def is_glitch(series: Sequence[DiskSeries], row: int, frame: int, rate_hz: float) -> bool:
    """Return whether the pulse of `series[row]` in the cell at `frame` is a spike without a response."""
    cell_size = min(compute_cell_frames(rate_hz), 1024)
    window = np.nan_to_num(series[row].read(frame - 8, frame + cell_size + 8))
    deviation = np.abs(window - compute_row_median(window))
    if np.count_nonzero(deviation > deviation.max() / 2) > 2:
        return False
    spike_frame, window_frames = max(0, frame - 8) + int(deviation.argmax()), max(128, 16 * cell_size)
    samples_before = read_series(series, spike_frame - window_frames, spike_frame - 3)
    samples_after = read_series(series, spike_frame + 4, spike_frame + window_frames)
    if min(samples_before.shape[1], samples_after.shape[1]) < 8:
        return False
    has_level_increase = np.std(samples_after, axis=1) > 1.3 * np.std(samples_before, axis=1)
    if np.delete(has_level_increase, row).any() if len(series) > 1 else has_level_increase[0]:
        return False
    adjacent_segments = (
        np.nan_to_num(channel_series.read(start, stop))
        for channel_series in series[:8]
        for start, stop in (
            (spike_frame - 4 * PULSE_SEARCH_FRAMES, spike_frame - 3),
            (spike_frame + 4, spike_frame + 4 * PULSE_SEARCH_FRAMES),
        )
    )
    return any(len(segment) and has_resonance(segment) for segment in adjacent_segments)
