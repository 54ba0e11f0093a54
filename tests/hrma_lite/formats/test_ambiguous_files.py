"""Files that can be read in several ways: the reading is stated, or the file is refused with an option."""

import numpy as np
import pytest
from scipy import io
from scipy.io import wavfile

from hrma_lite import InputError
from hrma_lite.formats import limits
from hrma_lite.formats.interpret.points.points_file import parse_points
from tests.firmware_host.station import synthetic_audio
from tests.hrma_lite.formats.recording_helpers import (
    RATE_HZ,
    compute_accelerance,
    compute_hit_frf,
    format_rows,
    make_free_decay,
    make_noise,
    make_recording,
    read_hits,
    read_single_hit,
)

FORCE, RESPONSE = make_recording()
TIME_S = np.arange(len(FORCE)) / RATE_HZ
FREQUENCY_HZ = np.arange(1.0, 801)
FRF = compute_accelerance(FREQUENCY_HZ)


def write_table(tmp_path, header, *columns, **options):
    (tmp_path / "a.csv").write_text(f"{header}\n{format_rows(*columns, **options)}")
    return tmp_path / "a.csv"


def assert_frf_matches(hit):
    np.testing.assert_allclose(compute_hit_frf(hit, FREQUENCY_HZ[170:190]), FRF[170:190], rtol=1e-3)


def test_infer_time_unit_uses_contact_duration(tmp_path):
    time_s = np.arange(5000) / 250e3
    force = 40 * np.exp(-0.5 * ((time_s - 0.002) / 1e-4) ** 2) + 0.01 * make_noise(5000)
    response = make_free_decay(time_s - 0.002, 500, 0.05) + 0.001 * make_noise(5000, seed=1)
    (hit,), warnings = read_hits(write_table(tmp_path, "time,force,acc", 1e3 * time_s, force, response))
    assert hit.rate_hz == 250e3 and "in ms" in warnings[0]
    (hit,), warnings = read_hits(write_table(tmp_path, "time,acc", 1e3 * time_s, response))
    assert hit.rate_hz == 250 and "assumed to be in s" in warnings[0] and "--time-unit" in warnings[0]


def test_infer_time_unit_uses_duration_of_ambient_record(tmp_path):
    np.savez(tmp_path / "a.npz", t=np.arange(3000) / 15, acc=make_noise(3000))
    assert "in s (15 rows/s)" in read_hits(tmp_path / "a.npz", ambient=True)[1][0]
    with pytest.raises(InputError, match="--time-unit"):
        read_hits(tmp_path / "a.npz")


@pytest.mark.parametrize("options", [{}, {"force": "none"}])
def test_assign_roles_keeps_sensor_axis_with_pulse_as_response(tmp_path, options):
    path = write_table(tmp_path, "time_s,accel_x_g,accel_y_g,accel_z_g", TIME_S, RESPONSE, -RESPONSE, FORCE)
    hit = read_single_hit(path, **options)
    assert hit.force is None and len(hit.channels) == 3


def test_open_recordings_finds_no_hammer_in_cnc_tap(recordings):
    assert {(hit.force, len(hit.channels)) for hit in read_hits(recordings / "cnc-tap")[0]} == {(None, 3)}


def test_assign_roles_ignores_pulse_after_vibration_starts(tmp_path):
    time_s = np.arange(3000) / 10.24
    columns = make_free_decay(time_s + 0.6, 0.35, 0.005), make_free_decay(time_s - 5, 0.1, 0.35)
    noise = 0.002 * make_noise((2, 3000))
    (hit,), warnings = read_hits(write_table(tmp_path, "time (s),a,c", time_s, *(columns + noise)))
    assert hit.force is None and [channel.name for channel in hit.channels] == ["a"]
    assert "starts before the only pulse" in warnings[0]


def test_assign_roles_refuses_two_equal_pulses(tmp_path):
    path = write_table(tmp_path, "time (s),a,b,c", TIME_S, FORCE, RESPONSE, np.roll(FORCE, 3) / 2)
    with pytest.raises(InputError, match="may be a or c; give --force"):
        read_hits(path)
    assert read_single_hit(path, force="c").force_channel.name == "c"


def test_reconcile_force_usage_keeps_measured_force_of_minority(tmp_path):
    np.savez(tmp_path / "a.npz", force=FORCE, acc=RESPONSE, fs=RATE_HZ)
    for seed in (1, 2):
        np.savez(tmp_path / f"b{seed}.npz", acc=make_recording(seed=seed)[1], fs=RATE_HZ)
    (hit,), warnings = read_hits(tmp_path)
    assert (
        hit.force is not None and "b1.npz, b2.npz: skipped" in warnings[0] and "--force none" in warnings[0]
    )
    assert len(read_hits(tmp_path, force="none")[0]) == 3


def test_check_struct_grouping_refuses_different_specimens(tmp_path):
    other_response = make_recording(modes=((130.0, 10.0), (900.0, 30.0)))[1]
    structs = {"steel": {"Acc": RESPONSE, "Time": TIME_S}, "brass": {"Acc": other_response, "Time": TIME_S}}
    io.savemat(tmp_path / "a.mat", structs)
    with pytest.raises(InputError, match=r"steel, brass may be.*--response"):
        read_hits(tmp_path / "a.mat")
    assert len(read_single_hit(tmp_path / "a.mat", responses=("brass.Acc",)).channels) == 1
    structs["brass"]["Acc"] = make_recording(gains=(1, -0.5), seed=1)[1]
    io.savemat(tmp_path / "a.mat", structs)
    (hit,), warnings = read_hits(tmp_path / "a.mat")
    assert len(hit.channels) == 2 and "share resonances" in warnings[0]


def test_interpret_variables_splits_structs_with_own_rate_or_force(tmp_path):
    io.savemat(tmp_path / "a.mat", {"a": {"acc": RESPONSE, "fs": 4096}, "b": {"acc": RESPONSE, "fs": 1024}})
    assert [hit.rate_hz for hit in read_hits(tmp_path / "a.mat")[0]] == [4096, 1024]
    structs = {name: {"force": gain * FORCE, "acc": RESPONSE} for name, gain in (("left", 1), ("right", 2))}
    io.savemat(tmp_path / "a.mat", structs | {"fs": RATE_HZ})
    assert [hit.force.max() / FORCE.max() for hit in read_hits(tmp_path / "a.mat")[0]] == [1, 2]


def test_choose_domain_prefers_frf_to_generator_settings(tmp_path):
    offset = np.where(abs(TIME_S - 0.1) < 0.002, 1.0, 0) + 1e-3 * make_noise(len(TIME_S))
    settings = {
        "t": TIME_S,
        "amplitude": np.minimum(10 * TIME_S, 1),
        "angle": 300 * TIME_S % 6.28,
        "offset": offset,
    }
    io.savemat(tmp_path / "a.mat", settings | {"freq": FREQUENCY_HZ, "G": FRF})
    (hit,), warnings = read_hits(tmp_path / "a.mat")
    assert_frf_matches(hit)
    assert "its FRFs" in warnings[0] and "--data time" in warnings[0]


def test_choose_domain_reads_stepped_sine_table_as_frf(tmp_path):
    constants = np.outer([0.5, 90, 0], np.ones(len(FRF)))
    header = (
        "Time (s),Frequency (Hz),Magnitude,Phase (deg),Generator amplitude,Generator phase,Generator offset"
    )
    path = write_table(
        tmp_path, header, FREQUENCY_HZ / 2, FREQUENCY_HZ, abs(FRF), np.angle(FRF, deg=True), *constants
    )
    assert_frf_matches(read_single_hit(path))


def test_is_spectrum_detects_many_blocks(tmp_path):
    blocks = [20 * np.log10(abs(np.fft.rfft(make_recording(seed=seed)[1]))) for seed in range(17)]
    levels_db = np.concatenate(blocks)
    for axis in (np.arange(len(levels_db)), np.arange(len(levels_db)) % len(blocks[0])):
        with pytest.raises(InputError, match="spectrum without phase"):
            read_hits(write_table(tmp_path, "Time (s),Amplitude", axis / 1000, levels_db))


def test_infer_frequency_unit_detects_angular_step(tmp_path):
    (hit,), warnings = read_hits(
        write_table(tmp_path, "freq,real,imag", 2 * np.pi * FREQUENCY_HZ, FRF.real, FRF.imag)
    )
    assert_frf_matches(hit)
    assert "rad/s" in warnings[0]


def test_interpret_frf_columns_states_phase_unit(tmp_path):
    (hit,), warnings = read_hits(
        write_table(tmp_path, "freq,mag,phase", FREQUENCY_HZ, abs(FRF), np.angle(FRF))
    )
    assert_frf_matches(hit)
    assert "phase in radians" in warnings[0]


def test_parse_window_time_constant_ignores_window_that_ends_at_100_percent(tmp_path):
    for percent, warning_count in ((100, 0), (10, 1)):
        header = f"Window type,Exponential\nWindow exponent,{percent} %\nfreq,real,imag"
        assert (
            len(read_hits(write_table(tmp_path, header, FREQUENCY_HZ, FRF.real, FRF.imag))[1])
            == warning_count
        )


def test_split_heading_keeps_brackets_in_name(tmp_path):
    hit = read_single_hit(
        write_table(tmp_path, "Time(s),[1#1]left(g),[1#2]right(g)", TIME_S, RESPONSE, -RESPONSE)
    )
    assert [(channel.name, channel.unit) for channel in hit.channels] == [
        ("[1#1]left", "m/s2"),
        ("[1#2]right", "m/s2"),
    ]


def test_resolve_decimal_mark_uses_column_or_refuses(tmp_path):
    assert parse_points(b"point;x_mm;y_mm\na;980;0\nb;1.250;0\n").points[1].x_mm == 1250
    assert parse_points(b"point;x_mm;y_mm\na;0.980;0\nb;1.250;0\n").points[1].x_mm == 1.25
    path = write_table(
        tmp_path, "a;b", 5 + RESPONSE / 4, 5 - RESPONSE / 4, separator=";", cell_format="{:.3f}"
    )
    with pytest.raises(InputError, match="--decimal-mark"):
        read_hits(path, rate_hz=RATE_HZ)
    for mark, expected_mean in (("point", 5), ("comma", 5000)):
        hit = read_single_hit(path, rate_hz=RATE_HZ, decimal_mark=mark)
        assert hit.responses.mean() == pytest.approx(expected_mean)


def test_inspect_record_reports_hit_truncated_at_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HIT_FRAMES", 1024)
    (hit,), warnings = read_hits(write_table(tmp_path, "time (s),force,acc", TIME_S, FORCE, RESPONSE))
    assert len(hit.force) == 1024 and "truncated after 0.25 s" in warnings[0]


def test_drop_sustained_sounds_ignores_voice_in_audio_file(tmp_path):
    vowel = synthetic_audio.synthesise_vowel(0.3, 0.4, duration_s=1.2)
    tap = synthetic_audio.synthesise_taps(0.3, duration_s=1.2)
    wavfile.write(tmp_path / "a.wav", synthetic_audio.RATE_HZ, np.concatenate([vowel, tap]))
    (hit,), warnings = read_hits(tmp_path / "a.wav")
    assert hit.responses.max() == tap.max() and "1 sound(s)" in warnings[0]
    wavfile.write(tmp_path / "a.wav", synthetic_audio.RATE_HZ, vowel)
    with pytest.raises(InputError, match="voice"):
        read_hits(tmp_path / "a.wav")
