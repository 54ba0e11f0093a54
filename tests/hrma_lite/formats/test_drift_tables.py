"""Column classification and time formats in drift tables."""

import datetime

import numpy as np
import pytest
from scipy import io

from hrma_lite import InputError
from hrma_lite.drift.table import TableOptions, read_drift_table

START = datetime.datetime(2026, 3, 1, tzinfo=datetime.UTC)
HOURS = np.arange(40.0)
TEMPERATURES_C = 10 + 6 * np.sin(HOURS / 4)
FREQUENCIES_HZ = np.outer(1 - TEMPERATURES_C / 1000, [3.9, 12.7])
format_iso_time = "{:%Y-%m-%dT%H:%M:%S}".format


def write_and_read_table(
    tmp_path,
    header="time,temperature,f1,f2",
    format_time=format_iso_time,
    extra_column=None,
    hours=HOURS,
    **options,
):
    lines = [
        f"{format_time(START + datetime.timedelta(hours=hour))},{temperature_c},{f1},{f2}"
        + (f",{extra_column(temperature_c)}" if extra_column else "")
        for hour, temperature_c, (f1, f2) in zip(hours, TEMPERATURES_C, FREQUENCIES_HZ, strict=True)
    ]
    (tmp_path / "t.csv").write_text("\n".join([header, *lines]), "utf-8")
    return read_drift_table(tmp_path / "t.csv", TableOptions(**options))


def assert_series_matches(series):
    np.testing.assert_allclose(series.times_h - START.timestamp() / 3600, HOURS, atol=1e-6)
    np.testing.assert_allclose(series.temperatures_c, TEMPERATURES_C[:, None])
    np.testing.assert_allclose(series.frequencies_hz, FREQUENCIES_HZ)


@pytest.mark.parametrize(
    "name", ["T (°C)", "air_temperature", "AirTemp", "deck [degC]", "T", "T_air", "Temperatur"]
)
def test_read_drift_table_recognises_temperature_headings(tmp_path, name):
    table = write_and_read_table(tmp_path, f"time,{name},f1,f2")
    assert_series_matches(table.series)
    assert bool(table.diagnostics) == (name in ("T", "T_air"))


@pytest.mark.parametrize(
    "name", ["f3_damping", "humidity (%)", "RH", "f2 std (Hz)", "pressure", "vbat", "zeta", "level"]
)
def test_read_drift_table_reports_ignored_columns(tmp_path, name):
    table = write_and_read_table(
        tmp_path, f"time,temperature,f1,f2,{name}", extra_column=lambda temperature_c: 60 + temperature_c / 10
    )
    assert_series_matches(table.series)
    assert table.diagnostics[0].statement.startswith(f"{name} is left out")


def test_read_drift_table_detects_modes_by_low_variation(tmp_path):
    table = write_and_read_table(
        tmp_path, "time,temperature,north,east,cars", extra_column=lambda temperature_c: temperature_c**2
    )
    assert_series_matches(table.series)
    assert [diagnostic.statement[:13] for diagnostic in table.diagnostics] == [
        "north is take",
        "east is taken",
        "cars is left ",
    ]


def test_read_drift_table_uses_column_options(tmp_path):
    table = write_and_read_table(
        tmp_path,
        "time,probe,f1,wind brace,f3",
        extra_column=float,
        modes=("f1", "Wind brace"),
        temperatures=("probe",),
    )
    assert_series_matches(table.series)
    with pytest.raises(InputError, match="no column 'f9'; choose from"):
        write_and_read_table(tmp_path, modes=("f9",))


@pytest.mark.parametrize(
    ("time_headings", "format_time", "options"),
    [
        ("date,time", "{0:%Y-%m-%d},{0:%H:%M:%S}".format, {}),
        ("Uhrzeit,Datum", "{0:%H:%M},{0:%d.%m.%Y}".format, {}),
        ("day,date,time", "{0:%a},{0.day} Mar 2026,{0:%I:%M %p}".format, {}),
        ("time", "{0.day} Mar 2026 {0:%H:%M}".format, {}),
        ("time", '"March {0.day}, 2026 {0:%H:%M}"'.format, {}),
        ("Time", "{:%d-%b-%Y %H:%M:%S}".format, {}),
        ("time", "{:%m/%d/%Y %H:%M}".format, {"day_first": False}),
        ("time", lambda timestamp: round(timestamp.timestamp()), {}),
        ("timestamp", lambda timestamp: round(1000 * timestamp.timestamp()), {}),
        ("time (days)", lambda timestamp: timestamp.timestamp() / 86400, {}),
        ("time", lambda timestamp: timestamp.timestamp() / 60, {"time_unit": "min"}),
        ("date,hour", "{0:%Y-%m-%d},{0.hour}".format, {}),
        ("date,unix", lambda timestamp: f"{timestamp:%Y-%m-%d},{timestamp.timestamp()}", {}),
    ],
)
def test_read_drift_table_parses_time_formats(tmp_path, time_headings, format_time, options):
    assert_series_matches(
        write_and_read_table(tmp_path, f"{time_headings},temperature,f1,f2", format_time, **options).series
    )


def test_read_drift_table_reports_unsorted_rows(tmp_path):
    (diagnostic,) = write_and_read_table(tmp_path, hours=np.r_[:10, 11, 10, 12:40].astype(float)).diagnostics
    assert "out of order" in diagnostic.statement and "line 13" in diagnostic.statement


def test_read_drift_table_sorts_rows_by_time(tmp_path):
    write_and_read_table(tmp_path)
    header, *rows = (tmp_path / "t.csv").read_text().splitlines()
    for unsorted_rows in (rows[::-1], rows[25:] + rows[:25]):
        (tmp_path / "t.csv").write_text("\n".join([header, *unsorted_rows]))
        assert_series_matches(read_drift_table(tmp_path / "t.csv").series)


def test_read_drift_table_rejects_restart_of_elapsed_time(tmp_path):
    with pytest.raises(InputError, match="restarts at line 26"):
        write_and_read_table(tmp_path, format_time=lambda time: time.hour)


def test_read_drift_table_reads_spreadsheet_dates(tmp_path):
    epoch = datetime.datetime(1899, 12, 30, tzinfo=datetime.UTC)
    table = write_and_read_table(
        tmp_path, format_time=lambda time: f"{(time - epoch).total_seconds() / 86400:.6f}"
    )
    assert_series_matches(table.series)
    assert table.is_dated and "spreadsheet" in table.diagnostics[0].statement


def test_read_drift_table_finds_dates_without_heading(tmp_path):
    assert_series_matches(write_and_read_table(tmp_path, ",temperature,f1,f2").series)


def test_read_drift_table_names_table_formats_for_binary_file(tmp_path):
    io.savemat(tmp_path / "t.mat", {"frequencies": np.random.default_rng(0).random((4, 200))})
    with pytest.raises(InputError, match="CSV, other delimited text or xlsx"):
        read_drift_table(tmp_path / "t.mat")
