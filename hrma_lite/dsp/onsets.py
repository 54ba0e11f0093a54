"""Onset detection in a sample stream, shared by the live trigger and the file splitter.

The stream is divided into short cells, and each is reduced to its peak-to-peak value, which ignores offset
and drift. An onset is a value several times the maximum of the recent history. Decay and beating cause
none: even through a perfect null an envelope grows only linearly with time, whereas an impact is a step.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hrma_lite.model.arrays import Reals

CELL_DURATION_S = 0.002
PRE_TRIGGER_S = 0.02
FORCE_RISE_RATIO, RESPONSE_RISE_RATIO = 3.0, 2.5
FORCE_HISTORY_S, RESPONSE_HISTORY_S = 0.1, 0.25
MIN_HISTORY_CELLS = 24  # with fewer, noise exceeds its recent maximum too often
RISE_CELLS = 2  # the rise time of a soft hit; these cells are excluded from its history


@dataclass(frozen=True)
class Onset:
    """A cell that rose: its first frame, counted from the start of the stream, and its peak-to-peak value."""

    index: int
    peak_to_peak: float


def compute_cell_frames(rate_hz: float) -> int:
    """Return the number of frames in one cell."""
    return max(4, round(CELL_DURATION_S * rate_hz))


def compute_pre_trigger_frames(rate_hz: float) -> int:
    """Return the number of frames to keep before an onset, for the pulse's leading edge and baseline."""
    return max(32, round(PRE_TRIGGER_S * rate_hz))


def compute_cell_peak_to_peak(samples: Reals, cell_frames: int) -> Reals:
    """Return the peak-to-peak value of each whole cell along the last axis; NaN for an all-NaN cell."""
    cell_count = samples.shape[-1] // cell_frames
    cells = samples[..., : cell_count * cell_frames].reshape(*samples.shape[:-1], cell_count, cell_frames)
    return np.asarray(np.fmax.reduce(cells, axis=-1) - np.fmin.reduce(cells, axis=-1))


class OnsetDetector:
    """A causal onset detector for blocks of any size.

    `background` is the peak-to-peak value of the noise. Without it, no onset is reported until the history
    is full.
    """

    def __init__(
        self, rate_hz: float, is_force: bool, min_peak_to_peak: float = 0.0, background: float | None = None
    ) -> None:
        self.cell_frames = compute_cell_frames(rate_hz)
        self._rise_ratio = FORCE_RISE_RATIO if is_force else RESPONSE_RISE_RATIO
        self._min_peak_to_peak = min_peak_to_peak
        history_s = FORCE_HISTORY_S if is_force else RESPONSE_HISTORY_S
        self._history_cells = max(MIN_HISTORY_CELLS, round(history_s * rate_hz / self.cell_frames))
        self._history = np.full(
            self._history_cells + RISE_CELLS, np.inf if background is None else background
        )
        self._pending_samples: Reals = np.empty(0)
        self._cell_count = 0
        self._is_rising = False

    @property
    def background(self) -> float:
        """The median peak-to-peak value of the recent cells; infinite during warm-up."""
        return float(np.median(self._history))

    @property
    def recent_maximum(self) -> float:
        """The largest peak-to-peak value of the recent cells; infinite during warm-up."""
        return float(self._history.max())

    def push_samples(self, samples: Reals) -> list[Onset]:
        """Process the next block of samples, and return its onsets."""
        samples = np.concatenate([self._pending_samples, samples])
        peak_to_peak = compute_cell_peak_to_peak(samples, self.cell_frames)
        self._pending_samples = samples[len(peak_to_peak) * self.cell_frames :]
        return self.push_peak_to_peak(peak_to_peak)

    def push_peak_to_peak(self, peak_to_peak: Reals) -> list[Onset]:
        """Return the onsets, given the peak-to-peak values of the next cells."""
        cell_count = len(peak_to_peak)
        finite_indices = np.flatnonzero(~np.isnan(peak_to_peak))  # NaN cells must not count as silence
        cell_indices, peak_to_peak = self._cell_count + finite_indices, peak_to_peak[finite_indices]
        self._cell_count += cell_count
        if len(peak_to_peak) == 0:
            return []
        history = np.concatenate([self._history, peak_to_peak])
        history_maxima = sliding_window_view(history, self._history_cells)[: len(peak_to_peak)].max(axis=1)
        is_rising = (peak_to_peak > self._rise_ratio * history_maxima) & (
            peak_to_peak > self._min_peak_to_peak
        )
        is_onset = is_rising & ~np.concatenate([[self._is_rising], is_rising[:-1]])
        onsets = [
            Onset(int(cell_indices[index]) * self.cell_frames, float(peak_to_peak[index]))
            for index in np.flatnonzero(is_onset).tolist()
        ]
        self._history = history[len(peak_to_peak) :].copy()
        self._is_rising = bool(is_rising[-1])
        return onsets
