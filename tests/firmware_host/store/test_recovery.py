"""Tests that recovery loses only the rows on corrupt pages, and reports them."""

import re
import shutil
import sqlite3
from contextlib import closing

import pytest

from firmware_host.store.database import Database
from firmware_host.store.large_job_lock import LargeJobLock
from firmware_host.store.sample_maintenance import SampleMaintenance
from firmware_host.store.schema import list_tables

PAGE_SIZE_BYTES = 4096
FILLER_TEXT = "x" * 150
ROW_FACTORIES = {
    "tests": lambda key: (key, key, FILLER_TEXT, 0, None, None),
    "hits": lambda key: (key, 1, key, FILLER_TEXT, None, "included"),
    "samples": lambda key: (key, bytes(150)),
    "results": lambda key: (key, 0, 0, bytes(150)),
    "photos": lambda key: (key, 1, "", bytes(150), None),
    "state": lambda key: (f"key {key}", FILLER_TEXT),
    "mqtt_outbox": lambda key: (key, f"id {key}", "drift", 150, bytes(150)),
    "monitor_measurement": lambda key: (key, key + 0.5, 20.5, 0),
    "monitor_value": lambda key: (1 + (key - 1) // 4, 1 + (key - 1) % 4, *[key + 0.5] * 7, None),
    "monitor_alarm": lambda key: (key, key, key, FILLER_TEXT, None, None, None),
    "monitor_notice": lambda key: (key, key, key, FILLER_TEXT, None, None, "frequency", ""),
    "monitor_state": lambda key: (f"key {key}", FILLER_TEXT),
    "monitor_result": lambda key: (1, bytes(150)),
}
ROW_COUNT = 600


def read_tables(data_directory):
    with closing(sqlite3.connect(data_directory / "hrma.db")) as connection:
        return {table: set(connection.execute(f"SELECT * FROM {table}")) for table in list_tables(connection)}


@pytest.fixture(scope="module")
def intact_database(tmp_path_factory):
    """The directory of a database with rows in every table, and those rows by table."""
    data_directory = tmp_path_factory.mktemp("intact")
    with closing(Database(data_directory)) as database, database.open_transaction() as connection:
        assert set(list_tables(connection)) == set(ROW_FACTORIES)
        for table, create_row in ROW_FACTORIES.items():
            query = f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(create_row(1)))})"
            connection.executemany(query, map(create_row, range(1, ROW_COUNT + 1)))
    return data_directory, read_tables(data_directory)


def list_leaf_pages(path, table):
    """Return (page number, row count) for each leaf page of `table`, in key order, by parsing its B-tree."""
    file_bytes = path.read_bytes()
    with closing(sqlite3.connect(path)) as connection:
        ((root_page,),) = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (table,))

    def list_leaves(page_number):
        page = file_bytes[(page_number - 1) * PAGE_SIZE_BYTES : page_number * PAGE_SIZE_BYTES]
        cell_count = int.from_bytes(page[3:5])
        if page[0] in (10, 13):
            return [(page_number, cell_count)]
        pointer_offsets = [
            *(
                int.from_bytes(page[12 + 2 * cell_index : 14 + 2 * cell_index])
                for cell_index in range(cell_count)
            ),
            8,
        ]
        return [
            leaf
            for offset in pointer_offsets
            for leaf in list_leaves(int.from_bytes(page[offset : offset + 4]))
        ]

    return list_leaves(root_page)


def corrupt_and_recover(intact_database, data_directory, table, positions):
    """Corrupt the leaf pages at the relative `positions` (0 to 1) in a copy, and recover it.

    Return the row count of those pages, the lost rows by table, and the recovery report.
    """
    shutil.copy(intact_database[0] / "hrma.db", data_directory)
    pages = list_leaf_pages(data_directory / "hrma.db", table)
    corrupt_pages = dict(pages[round(position * (len(pages) - 1))] for position in positions)
    with (data_directory / "hrma.db").open("r+b") as file:
        for page_number in corrupt_pages:
            file.seek((page_number - 1) * PAGE_SIZE_BYTES)
            file.write(b"\xa5" * PAGE_SIZE_BYTES)
    with closing(Database(data_directory)) as database:
        if table == "samples":  # not checked on opening
            with pytest.raises(sqlite3.DatabaseError), database.lock_read_connection() as connection:
                connection.execute("SELECT sum(length(npz)) FROM samples").fetchall()
    with closing(Database(data_directory)) as database:
        database._write_connection.execute("PRAGMA synchronous = OFF")  # 600 commits follow
        maintenance = SampleMaintenance(database, LargeJobLock())
        with database.lock_read_connection() as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        maintenance.copy_referenced_samples()
        (report,) = maintenance.list_problems()
    recovered_rows = read_tables(data_directory)
    recovered_rows["samples"] = {(hit_id, npz) for hit_id, npz in recovered_rows["samples"] if npz}
    assert all(recovered_rows[name] <= rows for name, rows in intact_database[1].items())
    lost_rows = {
        name: rows - recovered_rows[name]
        for name, rows in intact_database[1].items()
        if rows != recovered_rows[name]
    }
    return sum(corrupt_pages.values()), lost_rows, report


@pytest.mark.parametrize("table", ROW_FACTORIES)
def test_recover_rows_loses_only_rows_on_corrupt_pages(intact_database, tmp_path, table):
    corrupt_row_count, lost_rows, report = corrupt_and_recover(intact_database, tmp_path, table, (0.2, 0.7))
    # The four values of a measurement may span a page boundary.
    max_extra_rows = 2 * 4 if table == "monitor_value" else 0
    assert corrupt_row_count <= len(lost_rows[table]) <= corrupt_row_count + max_extra_rows
    assert set(lost_rows) <= {table, *({"tests": ["results"], "hits": ["samples"]}.get(table, []))}
    assert (
        f"samples of {corrupt_row_count} hits are lost" if table == "samples" else "Not recovered"
    ) in report
    assert "hrma-damaged-1.db" in report


@pytest.mark.parametrize("table", ["monitor_value", "monitor_measurement"])
@pytest.mark.parametrize("position", [0, 0.5, 1])
def test_corruption_report_lists_lost_measurement_ids(intact_database, tmp_path, table, position):
    _, lost_rows, report = corrupt_and_recover(intact_database, tmp_path, table, [position])
    lost_ids = [row[0] for row in lost_rows[table]]
    reported_ids = [int(digits) for digits in re.findall(r"(?:numbers?|to) (\d+)", report)]
    assert reported_ids == pytest.approx([min(lost_ids), max(lost_ids)][: 1 if position == 1 else 2], abs=1)
    assert f"({ROW_COUNT - len(lost_ids)} saved)" in report


def test_database_syncs_every_commit(tmp_path):
    """Killing the process cannot test this, because the page cache survives everything but a power cut."""
    with closing(Database(tmp_path)) as database, database.open_transaction() as connection:
        assert connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        assert connection.execute("PRAGMA synchronous").fetchone()[0] >= 2  # FULL; NORMAL syncs no commit
