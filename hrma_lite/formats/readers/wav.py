"""Reader for WAV, RF64 and RIFX files with 8- to 32-bit integer or floating-point samples, read in place.

scipy's reader cannot memory-map 24-bit files and ignores truncation, so the header is parsed here.
"""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.raw import RawData, SignalTable
from hrma_lite.formats.readers.compressed_audio import LOSSY_DIAGNOSTIC
from hrma_lite.formats.series import DiskSeries, FrameLayout, Signal
from hrma_lite.model.errors import InputError

MAGIC_NUMBERS = (b"RIFF", b"RIFX", b"RF64", b"BW64")
PCM_FORMAT, FLOAT_FORMAT, EXTENSIBLE_FORMAT = 1, 3, 0xFFFE
UNKNOWN_DATA_SIZES = (0, 0x7FFFFFFF, 0x7FFFF000, 0x80000000, 0xFFFFFFFF)  # from non-seeking writers
LOSSY_SOURCE_INFO = b"INFOISRF\6\0\0\0lossy"  # written by the page for a voice memo that it decodes
MAX_CHUNK_COUNT = 1000
INVALID_HEADER_MESSAGE = "the WAV header is truncated or damaged; save or copy the file again."


def read_wav(path: Path) -> RawData:
    with path.open("rb") as file:
        byte_order = ">" if file.read(12).startswith(b"RIFX") else "<"
        try:
            format_chunk, declared_bytes, is_lossy = _find_chunks(file, byte_order)
            format_code, channel_count, rate_hz, _, frame_bytes, bit_depth = struct.unpack_from(
                byte_order + "HHIIHH", format_chunk
            )
            if format_code == EXTENSIBLE_FORMAT:
                valid_bits, _, format_code = struct.unpack_from(byte_order + "HII", format_chunk, 18)
                bit_depth = valid_bits or bit_depth
        except struct.error:
            raise InputError(INVALID_HEADER_MESSAGE) from None
        offset = file.tell()
    if format_code not in (PCM_FORMAT, FLOAT_FORMAT):
        raise InputError(f"the WAV is compressed (format {format_code}); save it as PCM or floating point.")
    sample_bytes = frame_bytes // max(1, channel_count)
    valid_sample_bytes = (4, 8) if format_code == FLOAT_FORMAT else (1, 2, 3, 4)
    if not (
        channel_count
        and sample_bytes * channel_count == frame_bytes
        and sample_bytes in valid_sample_bytes
        and 0 < bit_depth <= 8 * sample_bytes
    ):
        raise InputError(INVALID_HEADER_MESSAGE)
    limits.check_count(channel_count, limits.MAX_CHANNEL_COUNT, "channels", "save fewer channels")
    available_bytes = path.stat().st_size - offset
    if declared_bytes not in UNKNOWN_DATA_SIZES and declared_bytes > available_bytes:
        raise InputError(
            f"the file is truncated: {available_bytes:,} of its {declared_bytes:,} bytes "
            "of samples are present; copy it again."
        )
    frame_count = (available_bytes if declared_bytes in UNKNOWN_DATA_SIZES else declared_bytes) // frame_bytes
    dtype_name = (
        f"{byte_order}f{sample_bytes}"
        if format_code == FLOAT_FORMAT
        else {1: "u1", 3: "V3"}.get(sample_bytes, f"{byte_order}i{sample_bytes}")
    )
    layout = FrameLayout(
        path, offset, np.dtype(dtype_name), channel_count, is_big_endian_int24=byte_order == ">"
    )
    scale = 1.0 if format_code == FLOAT_FORMAT else 2.0 ** (1 - 8 * sample_bytes)
    clip_levels = None if format_code == FLOAT_FORMAT else (-1.0, 1 - 2.0 ** (1 - bit_depth))
    zero_level = 128.0 if sample_bytes == 1 else 0.0
    signals = tuple(
        Signal(
            f"ch{column + 1}",
            DiskSeries(layout, column, frame_count, zero_level=zero_level, scale=scale),
            clip_levels=clip_levels,
        )
        for column in range(channel_count)
    )
    return RawData(
        tables=(
            SignalTable(
                signals=signals, rate_hz=float(rate_hz) or None, has_only_signals=True, is_audio=True
            ),
        ),
        diagnostics=(LOSSY_DIAGNOSTIC,) if is_lossy else (),
    )


def _find_chunks(file: BinaryIO, byte_order: str) -> tuple[bytes, int, bool]:
    """Return (format chunk, data size in bytes, whether marked lossy), leaving `file` at the first sample."""
    format_chunk, rf64_data_bytes, is_lossy = b"", None, False
    for _ in range(MAX_CHUNK_COUNT):
        chunk_id, chunk_bytes = struct.unpack(byte_order + "4sI", file.read(8))
        if chunk_id == b"data":
            return format_chunk, chunk_bytes if rf64_data_bytes is None else rf64_data_bytes, is_lossy
        next_offset = file.tell() + chunk_bytes + chunk_bytes % 2
        if chunk_id == b"fmt ":
            format_chunk = file.read(min(chunk_bytes, 40))
        elif chunk_id == b"LIST":
            is_lossy |= file.read(len(LOSSY_SOURCE_INFO)) == LOSSY_SOURCE_INFO
        elif chunk_id == b"ds64":
            rf64_data_bytes = struct.unpack("<QQ", file.read(16))[1]
        file.seek(next_offset)
    raise InputError(INVALID_HEADER_MESSAGE)
