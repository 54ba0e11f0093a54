"""Reference frequencies of the public recordings and regression cases, and scoring against them."""

import math
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from harness.scoring import ALL_FREQUENCIES, ExpectedMode, GroundTruth, score_result
from hrma_lite import Band, Hit, Mode, Result
from hrma_lite.formats import ReadOptions, open_recordings
from hrma_lite.modal.shapes import compute_mac

METAL_STRONG_HZ = (230.5, 286, 533.5, 671, 893, 1069, 1131, 1304, 1455.5, 1717, 1847, 2096, 2580)
METAL_REPEATED_HZ = (536.2, 1719.6, 1850.5, 1857.6, 2091.4)  # model-picked neighbours of the strong peaks
RAIL_WHEEL_HZ = (667.3, 1625.3, 2069, 2848, 4256.3)
SPRUCE_SOURCE_HZ = (47, 70.5, 121, 132.5, 174, 199.5, 243.5, 263.5, 384.5, 419, 430, 502.5)
SAME_SHAPE_MAC = 0.8


@dataclass(frozen=True)
class ReferenceRecording:
    """A recording. `expected_hz` are its source's values, or peaks model-picked from the spectrum."""

    path: str  # relative to the data directory
    expected_hz: tuple[float, ...] = ()
    tolerance: float = 0.012
    is_complete: bool = False  # every other elastic mode is spurious
    spurious_bands: tuple[Band, ...] = ()  # harmonics, suspension modes and noise
    repeated_hz: tuple[float, ...] = ()  # one entry for each further mode that a peak is known to contain
    damping_ratios: tuple[float, ...] = ()  # of `expected_hz`, if they are to be checked
    rate_hz: float | None = None  # for a file that has none
    is_unloaded: bool = False  # `expected_hz` are exact, and without the mass of the roving sensor
    faulty_points: tuple[str, ...] = ()
    expected_warning: str = ""  # a substring

    def load_hits(self, data_directory: Path) -> list[Hit]:
        return read_hits(data_directory / self.path, ReadOptions(rate_hz=self.rate_hz))

    def build_truth(self) -> GroundTruth:
        """Return `expected_hz` with the relative `tolerance`, within which a further mode is spurious."""
        decays_per_s = [
            math.tau * hz * ratio for hz, ratio in zip(self.expected_hz, self.damping_ratios, strict=False)
        ]
        modes = [
            ExpectedMode(hz, self.tolerance * hz, decay_per_s)
            for hz, decay_per_s in zip_longest(self.expected_hz, decays_per_s)
        ]
        modes += [ExpectedMode(hz, self.tolerance * hz, is_required=False) for hz in self.repeated_hz]
        bands = (*build_peak_bands(self.expected_hz, self.tolerance), *self.spurious_bands)
        return GroundTruth(
            tuple(modes), (ALL_FREQUENCIES,) if self.is_complete else bands, has_support_modes=True
        )

    def count_matched_modes(self, result: Result) -> int:
        """Return how many of `expected_hz` have a mode of their own."""
        return len(score_result(result, self.build_truth()).right)


def build_peak_bands(frequencies_hz: tuple[float, ...], tolerance: float) -> tuple[Band, ...]:
    return tuple(Band(hz * (1 - tolerance), hz * (1 + tolerance)) for hz in frequencies_hz)


def build_open_case(name: str, *expected_hz: float, **fields: Any) -> ReferenceRecording:
    """Return a synthetic file whose list of modes is complete."""
    return ReferenceRecording(f"../cases/open/{name}", expected_hz, is_complete=True, **fields)


REFERENCES = (
    ReferenceRecording("metal-plate", METAL_STRONG_HZ, 0.005, repeated_hz=METAL_REPEATED_HZ),
    ReferenceRecording("spruce-plate", SPRUCE_SOURCE_HZ, spurious_bands=(Band(2.95, 3.55), Band(4.46, 5.06))),
    ReferenceRecording("beating", (15.9, 19.75, 21.1, 70.75, 160.75)),
    ReferenceRecording("tool-tap/time_point1.txt", (1074, 1961, 2617), 0.025),
    *(ReferenceRecording(f"tool-tap/frf_point{n}.txt", (1074, 1961, 2617), 0.025) for n in range(1, 6)),
    ReferenceRecording("awkward/case1.mat", (212.09,), 0.001),
    ReferenceRecording("beam-frf", (111.99, 306.86, 596.37, 974.14), 0.001, is_complete=True),
    ReferenceRecording("rail-wheel", RAIL_WHEEL_HZ, 0.003, repeated_hz=RAIL_WHEEL_HZ),  # axisymmetric
    ReferenceRecording("steel-frame/imp_ham_set1_nomass.CSV", (2.17, 6.89, 13.263), is_complete=True),
    ReferenceRecording("steel-frame/imp_ham_set2_nomass.CSV", (2.17, 6.89, 13.263), is_complete=True),
    ReferenceRecording("steel-frame/imp_ham_set3_no_mass.CSV", (2.17, 6.89, 13.263), is_complete=True),
    ReferenceRecording("clipped-cantilever", (21.2,), 0.025, is_complete=True),
    *(
        ReferenceRecording(f"glasses/glass{n}.wav", spurious_bands=build_peak_bands((944.1, 1141.2), 0.004))
        for n in range(1, 6)
    ),
    *(ReferenceRecording(f"uff-hammer/frf_{n}.uff") for n in (1, 2)),
    ReferenceRecording("violin"),
    ReferenceRecording("turbine-blade", (445, 866, 1013, 1555)),
    ReferenceRecording("roving-setups", (89, 256, 503, 830, 1240, 1735, 2305, 2947), 0.025, rate_hz=6400),
    ReferenceRecording("shaker-beam", (17.9, 70.5, 118, 157, 227, 266, 275, 365, 414, 567), 0.015),
    ReferenceRecording("clarinet", spurious_bands=(Band(15000, ALL_FREQUENCIES.high_hz),)),
    ReferenceRecording("triaxial-uff", (276.0, 364.5, 523.3, 752.6)),
    ReferenceRecording("phone-impacts", (8.34,), 0.025, damping_ratios=(0.0125,)),
    ReferenceRecording("../cases/b2_clipped_uneven.csv", (19,), is_complete=True),
    ReferenceRecording("../cases/c1_high_q_as_tone.wav", (1100, 3030, 5940), is_complete=True),
    ReferenceRecording("../cases/c2_split_peaks.csv", (2.5, 7.3, 12), is_complete=True),
    ReferenceRecording("../cases/c3_harmonic_as_mode.wav", (500,), is_complete=True),
    ReferenceRecording("../cases/c4_early_noise.csv", (2.5, 7.3, 12), is_complete=True),
    build_open_case("roving_sensor_mass.npz", 180, 310, 440, is_unloaded=True),
    build_open_case("roving_setups_as_columns.npz", 89, 256, 503, 830),
    build_open_case("softening_frfs.npz", 69, 156, 266),
    build_open_case("shaker_h1_frfs.npz", 18, 70, 118, 157, 227, 266),
    build_open_case("truncated_frfs.npz", 27, 88, 131.5, 246, 395),
    build_open_case("frf_beyond_excitation.csv", 160, 480, 760),
    build_open_case(
        "sensor_dropout", 21, 47, 83, 112, 151, faulty_points=tuple(f"p{n:02d}" for n in range(0, 30, 4))
    ),
    build_open_case("short_bar_decay.wav", 1150, 3170, 6210, 6400),
    build_open_case("repeated_footfalls.csv", 8.3, damping_ratios=(0.0125,)),
    build_open_case("part_batch", 210, 470, 820, expected_warning="differ"),
)


def read_hits(path: Path, options: ReadOptions | None = None) -> list[Hit]:
    with open_recordings([path], options) as test:
        return list(test.hits())


def find_nearest_mode(result: Result, frequency_hz: float) -> Mode:
    return min(result.modes, key=lambda mode: abs(mode.frequency_hz - frequency_hz))


def compute_frequency_z_score(first_mode: Mode, second_mode: Mode) -> float:
    """Return the frequency difference of two modes, in combined standard deviations."""
    return abs(first_mode.frequency_hz - second_mode.frequency_hz) / math.hypot(
        first_mode.frequency_std_hz, second_mode.frequency_std_hz
    )


def find_split_pairs(result: Result) -> list[tuple[float, float]]:
    """Return the frequencies of mode pairs within one half-power bandwidth that have the same shape."""
    return [
        (lower_mode.frequency_hz, upper_mode.frequency_hz)
        for index, lower_mode in enumerate(result.modes)
        for upper_mode in result.modes[index + 1 :]
        if upper_mode.frequency_hz - lower_mode.frequency_hz
        < max(lower_mode.decay_per_s, upper_mode.decay_per_s) / math.pi
        and compute_mac(lower_mode.shape_vector, upper_mode.shape_vector) > SAME_SHAPE_MAC
    ]
