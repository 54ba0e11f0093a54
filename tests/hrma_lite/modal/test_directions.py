"""Tests of direction handling. The expected shapes are the eigenvectors of the simulated frame."""

import dataclasses
import functools

import numpy as np
import pytest
import pyuff
from scipy.io import wavfile

from hrma_lite import Band, Channel, InputError, Point, Result, Settings, analyse
from hrma_lite.formats import ReadOptions, open_recordings
from hrma_lite.formats.export.uff import write_uff
from hrma_lite.modal import templates
from hrma_lite.modal.directions import describe_frf
from hrma_lite.modal.motion import group_reference_channels
from hrma_lite.modal.shapes import compute_mac
from hrma_lite.model.geometry import infer_channel_axes, parse_directions, reverse_directions
from hrma_lite.model.plan import Plan
from hrma_lite.model.result import ShapeMatrix
from hrma_lite.simulation.frame import FRAME_TAP, SimulatedFrame, bracket

RATE_HZ = 3200
BAND = Band(80, 300)  # two modes
FRAME = SimulatedFrame.of(bracket("hammer"))
POINTS = bracket("hammer").points[::3]
SETTINGS = Settings(bands=(BAND,))


def simulate_hit(hammer, sensors, names=(), frame=FRAME, **hit_fields):
    soft_tap = dataclasses.replace(FRAME_TAP, width_s=1e-3)
    hit = frame.hit(hammer, sensors, rate_hz=RATE_HZ, duration_s=0.6, tap=soft_tap, seed=len(str(hammer)))
    channels = tuple(Channel(name, "m/s2") for name in names) or hit.channels
    return dataclasses.replace(hit, channels=channels, **hit_fields)


def get_expected_shape(mode, points, frame=FRAME):
    """Return the frame's eigenvector at the DOFs of `mode`, matching points by their coordinates."""
    rows = {joint.position_mm: row for row, joint in enumerate(frame.points)}
    rows_by_name = {point.name: rows[tuple(np.round(point.position_mm, 3))] for point in points}
    shape = frame.shapes[..., np.abs(frame.frequencies_hz - mode.frequency_hz).argmin()]
    return np.array([shape[rows_by_name[value.point], "XYZ".index(value.direction)] for value in mode.shape])


def assert_expected_shapes(result, dof_count):
    assert [mode.frequency_hz for mode in result.modes] == pytest.approx(FRAME.frequencies_hz[:2], rel=1e-3)
    for mode in result.modes:
        assert len({(value.point, value.direction) for value in mode.shape}) == dof_count
        assert compute_mac(mode.shape_vector, get_expected_shape(mode, result.points)) > 0.999


@functools.cache
def analyse_bracket(roving):
    plan = dataclasses.replace(bracket(roving), points=bracket(roving).points[::3])
    hits = list(FRAME.simulate_hits(plan, rate_hz=2 * RATE_HZ))
    return hits, analyse(hits, dataclasses.replace(SETTINGS, driving_point="p1"), plan.points)


@pytest.mark.parametrize("roving", ["hammer", "sensor"])
def test_analyse_gives_mass_normalised_shapes_for_either_roving(roving):
    _, result = analyse_bracket(roving)
    assert_expected_shapes(result, 3 * len(POINTS))
    assert result.roving == roving
    for mode in result.modes:
        assert mode.shape_scaling == "mass"
        assert np.abs(mode.shape_vector) == pytest.approx(np.abs(get_expected_shape(mode, POINTS)), abs=0.02)


@pytest.mark.parametrize("roving", ["hammer", "sensor"])
def test_describe_frf_reproduces_measured_residue(roving):
    hits, result = analyse_bracket(roving)
    mode = result.modes[1]
    dofs = [(point, direction) for point in POINTS for direction in point.directions]
    for hit, (point, direction) in zip(hits, dofs, strict=True):
        matrix = ShapeMatrix([mode])
        (value,) = matrix.project_shapes(describe_frf(result, matrix.columns, hit, "acc1"))
        shapes = FRAME.shapes[..., 1]
        product = (point.get_unit_vector(direction) @ shapes[FRAME.points.index(point)]) * shapes[0, 2]
        residue = mode.amplitude * np.exp(1j * mode.phase_rad) * value
        assert residue.imag / mode.pole_per_s.imag == pytest.approx(product, abs=0.02 * shapes.max() ** 2)


@pytest.mark.parametrize("roving", ["hammer", "sensor"])
def test_write_uff_round_trip_preserves_directions_and_shapes(tmp_path, roving):
    hits, result = analyse_bracket(roving)
    write_uff(tmp_path / "a.uff", result, hits)
    datasets = pyuff.UFF(str(tmp_path / "a.uff")).read_datasets()
    roving_prefix, fixed_prefix = ("ref", "rsp") if roving == "hammer" else ("rsp", "ref")
    sign = 1 if roving == "hammer" else -1
    frfs = [dataset for dataset in datasets if dataset["type"] == 58]
    assert [
        (dataset[f"{roving_prefix}_node"], sign * dataset[f"{roving_prefix}_dir"]) for dataset in frfs[:6]
    ] == [
        *[(1, -3), (1, -1), (1, 2)],
        *[(2, -3), (2, -1), (2, -2)],
    ]
    assert {(dataset[f"{fixed_prefix}_node"], sign * dataset[f"{fixed_prefix}_dir"]) for dataset in frfs} == {
        (1, 3)
    }
    mode_dataset = next(dataset for dataset in datasets if dataset["type"] == 55)
    assert (
        compute_mac(
            np.ravel([mode_dataset[f"r{component}"] for component in "123"]),
            FRAME.shapes[::3, :, 0].T.ravel(),
        )
        > 0.999
    )
    with open_recordings(tmp_path / "a.uff") as recordings:
        reloaded_result = analyse(recordings.hits(), SETTINGS, recordings.points)
    assert_expected_shapes(reloaded_result, 3 * len(POINTS))
    assert reloaded_result.roving == roving


def test_analyse_transforms_radial_measurements_to_global_axes(tmp_path):
    template = templates.build_cylinder(200, 150, 2, 5)
    points = tuple(map(reverse_directions, template.points))
    plan = Plan(name="", points=points, faces=template.faces, sensor=template.points[0])
    frame = SimulatedFrame.of(plan)
    hits = list(frame.simulate_hits(plan, rate_hz=2 * RATE_HZ))
    # The modes are degenerate pairs. One sensor sees the combination with an antinode at its position.
    degenerate_shapes = frame.shapes[..., np.abs(frame.frequencies_hz - 114.5) < 0.1]
    normals = np.array([(point.x_mm, point.y_mm, 0) for point in points]) / 100
    radial_shapes = np.einsum("pa,pam->pm", normals, degenerate_shapes)
    expected = normals * (radial_shapes @ radial_shapes[0])[:, None]
    settings = Settings(bands=(Band(100, 120),))
    result = analyse(hits, settings, points)
    write_uff(tmp_path / "a.uff", result, hits, template.lines, template.faces)
    with open_recordings(tmp_path / "a.uff") as recordings:
        reloaded_result = analyse(recordings.hits(), settings, recordings.points)
    for actual_result in (result, reloaded_result):
        (mode,) = actual_result.modes
        values = [
            expected[int(value.point.lstrip("p")) - 1, "XYZ".index(value.direction)] for value in mode.shape
        ]
        assert {value.direction for value in mode.shape} == {"X", "Y"}
        assert compute_mac(mode.shape_vector, np.array(values)) > 0.999


def make_triaxial_dofs(point, axes="XYZ"):
    return [(point, axis) for axis in axes]


def test_analyse_reports_hammer_direction_for_fixed_triaxial_sensor():
    hits = [
        simulate_hit((point, "Z"), make_triaxial_dofs(POINTS[0]), ("X", "Y", "Z"), point=point.name)
        for point in POINTS
    ]
    result = analyse(hits, dataclasses.replace(SETTINGS, driving_point="p1"), POINTS)
    assert (result.roving, {value.direction for mode in result.modes for value in mode.shape}) == (
        "hammer",
        {"Z"},
    )
    z_magnitudes = [abs(value.re) for value in result.modes[0].shape if value.channel == "Z"]
    assert z_magnitudes == pytest.approx(np.abs(FRAME.shapes[::3, 2, 0]), abs=0.02)


def test_analyse_merges_hits_in_opposite_directions():
    hits = [
        simulate_hit((point, direction), [(POINTS[0], "Z")], point=point.name, direction=direction)
        for point in POINTS
        for direction in ("X", "-X", "Z")
    ]
    result = analyse(hits, SETTINGS, POINTS)
    assert_expected_shapes(result, 2 * len(POINTS))
    assert len(result.modes[0].shape) == 2 * len(POINTS)
    assert np.abs(result.modes[0].shape_vector).max() == pytest.approx(1)


def write_and_analyse(directory, rows):
    lines = ["file,point,x_mm,y_mm,z_mm,direction"]
    for number, (point, cell, hit) in enumerate(rows):
        samples = np.vstack([hit.force, hit.responses]).T.astype(np.float32)
        wavfile.write(directory / f"{number}.wav", RATE_HZ, samples / 1000)
        lines.append(f"{number}.wav,{point.name},{point.x_mm},{point.y_mm},{point.z_mm},{cell}")
    (directory / "points.csv").write_text("\n".join(lines))
    with open_recordings(directory, ReadOptions(force="1")) as recordings:
        return analyse(recordings.hits(), SETTINGS, recordings.points)


def test_analyse_applies_direction_column_of_point_table(tmp_path):
    cells = {"": "Z", "x-": "-X", "+Y": "Y"}
    rows = [
        (point, cell, simulate_hit((point, direction), [(POINTS[0], "Z")]))
        for point in POINTS
        for cell, direction in cells.items()
    ]
    assert_expected_shapes(write_and_analyse(tmp_path, rows), 3 * len(POINTS))


@pytest.mark.parametrize("roving", ["hammer", "sensor"])
def test_analyse_separates_two_reference_directions_in_single_frf_files(tmp_path, roving):
    plan = dataclasses.replace(bracket(roving), points=POINTS[:2])
    write_uff(
        tmp_path / "nodes.uff",
        Result(points=[dataclasses.replace(point, name=point.name[1:]) for point in POINTS]),
    )
    numbered_result = Result(
        points=(Point("1"), Point("4")), settings=Settings(driving_point="1"), roving=roving
    )
    temporary_path = tmp_path / "one"
    for axis in "XZ":
        hits = FRAME.simulate_hits(
            dataclasses.replace(plan, sensor=Point("", 180, 0, 0, directions=(axis,))), rate_hz=6400
        )
        for number, hit in enumerate(hits):
            write_uff(temporary_path, numbered_result, [dataclasses.replace(hit, point=hit.point[1:])])
            frf = pyuff.UFF(str(temporary_path)).read_datasets()[-1]
            temporary_path.unlink()
            pyuff.UFF(str(tmp_path / f"{axis}{number}.uff")).write_datasets(frf, mode="add")
    with open_recordings(sorted(tmp_path.iterdir())) as recordings:
        result = analyse(recordings.hits(), SETTINGS, recordings.points)
    assert (result.roving, len(group_reference_channels(result.modes))) == (roving, 2)
    mode = result.modes[0]
    for (channel,) in group_reference_channels(result.modes):
        reference_mode = dataclasses.replace(
            mode, shape=[value for value in mode.shape if value.channel == channel]
        )
        assert (
            len(reference_mode.shape) == 6
            and compute_mac(reference_mode.shape_vector, get_expected_shape(reference_mode, result.points))
            > 0.999
        )


@pytest.mark.parametrize(
    ("text", "directions"),
    [
        ("", ()),
        (" +x ", ("X",)),
        ("Y-", ("-Y",)),
        ("'-Z", ("-Z",)),
        ("\u2212 X", ("-X",)),
        ("xyz", (*"XYZ",)),
    ],
)
def test_parse_directions_accepts_notation_variants(text, directions):
    assert parse_directions(text) == directions


@pytest.mark.parametrize("text", ["up", "3", "-X-", "RX"])
def test_point_rejects_invalid_direction(text):
    with pytest.raises(InputError, match="Invalid direction"):
        Point("a", directions=(text,))


def test_infer_channel_axes_requires_names_that_differ_only_by_axis():
    assert infer_channel_axes(["ax", "ay", "mic"]) == {"ax": "X", "ay": "Y"}
    assert infer_channel_axes(["x", "piezo", "velocity", "aux"]) == {}


def test_analyse_infers_sensor_direction_from_driving_point_residues():
    sensor_point = POINTS[-1]
    hits = [
        dataclasses.replace(
            simulate_hit((point, direction), [(sensor_point, "X")], point=point.name, direction=direction),
            force_channel=Channel("F", "N"),
        )
        for point in (POINTS[0], sensor_point)
        for direction in "XYZ"
    ]
    result = analyse(hits, Settings(bands=(Band(80, 400),), driving_point=sensor_point.name), POINTS)
    assert any("taken to be X" in warning for warning in result.warnings)
    for mode in result.modes:
        assert np.abs(mode.shape_vector) == pytest.approx(np.abs(get_expected_shape(mode, POINTS)), abs=0.05)


@pytest.mark.parametrize("specified_roving", [None, "sensor"])
def test_analyse_combines_axes_of_roving_triaxial_sensor(specified_roving):
    names = ("acc_x", "acc_y", "acc_z")
    hits = [
        simulate_hit(
            (POINTS[0], "Z"), make_triaxial_dofs(point), names, point=point.name, roving=specified_roving
        )
        for point in POINTS
    ]
    result = analyse(hits, dataclasses.replace(SETTINGS, driving_point="p1"), POINTS)
    assert_expected_shapes(result, 3 * len(POINTS))
    assert any("taken to have roved" in warning for warning in result.warnings) == (specified_roving is None)
    assert np.abs(result.modes[0].shape_vector) == pytest.approx(
        np.abs(get_expected_shape(result.modes[0], POINTS)), abs=0.02
    )


def test_analyse_handles_triaxial_sensor_reoriented_between_points(tmp_path):
    mountings = ["X Y Z", "-Y X Z", "Z Y -X"] * 2
    rows = [
        (point, mounting, simulate_hit((POINTS[0], "Z"), make_triaxial_dofs(point, mounting.split())))
        for point, mounting in zip(POINTS, mountings, strict=True)
    ]
    assert_expected_shapes(write_and_analyse(tmp_path, rows), 3 * len(POINTS))
