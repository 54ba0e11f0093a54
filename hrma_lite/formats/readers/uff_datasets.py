"""Streaming of UFF datasets. pyuff is given one at a time, because it would load the whole file."""

import itertools
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.error_context import wrap_parse_errors
from hrma_lite.formats.readers.uff_binary import PLACEHOLDER_RECORDS, read_binary_chunks
from hrma_lite.model.errors import InputError
from hrma_lite.model.scratch_file import get_scratch_directory

FUNCTION_DATASET, UNITS_DATASET, TRACE_LINE_DATASET, QUALIFIERS_DATASET = 58, 164, 82, 1858
NODE_DATASETS = (15, 2411)
POINT_SYSTEMS_DATASET, MATRIX_SYSTEMS_DATASET, ELEMENTS_DATASET = 18, 2420, 2412
SUPPORTED_DATASETS = (
    FUNCTION_DATASET,
    UNITS_DATASET,
    TRACE_LINE_DATASET,
    QUALIFIERS_DATASET,
    *NODE_DATASETS,
    POINT_SYSTEMS_DATASET,
    MATRIX_SYSTEMS_DATASET,
    ELEMENTS_DATASET,
)
MAX_GEOMETRY_BYTES = 2 * limits.MIB  # pyuff needs twenty times this much memory
HEADER_LINE_COUNT = 12  # of a function, with its type line
MAX_FUNCTION_VALUES = 2_100_000
CHUNK_BYTES = 48 * 2**12
MAX_DELIMITER_BYTES = 256  # a "-1" line, padded with spaces
OPENING_DELIMITER = re.compile(rb"    -1 *\r*\n( *(\d{1,6})(b?))")
CLOSING_DELIMITERS = {b"": re.compile(rb"\n    -1 *\r*\n"), b"b": re.compile(rb"    -1 *\r*\n")}
TRUNCATED_MESSAGE = "the UFF file is truncated; save or copy it again."


def read_uff_datasets(
    file: IO[bytes], types: tuple[int, ...] = SUPPORTED_DATASETS, max_bytes: int = MAX_GEOMETRY_BYTES
) -> Iterator[dict[str, Any]]:
    """Yield each dataset as a pyuff dict. One that is not among `types` has only the key "type"."""
    with tempfile.TemporaryDirectory(dir=get_scratch_directory()) as directory:
        scratch_path = Path(directory, "set.uff")
        for dataset_type, body in _split_datasets(file):
            size_bytes = body.tell()
            body.seek(0)
            if dataset_type == FUNCTION_DATASET and dataset_type in types:
                yield _parse_function(body, scratch_path)
            elif dataset_type in types:
                limits.check_size(size_bytes, max_bytes, "its geometry", "export the measured nodes")
                yield _parse_dataset(body.read(), scratch_path)
            else:
                yield {"type": dataset_type}


def _parse_dataset(body: bytes, scratch_path: Path) -> dict[str, Any]:
    import pyuff

    scratch_path.write_bytes(b"    -1\n" + body + b"    -1\n")
    with wrap_parse_errors("UFF file"):
        return dict(pyuff.UFF(str(scratch_path)).read_datasets(0))


def _parse_function(body: IO[bytes], scratch_path: Path) -> dict[str, Any]:
    """Parse a dataset 58 in chunks under the same header, because pyuff makes a Python object per value."""
    header = _transcode_to_utf8(
        b"".join(body.readline(limits.MAX_LINE_CHARACTERS) for _ in range(HEADER_LINE_COUNT))
    )

    def read_text_chunk() -> bytes:
        return body.read(CHUNK_BYTES) + body.readline(limits.MAX_LINE_CHARACTERS)

    if re.match(rb" *\d+b", header):
        dataset = _parse_dataset(header + PLACEHOLDER_RECORDS, scratch_path)
        chunks = read_binary_chunks(dataset, body, CHUNK_BYTES)
    else:
        dataset = _parse_dataset(header + read_text_chunk(), scratch_path)
        chunks = itertools.chain(
            [dataset], (_parse_dataset(header + text, scratch_path) for text in iter(read_text_chunk, b""))
        )
    value_count, offset = max(0, dataset["num_pts"]), 0
    limits.check_count(value_count, MAX_FUNCTION_VALUES, "values in one function", "save it as WAV or CSV")
    with wrap_parse_errors("UFF file"):  # an unknown type of ordinate leaves no data
        x, data = np.empty(value_count), np.empty(value_count, dataset["data"].dtype)
    while offset < value_count:
        if (chunk := next(chunks, None)) is None:
            raise InputError(TRUNCATED_MESSAGE)
        chunk_size = min(len(chunk["data"]), value_count - offset)
        uniform_x = dataset["abscissa_min"] + dataset["abscissa_inc"] * np.arange(offset, offset + chunk_size)
        x[offset : offset + chunk_size] = (
            uniform_x if dataset["abscissa_spacing"] else chunk["x"][:chunk_size]
        )
        data[offset : offset + chunk_size] = chunk["data"][:chunk_size]
        offset += chunk_size
    return {**dataset, "x": x, "data": data}


def _split_datasets(file: IO[bytes]) -> Iterator[tuple[int, IO[bytes]]]:
    """Yield (dataset type, temporary file with its body).

    Each file is positioned at its end, and is closed when the next is requested.
    """
    buffer, is_eof = b"", False

    def read_chunk() -> None:
        nonlocal buffer, is_eof
        chunk = file.read(CHUNK_BYTES)
        buffer, is_eof = buffer + (chunk or b"\n"), not chunk

    while True:
        opening_match = OPENING_DELIMITER.search(buffer)
        if not is_eof and not (
            opening_match and opening_match.end() < len(buffer)
        ):  # the type may span two chunks
            buffer = buffer[-MAX_DELIMITER_BYTES:]
            read_chunk()
            continue
        if not opening_match:
            return
        with tempfile.SpooledTemporaryFile(limits.MIB, dir=get_scratch_directory()) as body:
            buffer = buffer[opening_match.start(1) :]
            while not (closing_match := CLOSING_DELIMITERS[opening_match[3]].search(buffer)):
                if is_eof:
                    raise InputError(TRUNCATED_MESSAGE)
                body.write(buffer[:-MAX_DELIMITER_BYTES])
                buffer = buffer[-MAX_DELIMITER_BYTES:]
                read_chunk()
            # A text body keeps the newline that the closing pattern matched.
            body_end = closing_match.start() if opening_match[3] else closing_match.start() + 1
            body.write(buffer[:body_end])
            buffer = buffer[closing_match.end() :]
            yield int(opening_match[2]), body


def _transcode_to_utf8(header: bytes) -> bytes:
    """Return `header` as UTF-8, transcoded from cp1252 if necessary; pyuff would garble a cp1252 "m/s²"."""
    try:
        header.decode()
    except UnicodeDecodeError:
        return header.decode("cp1252", errors="replace").encode()
    return header
