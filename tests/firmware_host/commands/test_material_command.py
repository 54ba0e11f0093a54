import csv
import json

import pytest
from scipy.io import wavfile

from firmware_host.cli import main
from hrma_lite.simulation import Flaws, Tap, poles, synthesise

BAR_OPTIONS = ["--size", "150x15x15", "--mass-g", "264.9"]


@pytest.fixture
def bar_path(tmp_path):
    """A microphone's record of a bar with E = 205 GPa and G = 79.5 GPa, by three-dimensional elasticity."""
    tap = Tap(width_s=5e-5, is_force_measured=False)
    hit = synthesise(
        poles([3384.7, 8819.3, 9739.6], [10, 25, 30]),
        [1j, 0.5j, 0.3j],
        rate_hz=44100,
        duration_s=0.3,
        tap=tap,
        flaws=Flaws(snr_db=40),
    )
    wavfile.write(tmp_path / "bar.wav", 44100, hit.responses[0].astype("f4"))
    return tmp_path / "bar.wav"


def read_csv_rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def test_material_writes_constants_of_bar_in_every_format(bar_path, tmp_path, capsys):
    paths = [tmp_path / f"out.{suffix}" for suffix in ("csv", "json", "html")]
    options = ["--export", paths[0], "--export", paths[1], "--report", paths[2]]
    assert main(["material", str(bar_path), *BAR_OPTIONS, *map(str, options)]) == 0
    assert "torsion 1" in capsys.readouterr().out and "Shear modulus" in paths[2].read_text(encoding="utf-8")
    document = json.loads(paths[1].read_text(encoding="utf-8"))
    assert (document["young_pa"], document["shear_pa"]) == pytest.approx((205e9, 79.46e9), rel=0.005)
    assert document["young_y_pa"] is document["young_y_std_pa"] is None
    assert float(read_csv_rows(paths[0])[0]["std"]) == document["young_std_pa"]


def test_analyse_writes_band_statistics(bar_path, tmp_path):
    assert main(["analyse", str(bar_path), "--band-statistics", str(tmp_path / "bands.csv")]) == 0
    first_row = read_csv_rows(tmp_path / "bands.csv")[0]
    assert float(first_row["loss_factor"]) == pytest.approx(10 / (3.1416 * 3384.7), rel=0.1)


def test_material_matches_beam_formula_for_spruce_plate(recordings, capsys):
    path = recordings / "spruce-plate" / "plate_1_hit_1.csv"
    options = ["--rate", "48000", "--size", "580x213x4.8", "--mass-g", "236", "--orthotropic", "--json"]
    assert main(["material", str(path), *options]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["young_pa"] == pytest.approx(9.2e9, rel=0.03)
    assert document["young_std_pa"] < 0.05 * 9.2e9


def test_plate_lists_modes_of_bar(capsys):
    assert main(["plate", "--size", "150x15x15", "--material", "steel", "--count", "5", "--json"]) == 0
    modes = json.loads(capsys.readouterr().out)["modes"]
    assert (modes[4]["kind"], modes[4]["frequency_hz"]) == ("torsion", pytest.approx(9739.6, rel=0.001))
