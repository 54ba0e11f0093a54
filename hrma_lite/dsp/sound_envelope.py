"""Classification of a recorded sound by its envelope, which keeps a voice's harmonics from being fitted."""

import numpy as np

from hrma_lite.model.arrays import Reals

RMS_WINDOW_S = 0.01
MIN_DECAY_TIME_RATIO = 2.0
MAX_ATTACK_S = 0.15
MIN_SUSTAINED_S = 0.05  # a shorter sound may be a heavily damped tap


def is_tap(samples: Reals, rate_hz: float) -> bool:
    """Return whether a sound that starts within `MAX_ATTACK_S` has a fast attack and a gradual decay.

    A free decay stays within 20 dB of its peak 6.7 times as long as within 3 dB. For a vowel or a beep, both
    times are about equal.
    """
    rms_levels = _compute_rms_levels(samples, rate_hz)
    attack_window_count = round(MAX_ATTACK_S / RMS_WINDOW_S)
    # Half of the peak is enough, since closely spaced modes beat and may peak after the attack.
    if len(rms_levels) < attack_window_count or rms_levels[:attack_window_count].max() < rms_levels.max() / 2:
        return False
    peak_level, noise_level = rms_levels.max(), min(rms_levels[0], rms_levels[-1])
    count_within_3_db = np.count_nonzero(rms_levels > peak_level / np.sqrt(2))
    count_within_20_db = np.count_nonzero(rms_levels > max(peak_level / 10, 2 * noise_level))
    return bool(count_within_20_db >= MIN_DECAY_TIME_RATIO * count_within_3_db)


def is_sustained_sound(samples: Reals, rate_hz: float) -> bool:
    """Return whether `samples` hold a sound that lasts, ends within them, and is no tap."""
    rms_levels = _compute_rms_levels(samples, rate_hz)
    loud_indices = np.flatnonzero(rms_levels > rms_levels.max(initial=0) / 10)
    min_window_count = MIN_SUSTAINED_S / RMS_WINDOW_S
    if len(loud_indices) < min_window_count or len(rms_levels) - loud_indices[-1] < min_window_count:
        return False
    start = loud_indices[0] * round(RMS_WINDOW_S * rate_hz)
    return not is_tap(
        np.pad(samples[start:], (0, round(MAX_ATTACK_S * rate_hz)), constant_values=np.nan), rate_hz
    )


def _compute_rms_levels(samples: Reals, rate_hz: float) -> Reals:
    window_frames = round(RMS_WINDOW_S * rate_hz)
    windows = samples[: len(samples) // window_frames * window_frames].reshape(-1, window_frames)
    return np.asarray(np.nan_to_num(windows.std(axis=1)))
