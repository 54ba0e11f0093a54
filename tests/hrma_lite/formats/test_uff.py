"""Universal File import and export."""

import numpy as np
import pytest
import pyuff

from hrma_lite import Channel, Hit, InputError, Point, Result, Settings
from hrma_lite.formats import open_recordings
from hrma_lite.formats.export.uff import write_uff
from hrma_lite.formats.interpret.points.points_file import read_points
from hrma_lite.modal.shapes import make_mode
from tests.hrma_lite.formats.recording_helpers import (
    RATE_HZ,
    assert_hit_matches,
    compute_accelerance,
    compute_hit_frf,
    make_recording,
    read_hits,
)
from tests.hrma_lite.formats.uff_helpers import FREQUENCY_HZ, make_function_dataset, write_datasets

NODE_FIELDS = {
    "node_nums": [11, 12],
    "def_cs": [0, 0],
    "disp_cs": [0, 0],
    "color": [0, 0],
    "y": [0, 5],
    "z": [0, 0],
}
MILLIMETRE_UNITS_DATASET = {
    "type": 164,
    "units_code": 5,
    "length": 1e3,
    "force": 1.0,
    "temp": 1.0,
    "temp_offset": 0.0,
}


@pytest.mark.parametrize("binary", [0, 1])
def test_open_recordings_pairs_uff_responses_with_forces(tmp_path, binary):
    taps = {11: make_recording(), 12: make_recording(seed=1)}
    datasets = [
        dataset
        for node, (force, response) in taps.items()
        for dataset in (
            make_function_dataset(response, 5, unit="g", binary=binary),
            make_function_dataset(force, node, quantity=13, binary=binary),
        )
    ]
    hits, _ = read_hits(write_datasets(tmp_path / "a.uff", *datasets))
    assert [hit.point for hit in hits] == ["11", "12"]
    for hit, (force, response) in zip(hits, taps.values(), strict=True):
        assert_hit_matches(hit, force, response * 9.80665)


@pytest.mark.parametrize("node_dataset_type", [15, 2411])
@pytest.mark.parametrize("roving", ["hammer", "sensor"])
@pytest.mark.parametrize("file_layout", ["one", "several"])
def test_open_recordings_assigns_uff_frfs_to_nodes(tmp_path, node_dataset_type, roving, file_layout):
    trace = {"type": 82, "trace_num": 1, "nodes": np.array([11, 12])}
    write_datasets(
        tmp_path / "a.uff",
        MILLIMETRE_UNITS_DATASET,
        {"type": node_dataset_type, "x": [10, 250], **NODE_FIELDS},
        trace,
    )
    for node, direction in ((11, 3), (12, -3)):
        response_and_reference_nodes = (11, node) if roving == "hammer" else (node, 11)
        path = tmp_path / ("a.uff" if file_layout == "one" else f"b{node}.uff")
        write_datasets(
            path,
            make_function_dataset(
                compute_accelerance(FREQUENCY_HZ),
                *response_and_reference_nodes,
                unit="m/s²",
                direction=direction,
            ),
        )
    with open_recordings(tmp_path) as recordings:
        first, second = recordings.hits()
        assert recordings.points == (Point("11", 10, 0, 0), Point("12", 250, 5, 0))
        assert (recordings.lines, recordings.warnings) == ([("11", "12")], ())
    assert first.channels == second.channels
    np.testing.assert_allclose(
        compute_hit_frf(first, FREQUENCY_HZ[9:]), compute_accelerance(FREQUENCY_HZ[9:]), atol=1e-6
    )
    np.testing.assert_allclose(
        compute_hit_frf(second, FREQUENCY_HZ[9:]), -compute_accelerance(FREQUENCY_HZ[9:]), atol=1e-6
    )
    assert read_points(tmp_path / "a.uff").points[1] == Point("12", 250, 5, 0)


def test_open_recordings_reads_unit_from_cp1252_uff_header(tmp_path):
    path = write_datasets(tmp_path / "a.uff", make_function_dataset(make_recording()[1], 1, unit="mm/s²"))
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode("cp1252"))
    np.testing.assert_allclose(read_hits(path)[0][0].responses[0], make_recording()[1] / 1e3, atol=1e-9)


def test_open_recordings_rejects_unsupported_or_truncated_uff(tmp_path):
    with pytest.raises(InputError, match="only power spectral densities"):
        read_hits(write_datasets(tmp_path / "a.uff", make_function_dataset(np.ones(100), 1, func_type=9)))
    path = write_datasets(tmp_path / "b.uff", make_function_dataset(compute_accelerance(FREQUENCY_HZ), 1))
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="truncated"):
        read_hits(path)


def test_write_uff_round_trips_through_pyuff(tmp_path):
    names = ["Côté 左\n    -1", "very long ünïcode name " * 9]
    points = (Point(names[0], 10, 20), Point(names[1], 30, 20))
    residues = np.array([1, -0.5 + 0.1j, 2, -1 + 0.2j])
    frf_keys = [(name, channel) for channel in ("a", "bé") for name in names]
    mode = make_mode(
        -14 + 1131j,
        frequency_std_hz=0,
        decay_std_per_s=0,
        frf_keys=frf_keys,
        residues=residues,
        force_scaled=True,
    )
    force, response = make_recording(duration_s=1.0)
    channels = (Channel("a", "m/s2"), Channel("bé", "m/s2"))
    hits = [
        Hit(
            rate_hz=RATE_HZ,
            force=force,
            responses=[response, 2 * response],
            point=name,
            channels=channels,
            force_channel=Channel("F", "N"),
        )
        for name in names
    ]
    write_uff(
        tmp_path / "out.uff", Result(modes=(mode,), points=points, settings=Settings(method="paper")), hits
    )

    datasets = pyuff.UFF(str(tmp_path / "out.uff")).read_datasets()
    assert [dataset["type"] for dataset in datasets] == [164, 2420, 2411, 82, 55, 58, 58, 58, 58]
    assert (list(datasets[2]["x"]), datasets[3]["nodes"].tolist()) == ([0.01, 0.03, 0, 0], [1, 2])
    assert datasets[4]["eig"] == pytest.approx(-14 + 1131j)
    shape, scale = datasets[4]["r3"], 2 * mode.pole_per_s**2 / datasets[4]["modal_a"]
    np.testing.assert_allclose(scale * np.outer(shape[2:], shape[:2]).ravel(), residues, rtol=1e-4)
    assert datasets[4]["id4"].startswith("hrma-lite ")
    assert "method paper" in datasets[4]["id5"]
    assert (datasets[5]["id1"], datasets[5]["ordinate_axis_units_lab"]) == ("Point Côté 左 -1", "m/s2")
    assert f"Point {names[1]}".startswith(datasets[7]["id1"])
    assert [(dataset["ref_node"], dataset["rsp_node"]) for dataset in datasets[5:]] == [
        (1, 3),
        (1, 4),
        (2, 3),
        (2, 4),
    ]
    expected = compute_hit_frf(hits[0], FREQUENCY_HZ[170:190], row=1)
    np.testing.assert_allclose(
        np.interp(FREQUENCY_HZ[170:190], datasets[6]["x"], datasets[6]["data"]), expected, rtol=0.02
    )
    assert [hit.responses.shape[0] for hit in read_hits(tmp_path / "out.uff")[0]] == [2, 2]


@pytest.mark.parametrize("quantities", [(13, 12), (0, 0)], ids=["typed", "untyped"])
def test_open_recordings_reads_uff_roving_hammer_in_volts(tmp_path, quantities):
    taps = {node: make_recording(seed=node) for node in (11, 12, 13)}
    datasets = [
        make_function_dataset(signal, signal_node, quantity=quantity, unit="V")
        for node, tap in taps.items()
        for signal, signal_node, quantity in zip(tap, (node, 5), quantities, strict=True)
    ]
    hits, _ = read_hits(write_datasets(tmp_path / "a.uff", *datasets))
    assert [hit.point for hit in hits] == ["11", "12", "13"]
    for hit, tap in zip(hits, taps.values(), strict=True):
        assert_hit_matches(hit, *tap, tolerance=1e-3)


def format_dataset(*rows):
    """Return the text of a dataset that pyuff cannot write, from its type and rows of integers or floats."""
    lines = [
        "".join(f"{value:13.5E}" if isinstance(value, float) else f"{value:>10}" for value in row)
        for row in rows[1:]
    ]
    return "\n".join(["    -1", f"{rows[0]:6}", *lines, "    -1\n"])


def test_read_points_transforms_rotated_cylindrical_system(tmp_path):
    # The local x is the global y, and the local z is the global x.
    system = format_dataset(18, (2, 1, 0, 8, 1), ("tube",), (1.0, 0.0, 0.0, 1.0, 1.0, 0.0), (2.0, 1.0, 0.0))
    (tmp_path / "a.uff").write_text(
        system + format_dataset(15, (7, 2, 2, 8, 0.1, 90.0, 0.5), (8, 0, 2, 8, 0.0, -1.0, 0.0))
    )
    first, second = read_points(tmp_path / "a.uff").points
    assert first.position_mm == (1500, 0, 100)
    assert [first.get_unit_vector(axis) for axis in "XYZ"] == [(0, 0, 1), (0, -1, 0), (1, 0, 0)]
    assert (second.position_mm, second.get_unit_vector("X")) == ((0, -1000, 0), (0, -1, 0))


def test_open_recordings_reads_uff_roving_triaxial_sensor(tmp_path):
    datasets = []
    for node in (11, 12):
        force, response = make_recording(seed=node)
        datasets.append(make_function_dataset(force, 11, quantity=13, direction=2))
        datasets += [
            make_function_dataset(response * abs(direction_code), node, direction=direction_code)
            for direction_code in (1, -2, 3)
        ]
    hits, _ = read_hits(write_datasets(tmp_path / "a.uff", *datasets))
    assert [(hit.point, hit.roving, hit.force_channel.direction) for hit in hits] == [
        ("11", "sensor", "Y"),
        ("12", "sensor", "Y"),
    ]
    assert hits[0].channels == hits[1].channels
    assert [channel.direction for channel in hits[1].channels] == ["X", "Y", "Z"]
    np.testing.assert_allclose(hits[1].responses[1], -2 * hits[1].responses[0], atol=1e-6)


def test_open_recordings_uses_uff_sensor_nodes_as_points(tmp_path):
    force, response = make_recording()
    datasets = [
        make_function_dataset(force, 11, quantity=13),
        make_function_dataset(response, 11),
        make_function_dataset(-response, 12, direction=1),
    ]
    hits, _ = read_hits(
        write_datasets(tmp_path / "a.uff", {"type": 15, "x": [0, 1], **NODE_FIELDS}, *datasets)
    )
    assert [(hit.point, hit.direction) for hit in hits] == [("11", "Z"), ("12", "X")]


def test_open_recordings_reports_ignored_uff_content(tmp_path):
    datasets = [
        make_function_dataset(compute_accelerance(FREQUENCY_HZ), 1, direction=direction_code)
        for direction_code in (3, 4)
    ]
    path = write_datasets(tmp_path / "a.uff", *datasets, make_function_dataset(np.ones(100), 1, func_type=6))
    qualifiers = [
        f"{1:12}" + f"{0:12}" * 5,
        f"{0:6}{4:6}" + f"{0:6}" * 10,
        *[f"{0:15.7E}" * 5] * 3,
        "NONE  NONE",
    ]
    path.write_text(path.read_text() + "\n".join(["    -1", "  1858", *qualifiers, "NONE", "    -1\n"]))
    with open_recordings(path) as recordings:
        warning_text = " ".join(recordings.warnings)
    assert "ignored: coherence, rotations." in warning_text and "exponential window" in warning_text
