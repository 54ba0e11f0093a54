"""The scoreboard's cases: hits, analysis settings and the expected modes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from harness import field_cases, impact_cases, superposed_hits
from harness.references import REFERENCES, ReferenceRecording
from harness.scoring import ExpectedMode, GroundTruth
from hrma_lite import Band, Hit, Settings, analyse
from hrma_lite.simulation import Structure

ISOLATION_RATIO = 0.05  # an isolated mode has no neighbour within this fraction of its frequency
CLOSE_PAIR_PANEL_SIZES_MM = ((400, 300), (450, 250), (420, 280), (350, 330), (500, 230))


@dataclass(frozen=True)
class Trial:
    """One draw of a case."""

    hits: list[Hit]
    truth: GroundTruth
    settings: Settings = field(default_factory=Settings)
    has_exact_poles: bool = False  # so that interval coverage is meaningful
    has_known_answer: bool = True  # False if the truth is another analysis
    unloaded_hz: tuple[float, ...] = ()  # the isolated modes of a test with a roving mass
    faulty_points: tuple[str, ...] = ()
    expected_warning: str = ""  # a substring


@dataclass(frozen=True)
class ScoreboardCase:
    name: str
    build_trial: Callable[[int], Trial]  # from the draw's index
    draw_count: int


def build_structure_truth(
    structure: Structure, tolerances_hz: np.ndarray | float, *, check_shapes: bool = False
) -> GroundTruth:
    """Return the structure's modes, of which those in its band are required."""
    channel_count = structure.residues.shape[1]
    keys = [(point.name, f"ch{row + 1}") for point in structure.points for row in range(channel_count)]
    tolerances_hz = np.broadcast_to(tolerances_hz, structure.frequencies_hz.shape)
    return GroundTruth(
        tuple(
            ExpectedMode(
                structure.frequencies_hz[index],
                tolerances_hz[index],
                structure.decays_per_s[index],
                dict(zip(keys, structure.shapes[:, index], strict=True)) if check_shapes else None,
                is_required=bool(is_in_band),
            )
            for index, is_in_band in enumerate(structure.in_band)
        )
    )


def build_recording_trial(data_directory: Path, reference: ReferenceRecording, _draw_index: int) -> Trial:
    return Trial(
        reference.load_hits(data_directory),
        reference.build_truth(),
        unloaded_hz=reference.expected_hz if reference.is_unloaded else (),
        faulty_points=reference.faulty_points,
        expected_warning=reference.expected_warning,
    )


def build_roving_sensor_trial(
    mass_fraction: float,
    damping_range: tuple[float, float],
    seed: int,
    size_mm: tuple[float, float] = field_cases.PANEL_SIZE_MM,
) -> Trial:
    structure, hits = field_cases.simulate_roving_sensor(mass_fraction, damping_range, seed, size_mm)
    frequencies_hz = structure.frequencies_hz
    neighbour_counts = np.sum(np.abs(frequencies_hz / frequencies_hz[:, None] - 1) < ISOLATION_RATIO, axis=1)
    return Trial(
        hits,
        build_structure_truth(structure, 0.08 * frequencies_hz, check_shapes=True),
        unloaded_hz=tuple(frequencies_hz[neighbour_counts == 1]),
    )


def build_close_pair_panel_trial(mass_fraction: float, seed: int) -> Trial:
    """Return a panel, of another size for each draw, whose closest modes are 0.4 to 1.8 % apart."""
    size_mm = CLOSE_PAIR_PANEL_SIZES_MM[seed % len(CLOSE_PAIR_PANEL_SIZES_MM)]
    return build_roving_sensor_trial(mass_fraction, (0.002, 0.006), seed, size_mm)


def build_beam_trial(simulate: Callable[[int], tuple[Structure, list[Hit]]], seed: int) -> Trial:
    structure, hits = simulate(seed)
    truth = build_structure_truth(structure, 0.02 * structure.frequencies_hz, check_shapes=True)
    return Trial(hits, truth, has_exact_poles=True)


def build_sensor_fault_trial(fault: str, point_indices: range, seed: int) -> Trial:
    structure, hits = field_cases.simulate_sensor_fault(fault, point_indices, seed)
    return Trial(
        hits,
        build_structure_truth(structure, 0.005 * structure.frequencies_hz),
        has_exact_poles=True,
        faulty_points=tuple(hits[index].point for index in point_indices),
    )


def build_diffuse_trial(seed: int) -> Trial:
    structure, hits = field_cases.simulate_diffuse_panel(seed)
    quarter_bandwidths_hz = structure.decays_per_s / math.pi / 4
    return Trial(hits, build_structure_truth(structure, quarter_bandwidths_hz), has_exact_poles=True)


def build_impact_trial(name: str, seed: int) -> Trial:
    structure, hits = impact_cases.simulate_case(name, seed)
    truth = build_structure_truth(structure, np.diff(structure.frequencies_hz[structure.in_band]).min() / 4)
    return Trial(hits, truth, Settings(bands=(structure.band,)), has_exact_poles=True)


def build_close_pair_trial(data_directory: Path, overlap: float | None, mode_index: int) -> Trial:
    case = superposed_hits.build_close_pair(data_directory, mode_index, overlap)
    true_hz, decay_per_s = case.true_modes[:, 0], case.true_modes[0, 1]
    bandwidth_hz = decay_per_s / math.pi
    spacing_hz = np.ptp(true_hz) or bandwidth_hz
    margin_hz = spacing_hz + bandwidth_hz
    truth = GroundTruth(
        tuple(ExpectedMode(frequency_hz, spacing_hz / 4, decay_per_s) for frequency_hz in true_hz),
        (Band(true_hz[0] - margin_hz, true_hz[-1] + margin_hz),),
    )
    return Trial(case.hits, truth, Settings(bands=(case.band,)))


def build_dense_spectrum_trial(data_directory: Path, added_decay_per_s: float, seed: int) -> Trial:
    case = superposed_hits.build_dense_spectrum(data_directory, added_decay_per_s, seed)
    modes = tuple(
        ExpectedMode(hz, decay / math.pi / 4, decay, is_required=case.band.contains_frequency(hz))
        for hz, decay in case.true_modes
    )
    return Trial(case.hits, GroundTruth(modes), Settings(bands=(case.band,)))


def build_overloaded_plate_trial(data_directory: Path, point_indices: range, _draw_index: int) -> Trial:
    """Return the overloaded metal plate, whose expected modes are those of the unmodified hits."""
    original_hits, hits = superposed_hits.build_clipped_hits(data_directory, point_indices)
    settings = Settings(bands=(Band(100, 2700),))
    modes = tuple(
        ExpectedMode(mode.frequency_hz, 0.001 * mode.frequency_hz, is_required=mode.is_resolved)
        for mode in analyse(original_hits, settings).modes
    )
    faulty_points = tuple(hits[index].point for index in point_indices)
    return Trial(hits, GroundTruth(modes), settings, has_known_answer=False, faulty_points=faulty_points)


def generate_recorded_cases(data_directory: Path, draw_count: int) -> Iterator[ScoreboardCase]:
    for reference in REFERENCES:
        if reference.expected_hz or reference.spurious_bands:
            name = reference.path.removeprefix("../") if ".." in reference.path else f"real/{reference.path}"
            yield ScoreboardCase(name, partial(build_recording_trial, data_directory, reference), 1)
    for overlap in (None, 0.7, 1, 2, 3):
        yield ScoreboardCase(
            f"graft/twins at {100 * overlap:.0f} % overlap" if overlap else "graft/lone mode",
            partial(build_close_pair_trial, data_directory, overlap),
            len(superposed_hits.ISOLATED_MODES),
        )
    for decay in (0, 40, 80):
        build_trial = partial(build_dense_spectrum_trial, data_directory, decay)
        yield ScoreboardCase(f"graft/dense +{decay} per s", build_trial, min(draw_count, 3))
    for indices in (range(4), range(8, 12)):
        build_trial = partial(build_overloaded_plate_trial, data_directory, indices)
        yield ScoreboardCase(f"graft/overload at points {indices.start + 1}-{indices.stop}", build_trial, 1)


def build_cases(data_directory: Path, draw_count: int) -> list[ScoreboardCase]:
    """Return every case. Each simulated one has `draw_count` draws."""
    builders = {
        f"mass/roving sensor of {percent} %": partial(
            build_roving_sensor_trial, percent / 100, (0.002, 0.006)
        )
        for percent in (0.3, 0.7, 1.4)
    }
    builders["mass/light damping, sensor of 0.7 %"] = partial(
        build_roving_sensor_trial, 0.007, (0.0008, 0.002)
    )
    for percent in (0.3, 0.7, 1.4):
        builders[f"mass/close pairs, sensor of {percent} %"] = partial(
            build_close_pair_panel_trial, percent / 100
        )
    beam_simulators = {
        "setups/2 at 1 %": partial(field_cases.simulate_changed_setups, 2, 0.01),
        "setups/5 at 0.5 %": partial(field_cases.simulate_changed_setups, 5, 0.005),
        "setups/20 at 0.3 %": partial(field_cases.simulate_changed_setups, 20, 0.003),
        "frf/Hann H1 of 8 averages": partial(field_cases.simulate_shaker_test, 8),
        "frf/Hann H1 of 50 averages": partial(field_cases.simulate_shaker_test, 50),
        "frf/truncated hammer": field_cases.simulate_truncated_hammer_test,
    }
    builders |= {name: partial(build_beam_trial, simulate) for name, simulate in beam_simulators.items()}
    builders["fault/dropout"] = partial(build_sensor_fault_trial, "dropout", range(0, 20, 4))
    builders["fault/overload"] = partial(build_sensor_fault_trial, "overload", range(5, 10))
    builders |= {f"sim/{name}": partial(build_impact_trial, name) for name in impact_cases.build_cases()}
    builders["diffuse/panel"] = build_diffuse_trial
    return [
        *generate_recorded_cases(data_directory, draw_count),
        *(ScoreboardCase(name, build_trial, draw_count) for name, build_trial in builders.items()),
    ]
