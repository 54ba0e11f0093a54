"""Tests of the refined method on real recordings, against their authors' values or spectral peaks."""

import dataclasses
import itertools
import json
import math

import numpy as np
import pytest

from harness.references import (
    METAL_STRONG_HZ,
    SPRUCE_SOURCE_HZ,
    compute_frequency_z_score,
    find_nearest_mode,
    find_split_pairs,
    read_hits,
)
from hrma_lite import Band, Settings, analyse
from hrma_lite.formats import ReadOptions, open_recordings

METAL_SETTINGS = Settings(bands=(Band(100, 2700),))


@pytest.fixture(scope="module")
def metal_hits(recordings):
    return read_hits(recordings / "metal-plate")


@pytest.fixture(scope="module")
def spruce_hits(recordings):
    return read_hits(recordings / "spruce-plate")


def find_nearest_hz(result, expected_hz):
    return [find_nearest_mode(result, frequency_hz).frequency_hz for frequency_hz in expected_hz]


def test_analyse_finds_metal_plate_modes_without_splitting(metal_hits):
    result = analyse(metal_hits, METAL_SETTINGS)
    assert find_nearest_hz(result, METAL_STRONG_HZ) == pytest.approx(METAL_STRONG_HZ, rel=0.005)
    assert find_split_pairs(result) == []


def test_analyse_command_finds_metal_plate_modes_with_defaults(hrma, recordings):
    process = hrma("analyse", recordings / "metal-plate", "--json")
    estimated_hz = np.array([mode["frequency_hz"] for mode in json.loads(process.stdout)["modes"]])
    assert [
        estimated_hz[np.abs(estimated_hz - peak_hz).argmin()] for peak_hz in METAL_STRONG_HZ
    ] == pytest.approx(METAL_STRONG_HZ, rel=0.005)


def test_analyse_agrees_within_uncertainty_across_hit_subsets_and_bands(metal_hits):
    narrow_settings = Settings(bands=tuple(Band(low, low + 199) for low in range(100, 2700, 200)))
    results = [analyse(metal_hits[first::3], METAL_SETTINGS) for first in range(3)] + [
        analyse(metal_hits[::3], narrow_settings)
    ]
    for first_estimate, second_estimate in itertools.combinations(results, 2):
        assert abs(len(first_estimate.modes) - len(second_estimate.modes)) <= 2
        for frequency_hz in METAL_STRONG_HZ:
            first, second = (
                find_nearest_mode(first_estimate, frequency_hz),
                find_nearest_mode(second_estimate, frequency_hz),
            )
            tolerance_hz = 3 * math.hypot(first.frequency_std_hz, second.frequency_std_hz)
            assert abs(first.frequency_hz - second.frequency_hz) < tolerance_hz


def test_analyse_matches_published_spruce_frequencies(spruce_hits):
    errors = np.array(find_nearest_hz(analyse(spruce_hits), SPRUCE_SOURCE_HZ)) / SPRUCE_SOURCE_HZ - 1
    assert np.sum(np.abs(errors) < 0.012) >= 11


def test_analyse_finds_all_spruce_modes_in_one_wide_band(spruce_hits):
    result = analyse(spruce_hits, Settings(bands=(Band(30, 520),)))
    assert find_nearest_hz(result, SPRUCE_SOURCE_HZ) == pytest.approx(SPRUCE_SOURCE_HZ, rel=0.012)


def test_analyse_finds_spruce_modes_without_force(spruce_hits):
    result = analyse(
        [dataclasses.replace(hit, force=None) for hit in spruce_hits], Settings(bands=(Band(30, 520),))
    )
    errors = np.array(find_nearest_hz(result, SPRUCE_SOURCE_HZ)) / SPRUCE_SOURCE_HZ - 1
    assert np.sum(np.abs(errors) < 0.012) >= 11


def test_analyse_finds_tool_modes_in_20_ms_decay(recordings):
    result = analyse(read_hits(recordings / "tool-tap" / "time_point1.txt"))
    # The source's values come from five FRFs, whose peaks of |H| span these ranges.
    spans_hz = {1074: (1056, 1079), 1961: (1922, 1983), 2617: (2559, 2614)}
    for source_hz, (low_hz, high_hz) in spans_hz.items():
        mode = find_nearest_mode(result, source_hz)
        assert low_hz <= mode.frequency_hz <= high_hz
        assert abs(mode.frequency_hz - source_hz) < 3 * mode.frequency_std_hz
    assert find_nearest_mode(result, 1074).damping_ratio == pytest.approx(0.034, rel=0.25)


@pytest.fixture(scope="module")
def tool_results(recordings):
    names = ("time_point1.txt", "frf_point1.txt")
    return [analyse(read_hits(recordings / "tool-tap" / name)) for name in names]


@pytest.mark.parametrize("source_hz", [1074, 1961, 2617])
def test_analyse_tool_frf_matches_time_record_within_uncertainty(tool_results, source_hz):
    first_estimate, second_estimate = (find_nearest_mode(result, source_hz) for result in tool_results)
    assert compute_frequency_z_score(first_estimate, second_estimate) < 3
    assert (
        abs(first_estimate.frequency_hz - second_estimate.frequency_hz)
        < second_estimate.decay_per_s / math.tau
    )


def test_analyse_tool_frf_matches_time_record_within_one_percent(tool_results):
    time_result, frf_result = tool_results
    source_hz = [1074, 1961, 2617]
    assert find_nearest_hz(frf_result, source_hz) == pytest.approx(
        find_nearest_hz(time_result, source_hz), rel=0.01
    )


def test_analyse_resolves_beating_modes(recordings):
    peaks_hz = [15.9, 19.75, 21.1, 70.75, 160.75]
    assert find_nearest_hz(analyse(read_hits(recordings / "beating")), peaks_hz) == pytest.approx(
        peaks_hz, rel=0.01
    )


def test_analyse_finds_one_mode_in_clipped_softening_cantilever(recordings):
    (mode,) = analyse(read_hits(recordings / "clipped-cantilever")).modes
    assert mode.frequency_hz == pytest.approx(21.2, rel=0.025)


def test_analyse_gives_same_broad_mode_with_and_without_band(recordings, tool_results):
    hits = read_hits(recordings / "tool-tap" / "frf_point1.txt")
    (band_mode,) = analyse(hits, Settings(bands=(Band(1650, 2250),))).modes
    assert compute_frequency_z_score(band_mode, find_nearest_mode(tool_results[1], 1961)) < 1


def test_analyse_handles_missing_pre_trigger_and_drifting_force(recordings):
    result = analyse(read_hits(recordings / "awkward" / "case1.mat"), Settings(bands=(Band(180, 250),)))
    assert [mode.frequency_hz for mode in result.modes] == pytest.approx([212.09], abs=0.05)


def test_analyse_reports_only_tones_for_running_machine(recordings):
    with open_recordings([recordings / "awkward" / "case2.mat"], ReadOptions(force="none")) as test:
        result = analyse(list(test.hits()))
    assert result.modes == ()
    assert result.tones


def test_analyse_gives_resolution_limit_of_dense_spectrum_and_reports_repeatable_modes(recordings):
    hits = read_hits(recordings / "violin")
    halves = [analyse(hits[first::2], Settings(bands=(Band(200, 2500),))) for first in range(2)]
    for first_estimate, second_estimate in (halves, halves[::-1]):
        assert first_estimate.resolved_up_to_hz < 1000
        assert len(first_estimate.modes) < len(first_estimate.dropped) / 5
        for mode in first_estimate.modes:
            distance_hz = min(
                abs(peak.frequency_hz - mode.frequency_hz)
                for peak in (*second_estimate.modes, *second_estimate.dropped)
            )
            assert distance_hz < mode.decay_per_s / math.pi
