"""Tests of `hrma compare` and `hrma analyse --each` on a batch of tapped parts."""

import csv
import json

import numpy as np
import pytest
from scipy.io import wavfile

from firmware_host.cli import main

FREQUENCIES_HZ = np.array([210.0, 470.0, 820.0])
SCALES = [1, 1.004, 0.997, 1.002, 0.96, 0.995, 1.001]


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    directory, rng = tmp_path_factory.mktemp("parts"), np.random.default_rng(0)
    phases = 2 * np.pi * np.maximum(np.arange(4096) / 4096 - 0.02, 0)[:, None] * FREQUENCIES_HZ
    for index, scale in enumerate(SCALES):
        response = (np.exp(-0.004 * phases) * np.sin(scale * phases)).sum(axis=1) + rng.normal(0, 0.002, 4096)
        wavfile.write(directory / f"part{index}.wav", 4096, response.astype("f4"))
    return sorted(directory.iterdir())


@pytest.fixture
def run_command(capsys):
    def run(*arguments):
        status = main(list(map(str, arguments)))
        captured = capsys.readouterr()
        return status, captured.out + captured.err

    return run


def test_analyse_each_names_outlier_and_unusable_file(parts, run_command, tmp_path):
    (unusable_path := tmp_path / "empty.wav").touch()
    table_path = tmp_path / "parts.csv"
    status, output = run_command(
        "analyse", "--each", parts[0].parent, unusable_path, "--json", "--export", table_path
    )
    document = json.loads(output)
    assert status == 0
    assert [result["source"] for result in document["results"]] == list(map(str, [*parts, unusable_path]))
    assert [outlier["source"] for outlier in document["outliers"]] == [str(parts[4]), str(unusable_path)]
    rows = list(csv.DictReader(table_path.read_text(encoding="utf-8-sig").splitlines()))
    assert [float(row["f2_hz"]) for row in rows[:-1]] == pytest.approx(470 * np.array(SCALES), rel=1e-3)


def test_compare_passes_and_fails_parts(parts, run_command, tmp_path):
    status, output = run_command(
        "compare", *parts[:2], parts[4], "--json", "--report", tmp_path / "report.html"
    )
    good_part, bad_part = json.loads(output)["comparisons"]
    assert (status, good_part["passed"], bad_part["passed"]) == (1, True, False)
    assert [pair["shift_percent"] for pair in bad_part["pairs"]] == pytest.approx([-4] * 3, abs=0.05)
    assert "Fail: 210 Hz shifted by -4.00 %" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert run_command("compare", parts[0], parts[4], "--tolerance-percent", 5)[0] == 0


def test_compare_does_not_count_removed_mode_as_missing(parts, run_command, tmp_path):
    run_command("analyse", parts[1], "--remove", 471, "--export", tmp_path / "test.json")
    status, output = run_command("compare", parts[0], tmp_path / "test.json")
    assert status == 0
    assert "removed by the user" in output


@pytest.mark.parametrize(
    ("arguments", "expected_message"),
    [
        (["compare"], "add the path of each test"),
        (["compare", "absent.json"], "no such file"),
        (["compare", "absent.json", "--min-mac", 90], "min_mac is 90"),
        (["analyse", "--each", "--report", "report.html"], "--report applies to one test"),
        (["analyse", "--each", "--export", "parts.uff"], "use .csv or .json"),
    ],
)
def test_commands_reject_invalid_arguments(parts, run_command, arguments, expected_message):
    status, output = run_command(arguments[0], parts[0], *arguments[1:])
    assert status == 2
    assert expected_message in output
