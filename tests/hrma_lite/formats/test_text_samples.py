"""Readers for samples in delimited text and workbooks."""

import datetime

import numpy as np
import openpyxl
import pytest

from hrma_lite import InputError
from hrma_lite.formats import Sensitivity
from tests.hrma_lite.formats.recording_helpers import (
    RATE_HZ,
    assert_hit_matches,
    format_rows,
    make_recording,
    read_hits,
    read_single_hit,
)

FORCE, RESPONSE = make_recording(duration_s=0.25)
TIME_S = np.arange(len(FORCE)) / RATE_HZ
DATA_ROWS = format_rows(TIME_S, FORCE, RESPONSE, cell_format="{:.9f}")
SIGNAL_ROWS = format_rows(FORCE, RESPONSE)
PLAIN_CSV = "time,force,acc\n" + DATA_ROWS
DECIMAL_COMMA_ROWS = DATA_ROWS.replace(",", ";").replace(".", ",")
SAMPLE_INDICES = np.arange(len(FORCE))
START = datetime.datetime(2024, 2, 29, 23, 59, 59, 900000)
LVM_HEADERS = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\t\n",
    "Channels\t2\t\t\nSamples\t512\t512\t\nY_Unit_Label\tNewtons\tm/s^2\t\nX_Dimension\tTime\tTime\t\n"
    "X0\t0,0E+0\t0,0E+0\t\nDelta_X\t0,000244\t0,000244\t\n***End_of_Header***\t\t\t\nX_Value\tF\ta\tComment\n",
)


def format_lvm_block(segment):
    body = format_rows(FORCE[segment], RESPONSE[segment], separator="\t").replace(".", ",")
    return LVM_HEADERS[1] + "".join(f"\t{line}\n" for line in body.splitlines())


def quote_cells(text, separator):
    return "".join('"' + '","'.join(line.split(separator)) + '"\n' for line in text.splitlines())


TEXT_VARIANTS = {
    "clean": PLAIN_CSV,
    "no header": DATA_ROWS,
    "tabs": PLAIN_CSV.replace(",", "\t"),
    "blanks": "Time (s)  Force (N)  Acc (m/s2)\n" + DATA_ROWS.replace(",", "   "),
    "bars": PLAIN_CSV.replace(",", " | "),
    "decimal comma": "Zeit;Kraft;Beschleunigung\n" + DECIMAL_COMMA_ROWS,
    "decimal comma and blanks": DECIMAL_COMMA_ROWS.replace(";", " "),
    "quoted decimal comma": quote_cells("t;F;a\n" + DECIMAL_COMMA_ROWS, ";"),
    "Excel's hint": "sep=;\nt;F;a\n" + DECIMAL_COMMA_ROWS,
    "titles": "Panel 3, by the window\nOperator,Kim\nGain,10\n\n" + PLAIN_CSV,
    "units row": "t,hammer,sensor\nms,N,-\n" + format_rows(TIME_S * 1e3, FORCE, RESPONSE),
    "blank rows": PLAIN_CSV.replace("\n", "\n\n", 40) + ",,\n\n",
    "trailing separators": PLAIN_CSV.replace("\n", ",\n"),
    "comments and a footer": "# a remark\n# time, force, acc\n" + DATA_ROWS + "End of data\n",
    "microseconds": "t [µs],F,a\n" + format_rows(TIME_S * 1e6, FORCE, RESPONSE),
    "time_ms": "time_ms,F,a\n" + format_rows(TIME_S * 1e3 - 50, FORCE, RESPONSE),
    "time last": "force,acc,time\n" + format_rows(FORCE, RESPONSE, TIME_S, cell_format="{:.9f}"),
    "Unix time": "timestamp,F,a\n" + format_rows(TIME_S + 1.7e9, FORCE, RESPONSE),
    "index and time": ",time,F,a\n"
    + format_rows(SAMPLE_INDICES, TIME_S, FORCE, RESPONSE, cell_format="{:.9g}"),
    "numbered columns": "0,1,2\n" + DATA_ROWS,
    "a column of words": "time,force,acc,state\n" + DATA_ROWS.replace("\n", ",OK\n"),
    "stated rate": "Sample rate: 4.096 kHz\nforce,acc\n" + SIGNAL_ROWS,
    "Start and Increment": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e-2,2.441406e-04,\n"
    + format_rows(SAMPLE_INDICES, FORCE, RESPONSE, cell_format="{:.9g}").replace("\n", ",\n"),
    "ISO times": "time,F,a\n"
    + "".join(
        f"{(START + datetime.timedelta(seconds=time)).isoformat(timespec='microseconds')},{line}\n"
        for time, line in zip(TIME_S, SIGNAL_ROWS.splitlines(), strict=True)
    ),
    "LVM": LVM_HEADERS[0] + format_lvm_block(slice(None)),
    "LVM with repeated headers": LVM_HEADERS[0]
    + format_lvm_block(slice(512))
    + "\n"
    + format_lvm_block(slice(512, None)),
}


def write_csv(tmp_path, text, encoding="utf-8", newline="\n"):
    path = tmp_path / "tap.csv"
    path.write_text(text, encoding, newline=newline)
    return path


@pytest.mark.parametrize("variant", TEXT_VARIANTS)
def test_open_recordings_reads_same_samples_from_text_variants(tmp_path, variant):
    (hit,), warnings = read_hits(write_csv(tmp_path, TEXT_VARIANTS[variant]))
    assert_hit_matches(hit, FORCE, RESPONSE)
    assert warnings == (("tap.csv: state: text, not numbers, so ignored.",) if "words" in variant else ())


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_read_text_samples_decodes_names_and_units(tmp_path, encoding, newline):
    text = "t (µs),Force (N),Accél (m/s²)\n" + format_rows(TIME_S * 1e6, FORCE, RESPONSE)
    hit = read_single_hit(write_csv(tmp_path, text, encoding, newline))
    assert_hit_matches(hit, FORCE, RESPONSE)
    assert (hit.channels[0].name, hit.channels[0].unit) == ("Accél", "m/s2")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1251", "Время,Сила удара,Ускорение датчика"), ("gbk", "时间,锤击力,加速度传感器")],
)
def test_read_text_samples_detects_non_latin_code_pages(tmp_path, encoding, names):
    hit = read_single_hit(write_csv(tmp_path, f"{names}\n{DATA_ROWS}", encoding))
    assert_hit_matches(hit, FORCE, RESPONSE)
    assert hit.channels[0].name == names.split(",")[2]


def test_detect_layout_reads_decimal_comma_as_one_column(tmp_path):
    hit = read_single_hit(write_csv(tmp_path, format_rows(RESPONSE).replace(".", ",")), rate_hz=RATE_HZ)
    np.testing.assert_allclose(hit.responses, [RESPONSE], atol=1e-6)


def test_detect_layout_reads_integer_pairs_as_two_columns(tmp_path):
    counts = np.rint([FORCE * 10 + 2048, RESPONSE * 50 + 2048])
    assert_hit_matches(
        read_single_hit(write_csv(tmp_path, format_rows(*counts, cell_format="{:.0f}")), rate_hz=RATE_HZ),
        *counts,
    )


def test_read_workbook_skips_sheet_without_samples(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Measured on Monday"])
    sheet = workbook.create_sheet("data")
    for row in [["Panel"], [], ["t (s)", "F (N)", "a"], *np.c_[TIME_S, FORCE, RESPONSE].tolist()]:
        sheet.append(row)
    workbook.save(tmp_path / "tap.xlsx")
    assert_hit_matches(read_single_hit(tmp_path / "tap.xlsx"), FORCE, RESPONSE)


def test_open_recordings_converts_units_to_si(tmp_path):
    hit = read_single_hit(write_csv(tmp_path, "t (s),F (lbf),a (g)\n" + DATA_ROWS))
    assert_hit_matches(hit, FORCE * 4.448222, RESPONSE * 9.80665)
    assert (hit.force_channel.unit, hit.channels[0].unit) == ("N", "m/s2")


def test_detect_layout_keeps_heading_unit_for_dash_in_units_row(tmp_path):
    assert_hit_matches(
        read_single_hit(write_csv(tmp_path, "t,F,a (g)\ns,N,-\n" + DATA_ROWS)), FORCE, RESPONSE * 9.80665
    )


def test_open_recordings_applies_sensitivities_to_voltages(tmp_path):
    sensitivities = tuple(map(Sensitivity.parse, ["1=2mV/N", "B = 100 mV/g"]))
    hit = read_single_hit(
        write_csv(tmp_path, "t (s),A (mV),B (V)\n" + DATA_ROWS), sensitivities=sensitivities
    )
    assert_hit_matches(hit, FORCE / 2, RESPONSE * 98.0665)
    assert (hit.force_channel.unit, hit.channels[0].unit) == ("N", "m/s2")
    with pytest.raises(InputError, match="already in g"):
        read_hits(write_csv(tmp_path, "t (s),A (mV),B (g)\n" + DATA_ROWS), sensitivities=sensitivities)


def replace_line(line_number, line):
    lines = PLAIN_CSV.splitlines()
    lines[line_number - 1] = line
    return "\n".join(lines)


def test_row_parser_reads_empty_cell_as_nan(tmp_path):
    hit = read_single_hit(
        write_csv(tmp_path, replace_line(702, f"{TIME_S[700]:.9f},,0.5").replace(",", "\t"))
    )
    assert np.flatnonzero(np.isnan(hit.force)).tolist() == [700]
    assert hit.responses[0, 700] == 0.5


def test_row_parser_drops_truncated_last_row_with_warning(tmp_path):
    (hit,), warnings = read_hits(write_csv(tmp_path, PLAIN_CSV[:-18]))
    assert_hit_matches(hit, FORCE[:-1], RESPONSE[:-1])
    assert "truncated" in warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\n", "empty"),
        ("time,force,acc\n", "no columns of numbers"),
        (SIGNAL_ROWS, "--rate HZ"),
        ("n,force,acc\n" + format_rows(SAMPLE_INDICES, FORCE, RESPONSE), "only counts the samples.*--rate"),
        ("time,force,acc\n" + format_rows(TIME_S * 1e3, FORCE, RESPONSE), "in s .* or in ms .*--rate"),
        ("time (ticks),force,acc\n" + DATA_ROWS, "'ticks' is not known"),
        ("Sample rate,1000\n" + PLAIN_CSV, "header says 1000 S/s and the time column 4096"),
        (replace_line(2, "about 0,0.1,0.2"), "line 2 has 'about 0'"),
        ("about " + DATA_ROWS, "line 1 has 'about 0.0"),
        (replace_line(900, "0.2,overload,0.2"), "line 900 has 'overload'"),
        (replace_line(900, "0.2,0.1"), "line 900 has 2 of 3 cells"),
        (replace_line(900, "0.2,1,234.5,0.2"), "line 900 has more numbers"),
        ("t,F,a\n" + DATA_ROWS.replace("\n", " g\n"), "not plain numbers"),
        (
            "t,F,a\n" + format_rows(TIME_S, FORCE, np.where(SAMPLE_INDICES % 3, RESPONSE, np.nan)),
            "33% of a is NaN",
        ),
        ("t,F,a\n" + format_rows(TIME_S, FORCE * np.nan, RESPONSE * np.nan), "no signal with values"),
        ("t,F,a\n" + format_rows(TIME_S, FORCE, RESPONSE * np.nan), "100% of a is NaN"),
        ("t,F,a\n" + format_rows(TIME_S, FORCE * np.nan, RESPONSE), "F contains no hammer pulse"),
        ("t,F,a\n" + format_rows(TIME_S[::-1], FORCE, RESPONSE), "does not increase"),
        ("0.123456," * 20000, "one sample a row"),
    ],
    ids=lambda value: value[:24],
)
def test_open_recordings_reports_invalid_or_ambiguous_text(tmp_path, text, message):
    with pytest.raises(InputError, match=f"^tap.csv: .*{message}"):
        read_hits(write_csv(tmp_path, text))


@pytest.mark.parametrize("date_format", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize("date", ["2024-01-02", "2024-01-12", "2024-01-31", "2024-03-03", "2024-12-31"])
@pytest.mark.parametrize("rows_before_midnight", [100, 800])  # inside and after the lines that set the layout
def test_read_text_samples_continues_past_midnight_in_either_date_order(
    tmp_path, date_format, date, rows_before_midnight
):
    start = datetime.datetime.fromisoformat(date) + datetime.timedelta(1, -TIME_S[rows_before_midnight])
    text = "time,F,a\n" + "".join(
        f"{start + datetime.timedelta(seconds=time_s):{date_format} %H:%M:%S.%f},{line}\n"
        for time_s, line in zip(TIME_S, SIGNAL_ROWS.splitlines(), strict=True)
    )
    (hit,), warnings = read_hits(write_csv(tmp_path, text))
    assert_hit_matches(hit, FORCE, RESPONSE)
    assert warnings == ()


def test_read_text_samples_reports_invalid_rows_at_end_of_file(tmp_path):
    (hit,), (warning,) = read_hits(write_csv(tmp_path, PLAIN_CSV + "0.25,0.1,OVER\n" * 300))
    assert_hit_matches(hit, FORCE, RESPONSE)
    assert "the last 300 row(s) are ignored: line 1026 has 'OVER'" in warning
