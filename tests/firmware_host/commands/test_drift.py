"""Tests of `hrma drift`."""

import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from firmware_host.cli import main
from hrma_lite.drift.simulated import DriftScenario, apply_shifts
from hrma_lite.drift.table import read_series

SERIES = apply_shifts(DriftScenario(mode_count=2, start_day=150).simulate_series(12, seed=2), 240, {1: -3})


def write_drift_table(
    path,
    header="time,temperature,f1,f2",
    format_time=str,
    convert_temperature=float,
    missing_text="",
    separator=",",
):
    """Write SERIES as a table and return `path`. The separator ";" implies decimal commas."""
    lines = [header]
    for hours, (temperature_c,), frequencies_hz in zip(
        SERIES.times_h, SERIES.temperatures_c, SERIES.frequencies_hz, strict=True
    ):
        cells = [
            missing_text if np.isnan(frequency_hz) else f"{frequency_hz:.5f}"
            for frequency_hz in frequencies_hz
        ]
        line = separator.join([format_time(hours), f"{convert_temperature(temperature_c):.3f}", *cells])
        lines.append(line.replace(".", ",") if separator == ";" else line)
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def run_drift(capsys, *arguments):
    """Return (exit status, stdout, stderr) of `hrma drift`."""
    status = main(["drift", *map(str, arguments)])
    return status, *capsys.readouterr()


@pytest.mark.parametrize("baseline_row_count", [3000, 2500, 2000])
def test_drift_detects_z24_damage_without_false_alarms(capsys, recordings, baseline_row_count):
    document = json.loads(
        run_drift(capsys, recordings / "z24" / "z24.csv", "--baseline", baseline_row_count, "--json")[1]
    )
    notice, alarm = document["notices"][0], document["alarms"][0]
    assert 3462 <= notice["row"] <= 3477 < alarm["row"] <= 3462 + 72
    assert notice.keys() == alarm.keys()
    assert (alarm["modes"][0], document["condition"]) == ("f2", "shifted")
    assert alarm["shift_percent"] < -2


def test_drift_has_few_false_alarms_on_palace_with_one_week_baseline(capsys, recordings):
    path = recordings / "palace" / "palace.csv"
    document = json.loads(run_drift(capsys, path, "--baseline", 336, "--grow", "--json")[1])
    assert len(document["alarms"]) <= 1
    assert len(document["notices"]) <= 14
    assert 0.5 < document["detectable_shift_percent"]["f1"] < 2
    assert None not in document["detectable_shift_percent"].values()  # f2 is missing in most rows


def test_drift_options_override_column_roles(tmp_path, capsys):
    path = write_drift_table(tmp_path / "table.csv", "time,deck,north,south", lambda hours: str(60 * hours))
    options = ("--time-unit", "min", "--temperature", "deck", "--mode", "south", "--json")
    document = json.loads(run_drift(capsys, path, "--baseline", 144, *options)[1])
    assert [(alarm["modes"], alarm["row"]) for alarm in document["alarms"]] == [(["south"], 242 + 36)]
    assert list(document["detectable_shift_percent"]) == ["south"]


@pytest.mark.parametrize(
    "table_format",
    [
        {},
        {
            "missing_text": "0",
            "format_time": lambda hours: (
                (datetime(2025, 6, 1) + timedelta(hours=hours)).isoformat() + "+02:00"
            ),
        },
        {"header": "Time;Temperature_deck;f1;f2", "separator": ";"},
        {
            "header": "time (h),temperature (°F),f1,f2",
            "convert_temperature": lambda temperature_c: 1.8 * temperature_c + 32,
        },
        {"convert_temperature": lambda temperature_c: temperature_c + 273.15},
    ],
)
def test_drift_reads_table_format_variants(tmp_path, capsys, table_format):
    path = write_drift_table(tmp_path / "table.csv", **table_format)
    np.testing.assert_allclose(read_series(path).temperatures_c, SERIES.temperatures_c, atol=1e-3)
    (alarm,) = json.loads(run_drift(capsys, path, "--baseline", 144, "--json")[1])["alarms"]
    assert (alarm["modes"], alarm["since_row"]) == (["f2"], 240)
    assert alarm["shift_percent"] == pytest.approx(-3, abs=0.3)


def test_drift_ignores_text_and_row_number_columns_with_warning(tmp_path, capsys):
    path = write_drift_table(
        tmp_path / "table.csv",
        "row,remark,time,temperature,f1,f2",
        lambda hours: f"{hours + 1:g},fine,{hours}",
    )
    document = json.loads(run_drift(capsys, path, "--baseline", 144, "--json")[1])
    assert [alarm["modes"] for alarm in document["alarms"]] == [["f2"]]
    assert [warning.split()[0] for warning in document["warnings"][:2]] == ["row", "remark"]


def test_drift_text_output_describes_alarm(tmp_path, capsys):
    status, stdout, _ = run_drift(capsys, write_drift_table(tmp_path / "table.csv"), "--baseline", 144)
    assert status == 0
    assert all(
        expected_text in stdout
        for expected_text in ("1 alarm", "f2 fell", "since day 10.0 (row 240)", "now detectable")
    )


@pytest.mark.parametrize(
    ("table_format", "baseline_row_count", "expected_message"),
    [
        ({}, 5, "too short"),
        ({}, -1, "does not fit"),
        ({}, 9999, "does not fit"),
        ({}, "a month", "--baseline 'a month' is invalid"),
        ({"header": "when,temperature,f1,f2"}, 144, "'time'"),
        ({"header": "time,temperature,f1,f1"}, 144, "same name"),
        ({"header": "time,temperature1,temperature2,temperature3"}, 144, "no column of frequencies"),
        ({"format_time": lambda hours: str(1e7 + hours)}, 144, "not hours"),
        ({"format_time": lambda hours: "" if hours == 7 else str(hours)}, 144, "line 9 has no time"),
        ({"missing_text": "lost"}, 144, "'lost'"),
    ],
)
def test_drift_rejects_invalid_input_with_one_line(
    tmp_path, capsys, table_format, baseline_row_count, expected_message
):
    status, stdout, stderr = run_drift(
        capsys, write_drift_table(tmp_path / "table.csv", **table_format), "--baseline", baseline_row_count
    )
    assert (status, stdout, stderr.count("\n")) == (2, "", 1)
    assert expected_message in stderr


START = datetime(2025, 6, 1, tzinfo=UTC)


def format_iso_time(hours):
    return (START + timedelta(hours=hours)).isoformat()


@pytest.mark.parametrize(
    ("options", "expected_row_count"),
    [((), 168), (("--baseline", "6d"), 144), (("--baseline", "150 h"), 150), (("--baseline", "1w"), 168)],
)
def test_drift_converts_baseline_duration_to_hourly_rows(tmp_path, capsys, options, expected_row_count):
    path = write_drift_table(tmp_path / "table.csv", format_time=format_iso_time)
    document = json.loads(run_drift(capsys, path, *options, "--json")[1])
    assert document["baseline_rows"] == expected_row_count
    assert [alarm["modes"] for alarm in document["alarms"]] == [["f2"]]


@pytest.mark.parametrize(
    "format_time", [format_iso_time, lambda hours: f"{START.timestamp() + 3600 * hours:.0f}"]
)
def test_drift_dates_events_of_dated_table(tmp_path, capsys, format_time):
    path = write_drift_table(tmp_path / "table.csv", format_time=format_time)
    (alarm,) = json.loads(run_drift(capsys, path, "--baseline", 144, "--json")[1])["alarms"]
    assert (alarm["time"], alarm["since"]) == tuple(
        START.timestamp() + 3600 * row for row in (alarm["row"], 240)
    )
    assert "since 2025-06-11 00:00 UTC" in run_drift(capsys, path, "--baseline", 144)[1]


def test_drift_invents_no_date_for_elapsed_hours(tmp_path, capsys):
    (alarm,) = json.loads(run_drift(capsys, write_drift_table(tmp_path / "table.csv"), "--json")[1])["alarms"]
    assert (alarm["time"], alarm["since"]) == (None, None)


def test_drift_report_shows_events_and_charts_with_escaped_names(tmp_path, capsys):
    path = write_drift_table(tmp_path / "table.csv", "time,temperature,f1,f2 <b>", format_iso_time)
    assert run_drift(capsys, path, "--report", tmp_path / "report.html")[0] == 0
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(
        r"<td>Alarm</td><td>2025-06-12 \d\d:00 UTC</td><td>2025-06-11 00:00 UTC</td><td>f2 &lt;b&gt; fell",
        html,
    )
    assert html.count("against Date (UTC)") == html.count("against Temperature (°C)") == 2
    assert html.count('<polyline class="secondary"') == 4  # two limits for each mode


def test_drift_report_does_not_overwrite_table(tmp_path, capsys):
    path = write_drift_table(tmp_path / "table.csv")
    content = path.read_bytes()
    assert run_drift(capsys, path, "--report", path)[0] == 2
    assert path.read_bytes() == content


def test_drift_explains_lasting_rise_without_thermometer_as_frost(tmp_path, capsys):
    series = DriftScenario(mode_count=2, thermometer_count=0, start_day=150).simulate_series(16, seed=2)
    series = apply_shifts(series, 240, {0: 5, 1: 5})
    path = tmp_path / "table.csv"
    np.savetxt(
        path, np.c_[series.times_h, series.frequencies_hz], "%.5f", ",", header="time,f1,f2", comments=""
    )
    assert re.search(r"notice since day .* rose .*frost", run_drift(capsys, path)[1])
