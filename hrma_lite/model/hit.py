"""The input of an analysis: the samples of one impact, with its channels and directions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import get_args

import numpy as np

from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Direction, Roving, parse_direction


@dataclass(frozen=True)
class Channel:
    """Metadata of one signal. `unit` is "N", "m/s2", "m/s", "m", "V", or empty when uncalibrated."""

    name: str
    unit: str = ""
    clip_levels: tuple[float, float] | None = None  # lower and upper ADC limits in `unit`, if known
    direction: Direction | None = None  # direction of a positive signal

    def __post_init__(self) -> None:
        if self.direction is not None:
            object.__setattr__(self, "direction", parse_direction(self.direction))


@dataclass(frozen=True, eq=False, kw_only=True)
class Hit:
    """One uniformly sampled impact, from shortly before the contact to the end of the decay.

    `responses` is (channels, samples), or (samples,) for one channel. `force` is (samples,), or None for a
    response-only decay. Missing samples are NaN, so that gaps keep their length. An impulse response (from a
    measured FRF or a sweep) is a hit whose force is a unit impulse: one sample of height `rate_hz`.

    `point` and `direction` refer to the roving transducer, which is the hammer or the sensor. The direction
    of the fixed transducer is in its channel, as are the directions of a roving multi-axis sensor.
    """

    rate_hz: float
    responses: Reals
    force: Reals | None = None
    point: str = "p1"
    source: str = ""
    channels: tuple[Channel, ...] = ()
    force_channel: Channel = Channel("force")
    usable_hz: tuple[float, float] | None = None  # set if the source's bandwidth is less than 0 to Nyquist
    direction: Direction | None = None
    roving: Roving | None = None  # None if unspecified
    may_alias: bool = False  # the source has no adequate anti-alias filter
    # Of an impulse response: by channel name, at evenly spaced frequencies from end to end of `usable_hz`.
    coherence: Mapping[str, Reals] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.direction is not None:
            object.__setattr__(self, "direction", parse_direction(self.direction))
        if self.roving not in (None, *get_args(Roving)):
            raise InputError(f"Invalid value {self.roving!r} for roving; choose hammer or sensor.")
        if not (math.isfinite(self.rate_hz) and self.rate_hz > 0):
            raise InputError(f"The sample rate (rate_hz) is {self.rate_hz}; give a positive rate in Hz.")
        responses = np.atleast_2d(_to_float_array(self.responses))
        if responses.ndim != 2 or responses.size == 0:
            raise InputError(f"The responses have shape {responses.shape}; give (channels, samples).")
        object.__setattr__(self, "responses", responses)
        if self.force is not None:
            force = _to_float_array(self.force)
            if force.shape != responses.shape[1:]:
                raise InputError(
                    f"The force has shape {force.shape} and the responses {responses.shape}; "
                    "give (samples,) and (channels, samples) of equal length."
                )
            object.__setattr__(self, "force", force)
        channels = self.channels or tuple(Channel(f"ch{row + 1}") for row in range(len(responses)))
        if len({channel.name for channel in channels}) != len(responses) or len(channels) != len(responses):
            raise InputError(
                f"There are {len(responses)} responses and the channels are named "
                f"{[channel.name for channel in channels]}; give one unique name per response."
            )
        object.__setattr__(self, "channels", channels)

    @property
    def duration_s(self) -> float:
        return float(self.responses.shape[1] / self.rate_hz)


@dataclass(frozen=True, kw_only=True)
class Orientation:
    """Direction metadata for a hit from a file, table or plan. Unset fields keep the hit's values."""

    direction: Direction | None = None
    roving: Roving | None = None
    force: Direction | None = None
    responses: tuple[tuple[str, Direction], ...] = ()  # (channel name, direction) pairs

    def apply_to_hit(self, hit: Hit) -> Hit:
        """Return a copy of `hit` with these directions.

        If the hit then has no direction, it takes the one that all its roving channels share, if any.
        """
        directions_by_channel = dict(self.responses)
        hit = replace(
            hit,
            direction=self.direction or hit.direction,
            roving=self.roving or hit.roving,
            force_channel=replace(hit.force_channel, direction=self.force or hit.force_channel.direction),
            channels=tuple(
                replace(channel, direction=directions_by_channel.get(channel.name, channel.direction))
                for channel in hit.channels
            ),
        )
        roving_channels = {"hammer": [hit.force_channel], "sensor": hit.channels, None: []}[hit.roving]
        directions = {channel.direction for channel in roving_channels}
        return replace(hit, direction=directions.pop()) if len(directions) == 1 and not hit.direction else hit


def _to_float_array(samples: Reals) -> Reals:
    """Return `samples` as float32 or float64. float32 is not promoted, to save memory."""
    array = np.asarray(samples)
    return array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)
