import dataclasses
import itertools
import math

import numpy as np
import pytest

from harness.dense_panel import PLATE, DensePanel
from hrma_lite import Channel, Hit, Settings, analyse
from hrma_lite.dsp.pulse import find_hit_pulse
from hrma_lite.formats import open_recordings
from hrma_lite.modal.band_statistics import BandStatisticsAccumulator
from hrma_lite.plate.mode_count import compute_infinite_plate_mobility, count_plate_modes
from hrma_lite.simulation import Flaws, poles, synthesise

PANEL = DensePanel(loss_factor=0.01)


@pytest.fixture(scope="module")
def driving_hit():
    return PANEL.simulate_hit("sensor", PANEL.sensor_mm, 0.8)


def compute_statistics(hits, driving_point=None):
    accumulator = BandStatisticsAccumulator(driving_point)
    for hit in hits:
        accumulator.add_hit(hit, find_hit_pulse(hit))
    return accumulator.compute_statistics()


def select_dense_bands(statistics):
    bands = [
        band
        for band in statistics
        if PANEL.select_modes(band).sum() >= 10 and band.high_hz < PANEL.frequencies_hz[-1]
    ]
    assert len(bands) == 10
    return bands


def test_compute_statistics_matches_panel_of_500_modes(driving_hit):
    for band in select_dense_bands(compute_statistics([driving_hit], "sensor")):
        assert abs(band.loss_factor - 0.01) < min(0.0015, 3 * band.loss_factor_std)
        assert abs(10 * math.log10(band.mean_mobility_m_per_n_s / PANEL.compute_mean_mobility(band))) < 0.2
        assert (
            abs(band.mean_mobility_m_per_n_s - compute_infinite_plate_mobility(PLATE))
            < 3 * band.mean_mobility_std_m_per_n_s
        )
        density_per_hz = PANEL.select_modes(band).sum() / (band.high_hz - band.low_hz)
        assert (
            abs(band.modal_density_per_hz - density_per_hz)
            < 2 * band.modal_density_std_per_hz
            < 1.6 * density_per_hz
        )
        assert band.modal_overlap == pytest.approx(
            band.modal_density_per_hz * band.loss_factor * band.centre_hz
        )


def test_compute_statistics_finds_modal_density_at_corner():
    panel = dataclasses.replace(PANEL, sensor_mm=(0.0, 0.0))
    bands = select_dense_bands(compute_statistics([panel.simulate_hit("p", panel.sensor_mm, 0.8)], "p"))
    assert bands[-1].mean_mobility_m_per_n_s > 4 * compute_infinite_plate_mobility(PLATE)
    mode_count = sum(band.modal_density_per_hz * (band.high_hz - band.low_hz) for band in bands)
    assert 0.5 < mode_count / sum(panel.select_modes(band).sum() for band in bands) < 2


def test_compute_statistics_gives_same_mobility_for_inverted_accelerometer(driving_hit):
    sample_count = driving_hit.responses.shape[1]
    derivative = 1j * math.tau * np.fft.rfftfreq(sample_count, 1 / driving_hit.rate_hz)
    acceleration = np.fft.irfft(np.fft.rfft(driving_hit.responses) * derivative, sample_count)
    hit = dataclasses.replace(driving_hit, responses=-acceleration, channels=(Channel("acc", "m/s2"),))
    for band in select_dense_bands(compute_statistics([hit], "sensor")):
        assert band.mean_mobility_m_per_n_s == pytest.approx(PANEL.compute_mean_mobility(band), rel=0.05)


def test_compute_statistics_gives_only_loss_factor_without_force(driving_hit):
    short_hit = dataclasses.replace(driving_hit, responses=driving_hit.responses[:, :1500], force=None)
    hits = [short_hit, dataclasses.replace(driving_hit, force=None)]
    for band in select_dense_bands(compute_statistics(hits, "sensor")):
        assert band.loss_factor == pytest.approx(0.01, rel=0.15)
        assert band.mean_mobility_m_per_n_s is band.modal_density_per_hz is band.modal_overlap is None


def test_compute_statistics_omits_noise_silence_and_aliases(driving_hit):
    noise = np.random.default_rng(0).normal(size=20000) + np.sin(0.3 * np.arange(20000))
    assert compute_statistics([Hit(rate_hz=12800, responses=noise)]) == ()
    assert compute_statistics([Hit(rate_hz=12800, responses=0 * noise)]) == ()
    assert compute_statistics([dataclasses.replace(driving_hit, may_alias=True)]) == ()


def test_analyse_gives_statistics_only_for_bands_with_modes():
    hit = synthesise(poles([400, 1000], [10, 20]), [1j, 1j], flaws=Flaws(snr_db=50), duration_s=0.5)
    statistics = analyse([hit], Settings()).band_statistics
    assert [round(band.centre_hz, -1) for band in statistics] == [400, 1000]
    assert [band.loss_factor for band in statistics] == pytest.approx(
        [10 / (math.pi * 400), 20 / (math.pi * 1000)], rel=0.05
    )


def test_compute_statistics_omits_noise_under_exponential_window():
    hit = synthesise(poles([1000], [5]), [1j], flaws=Flaws(noise_std=1e-6))
    window = np.exp(-5 * np.arange(hit.responses.shape[1]) / hit.rate_hz)
    statistics = compute_statistics([dataclasses.replace(hit, responses=hit.responses * window)])
    assert [round(band.centre_hz) for band in statistics] == [1000]


def test_count_plate_modes_matches_ritz_solution():
    edges_hz = np.array([100.0, 500, 1500, 3000])
    assert count_plate_modes(PLATE, edges_hz) == pytest.approx(
        np.histogram(PANEL.frequencies_hz, edges_hz)[0], abs=3
    )


@pytest.mark.parametrize("name", ["spruce-plate/plate_1.npz", "metal-plate"])
def test_analyse_gives_band_loss_factors_like_those_of_real_modes(recordings, name):
    with open_recordings([recordings / name]) as source:
        result = analyse(itertools.islice(source.hits(), 0, None, 5))
    ratios = []
    for band in result.band_statistics:
        loss_factors = [
            2 * mode.damping_ratio for mode in result.modes if band.low_hz <= mode.frequency_hz < band.high_hz
        ]
        if len(loss_factors) >= 2:
            assert (
                min(loss_factors) - 2 * band.loss_factor_std
                < band.loss_factor
                < max(loss_factors) + 2 * band.loss_factor_std
            )
            ratios.append(band.loss_factor / np.mean(loss_factors))
    assert len(ratios) >= 6 and np.median(ratios) == pytest.approx(1, abs=0.2)
