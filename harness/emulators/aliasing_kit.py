"""Tap tests through the sampling loop and the real drivers, on structures with modes above Nyquist."""

import contextlib
import dataclasses
import threading
from types import SimpleNamespace

import numpy as np

from firmware_host.acquisition.sampling.child import SamplingLoop
from firmware_host.acquisition.sampling.messages import SamplerSubscription, SamplingJob
from firmware_host.acquisition.sources.adc import make_adc_source
from firmware_host.config.trigger import TriggerConfig
from harness.emulators.analog_signals import HammerImpact, make_tap_inputs
from harness.emulators.board import ACCELEROMETER_CLASSES, make_accelerometer_host
from harness.emulators.classroom import make_ads_host, make_kit_config
from harness.emulators.patching import AttributePatcher
from hrma_lite import Hit

FIRST_TAP_S, TAP_INTERVAL_S, RECORD_S = 1.5, 2.0, 1.0
# The modes within each kit's usable band, and one mode that aliases into it, in Hz.
KIT_FREQUENCIES_HZ = {
    "ads1015": ((61.0, 187.0, 440.0), 1390.0),
    "ads1015 without ready pin": ((61.0, 187.0, 300.0), 860.0),
    "ads1115": ((61.0, 140.0, 240.0), 730.0),
    "ads1115 without ready pin": ((61.0, 105.0, 185.0), 470.0),
    "mpu6050": ((47.0, 133.0, 310.0), 820.0),
    "adxl345": ((47.0, 281.0, 900.0), 2750.0),
}


class InlineGenerator:
    """A `ForkedGenerator` without a process, so that a virtual clock cannot run ahead of a rate switch."""

    def __init__(self, items, initializer):
        self._items = items

    def receive(self, timeout_s):
        return next(self._items)

    def stop(self):
        self._items.close()


def record_taps(
    kit, frequencies_hz, shapes, *, seed=0, include_blocks=False, interval_s=TAP_INTERVAL_S, **host_options
):
    """Return one hit per row of `shapes`, which is (points, modes) and of order 1."""
    rng, frequencies_hz = np.random.default_rng(seed), np.array(frequencies_hz)
    poles_per_s = 2j * np.pi * frequencies_hz - (4 + 0.01 * frequencies_hz)
    tap_times_s = FIRST_TAP_S + interval_s * np.arange(len(shapes)) + rng.uniform(0, 0.01, len(shapes))
    options = {"seed": seed, "clock_error": lambda time_s: 0.03 + 1e-5 * time_s, **host_options}
    if kit in ACCELEROMETER_CLASSES:
        directions = 10 * rng.standard_normal((3, len(poles_per_s)))

        def compute_motion(times_s):
            tap_indices = np.maximum(np.searchsorted(tap_times_s, times_s) - 1, 0)
            elapsed_s = np.maximum(times_s - tap_times_s[tap_indices], 0)
            return directions @ (shapes[tap_indices].T * np.exp(np.outer(poles_per_s, elapsed_s)).imag)

        host, config = (
            make_accelerometer_host(kit, compute_motion, **options),
            ACCELEROMETER_CLASSES[kit][1](),
        )
    else:
        # The residues rise with frequency, so that a mode remains visible behind the analogue filter.
        gains = 150 * np.maximum(1, (frequencies_hz / 400) ** 3)
        impacts = [
            HammerImpact(time_s, duration_s=0.0007, residues=gains * shape)
            for time_s, shape in zip(tap_times_s, shapes, strict=True)
        ]
        host = make_ads_host(kit.split()[0], make_tap_inputs(impacts, poles_per_s), **options)
        config = make_kit_config(use_ready_pin="without" not in kit)
    hits = _run_sampling_loop(host, config, tap_times_s[-1] + TAP_INTERVAL_S, include_blocks)
    return [dataclasses.replace(hit, point=f"p{number}") for number, hit in enumerate(hits, 1)]


def _run_sampling_loop(host, config, duration_s, include_blocks):
    messages, stop_event = [], threading.Event()

    def has_capacity():
        if host.time_s > duration_s:
            stop_event.set()
        return True

    job = SamplingJob(
        None, TriggerConfig(record_s=RECORD_S), SamplerSubscription(include_blocks=include_blocks)
    )
    with (
        AttributePatcher() as patcher,
        contextlib.closing(make_adc_source(config, record_s=RECORD_S)) as source,
    ):
        host.install(patcher)
        patcher.setattr(f"{type(source).__module__}.ForkedGenerator", InlineGenerator)
        SamplingLoop(job, source, SimpleNamespace(send=messages.append, has_capacity=has_capacity)).run(
            stop_event
        )
    return [message for message in messages if isinstance(message, Hit)]
