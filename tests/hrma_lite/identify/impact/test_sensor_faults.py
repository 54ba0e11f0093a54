"""Tests that distinguish a fault of one fixed sensor from two modes with one pole."""

import numpy as np
import pytest

from harness.field_cases import build_beam, simulate_beam_hits
from hrma_lite import Band, Settings, analyse
from hrma_lite.modal.shapes import compute_mac
from hrma_lite.simulation import Structure
from hrma_lite.simulation.sensor_faults import disconnect_sensor

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SETTINGS = Settings(bands=(Band(100, 280),))
FAULTY_INDICES = (2, 3, 7, 12, 13, 17)


def simulate_dropout(structure, rng, faulty_indices=FAULTY_INDICES):
    """Return hits in which the second sensor is disconnected at `faulty_indices`."""
    hits = simulate_beam_hits(structure, rng)
    for index in faulty_indices:
        hits[index] = disconnect_sensor(
            hits[index], 1, noise_std=hits[index].responses[1, :16].std(), seed=rng
        )
    return hits


@pytest.mark.parametrize("faulty_indices", [FAULTY_INDICES, range(6, 20)], ids=["some points", "most points"])
@pytest.mark.parametrize("sensor_count", [2, 3])
def test_analyse_names_disconnected_sensor_and_repairs_shapes(sensor_count, faulty_indices):
    rng = np.random.default_rng(5)
    beam = build_beam(rng, sensor_count)
    result = analyse(simulate_dropout(beam, rng, faulty_indices), SETTINGS)
    assert [mode.pole_per_s for mode in result.modes] == pytest.approx(beam.poles_per_s[1:4], abs=0.05)
    for mode, shape in zip(result.modes, beam.shapes.T[1:4], strict=True):
        assert compute_mac(mode.shape_vector, shape) > 0.999
    faulty_points = [beam.points[index].name for index in faulty_indices]
    assert [hit.point for hit in result.hits if "sensor_fault" in hit.flags] == faulty_points
    (warning,) = (warning for warning in result.warnings if "Sensor" in warning)
    assert "ch2" in warning and f"at {', '.join(faulty_points)}," in warning


@pytest.mark.parametrize("has_dropout", [False, True])
def test_analyse_reports_repeated_pole_twice(has_dropout):
    rng = np.random.default_rng(5)
    beam = build_beam(rng, 3)
    twin_residues = 1j * beam.poles_per_s[2].imag * np.outer(np.cos(np.arange(20)), [0.6, 0.9, 0.1])
    structure = Structure(
        np.r_[beam.poles_per_s, beam.poles_per_s[2]], np.dstack([beam.residues, twin_residues])
    )
    result = analyse((simulate_dropout if has_dropout else simulate_beam_hits)(structure, rng), SETTINGS)
    assert [mode.pole_per_s for mode in result.modes] == pytest.approx(
        beam.poles_per_s[[1, 2, 2, 3]], abs=0.05
    )
    assert sum("sensor_fault" in hit.flags for hit in result.hits) == has_dropout * len(FAULTY_INDICES)
    assert compute_mac(result.modes[1].shape_vector, result.modes[2].shape_vector) < 0.1
