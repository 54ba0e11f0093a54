"""Tests of comparing a test with finite-element modes, which are written here as solvers write them."""

import itertools

import numpy as np
import pytest

from hrma_lite import InputError, Mode, Point, Result, compare_modes, load_modes
from hrma_lite.formats.export.tables import encode_shapes_csv
from hrma_lite.model.result import BandReport, ShapeValue

NODES_MM = np.array(
    [(x, y, 0) for x, y in itertools.product(np.linspace(0, 300, 14), np.linspace(0, 200, 10))]
)
# (frequency in Hz, half waves, axis): a rigid-body mode, three bending modes, an in-plane mode, a high mode
MODEL_MODES = [
    (0, (0, 0), 2),
    (100, (1, 1), 2),
    (150, (2, 1), 2),
    (152, (1, 2), 2),
    (180, (1, 0), 0),
    (900, (3, 3), 2),
]


def evaluate_shape(positions_mm, half_wave_counts, axis):
    values = np.cos(np.pi * positions_mm[:, :2] / (300, 200) * half_wave_counts).prod(axis=1)
    return np.outer(values, np.eye(3)[axis])


def make_measured_result(offset_mm=0):
    """Return three modes on a 5 x 4 grid between the nodes. The close pair is in the reverse order."""
    positions_mm = np.array([(x, y, 0) for x in np.linspace(7, 291, 5) for y in np.linspace(5, 192, 4)])
    points = tuple(Point(f"p{row}", x + offset_mm, y) for row, (x, y, _) in enumerate(positions_mm.tolist()))
    modes = []
    for frequency_hz, half_wave_counts in [(101, (1, 1)), (150.5, (1, 2)), (151.5, (2, 1))]:
        values = evaluate_shape(positions_mm, half_wave_counts, 2)[:, 2].tolist()
        shape = tuple(
            ShapeValue(point.name, "acc", -value, 0) for point, value in zip(points, values, strict=True)
        )
        stds = {"frequency_std_hz": 0.1, "decay_std_per_s": 0.1}
        modes.append(Mode(frequency_hz=frequency_hz, decay_per_s=5, damping_ratio=0.01, shape=shape, **stds))
    return Result(modes=tuple(modes), points=points, bands=(BandReport(low_hz=50, high_hz=400),))


def format_integers(*values):
    return "".join(f"{value:10d}" for value in values)


def format_reals(*values):
    return "".join(f"{value:13.5E}" for value in values)


def format_uff(dataset_type, units_per_mm):
    """Return nodes without a units dataset, and modes with three translations and three rotations."""
    datasets = [[2411]]
    for node, position_mm in enumerate(NODES_MM, 1):
        coordinates = "".join(f"{value:25.16E}" for value in units_per_mm * position_mm).replace("E", "D")
        datasets[0] += [format_integers(node, 1, 1, 11), coordinates]
    for number, (frequency_hz, *shape) in enumerate(MODEL_MODES, 1):
        lines = [*["NONE"] * 5, format_integers(1, 2, 3, 8, 2, 6)]
        if dataset_type == 55:
            lines += [format_integers(2, 4, 1, number), format_reals(frequency_hz, 1, 0, 0)]
        else:
            lines = [format_integers(number), "Mode", format_integers(1), *lines]
            lines += [format_integers(0, 0, 1, 0, 0, number, 0, 0), format_integers(0, 0)]
            lines += [format_reals(0, frequency_hz, 0, 1, 0, 0), format_reals(*[0] * 6)]
        for node, vector in enumerate(evaluate_shape(NODES_MM, *shape), 1):
            lines += [format_integers(node), format_reals(*vector, 9, 9, 9)]
        datasets.append([dataset_type, *lines])
    return "".join(f"    -1\n{kind:6d}\n" + "\n".join(lines) + "\n    -1\n" for kind, *lines in datasets)


def format_csv():
    rows = [
        ",".join(map(str, [number, frequency_hz, node, *position_mm / 1000, *vector]))
        for number, (frequency_hz, *shape) in enumerate(MODEL_MODES, 1)
        for node, (position_mm, vector) in enumerate(
            zip(NODES_MM, evaluate_shape(NODES_MM, *shape), strict=True)
        )
    ]
    return "\n".join(["Mode,Frequency (Hz),Node,X [m],Y [m],Z [m],UX,UY,UZ", *rows])


@pytest.mark.parametrize(
    "format_model",
    [lambda: format_uff(55, 1e-3), lambda: format_uff(2414, 1), format_csv],
    ids=["55", "2414", "csv"],
)
def test_load_modes_gives_model_that_pairs_on_another_mesh(tmp_path, format_model):
    (path := tmp_path / "model").write_text(format_model())
    comparison = compare_modes(load_modes(path), make_measured_result())
    assert [(pair.reference_hz, pair.test_hz) for pair in comparison.pairs] == [
        pytest.approx(pair) for pair in [(100, 101), (150, 151.5), (152, 150.5)]
    ]
    assert min(pair.mac for pair in comparison.pairs) > 0.999
    assert [pair.status for pair in comparison.unpaired] == ["unobservable", "outside_bands"]
    assert comparison.passed


def test_compare_modes_declines_points_off_the_mesh(tmp_path):
    (path := tmp_path / "model.csv").write_text(format_csv())
    assert (
        "grids differ"
        in compare_modes(load_modes(path), make_measured_result(offset_mm=250)).describe_pairing()
    )


def test_load_modes_reads_exported_shapes(tmp_path):
    result = make_measured_result()
    (path := tmp_path / "shapes.csv").write_bytes(b"".join(encode_shapes_csv(result)))
    assert [pair.mac for pair in compare_modes(load_modes(path), result).pairs] == pytest.approx([1] * 3)


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        ("time,acc\n0,1", "holds no modes"),
        ("mode,frequency_hz\n", "no rows"),
        ("mode,frequency_hz\n1,nan", "line 2"),
        ("mode,frequency_hz,x,ux\n1,100", "line 2"),
        ("mode,frequency_hz\n1,0", "positive frequency"),
        (format_uff(55, 1)[:-200], "truncated"),
    ],
    ids=range(6),
)
def test_load_modes_rejects_invalid_file(tmp_path, text, expected_message):
    (path := tmp_path / "model").write_text(text)
    with pytest.raises(InputError, match=expected_message):
        load_modes(path)
