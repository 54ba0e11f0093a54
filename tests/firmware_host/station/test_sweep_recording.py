"""A browser's sweep, recorded through a simulated loudspeaker and resonator."""

import numpy as np
import pytest
from scipy import signal

from hrma_lite import InputError
from tests.firmware_host.station.station_helpers import wait_for_result
from web_ui.station.records.setup import AudioStreamInfo

RATE_HZ = 8000
RESONANCE_HZ, QUALITY_FACTOR = 440.0, 80.0


def record_sweep(station, gain):
    """Return the final status of a stream that records the direct sound and a resonance, 0.2 s late."""
    sweep = np.pad(station.microphone.generate_sweep(RATE_HZ), (1600, 2 * RATE_HZ))
    sound = 0.3 * sweep + signal.lfilter(*signal.iirpeak(RESONANCE_HZ, QUALITY_FACTOR, RATE_HZ), sweep)
    samples = (gain * sound + np.random.default_rng(0).normal(0, 1e-3, len(sound))).clip(-1, 1)
    stream_id = station.microphone.open_stream(AudioStreamInfo(name="Sweep", rate_hz=RATE_HZ, sweep=True))
    for start in range(0, len(samples), 20000):
        station.microphone.feed_stream(stream_id, start, samples[start : start + 20000].astype("f4"))
    return station.microphone.close_stream(stream_id)


def test_close_stream_identifies_resonance_from_sweep(station):
    result = wait_for_result(station, record_sweep(station, 0.2).test_id)
    (mode,) = result.modes
    assert mode.frequency_hz == pytest.approx(RESONANCE_HZ, rel=1e-3)
    assert mode.damping_ratio == pytest.approx(0.5 / QUALITY_FACTOR, rel=0.03)
    assert "loudspeaker, the room" in result.warnings[0]


@pytest.mark.parametrize(("gain", "message"), [(0, "turn the volume up"), (5, "turn the volume down")])
def test_close_stream_rejects_inaudible_or_clipped_sweep(station, gain, message):
    with pytest.raises(InputError, match=message):
        record_sweep(station, gain)
    assert station.tests.list_tests() == []
