"""Encoding detection and decoding of text files."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from hrma_lite.formats import limits
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, DiagnosticError, ReaderOption
from hrma_lite.formats.error_context import prefix_errors
from hrma_lite.model.errors import InputError

HEAD_BYTES = 1 << 18
# Byte order marks inside concatenated files, zero-width spaces, and the DOS end-of-file mark.
INVISIBLE_CHARACTERS = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
ASCII_LINES = re.compile(rb"(?<![^\r\n])[\x01-\x7f]*(?:[\r\n]|\Z)")
# Without cp1250, cp1254 and Big5, which chardet prefers to cp1252 for short headings such as "m/s²".
CANDIDATE_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1251", "cp1252", "cp1253", "cp932", "cp949", "gb18030"),
)


def detect_encoding(data: bytes, formats: str = "CSV, WAV or NPZ") -> str:
    """Return the codec name for a text file that begins with `data`; raise `InputError` for binary data."""
    # Rows of ASCII digits say nothing about the encoding, and would outweigh one line of headings.
    sample = ASCII_LINES.sub(b"", data)
    if not sample:
        return "utf-8"
    import chardet  # 18 MiB or more, which an ASCII file does not need

    encoding = chardet.detect(sample, include_encodings=CANDIDATE_ENCODINGS, compat_names=False)["encoding"]
    if encoding is None and 2 * len(sample) > len(data):  # a serial log may have a few binary lines
        raise InputError(f"this is not text or a supported binary format; save it as {formats}.")
    return encoding or "utf-8"


def report_assumed_encoding(text: str, encoding: str) -> tuple[Diagnostic, ...]:
    """Return a diagnostic if `encoding` is a legacy code page and `text` has a word that depends on it."""
    word = re.search(r"[^\W\d]*[^\W\x00-\xbf][^\W\d]*", text)
    if encoding.startswith("utf") or not word:
        return ()
    statement = f"its encoding is guessed as {encoding}, which gives {word[0][:20]!r}."
    return (
        Diagnostic(DiagnosticCode.ENCODING_ASSUMED, statement, ReaderOption.ENCODING, assumed_value=encoding),
    )


def read_small_file(path: Path) -> bytes:
    """Return the file's bytes; raise `InputError` if it exceeds `MAX_TABLE_BYTES`."""
    with prefix_errors(path.name or str(path)), path.open("rb") as file:
        check_table_size(path.stat().st_size)
        data = file.read(limits.MAX_TABLE_BYTES + 1)
        check_table_size(len(data))  # a pipe has no size
        return data


def check_table_size(size_bytes: int) -> None:
    limits.check_size(size_bytes, limits.MAX_TABLE_BYTES, "the file", "shorten it")


def read_text(path: str | Path) -> str:
    """Return the decoded text of a small file, such as a configuration, with normalised newlines."""
    data = read_small_file(Path(path))
    with prefix_errors(Path(path).name):
        text = data.decode(detect_encoding(data), errors="replace").translate(INVISIBLE_CHARACTERS)
    return re.sub(r"\r+\n|\r", "\n", text)


def stream_lines(file: IO[bytes], encoding: str, remedy: str = "shorten it") -> Iterator[str]:
    """Yield the decoded lines of a file of any size, without line terminators.

    `remedy` ends the error message for a line that is too long.
    """
    file.seek(0)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
    partial_line, is_eof = "", False
    while not is_eof:
        is_eof = not (data := file.read(HEAD_BYTES))
        try:
            block = decoder.decode(data, final=is_eof)
        except UnicodeError:
            statement = f"it is not in {encoding}."
            raise DiagnosticError(
                Diagnostic(DiagnosticCode.ENCODING_MISMATCH, statement, ReaderOption.ENCODING)
            ) from None
        if not block.isascii() or "\x1a" in block:
            block = block.translate(INVISIBLE_CHARACTERS)
        *lines, partial_line = (partial_line + block).split("\n")
        max_line_length = max(len(partial_line), max(map(len, lines), default=0))
        limits.check_count(
            max_line_length,
            limits.MAX_LINE_CHARACTERS,
            "or more characters in one line",
            remedy,
        )
        yield from lines
    if partial_line:
        yield partial_line
