"""Records of a sustained force, and FRFs with a coherence. Expected values are analytical."""

import numpy as np
import pytest
from scipy import io, signal
from scipy.io import wavfile

from hrma_lite import Hit, InputError, analyse
from hrma_lite.dsp.frf import compute_point_frf
from hrma_lite.formats.native.hit_file import read_hit, write_hit
from tests.hrma_lite.formats.recording_helpers import (
    MODES,
    compute_accelerance,
    compute_hit_frf,
    format_rows,
    make_noise,
    read_hits,
    read_single_hit,
)
from tests.hrma_lite.formats.uff_helpers import FREQUENCY_HZ, make_function_dataset, write_datasets

RATE_HZ, FRAME_COUNT = 2048, 6144
TIME_S = np.arange(2 * FRAME_COUNT) / RATE_HZ - 3  # the record starts at 0 s
WHITE_NOISE = make_noise(len(TIME_S))


def filter_signal(samples, compute_frf):
    frequency_hz = np.fft.rfftfreq(4 * len(samples), 1 / RATE_HZ)
    return np.fft.irfft(np.fft.rfft(samples, 4 * len(samples)) * compute_frf(frequency_hz))[: len(samples)]


FORCES = {
    "random": WHITE_NOISE,
    "band-limited": signal.sosfilt(
        signal.butter(8, [60, 600], "band", fs=RATE_HZ, output="sos"), WHITE_NOISE
    ),
    "burst": WHITE_NOISE * (TIME_S % 1 < 0.4),
    "sweep": signal.chirp(TIME_S, 20, 2.4, 700, phi=-90) * (TIME_S > 0) * (TIME_S < 2.4),
    "sweep without a ring-down": signal.chirp(TIME_S, 700, 3, 20, phi=-90) * (TIME_S > 0),
    "periodic": np.tile(np.fft.irfft(np.fft.rfft(WHITE_NOISE[:512]) * (np.arange(257) < 170)), 24),
    "drop-out at resonance": filter_signal(WHITE_NOISE, lambda hz: 1 / (1 + 0.2 * compute_accelerance(hz))),
}


def make_record(force_name="random", noise_std=0.01):
    """Return (force, response), with offsets. The structure already moves unless the force is a sweep."""
    force = FORCES[force_name]
    response = filter_signal(force, compute_accelerance) + noise_std * make_noise(len(force), seed=1)
    return force[FRAME_COUNT:] + 0.5, response[FRAME_COUNT:] - 2


def write_record(tmp_path, force, response):
    path = tmp_path / "shaker.npz"
    np.savez(path, force=force, force_unit="N", acc=response, acc_unit="m/s2", fs=RATE_HZ)
    return path


def assert_modes_match(result):
    assert [(mode.frequency_hz, mode.decay_per_s) for mode in result.modes] == [
        (pytest.approx(frequency_hz, rel=1e-3), pytest.approx(decay_per_s, rel=0.02))
        for frequency_hz, decay_per_s in MODES
    ]


@pytest.mark.parametrize("force_name", FORCES)
def test_open_recordings_estimates_scaled_frf_without_leakage(tmp_path, force_name):
    (hit,), warnings = read_hits(write_record(tmp_path, *make_record(force_name)))
    frequency_hz = np.array([120.0, 180, 184, 400, 468, 472])
    # Without a ring-down the impulse response is cut while 3 % of the first mode remains.
    tolerance = 0.1 if force_name == "sweep without a ring-down" else 0.02
    np.testing.assert_allclose(
        compute_hit_frf(hit, frequency_hz), compute_accelerance(frequency_hz), rtol=tolerance
    )
    assert (np.count_nonzero(hit.force), hit.force_channel.unit, hit.channels[0].unit) == (1, "N", "m/s2")
    assert len(warnings) == 1 and "one FRF (H1)" in warnings[0]
    assert_modes_match(analyse([hit]))


def test_open_recordings_limits_usable_range_to_excitation(tmp_path):
    low_hz, high_hz = read_single_hit(write_record(tmp_path, *make_record("band-limited"))).usable_hz
    assert 30 < low_hz < 80 and 600 < high_hz < 750


def test_compute_point_frf_gives_coherence_of_forced_record(tmp_path):
    write_hit(tmp_path / "hit.npz", read_single_hit(write_record(tmp_path, *make_record(noise_std=2))))
    frf = compute_point_frf([read_hit(tmp_path / "hit.npz")], max_points=None)
    signal_power = np.abs(compute_accelerance(frf.frequency_hz)) ** 2
    for low_hz, high_hz in ((178, 182), (600, 900)):
        is_in_band = (frf.frequency_hz > low_hz) & (frf.frequency_hz < high_hz)
        expected = np.mean((signal_power / (signal_power + 4))[is_in_band])
        assert frf.coherence[is_in_band].mean() == pytest.approx(expected, abs=0.06)


def test_analyse_accepts_sustained_force():
    force, response = make_record("burst")
    assert_modes_match(analyse([Hit(rate_hz=RATE_HZ, force=force, responses=response)]))


def test_open_recordings_gives_true_modes_of_forced_record_without_force(tmp_path):
    hit = read_single_hit(write_record(tmp_path, *make_record("sweep")), force="none")
    assert hit.force is None
    assert_modes_match(analyse([hit]))


@pytest.mark.parametrize("force_name", ["random", "burst", "sweep"])
def test_open_recordings_detects_unnamed_drive(tmp_path, force_name):
    wavfile.write(tmp_path / "a.wav", RATE_HZ, np.column_stack(make_record(force_name)[::-1]).astype("f4"))
    (hit,), warnings = read_hits(tmp_path / "a.wav")
    assert hit.force_channel.name == "ch2" and "the force is assumed to be ch2" in warnings[0]


@pytest.mark.parametrize(
    ("force", "response", "message"),
    [
        (make_noise(FRAME_COUNT, seed=5), make_record()[1], "nor a broadband force that is coherent"),
        (np.sin(1130 * TIME_S), np.cos(1130 * TIME_S), "nor a broadband force"),
        (make_record()[0], make_record()[1].clip(-12, 8), "acc is clipped"),
        (make_record()[0], np.where(abs(TIME_S[FRAME_COUNT:] - 1) < 0.2, np.nan, make_record()[1]), "gaps"),
    ],
    ids=["unrelated noise", "one sine", "clipped", "long gap"],
)
def test_open_recordings_rejects_record_that_determines_no_frf(tmp_path, force, response, message):
    with pytest.raises(InputError, match=message):
        read_hits(write_record(tmp_path, force, response))


def test_open_recordings_warns_of_mode_that_outlasts_impulse_response(tmp_path):
    response = signal.lfilter([1], [1, -2 * 0.9997 * np.cos(1), 0.9997**2], WHITE_NOISE)
    _, warnings = read_hits(write_record(tmp_path, WHITE_NOISE, response))
    assert "record for longer" in warnings[1]


def write_frf_with_coherence(path, frf, coherence):
    if path.suffix == ".csv":
        path.write_text(
            "freq,real,imag,coherence\n" + format_rows(FREQUENCY_HZ, frf.real, frf.imag, coherence)
        )
    elif path.suffix == ".mat":
        io.savemat(path, {"freq": FREQUENCY_HZ, "H": frf, "cohe": coherence})
    else:
        coherence_dataset = make_function_dataset(coherence, 1, 2, func_type=6, x=FREQUENCY_HZ)
        write_datasets(path, make_function_dataset(frf, 1, 2), coherence_dataset)


@pytest.mark.parametrize("suffix", [".csv", ".mat", ".uff"])
def test_open_recordings_uses_coherence_of_file(tmp_path, suffix):
    for name, limit_hz in (("a", 200), ("b", 500)):
        frf = compute_accelerance(FREQUENCY_HZ, (1.0, limit_hz / 500))
        write_frf_with_coherence(
            tmp_path / f"{name}{suffix}", frf, np.where(limit_hz > FREQUENCY_HZ, 0.9, 0.1)
        )
    hits, warnings = read_hits(tmp_path)
    assert [hit.usable_hz[1] for hit in hits] == pytest.approx([625, 625], abs=10) and not warnings
    frf = compute_point_frf(hits[:1])
    assert np.interp([150, 300], frf.frequency_hz, frf.coherence) == pytest.approx([0.9, 0.1], abs=1e-4)
