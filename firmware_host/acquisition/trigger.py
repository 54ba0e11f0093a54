"""The trigger, which extracts hits with their pre-trigger samples from a stream of blocks."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from firmware_host.acquisition import ring_down
from firmware_host.acquisition.sources.base import Block, Source, StreamInfo
from firmware_host.acquisition.sources.rate_switch import RateSwitchingSource
from firmware_host.config.trigger import TriggerConfig
from hrma_lite.dsp.onsets import (
    FORCE_RISE_RATIO,
    RESPONSE_RISE_RATIO,
    OnsetDetector,
    compute_cell_frames,
    compute_cell_peak_to_peak,
)
from hrma_lite.model.arrays import Reals
from hrma_lite.model.hit import Hit
from hrma_lite.model.settings import Band

MIN_LEVEL_FRACTION = 0.0015  # of the full range: 6 LSB of a 12-bit converter whose noise is below 1 LSB
RETRIGGER_RATIO = 5.0
RISE_TIME_S = 0.05  # time from a tap's onset until its amplitude is known


class Trigger:
    """Onset detector on the force channel, or on every response channel if there is no force channel.

    `config.record_s` includes the pre-trigger. If it is None, a record extends until all modes in `bands`
    have decayed, or until the next tap.
    """

    def __init__(self, config: TriggerConfig, info: StreamInfo) -> None:
        self.bands: Sequence[Band] = ()
        self._config = config
        self._info = info
        self._rate_hz = info.rate_hz
        self._response_rows = [row for row in range(len(info.channels)) if row != info.force_index]
        self._trigger_rows = self._response_rows if info.force_index is None else [info.force_index]
        self._pre_frames = round(config.pre_trigger_s * info.rate_hz)
        self._window_frames = round(ring_down.WINDOW_S * info.rate_hz)
        self._onsets: list[int] = []
        self._noise_window: Reals | None = None  # the responses before the current record
        self._reset_state()

    @property
    def is_recording(self) -> bool:
        return bool(self._onsets)

    def process_block(self, block: Block) -> list[Hit]:
        """Consume a block, and return the hits whose records end within it."""
        hits = self._flush_record(should_pad=True) if block.is_discontinuous and self._blocks else []
        self._rate_hz = block.rate_hz
        self._blocks.append(np.array(block.samples, np.float32))
        self._buffer_end += block.samples.shape[1]
        for row, finder in zip(self._trigger_rows, self._onset_finders, strict=True):
            self._onsets += [onset.index for onset in finder.push_samples(block.samples[row])]
        self._onsets.sort()
        while self._onsets and (stop := self._find_record_stop()) is not None:
            start = self._get_record_start()
            if self._is_false_start(start, stop):
                del self._onsets[0]
            else:
                hits.append(self._build_hit(self._read_buffer(start, stop)))
                self._onsets = [onset for onset in self._onsets if onset >= stop]
            if stop == self._candidate_stops[0]:  # otherwise the next tap ended it, so keep the noise window
                self._noise_window = None
            self._candidate_stops.clear()
        self._trim_buffer()
        return hits

    def start_next_stream(self, info: StreamInfo) -> tuple[list[Hit], Trigger]:
        """Return the partial hit, if any, and the trigger for the stream that follows a change of rate.

        It inherits the background level of the same channels, so that it misses no tap during a warm-up.
        """
        trigger = Trigger(self._config, info)
        if [channel.name for channel in info.channels] == [channel.name for channel in self._info.channels]:
            trigger._reset_state([finder.recent_maximum for finder in self._onset_finders])
        return self.flush_hits(), trigger

    def flush_hits(self) -> list[Hit]:
        """Return the partial hit, if any, that was being recorded when the stream ended."""
        return self._flush_record(should_pad=False)

    def get_thresholds(self) -> tuple[float | None, ...]:
        """Return each channel's approximate peak-to-peak threshold, or None if it does not trigger."""
        rise_ratio = RESPONSE_RISE_RATIO if self._info.force_index is None else FORCE_RISE_RATIO
        thresholds: list[float | None] = [None] * len(self._info.channels)
        for row, finder in zip(self._trigger_rows, self._onset_finders, strict=True):
            background = finder.background
            thresholds[row] = max(
                self._get_min_peak_to_peak(row), rise_ratio * background if math.isfinite(background) else 0
            )
        return tuple(thresholds)

    def _reset_state(self, backgrounds: Sequence[float] = ()) -> None:
        info = self._info
        self._onset_finders = [
            OnsetDetector(info.rate_hz, row == info.force_index, self._get_min_peak_to_peak(row), background)
            for row, background in zip_longest(self._trigger_rows, backgrounds)
        ]
        self._blocks: deque[Reals] = deque()
        self._buffer_start = self._buffer_end = 0  # the buffered frames, indexed like the onsets
        self._onsets = []
        self._candidate_stops: list[int] = []  # remaining end frames for the current record
        self._last_passed_stop: int | None = None  # the last candidate that the record has passed
        self._noise_window = None

    def _get_min_peak_to_peak(self, row: int) -> float:
        low, high = self._info.channels[row].clip_levels or (0.0, 0.0)
        return self._config.level or MIN_LEVEL_FRACTION * (high - low)

    def _count_frames(self, duration_s: float) -> int:
        return round(duration_s * self._info.rate_hz)

    def _get_record_start(self) -> int:
        return max(self._buffer_start, self._onsets[0] - self._pre_frames)

    def _find_record_stop(self) -> int | None:
        """Return the current record's end frame, or None if the stream has not reached it."""
        if not self._candidate_stops:
            self._candidate_stops, self._last_passed_stop = self._list_candidate_stops(), None
        next_tap = self._find_next_tap()
        while self._candidate_stops[0] <= min(self._buffer_end, next_tap):
            if len(self._candidate_stops) == 1 or not self._has_undecayed_mode(self._candidate_stops[0]):
                return self._candidate_stops[0]
            self._last_passed_stop = self._candidate_stops.pop(0)
        if next_tap + self._count_frames(RISE_TIME_S) <= self._buffer_end:
            return int(next_tap) - 2 * compute_cell_frames(self._info.rate_hz)
        return None

    def _list_candidate_stops(self) -> list[int]:
        config, start = self._config, self._get_record_start()
        if self._noise_window is None:
            stop = self._onsets[0] - 2 * compute_cell_frames(self._info.rate_hz)
            self._noise_window = self._read_buffer(stop - self._window_frames, stop)[self._response_rows]
        # A multiplexed converter samples no response before the tap, so it has no noise reference.
        if config.record_s is not None or np.isfinite(self._noise_window).mean() < 1 / 3:
            return [start + max(self._pre_frames + 1, self._count_frames(config.fixed_record_s))]
        min_length_s = config.pre_trigger_s + 2 * ring_down.WINDOW_S
        return [
            start + self._count_frames(length_s)
            for length_s in ring_down.RECORD_LENGTHS_S
            if length_s > min_length_s
        ]

    def _find_next_tap(self) -> float:
        """Return the onset frame that ends a variable-length record, or inf.

        An earlier force onset stays inside the record, where the hit checks detect it.
        """
        if self._config.record_s is not None:
            return math.inf
        if self._info.force_index is None:
            earliest_frame = self._onsets[0] + self._window_frames
        else:
            earliest_frame = self._get_record_start() + self._count_frames(self._config.fixed_record_s)
        return next((onset for onset in self._onsets if onset >= earliest_frame), math.inf)

    def _has_undecayed_mode(self, stop: int) -> bool:
        onset_window, latest_window = (
            self._read_buffer(start, start + self._window_frames)[self._response_rows]
            for start in (self._onsets[0], stop - self._window_frames)
        )
        assert self._noise_window is not None
        return ring_down.has_undecayed_mode(
            self._noise_window, onset_window, latest_window, self._rate_hz, self.bands
        )

    def _read_buffer(self, start: int, stop: int) -> Reals:
        """Return frames `start:stop` as (channels, frames), with NaN outside the buffer."""
        samples = np.full((len(self._info.channels), stop - start), np.nan, np.float32)
        offset = self._buffer_start - start
        for block in self._blocks:
            low, high = max(offset, 0), min(offset + block.shape[1], stop - start)
            if low < high:
                samples[:, low:high] = block[:, low - offset : high - offset]
            offset += block.shape[1]
        return samples

    def _is_false_start(self, start: int, stop: int) -> bool:
        """Return whether a much stronger onset follows the first, as when picking up the hammer triggers."""
        if len(self._onsets) == 1:
            return False
        if self._find_next_tap() <= stop + 2 * compute_cell_frames(self._info.rate_hz):
            stop += self._count_frames(RISE_TIME_S)
        frames_per_cell = compute_cell_frames(self._info.rate_hz)
        peak_to_peak = np.fmax.reduce(
            compute_cell_peak_to_peak(self._read_buffer(start, stop)[self._trigger_rows], frames_per_cell),
            axis=0,
        )
        later_cells = [(onset - start) // frames_per_cell for onset in self._onsets[1:]]
        for cell in later_cells:
            if 0 < cell < len(peak_to_peak):
                earlier_peak = np.fmax.reduce(peak_to_peak[:cell])
                later_peak = np.fmax.reduce(peak_to_peak[cell:])
                if later_peak > RETRIGGER_RATIO * earlier_peak:
                    return True
        return False

    def _flush_record(self, *, should_pad: bool) -> list[Hit]:
        """End the current record and reset. `should_pad` truncates or NaN-pads it to a standard length."""
        hits = []
        while self._onsets and self._is_false_start(self._get_record_start(), self._buffer_end):
            del self._onsets[0]
            self._candidate_stops, self._last_passed_stop = self._list_candidate_stops(), None
        if self._onsets:
            stop = (self._last_passed_stop or self._candidate_stops[0]) if should_pad else self._buffer_end
            hits.append(self._build_hit(self._read_buffer(self._get_record_start(), stop)))
        self._reset_state()
        return hits

    def _trim_buffer(self) -> None:
        # A finder reports an onset up to two cells after it.
        frames_per_cell = compute_cell_frames(self._info.rate_hz)
        earliest_onset = self._onsets[0] if self._onsets else self._buffer_end - 3 * frames_per_cell
        history_frames = max(self._pre_frames, self._window_frames + 2 * frames_per_cell)
        while self._buffer_start + self._blocks[0].shape[1] < earliest_onset - history_frames:
            self._buffer_start += self._blocks.popleft().shape[1]

    def _build_hit(self, record: Reals) -> Hit:
        info = self._info
        force_row = info.force_index
        return Hit(
            rate_hz=self._rate_hz,
            responses=record[self._response_rows],
            force=None if force_row is None else record[force_row].copy(),
            source=info.description,
            channels=tuple(info.channels[row] for row in self._response_rows),
            force_channel=Hit.force_channel if force_row is None else info.channels[force_row],
            usable_hz=info.usable_hz,
            may_alias=info.may_alias,
        )


def switch_rate_after_hit(source: Source, trigger: Trigger) -> None:
    """Request the source's other rate for the next hit, unless that would interrupt a record."""
    if isinstance(source, RateSwitchingSource) and not trigger.is_recording:
        source.switch_rate()
