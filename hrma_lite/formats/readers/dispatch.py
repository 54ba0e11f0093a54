"""Format detection by magic bytes, and dispatch to the format's reader."""

import re
import zipfile
from pathlib import Path
from typing import Literal

from hrma_lite.formats import limits
from hrma_lite.formats.error_context import wrap_parse_errors
from hrma_lite.formats.options import ReadOptions
from hrma_lite.formats.raw import RawData
from hrma_lite.formats.readers import numpy_files, wav
from hrma_lite.formats.readers.files import ARCHIVE_SUFFIX
from hrma_lite.formats.readers.workbook import ZIP_MAGIC
from hrma_lite.formats.series import Spool
from hrma_lite.model.errors import InputError

# These formats define the meaning of their data, so they are not read as plain arrays.
type SelfDescribingFormat = Literal["uff", "hit file", "archive"]

HIT_FILE_MEMBER = "hrma_hit.npy"
COMPRESSED_AUDIO_MAGIC = re.compile(
    rb"fLaC|OggS|ID3[\x02-\x04]|\xff[\xe3\xf2\xf3\xfa\xfb]|FORM....AIF|caff\0", re.S
)
# Version 2 has a sequence number, a quality code, the channel's codes, and a year from 1792 to 2303.
MINISEED_MAGIC = re.compile(rb"MS\x03|[\d \0]{6}[DRQM][ \0].{12}(?:[\x07\x08].|.[\x07\x08])", re.S)
BINARY_SUFFIXES = (".wav", ".flac", ".mp3", ".ogg", ".npz", ".npy", ".xlsx", ARCHIVE_SUFFIX)
JSON_LINES_START = re.compile(rb"{[^\n{\[]*}\r?\n{")
MAT_7_3_VERSION_FIELDS = (b"\0\2IM", b"\2\0MI")
UNSUPPORTED_FORMAT_MESSAGES = {
    b"\xd0\xcf\x11\xe0": "this is an old Excel file; save it as xlsx or CSV.",
    b"\x1f\x8b": "this file is compressed with gzip; unpack it first.",
    b'\xef\xbb\xbf"mode","frequency_hz",': "this holds results; give the recordings or a .hrma archive.",
    b'{"': "JSON is not read; give recordings such as WAV, CSV or NPZ, or a .hrma archive.",
    b"\x80\x04": "this is a Python pickle, which is unsafe to load; save plain arrays as NPZ.",
}


def read_file(path: Path, spool: Spool, options: ReadOptions) -> RawData | SelfDescribingFormat:
    """Return the file's raw data, or the name of a self-describing format for the caller to read."""
    if not path.is_file():
        raise InputError("this is not a regular file; save the recording to a file first.")
    limits.check_size(path.stat().st_size, limits.MAX_FILE_BYTES, "the file", "split the recording")
    with path.open("rb") as file:
        head = file.read(128)
    if not head:
        raise InputError("the file is empty.")
    if head.startswith(wav.MAGIC_NUMBERS):
        return wav.read_wav(path)
    if head.startswith(numpy_files.NPY_MAGIC):
        return numpy_files.read_npy(path, spool)
    if head.startswith((ZIP_MAGIC, b"PK\x05\x06")):
        return _read_zip(path, spool, options)
    if raw_data := _read_with_library(path, head, spool):
        return raw_data
    _reject_unsupported_format(path, head)
    if re.match(rb"(\xef\xbb\xbf)?\s*    -1 *[\r\n]", head) or path.suffix.lower() in (".uff", ".unv"):
        return "uff"
    from hrma_lite.formats.readers.text_samples import read_text_samples

    return read_text_samples(path, spool, options)


def _reject_unsupported_format(path: Path, head: bytes) -> None:
    """Raise `InputError` if `head` or the suffix shows an unsupported or damaged non-tabular format."""
    for magic, message in UNSUPPORTED_FORMAT_MESSAGES.items():
        if head.startswith(magic) and not JSON_LINES_START.match(head):
            raise InputError(message)
    if head[4:8] == b"ftyp" or head.startswith(b"\x1aE\xdf\xa3"):
        raise InputError(
            "M4A, MP4 and WebM are decoded by a browser; upload it on the page, or convert it to WAV."
        )
    if path.suffix.lower() in BINARY_SUFFIXES and b"\n" not in head:
        raise InputError(
            f"this is not a {path.suffix} file, or its header is damaged; save or copy it again."
        )


def _read_with_library(path: Path, head: bytes, spool: Spool) -> RawData | None:
    """Read an HDF5, MAT, TDMS, miniSEED or compressed audio file; return None for any other format.

    These readers load large libraries, so each is imported only when needed.
    """
    if head.startswith(b"\x89HDF") or (head.startswith(b"MATLAB") and head[124:] in MAT_7_3_VERSION_FIELDS):
        from hrma_lite.formats.readers.hdf5 import read_hdf5

        return read_hdf5(path, spool, is_matlab=head.startswith(b"MATLAB"))
    if head.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and b"\0" in head):
        from hrma_lite.formats.readers.matlab import read_mat

        return read_mat(path, spool)
    if head.startswith(b"TDSm"):
        from hrma_lite.formats.readers.tdms import read_tdms

        return read_tdms(path, spool)
    if MINISEED_MAGIC.match(head):
        from hrma_lite.formats.readers.miniseed import read_miniseed

        return read_miniseed(path, spool)
    if COMPRESSED_AUDIO_MAGIC.match(head):
        from hrma_lite.formats.readers.compressed_audio import read_compressed_audio

        return read_compressed_audio(path, spool)
    return None


def _read_zip(path: Path, spool: Spool, options: ReadOptions) -> RawData | SelfDescribingFormat:
    with wrap_parse_errors("zip file (NPZ, xlsx or archive)"):
        zip_file = zipfile.ZipFile(path)
    with zip_file:
        member_names = zip_file.namelist()
        if HIT_FILE_MEMBER in member_names:
            return "hit file"
        if any(name.endswith(".npy") for name in member_names) or not member_names:
            return numpy_files.read_npz(zip_file, spool)
    if "xl/workbook.xml" in member_names:
        from hrma_lite.formats.readers.text_samples import read_workbook

        return read_workbook(path, spool, options)
    if recording_names := [name for name in member_names if name.lower().endswith((".csv", ".wav"))]:
        raise InputError(
            f"this is a zip of other files; unpack it, and give {recording_names[0][:60]!r} or its directory."
        )
    return "archive"
