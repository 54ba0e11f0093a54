"""Sensitivities and directions that are set after a test.

They are applied to copies of the recorded hits, so they can be changed again.
"""

import dataclasses
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from hrma_lite.formats.options import Sensitivity
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Direction
from hrma_lite.model.hit import Channel, Hit

UNCALIBRATED_UNITS = ("", "V")


def validate_sensitivities(sensitivities: Sequence[str], hit: Hit) -> None:
    """Raise `InputError` unless each sensitivity string fits a distinct uncalibrated channel of `hit`."""
    response_channels = {channel.name: channel for channel in hit.channels}
    force_channels = {} if hit.force is None else {hit.force_channel.name: hit.force_channel}
    parsed_sensitivities = list(map(Sensitivity.parse, sensitivities))
    for sensitivity in parsed_sensitivities:
        channel = {**force_channels, **response_channels}.get(sensitivity.channel)
        if channel is None:
            channel_names = ", ".join([*force_channels, *response_channels][:12])
            raise InputError(f"The test has no channel {sensitivity.channel!r}; choose from {channel_names}.")
        if channel.unit not in UNCALIBRATED_UNITS:
            raise InputError(f"{sensitivity.channel} is already in {channel.unit}; remove its sensitivity.")
        if (sensitivity.unit == "N") != (sensitivity.channel in force_channels):
            role, example = (
                ("the hammer", "2.25 mV/N")
                if sensitivity.channel in force_channels
                else ("a sensor", "100 mV/g")
            )
            raise InputError(f"{sensitivity.channel} is {role}; give it a sensitivity such as {example}.")
    for name, count in Counter(sensitivity.channel for sensitivity in parsed_sensitivities).items():
        if count > 1:
            raise InputError(f"Channel {name!r} has {count} sensitivities; give it only one.")


def apply_calibration(hit: Hit, sensitivities: Sequence[str], directions: Sequence[Direction]) -> Hit:
    """Return `hit` with `sensitivities` applied and a default direction.

    `directions` are those of the hit's point. If there is exactly one, it is used for a hit with no
    direction.
    """
    if hit.direction is None and len(directions) == 1:
        hit = dataclasses.replace(hit, direction=directions[0])
    return _apply_sensitivities(hit, sensitivities) if sensitivities else hit


def _apply_sensitivities(hit: Hit, sensitivities: Sequence[str]) -> Hit:
    """Return `hit` scaled to SI units. A channel that already has a physical unit is unchanged."""
    sensitivity_by_channel = {
        sensitivity.channel: sensitivity for sensitivity in map(Sensitivity.parse, sensitivities)
    }

    def get_conversion(channel: Channel) -> tuple[str, float]:
        if channel.name not in sensitivity_by_channel or channel.unit not in UNCALIBRATED_UNITS:
            return channel.unit, 1.0
        return sensitivity_by_channel[channel.name].unit, 1 / sensitivity_by_channel[
            channel.name
        ].volts_per_unit

    return _convert_units(hit, get_conversion)


def remove_sensitivities(hit: Hit, sensitivities: Sequence[Sensitivity]) -> Hit:
    """Return `hit` with the channels that a reader calibrated by `sensitivities` in volts again."""
    conversions = {(each.channel, each.unit): ("V", each.volts_per_unit) for each in sensitivities}
    return _convert_units(
        hit, lambda channel: conversions.get((channel.name, channel.unit), (channel.unit, 1.0))
    )


def _convert_units(hit: Hit, get_conversion: Callable[[Channel], tuple[str, float]]) -> Hit:
    """Return `hit` with each channel in the unit, and scaled by the factor, that `get_conversion` returns."""

    def convert_channel(channel: Channel) -> tuple[Channel, float]:
        (unit, factor), clip_levels = get_conversion(channel), channel.clip_levels
        if clip_levels is not None:
            clip_levels = (clip_levels[0] * factor, clip_levels[1] * factor)
        return dataclasses.replace(channel, unit=unit, clip_levels=clip_levels), factor

    channels, factors = zip(*map(convert_channel, hit.channels), strict=True)
    force_channel, force_factor = convert_channel(hit.force_channel)
    return dataclasses.replace(
        hit,
        responses=hit.responses * np.array(factors, hit.responses.dtype)[:, None],
        channels=channels,
        force=None if hit.force is None else hit.force * force_factor,
        force_channel=force_channel,
    )
