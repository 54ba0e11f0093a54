"""Mode tracking: associate the modes of successive measurements with numbered tracks.

Assignment costs are heavy-tailed negative log-likelihoods. A regularly detected mode therefore keeps its
number through a sudden shift of several per cent, which is the event to be detected, whereas the track of an
intermittent mode is not assigned to an unrelated mode.
"""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from hrma_lite.modal.pairing import pair_modes
from hrma_lite.modal.shapes import compute_mac
from hrma_lite.model.arrays import Reals
from hrma_lite.model.result import Mode

MAX_DISTANCE_PERCENT = 20.0
INITIAL_STD_PERCENT = 0.3
MIN_TRACK_STD_PERCENT = 0.05
LONG_TERM_STD_PERCENT = 2.0  # typical distance of a mode from its long-term mean
MAX_TREND_STEP_PERCENT = 0.3  # a larger innovation is noise, and as a trend would make two tracks cross
LOG_DAMPING_STD = 0.25
ORTHOGONAL_SHAPE_COST = 12.0
NEW_TRACK_COST = 6.0
MAX_MERGE_FEATURE_COST = 4.0
MAX_MISS_RUN_PROBABILITY = 0.05  # a less probable run of misses means that the mode has vanished
JUMP_THRESHOLD_SIGMAS = 4.0
CONFIRMATION_DETECTION_COUNT = 3
MAX_NUMBERED_TRACKS = 64  # at any one time; bounds the cost of fitting the baseline
STALE_MISS_COUNT = 24

type ChannelShape = dict[str, tuple[float, float]]  # real and imaginary parts by channel name


@dataclass(kw_only=True)
class ModeTrack:
    """The filter state of one mode. Log frequencies, and their differences, are in units of 100 ln f."""

    number: int = 0  # 0 until the track is confirmed
    log_frequency: float
    trend: float = 0.0  # change per measurement, excluding the common shift of all modes
    innovation_std: float = INITIAL_STD_PERCENT
    log_damping: float
    shape: ChannelShape
    detection_probability: float = 0.5
    detection_count: int = 1
    miss_count: int = 0  # consecutive
    unconfirmed_jump: float = 0.0  # the last innovation, if it exceeded the jump threshold
    pre_jump_log_frequency: float | None = None  # kept in case the jump was a misassignment
    mean_log_frequency: float | None = None  # over about the last 100 measurements


@dataclass
class ModeTracker:
    """Assigns each mode a number that persists between measurements. Numbers are never reused."""

    tracks: list[ModeTrack] = field(default_factory=list)
    last_number: int = 0

    @property
    def overflow_count(self) -> int:
        """The number of confirmed tracks that have no number because of `MAX_NUMBERED_TRACKS`."""
        return sum(
            not track.number and track.detection_count >= CONFIRMATION_DETECTION_COUNT
            for track in self.tracks
        )

    def remove_stale_tracks(self) -> None:
        self.last_number = max([self.last_number, *(track.number for track in self.tracks)])
        self.tracks = [track for track in self.tracks if track.miss_count < STALE_MISS_COUNT]

    def track_modes(self, modes: Sequence[Mode], protected_numbers: Collection[int] = ()) -> dict[int, Mode]:
        """Update the tracks with one measurement, and return its numbered modes by number.

        At `MAX_NUMBERED_TRACKS`, a new track evicts a stale one that is not in `protected_numbers`.
        """
        # An unresolved mode's frequency follows the relative amplitudes of the modes merged in it.
        modes = sorted((mode for mode in modes if mode.is_resolved), key=lambda mode: mode.frequency_hz)
        if not modes:  # a failed measurement is no evidence about any one mode
            return {}
        is_first_measurement = not self.tracks
        assignment, common_shift = self._assign_modes(modes) if self.tracks else ({}, 0.0)
        for track_index, track in enumerate(self.tracks):
            mode = modes[assignment[track_index]] if track_index in assignment else None
            _update_track(track, mode, common_shift)
        _update_long_term_means(self.tracks)
        for mode_index in sorted(set(range(len(modes))) - set(assignment.values())):
            assignment[len(self.tracks)] = mode_index
            self.tracks.append(_create_track(modes[mode_index]))

        for track in self.tracks:
            is_confirmed = is_first_measurement or track.detection_count >= CONFIRMATION_DETECTION_COUNT
            if is_confirmed and not (track.number or track.miss_count):
                self._assign_number(track, protected_numbers)
        modes_by_number = {
            self.tracks[track_index].number: modes[mode_index]
            for track_index, mode_index in assignment.items()
        }
        self.tracks = [
            track for track in self.tracks if track.number or track.miss_count < CONFIRMATION_DETECTION_COUNT
        ]
        return {number: modes_by_number[number] for number in sorted(modes_by_number) if number}

    def _assign_number(self, new_track: ModeTrack, protected_numbers: Collection[int]) -> None:
        """Give `new_track` the number of a similar track that vanished as it appeared, or a new number."""
        vanished_tracks = [
            track
            for track in self.tracks
            if track.number
            and track.miss_count >= new_track.detection_count - 1
            and (1 - track.detection_probability) ** track.miss_count < MAX_MISS_RUN_PROBABILITY
            and abs(track.log_frequency - new_track.log_frequency) < MAX_DISTANCE_PERCENT
            and _compute_feature_cost(track, new_track.log_damping, new_track.shape) < MAX_MERGE_FEATURE_COST
        ]
        if vanished_tracks:
            old_track = min(
                vanished_tracks, key=lambda track: abs(track.log_frequency - new_track.log_frequency)
            )
            new_track.number = old_track.number
            new_track.pre_jump_log_frequency = old_track.log_frequency
            new_track.detection_probability = old_track.detection_probability
            new_track.detection_count = old_track.detection_count
            old_track.number, old_track.miss_count = 0, CONFIRMATION_DETECTION_COUNT  # marks it for removal
            return
        numbered_tracks = [track for track in self.tracks if track.number]
        self.last_number = max([self.last_number, *(track.number for track in numbered_tracks)])
        if len(numbered_tracks) >= MAX_NUMBERED_TRACKS:
            evictable_tracks = [
                track
                for track in numbered_tracks
                if track.miss_count >= STALE_MISS_COUNT and track.number not in protected_numbers
            ]
            if not evictable_tracks:
                return
            max(evictable_tracks, key=lambda track: track.miss_count).number = 0  # marks it for removal
        new_track.number = self.last_number = self.last_number + 1

    def _assign_modes(self, modes: Sequence[Mode]) -> tuple[dict[int, int], float]:
        """Return the mode index by track index, and the common log shift of all modes."""
        tracks = self.tracks
        log_frequencies = np.array([_compute_log_frequency(mode) for mode in modes])
        # The matrices are (track_count, mode_count).
        distances = log_frequencies - np.array([[track.log_frequency + track.trend] for track in tracks])
        pre_jump_distances = log_frequencies - np.array(
            [
                [math.inf if track.pre_jump_log_frequency is None else track.pre_jump_log_frequency]
                for track in tracks
            ]
        )
        mode_stds = np.nan_to_num([100 * mode.frequency_std_hz / mode.frequency_hz for mode in modes])
        track_variances = np.array(
            [[track.innovation_std**2 * (1 + min(track.miss_count, 100) / 4)] for track in tracks]
        )
        variances = track_variances + mode_stds**2
        base_costs = np.array([[_compute_base_cost(track, mode) for mode in modes] for track in tracks])

        def compute_costs(common_shift: float) -> Reals:
            """Return costs that are negative where a pairing is likelier than a miss and a new track."""
            total_variances = variances + (0.2 * common_shift) ** 2
            current_costs = _compute_distance_cost(distances - common_shift, total_variances)
            pre_jump_costs = _compute_distance_cost(pre_jump_distances - common_shift, total_variances) - 1
            distance_costs = np.minimum(current_costs, pre_jump_costs)
            costs: Reals = base_costs + distance_costs
            return costs

        def estimate_total_cost(common_shift: float) -> float:
            """Return a lower bound on the assignment cost, plus the prior cost of `common_shift`."""
            costs = compute_costs(common_shift).clip(max=0)
            lower_bound = float(max(costs.min(axis=0).sum(), costs.min(axis=1).sum()))
            return lower_bound + 1.5 * math.log1p((common_shift / 0.3) ** 2)

        # Frost or clock drift can shift all modes by more than their spacing.
        candidate_shifts = np.unique(distances[np.abs(distances) < MAX_DISTANCE_PERCENT].round(1)).tolist()
        assignment = pair_modes(compute_costs(min([0.0, *candidate_shifts], key=estimate_total_cost)))
        _resolve_crossings(assignment, tracks, base_costs)
        innovations = [distances[pair] for pair in assignment.items() if not tracks[pair[0]].unconfirmed_jump]
        return assignment, _estimate_common_shift(innovations)


def _create_track(mode: Mode) -> ModeTrack:
    return ModeTrack(
        log_frequency=_compute_log_frequency(mode),
        log_damping=_compute_log_damping(mode),
        shape=extract_channel_shape(mode),
    )


def _update_track(track: ModeTrack, mode: Mode | None, common_shift: float) -> None:
    """Advance `track` by one measurement; `mode` is None for a miss."""
    track.log_frequency += common_shift + track.trend
    if track.pre_jump_log_frequency is not None:
        track.pre_jump_log_frequency += common_shift
    averaging_length = min(track.detection_count + track.miss_count + 1, 30)
    track.detection_probability += (float(mode is not None) - track.detection_probability) / averaging_length
    if mode is None:
        track.miss_count += 1
        track.trend *= 0.9
        return
    log_frequency, pre_jump_log_frequency = _compute_log_frequency(mode), track.pre_jump_log_frequency
    innovation = log_frequency - track.log_frequency
    pre_jump_distance = math.inf if pre_jump_log_frequency is None else log_frequency - pre_jump_log_frequency
    jump_threshold = JUMP_THRESHOLD_SIGMAS * track.innovation_std * math.sqrt(1 + track.miss_count / 4)
    track.detection_count, track.miss_count = track.detection_count + 1, 0
    if abs(pre_jump_distance) < min(jump_threshold, abs(innovation)):  # the last jump is undone
        track.log_frequency, track.pre_jump_log_frequency, track.unconfirmed_jump = log_frequency, None, 0.0
    elif abs(innovation) <= jump_threshold:
        track.log_frequency += 0.6 * innovation
        trend_step = min(max(innovation, -MAX_TREND_STEP_PERCENT), MAX_TREND_STEP_PERCENT)
        track.trend = 0.95 * track.trend + 0.2 * trend_step
        variance = 0.9 * track.innovation_std**2 + 0.1 * innovation**2
        track.innovation_std = max(math.sqrt(variance), MIN_TRACK_STD_PERCENT)
        track.log_damping += 0.2 * (_compute_log_damping(mode) - track.log_damping)
        track.shape, track.unconfirmed_jump = extract_channel_shape(mode), 0.0
    elif track.unconfirmed_jump * innovation > 0:  # a second jump in the same direction confirms the first
        track.pre_jump_log_frequency = track.log_frequency
        track.log_frequency, track.unconfirmed_jump = log_frequency, 0.0
        track.innovation_std *= 1.5
    else:
        track.unconfirmed_jump = innovation


def _resolve_crossings(assignment: dict[int, int], tracks: list[ModeTrack], base_costs: Reals) -> None:
    """Swap assignments that reverse the predicted order of two tracks, unless damping or shape support them.

    Mode indices ascend with frequency. Heavy tails make one long jump cheaper than two short ones, and after
    two noisy modes have overlapped, their long-term order is more reliable than their last frequencies.
    """
    predictions = [track.log_frequency + track.trend for track in tracks]
    for index, track in enumerate(tracks):
        if track.mean_log_frequency is not None:
            variance_ratio = (LONG_TERM_STD_PERCENT / track.innovation_std) ** 2
            predictions[index] += (track.mean_log_frequency - predictions[index]) / (1 + variance_ratio)
    for first_index, second_index in itertools.combinations(assignment, 2):
        first_mode, second_mode = assignment[first_index], assignment[second_index]
        if (predictions[first_index] - predictions[second_index]) * (first_mode - second_mode) < 0:
            current_cost = base_costs[first_index, first_mode] + base_costs[second_index, second_mode]
            swapped_cost = base_costs[first_index, second_mode] + base_costs[second_index, first_mode]
            if swapped_cost < current_cost + 1:
                assignment[first_index], assignment[second_index] = second_mode, first_mode


def _update_long_term_means(tracks: list[ModeTrack]) -> None:
    """Update each long-term mean, and move missed tracks towards theirs so that errors do not accumulate."""
    common_offset = _estimate_common_shift(
        [
            track.log_frequency - track.mean_log_frequency
            for track in tracks
            if track.mean_log_frequency is not None and not track.miss_count
        ]
    )
    for track in tracks:
        mean = track.log_frequency if track.mean_log_frequency is None else track.mean_log_frequency
        if track.miss_count:
            track.log_frequency += 0.1 * (mean + common_offset - track.log_frequency)
        gain = 0.01 if track.miss_count else max(0.01, 1 / track.detection_count)
        track.mean_log_frequency = mean + (track.log_frequency - mean) * gain


def _estimate_common_shift(shifts: list[float]) -> float:
    """Return the median of `shifts` padded with zeros to three values, so that one mode alone gives 0."""
    return float(np.median(shifts + [0.0] * (3 - len(shifts))))


def _compute_distance_cost(distances: Reals, variances: Reals) -> Reals:
    """Return the Cauchy negative log-likelihood of log-frequency `distances`."""
    scale_costs = 0.5 * np.log(variances / INITIAL_STD_PERCENT**2).clip(min=0)
    costs = np.log1p(distances**2 / variances) + scale_costs
    return np.where(np.abs(distances) < MAX_DISTANCE_PERCENT, costs, 1e3)


def _compute_base_cost(track: ModeTrack, mode: Mode) -> float:
    """Return the part of the assignment cost that does not depend on frequency."""
    probability = min(max(track.detection_probability, 0.05), 0.98)
    prior_cost = math.log((1 - probability) / probability) - NEW_TRACK_COST + (0 if track.number else 1)
    return prior_cost + _compute_feature_cost(track, _compute_log_damping(mode), extract_channel_shape(mode))


def _compute_feature_cost(track: ModeTrack, log_damping: float, shape: ChannelShape) -> float:
    """Return the cost of the differences from `track` in damping and in shape (1 - MAC)."""
    cost = 1.5 * math.log1p(((log_damping - track.log_damping) / LOG_DAMPING_STD) ** 2 / 2)
    if len(common_channels := track.shape.keys() & shape.keys()) > 1:
        track_vector, mode_vector = (
            np.array([complex(*values[name]) for name in common_channels]) for values in (track.shape, shape)
        )
        cost += ORTHOGONAL_SHAPE_COST * (1 - compute_mac(track_vector, mode_vector))
    return cost


def _compute_log_frequency(mode: Mode) -> float:
    return 100 * math.log(mode.frequency_hz)


def _compute_log_damping(mode: Mode) -> float:
    return math.log(max(mode.damping_ratio, 1e-6))


def extract_channel_shape(mode: Mode) -> ChannelShape:
    """Return the channel values at the strongest impact point. The impact point changes only their scale."""
    if not mode.shape:
        return {}
    point = max(mode.shape, key=lambda value: math.hypot(value.re, value.im)).point
    return {value.channel: (value.re, value.im) for value in mode.shape if value.point == point}
