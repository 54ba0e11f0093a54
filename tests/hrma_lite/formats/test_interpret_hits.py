"""Tests of force detection and of the segmentation of recordings into hits."""

import numpy as np
import pytest

from hrma_lite import InputError
from hrma_lite.formats.interpret.channels.levels import compute_undershoot_ratio
from tests.hrma_lite.formats.recording_helpers import (
    RATE_HZ,
    assert_hit_matches,
    format_rows,
    make_recording,
    read_hits,
    read_single_hit,
)

FORCE, RESPONSE = make_recording(duration_s=1.0)
TIME_S = np.arange(len(FORCE)) / RATE_HZ
NOISE = np.random.default_rng(5).normal(0, 1, (2, len(FORCE)))


def save_signals(tmp_path, *signals):
    np.savez(tmp_path / "tap.npz", data=np.array(signals), fs=RATE_HZ)
    return tmp_path / "tap.npz"


FORCE_CASES = {
    "plain": FORCE,
    "negative": -FORCE,
    "small": FORCE * 1e-6,
    "drifting offset": FORCE + 300 + 10 * np.sin(2 * TIME_S),
    "with hum": FORCE + 3 * np.sin(2 * np.pi * 50 * TIME_S),
    "noisy": FORCE + 5 * NOISE[0],
    "clipped": FORCE.clip(None, 30),
    "bouncing": FORCE + 0.8 * np.roll(FORCE, 30),
    "ringing from the anti-alias filter": np.sinc(0.8 * (np.arange(len(FORCE)) - 41.3)),
    "stretched by an RC network": np.convolve(FORCE, np.exp(-TIME_S[:400] / 0.01))[: len(FORCE)],
    "with crosstalk": FORCE + 0.3 * RESPONSE,
}
RESPONSE_CASES = {
    "ring-down": RESPONSE,
    "heavily damped": make_recording(duration_s=1.0, modes=[(300, 300)])[1],
    "force feedthrough": RESPONSE + 0.5 * FORCE,
    "many modes in phase": (TIME_S > 0.01)
    * sum(
        np.exp(-60 * TIME_S) * np.cos(2 * np.pi * frequency_hz * (TIME_S - TIME_S[41]))
        for frequency_hz in np.geomspace(60, 1800, 40)
    ),
}


def find_force_row(samples):
    ratios = {row: compute_undershoot_ratio(values) for row, values in enumerate(samples)}
    return min((row for row in ratios if ratios[row] is not None), key=ratios.get, default=None)


@pytest.mark.parametrize("force_case", FORCE_CASES)
def test_compute_undershoot_ratio_identifies_force_in_any_row(force_case):
    for response in RESPONSE_CASES.values():
        assert find_force_row(np.array([FORCE_CASES[force_case], response])) == 0
        assert find_force_row(np.array([response, NOISE[1], FORCE_CASES[force_case]])) == 2


@pytest.mark.parametrize("response_case", RESPONSE_CASES)
def test_assign_roles_warns_when_no_channel_is_a_clean_force(tmp_path, response_case):
    (hit,), (warning,) = read_hits(save_signals(tmp_path, RESPONSE_CASES[response_case], RESPONSE))
    assert "--force" in warning
    assert hit.force is None or response_case == "many modes in phase"


def find_hit_starts_s(hits, full_response):
    """Return the start time in s of each hit within `full_response`."""
    return [np.flatnonzero(full_response == hit.responses[0, 0])[0] / RATE_HZ for hit in hits]


@pytest.mark.parametrize("has_force", [True, False])
def test_find_hit_spans_starts_just_before_each_impact(tmp_path, has_force):
    times_s = [1.3, 2.1, 3.5, 4.2, 6.0]
    force, response = make_recording(times_s, 7.0, peak_forces=[100, 20, 150, 60, 90])
    signals = (force, response) if has_force else (response,)
    hits, _ = read_hits(save_signals(tmp_path, *signals))
    np.testing.assert_allclose(find_hit_starts_s(hits, response), np.array(times_s) - 0.02, atol=0.004)
    assert sum(hit.duration_s for hit in hits) == pytest.approx(7.0 - 1.28, abs=0.004)
    assert [hit.source for hit in hits][:2] == ["tap.npz #1", "tap.npz #2"]


def test_find_hit_spans_detects_impacts_during_ring_down(tmp_path):
    force, response = make_recording([0.5, 1.5, 2.7], 4.0, modes=[(181.3, 0.3), (470, 0.5)])
    assert len(read_hits(save_signals(tmp_path, force, response))[0]) == 3
    hits, _ = read_hits(save_signals(tmp_path, response))
    np.testing.assert_allclose(find_hit_starts_s(hits, response), [0, 1.508, 2.708], atol=0.004)
    assert hits[0].duration_s < 1.5


def test_find_hit_spans_keeps_bounces_in_one_hit(tmp_path):
    force, response = make_recording([0.3, 0.31, 0.5, 1.7, 1.8], 3.0, peak_forces=[100, 60, 25, 70, 100])
    first_hit, second_hit = read_hits(save_signals(tmp_path, force, response))[0]
    assert (first_hit.duration_s, second_hit.duration_s) == pytest.approx((1.4, 1.32), abs=0.01)


def test_find_hit_spans_separates_rapid_impacts_with_high_damping(tmp_path):
    force, response = make_recording([0.1, 0.4, 0.75, 1.0], 1.5, modes=[(400, 90)])
    assert len(read_hits(save_signals(tmp_path, force, response))[0]) == 4


def test_find_hit_spans_ignores_force_pulse_without_response(tmp_path):
    force, response = make_recording(duration_s=2.0)
    force[5000:5003] += 6
    assert_hit_matches(read_single_hit(save_signals(tmp_path, force, response)), force, response)


@pytest.mark.parametrize("time_s", [0.0, 0.0012, 0.2])
def test_find_hit_spans_does_not_split_triggered_record(tmp_path, time_s):
    force, response = make_recording([time_s], 1.0)
    assert_hit_matches(read_single_hit(save_signals(tmp_path, response, force)), force, response)
    np.testing.assert_array_equal(read_single_hit(save_signals(tmp_path, response)).responses, [response])


def test_find_hit_spans_splits_concatenated_records_at_boundaries(tmp_path):
    records = [make_recording([0.1], 1.0, seed=seed) for seed in range(3)]
    for hit, expected_signals in zip(
        read_hits(save_signals(tmp_path, *np.hstack(records)))[0], records, strict=True
    ):
        assert_hit_matches(hit, *expected_signals)


@pytest.mark.parametrize(
    "modes", [[(100, 1.0), (101, 1.0)], [(20, 0.5), (20.3, 0.5)], [(900, 2.0), (905, 2.0)]], ids=str
)
def test_find_hit_spans_ignores_beats(tmp_path, modes):
    assert len(read_hits(save_signals(tmp_path, make_recording([0.05], 6.0, modes=modes)[1]))[0]) == 1


def test_find_hit_spans_ignores_gaps(tmp_path):
    force, response = make_recording([0.05], 3.0, modes=[(100, 1.0)])
    force[3000:5000] = response[3000:5000] = np.nan
    assert (
        len(read_hits(save_signals(tmp_path, response))[0])
        == len(read_hits(save_signals(tmp_path, force, response))[0])
        == 1
    )


def test_inspect_record_rejects_record_without_hit(tmp_path):
    path = save_signals(tmp_path, np.sin(2 * TIME_S) + 0.02 * NOISE[0], np.sin(1300 * TIME_S))
    for options in ({}, {"force": "1"}):
        with pytest.raises(InputError, match=r"no hit.*--force none"):
            read_hits(path, **options)
    assert read_single_hit(path, force="none").responses.shape == (2, len(TIME_S))


def test_inspect_record_rejects_tone_and_accepts_slow_decay(tmp_path):
    with pytest.raises(InputError, match="no hit"):
        read_hits(save_signals(tmp_path, np.sin(1300 * TIME_S) + 0.01 * NOISE[0]))
    assert (
        read_single_hit(save_signals(tmp_path, np.sin(1300 * TIME_S) * np.exp(-0.3 * TIME_S))).duration_s == 1
    )


def test_diagnose_non_decay_rejects_square_wave_and_accepts_step_relaxation(tmp_path):
    time_s = np.arange(4 * len(TIME_S)) / RATE_HZ
    square_wave = np.convolve((time_s + 0.3) % 2 > 1, np.hanning(9), "same") + 0.02 * np.resize(
        NOISE, len(time_s)
    )
    with pytest.raises(InputError, match="only steps"):
        read_hits(save_signals(tmp_path, square_wave))
    elapsed_s = (TIME_S - 0.2).clip(0)
    assert (
        len(
            read_hits(
                save_signals(tmp_path, np.exp(-9 * elapsed_s) * np.cos(500 * elapsed_s) + 1e-3 * NOISE[0])
            )[0]
        )
        == 1
    )


def test_diagnose_non_decay_rejects_sustained_noise_and_accepts_undamped_mode(tmp_path):
    is_running = TIME_S > 0.3
    path = save_signals(tmp_path, is_running * np.convolve(NOISE[1], np.hanning(5), "same") + 0.01 * NOISE[0])
    with pytest.raises(InputError, match=r"never decays.*--ambient"):
        read_hits(path)
    assert "never decays" in read_hits(path, force="none")[1][0]
    assert read_hits(save_signals(tmp_path, is_running * np.sin(1300 * (TIME_S - 0.3)) + 0.01 * NOISE[0]))[0]


FOUR_HIT_RECORDING = make_recording([0.3, 1.3, 2.3, 3.3], 5.0)


@pytest.mark.parametrize("height", [40, 300])
def test_find_hit_spans_ends_last_hit_at_hammer_handling_noise(tmp_path, height):
    force, response = FOUR_HIT_RECORDING[0].copy(), FOUR_HIT_RECORDING[1]
    force[18432:19432] += height * np.exp(-60 * TIME_S[:1000]) * np.sin(2500 * TIME_S[:1000])
    hits, warnings = read_hits(save_signals(tmp_path, force, response))
    assert [hit.duration_s for hit in hits] == pytest.approx([1, 1, 1, 1.2], abs=0.01)
    assert hits[0].force is not None and not warnings


def test_assign_roles_does_not_select_glitch_as_force(tmp_path):
    response = FOUR_HIT_RECORDING[1].copy()
    response[500] = 5 * response.max()
    hits, _ = read_hits(
        save_signals(tmp_path, response, FOUR_HIT_RECORDING[0] - 0.05 * np.roll(FOUR_HIT_RECORDING[0], 5))
    )
    assert [hit.force_channel.name for hit in hits] == ["ch2"] * 4


def test_assign_roles_excludes_pulse_channel_with_force_none(tmp_path):
    (hit,), warnings = read_hits(save_signals(tmp_path, FORCE, RESPONSE), force="none")
    assert (hit.force, [channel.name for channel in hit.channels]) == (None, ["ch2"])
    assert "ch1 is a hammer pulse" in warnings[0]


@pytest.fixture
def csv_path(tmp_path):
    (tmp_path / "tap.csv").write_text(
        "t,Left (V),Hammer (V),Right (V)\n" + format_rows(TIME_S, RESPONSE, FORCE, -RESPONSE)
    )
    return tmp_path / "tap.csv"


@pytest.mark.parametrize(
    ("force_selector", "response_selector"),
    [("2", "3"), ("3", "4"), ("hammer", "Right (V)"), (None, "RIGHT")],
)
def test_assign_roles_selects_channels_by_name_or_number(csv_path, force_selector, response_selector):
    assert_hit_matches(
        read_single_hit(csv_path, force=force_selector, responses=(response_selector,)), FORCE, -RESPONSE
    )


def test_assign_roles_rejects_unknown_and_conflicting_channels(csv_path):
    with pytest.raises(InputError, match="no channel 'acc'; choose from 1 = Left, 2 = Hammer, 3 = Right"):
        read_hits(csv_path, responses=("acc",))
    with pytest.raises(InputError, match="both --force and --response"):
        read_hits(csv_path, force="Hammer", responses=("Hammer",))


def test_assign_roles_prefers_waveform_over_swapped_names(tmp_path):
    np.savez(tmp_path / "tap.npz", force=RESPONSE, acc=FORCE, fs=RATE_HZ)
    (hit,), warnings = read_hits(tmp_path / "tap.npz")
    assert_hit_matches(hit, FORCE, RESPONSE)
    assert "the force is assumed to be acc" in warnings[0]


def test_assign_roles_excludes_acceleration_magnitude(tmp_path):
    csv_rows = format_rows(TIME_S, RESPONSE, RESPONSE / 2, np.hypot(RESPONSE, RESPONSE / 2))
    (tmp_path / "tap.csv").write_text(
        f"Time (s),x (m/s^2),y (m/s^2),Absolute acceleration (m/s^2)\n{csv_rows}"
    )
    hit = read_single_hit(tmp_path / "tap.csv")
    assert (hit.force, [channel.name for channel in hit.channels]) == (None, ["x", "y"])
