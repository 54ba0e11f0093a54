"""Quality checks of a single hit, which give its flags and advice.

Every measure is relative to the pulse or the ring-down, never to the whole record, so the result does not
depend on how much silence is recorded.
"""

import math
from collections.abc import Iterator

import numpy as np

from hrma_lite.dsp.clipping import find_clipped_response_samples, find_clipped_samples, find_samples_at_rail
from hrma_lite.dsp.gaps import can_fill_gaps, find_runs
from hrma_lite.dsp.pulse import (
    CONTACT_NOISE_STDS,
    FILTER_RINGING_SAMPLES,
    MAX_BOUNCE_DELAY_S,
    Pulse,
    find_hit_pulse,
    find_pulse,
)
from hrma_lite.model.arrays import Reals
from hrma_lite.model.hit import Channel, Hit
from hrma_lite.model.result import HitReport

REJECTION_ADVICE = {
    "no_hit": "no hit: the force channel holds no hammer pulse; check the hammer's cable and channel",
    "weak_hit": "weak hit: the pulse is barely above the noise; tap harder or raise the gain",
    "clipped": "clipped: tap more softly or lower the gain",
    "second_tap": "second tap: another tap fell within the record; let the ringing die first",
    "dead_response": "dead response: the sensor's signal is constant; check its cable and power",
    "gap": "gap: too many samples are missing; tap again, and lower the sample rate if it recurs",
    "too_short": "record too short: it ends right after the impact; record for longer",
}
# A browser's microphone has no gain, sample rate, record length or cable that its user could change.
MICROPHONE_CHANNEL_NAME = "sound"
MICROPHONE_REMEDIES = {
    "clipped": "tap more softly, or hold the microphone further away",
    "full_scale": "tap more softly, or hold the microphone further away",
    "weak_response": "tap harder, or hold the microphone closer",
    "dead_response": "check that the microphone is not muted",
    "gap": "close other programs, and tap again",
    "too_short": "keep recording until the ringing has died",
}
WARNING_ADVICE = {
    "clipped": "clipped at first: only the ringing after that is used; tap more softly or lower the gain",
    "double_hit": "double hit: the bounce was measured and is allowed for; a looser grip avoids it",
    "gap_filled": "missed samples: they were few, and are filled in",
    "dead_channel": "dead channel: one sensor's signal is constant; check its cable and power",
    "full_scale": "full scale: one sample touches the limit; tap a little more softly",
    "weak_response": "weak response: it hardly rises above the noise; check the sensor or tap harder",
    "cut_short": "still ringing at the end: a longer record would separate close modes better",
}

MIN_HIT_PEAK_TO_NOISE = 7.0  # a million Gaussian samples reach 5
MIN_ACCEPTED_PEAK_TO_NOISE = 15.0
MAX_HALF_HEIGHT_PEAK_COUNT = 6  # more peaks above half height are vibration or quantisation noise
MIN_BOUNCE_RATIO = 0.1
MIN_SAMPLE_COUNT = 12  # samples after the impact
# The fraction is of the samples from the first clipped one on.
MIN_UNCLIPPED_COUNT, MIN_UNCLIPPED_FRACTION = 64, 0.25
MAX_OVERLOAD_RATIO = 5.0  # beyond it the fast modes have decayed, so the force no longer scales the tail


def check_hit(hit: Hit) -> HitReport:
    """Accept or reject a hit. The report of a rejected hit lists only the reasons for rejection."""
    return check_hit_with_pulse(hit, find_hit_pulse(hit))


def check_hit_with_pulse(hit: Hit, pulse: Pulse | None) -> HitReport:
    """Return the report of `check_hit`, for a caller that has already found the hit's `pulse`."""
    flags = set(_check_force(hit, pulse)) if hit.responses.shape[1] >= MIN_SAMPLE_COUNT else {"too_short"}
    if flags.isdisjoint({"no_hit", "too_short"}):
        flags_per_channel = [
            set(_check_response(samples, channel, pulse))
            for samples, channel in zip(hit.responses, hit.channels, strict=True)
        ]
        flags = flags.union(*flags_per_channel)
        if all("dead_channel" in channel_flags for channel_flags in flags_per_channel):
            flags.add("dead_response")
    is_accepted = flags.isdisjoint(REJECTION_ADVICE)
    if "clipped_at_first" in flags and is_accepted:
        flags.add("clipped")
    advice = {
        flag: text
        for flag, text in (WARNING_ADVICE if is_accepted else REJECTION_ADVICE).items()
        if flag in flags
    }
    if hit.force is None and hit.channels[0].name == MICROPHONE_CHANNEL_NAME:
        advice = {flag: _replace_remedy(text, MICROPHONE_REMEDIES.get(flag)) for flag, text in advice.items()}
    return HitReport(
        source=hit.source,
        point=hit.point,
        direction=hit.direction,
        accepted=is_accepted,
        flags=tuple(advice),
        advice="; ".join(advice.values()),
    )


def _check_force(hit: Hit, pulse: Pulse | None) -> Iterator[str]:
    if hit.force is None:
        return
    if pulse is None or pulse.peak_to_noise < MIN_HIT_PEAK_TO_NOISE:
        yield "no_hit"
        return
    peak_offset = pulse.peak_index - pulse.start
    normalised_pulse = pulse.samples / pulse.samples[peak_offset]
    if len(find_runs(normalised_pulse > 0.5)[0]) > MAX_HALF_HEIGHT_PEAK_COUNT:
        yield "no_hit"
        return
    if pulse.peak_to_noise < MIN_ACCEPTED_PEAK_TO_NOISE:
        yield "weak_hit"
    if any(
        _has_bounce(flank, pulse)
        for flank in (normalised_pulse[peak_offset:], normalised_pulse[peak_offset::-1])
    ):
        yield "double_hit"
    if _has_second_tap(hit.force, pulse):
        yield "second_tap"
    force_window = hit.force[max(0, pulse.start - 256) : pulse.stop + 256]
    # Only the rail in the pulse's direction counts: a unipolar input rests on the other.
    rails, is_upper = hit.force_channel.clip_levels, bool(pulse.samples[peak_offset] > 0)
    if len(find_clipped_samples(force_window, rails, is_upper=is_upper)):
        yield "clipped"
    elif len(find_samples_at_rail(force_window, rails, is_upper=is_upper)):
        yield "full_scale"
    half_window = pulse.width_samples
    is_core_finite = np.isfinite(
        hit.force[max(0, pulse.peak_index - half_window) : pulse.peak_index + half_window + 1]
    )
    if not is_core_finite.all() and np.mean(~np.trim_zeros(is_core_finite, "b")) > 0.25:
        yield "gap"


def _has_bounce(flank: Reals, pulse: Pulse) -> bool:
    """Return whether the force rises again along `flank`, which starts at the normalised peak of 1."""
    rise = flank - np.maximum(np.minimum.accumulate(flank), 0)
    # Filter ringing undershoots by more than it overshoots, whereas a hammer force is never negative.
    ringing_length = max(FILTER_RINGING_SAMPLES, 6 * pulse.width_samples)
    ringing_rise = rise[:ringing_length]
    ringing_rise[ringing_rise < -1.2 * flank[:ringing_length].min()] = 0
    return bool(rise.max() > max(MIN_BOUNCE_RATIO, CONTACT_NOISE_STDS / pulse.peak_to_noise))


def _has_second_tap(force: Reals, pulse: Pulse) -> bool:
    """Return whether the force has a contact more than `MAX_BOUNCE_DELAY_S` from the pulse's peak."""
    max_delay_samples = round(MAX_BOUNCE_DELAY_S * pulse.rate_hz)
    leading_segment = force[: max(0, min(pulse.start, pulse.peak_index - max_delay_samples))]
    trailing_segment = force[max(pulse.stop, pulse.peak_index + max_delay_samples) :]
    min_height = MIN_BOUNCE_RATIO * np.abs(pulse.samples).max()
    for segment in (leading_segment, trailing_segment):
        if len(segment) > MIN_SAMPLE_COUNT and np.fmax.reduce(segment) - np.fmin.reduce(segment) > min_height:
            other_pulse = find_pulse(segment, pulse.rate_hz)
            if (
                other_pulse
                and other_pulse.peak_to_noise >= MIN_ACCEPTED_PEAK_TO_NOISE
                and np.abs(other_pulse.samples).max() > min_height
            ):
                return True
    return False


def _check_response(samples: Reals, channel: Channel, pulse: Pulse | None) -> Iterator[str]:
    is_finite = np.isfinite(samples)
    first_finite_index = int(is_finite.argmax())
    decay_start = pulse.contacts[-1].peak_index + pulse.width_samples if pulse else 0
    if np.count_nonzero(is_finite[decay_start:]) < MIN_SAMPLE_COUNT:
        yield "too_short" if len(samples) - decay_start < MIN_SAMPLE_COUNT else "gap"
        return
    is_complete = is_finite[first_finite_index:].all()
    values = samples[first_finite_index:] if is_complete else samples[is_finite]
    if values.min() == values.max():
        yield "dead_channel"
        return
    yield from _check_clipping(samples, channel, pulse)
    if not is_complete:
        start = max(first_finite_index, pulse.start if pulse else 0)
        yield "gap_filled" if can_fill_gaps(samples[start:]) else "gap"
    if pulse:
        pre_impact_count = np.count_nonzero(is_finite[: pulse.start])
        yield from _check_response_level(values[:pre_impact_count][-1024:], values[pre_impact_count:])


def _check_response_level(pre_impact_samples: Reals, post_impact_samples: Reals) -> Iterator[str]:
    """Yield `weak_response` or `cut_short` from the RMS levels before and after the impact."""
    if len(pre_impact_samples) < 16:
        return
    window_length = min(4096, len(post_impact_samples) // 2)
    noise_rms, initial_rms, early_rms, late_rms = map(
        _compute_std,
        (
            pre_impact_samples,
            post_impact_samples[:64],
            post_impact_samples[:window_length],
            post_impact_samples[-window_length:],
        ),
    )
    if max(early_rms, initial_rms) < 1.3 * min(noise_rms, late_rms):
        yield "weak_response"
    elif late_rms > max(0.7 * early_rms, 10 * noise_rms):
        yield "cut_short"


def _compute_std(values: Reals) -> float:
    """Return the standard deviation; 3 times faster than numpy on short arrays."""
    deviations = values - values.sum() / len(values)
    return math.sqrt(deviations @ deviations / len(values))


def _check_clipping(samples: Reals, channel: Channel, pulse: Pulse | None) -> Iterator[str]:
    rails, sides = channel.clip_levels, (True, False)
    clipped_indices = find_clipped_response_samples(samples, rails)
    if not len(clipped_indices):
        if any(len(find_samples_at_rail(samples, rails, is_upper=is_upper)) for is_upper in sides):
            yield "full_scale"
        return
    tail = samples[clipped_indices.max() + 1 :]
    tail, clipped_length = tail[np.isfinite(tail)], int(np.ptp(clipped_indices)) + 1
    is_usable = len(tail) >= max(MIN_UNCLIPPED_COUNT, MIN_UNCLIPPED_FRACTION * (clipped_length + len(tail)))
    if is_usable and pulse:
        # The decay during the clipping is about that over an equal time after it.
        clipped_length = min(clipped_length, len(tail) // 2)
        is_usable = bool(
            tail[:clipped_length].std()
            <= MAX_OVERLOAD_RATIO * tail[clipped_length : 2 * clipped_length].std()
        )
    yield "clipped_at_first" if is_usable else "clipped"


def _replace_remedy(advice: str, remedy: str | None) -> str:
    """Return `advice` with `remedy` after its finding, which ends at a semicolon or else at the colon."""
    return f"{advice.split(';' if ';' in advice else ':')[0]}; {remedy}" if remedy else advice
