import numpy as np
import pytest

from hrma_lite import Analyser
from hrma_lite.dsp import pulse
from hrma_lite.identify.impact.preprocessing.disturbances import (
    MAX_BLOCK_SAMPLES,
    MIN_PADDING_SAMPLES,
    find_disturbances,
    trim_padding,
)
from hrma_lite.simulation import Flaws, poles, synthesise


def synthesise_decay(sample_count, start=0):
    lags = np.arange(sample_count - start)
    return np.r_[np.zeros(start), np.exp(-1e-3 * lags) * np.sin(0.3 * lags)]


def test_analyser_add_calls_find_pulse_once(monkeypatch):
    calls, find_pulse = [], pulse.find_pulse
    monkeypatch.setattr(
        pulse, "find_pulse", lambda *arguments: calls.append(arguments) or find_pulse(*arguments)
    )
    assert Analyser().add(synthesise(poles([300], [10]), [1j], flaws=Flaws(snr_db=50))).accepted
    assert len(calls) == 1


@pytest.mark.parametrize("knock_index", range(1500, 1500 + MAX_BLOCK_SAMPLES, 5))
def test_find_disturbances_finds_knock_at_any_offset_in_block(knock_index):
    clean_samples = synthesise_decay(6000) + np.random.default_rng(0).normal(0, 1e-4, 6000)
    assert find_disturbances(clean_samples) == []
    ((start, stop),) = find_disturbances(clean_samples + 0.3 * synthesise_decay(6000, knock_index))
    assert start <= knock_index < stop <= start + 4 * MAX_BLOCK_SAMPLES


@pytest.mark.parametrize(
    ("padding", "remaining_padding"), [(MIN_PADDING_SAMPLES - 1,) * 2, (MIN_PADDING_SAMPLES, 0), (900, 0)]
)
def test_trim_padding_trims_only_long_constant_tail(padding, remaining_padding):
    assert trim_padding(np.pad(synthesise_decay(500), (0, padding))[None]).shape == (
        1,
        500 + remaining_padding,
    )
