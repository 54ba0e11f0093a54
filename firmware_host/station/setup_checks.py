"""Checks that reject settings from the page which are valid but cannot work on this unit."""

from firmware_host.acquisition.sources.base import SourceError, StreamInfo
from firmware_host.acquisition.sources.sound_cards import select_output_device
from firmware_host.acquisition.sources.vendor import load_sounddevice
from firmware_host.config.monitoring import SweepConfig
from hrma_lite.model.errors import InputError


def check_trigger_level(level: float, info: StreamInfo) -> None:
    """Raise `InputError` if the peak-to-peak `level` exceeds the range of every trigger channel."""
    channels = info.channels if info.force_index is None else [info.channels[info.force_index]]
    spans = [channel.clip_levels[1] - channel.clip_levels[0] for channel in channels if channel.clip_levels]
    if len(spans) == len(channels) and level >= max(spans):
        span_text = f"{max(spans):.3g} {channels[0].unit}".strip()
        raise InputError(
            f"trigger.level is {level:g}, but the input spans only {span_text}, so no hit would trigger; "
            "lower it or clear it."
        )


def check_sweep_output(config: SweepConfig) -> None:
    """Raise `SourceError` if the audio library or the output device is missing."""
    sounddevice = load_sounddevice()
    try:
        sounddevice.query_devices(
            select_output_device(list(sounddevice.query_devices()), config.device), "output"
        )
    except (sounddevice.PortAudioError, ValueError) as error:
        raise SourceError(
            f"The sweep has no audio output ({error}); connect one, or choose another excitation."
        ) from None
