"""The outputs of `hrma analyse --each`: one row or one result document per part."""

import json
from collections.abc import Iterator
from pathlib import Path

from firmware_host.commands.terminal import format_count, format_table
from hrma_lite import InputError, Result
from hrma_lite.formats.export.tables import encode_table_csv
from hrma_lite.formats.native.result_file import encode_result_json
from hrma_lite.modal.batch import Batch

EXPORT_SUFFIXES = (".csv", ".json")
MAX_LISTED_SOURCES = 4


def check_export_paths(paths: list[Path]) -> None:
    for path in paths:
        if path.suffix.lower() not in EXPORT_SUFFIXES:
            raise InputError(f"--export {path} cannot hold several parts; with --each, use .csv or .json.")


def encode_parts_json(batch: Batch, results: dict[str, Result]) -> Iterator[bytes]:
    """Yield the JSON document of the batch, with each part's result document and its `source`."""
    yield json.dumps({"schema": 1, **batch.to_document()}, allow_nan=False)[:-1].encode() + b', "results": ['
    for index, (source, result) in enumerate(results.items()):
        chunks = encode_result_json(result)
        yield f'{", " if index else ""}{{"source": {json.dumps(source)}, '.encode() + next(chunks)[1:]
        yield from chunks
    yield b"]}\n"


def write_parts(path: Path, content: tuple[Batch, dict[str, Result]]) -> None:
    batch, results = content
    is_json = path.suffix.lower() == ".json"
    with path.open("wb") as file:
        file.writelines(
            encode_parts_json(batch, results) if is_json else encode_table_csv(batch.list_parts())
        )


def _format_sources(sources: list[str]) -> str:
    return ", ".join(sources) if len(sources) <= MAX_LISTED_SOURCES else format_count(len(sources), "part")


def format_parts(batch: Batch, results: dict[str, Result]) -> str:
    """Return the parts' warnings, a table with one row per part, and the outliers."""
    sources_by_warning: dict[str, list[str]] = {}
    for source, result in results.items():
        for warning in result.list_warnings():
            sources_by_warning.setdefault(warning, []).append(source)
    warning_lines = [
        f"Warning: {_format_sources(sources)}: {warning}" for warning, sources in sources_by_warning.items()
    ]
    headings = ["Part", *(f"f{number} (Hz)" for number in range(1, len(batch.medians_hz) + 1)), "Outlier"]
    rows = [
        [f"{value:.6g}" if isinstance(value, float) else value or "" for value in part.values()]
        for part in batch.list_parts()
    ]
    median_row = ["Median", *(f"{median_hz:.6g}" for median_hz in batch.medians_hz), ""]
    paragraphs = [
        "\n".join(warning_lines),
        format_table([headings, *rows, median_row]),
        batch.format_verdict(),
    ]
    return "\n\n".join(filter(None, paragraphs))
