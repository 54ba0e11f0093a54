"""Reader for FLAC, MP3, Ogg, AIFF and CAF, through libsndfile."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hrma_lite.formats import limits
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode
from hrma_lite.formats.error_context import wrap_parse_errors
from hrma_lite.formats.raw import RawData, SignalTable
from hrma_lite.formats.series import Signal, Spool
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError

LOSSLESS_SUBTYPE = re.compile(r"(?:PCM|ALAC)_[SU]?(\d+)|FLOAT|DOUBLE")
LOSSY_DIAGNOSTIC = Diagnostic(
    DiagnosticCode.LOSSY_COMPRESSION,
    "lossy compression can bias damping and hide weak modes; record as WAV or FLAC if you can.",
)


def read_compressed_audio(path: Path, spool: Spool) -> RawData:
    try:
        import soundfile
    except ImportError, OSError:
        raise InputError(
            "reading this audio needs soundfile; run: pip install 'hrma-lite[compressed-audio]'"
        ) from None
    with wrap_parse_errors("audio file"), path.open("rb") as stream, soundfile.SoundFile(stream) as file:
        limits.check_count(file.channels, limits.MAX_CHANNEL_COUNT, "channels", "save fewer channels")
        series = spool.store_blocks(_read_blocks(file), "f4")
        rate_hz, lossless_match = float(file.samplerate), LOSSLESS_SUBTYPE.fullmatch(file.subtype)
    if not series:
        raise InputError("it is truncated, or has no samples; save or copy it again.")
    clip_levels = (
        (-1.0, 1 - 2.0 ** (1 - int(lossless_match[1]))) if lossless_match and lossless_match[1] else None
    )
    signals = tuple(
        Signal(f"ch{number}", channel_series, clip_levels=clip_levels)
        for number, channel_series in enumerate(series, 1)
    )
    table = SignalTable(signals=signals, rate_hz=rate_hz, has_only_signals=True, is_audio=True)
    return RawData(tables=(table,), diagnostics=() if lossless_match else (LOSSY_DIAGNOSTIC,))


def _read_blocks(file: Any) -> Iterator[Reals]:
    """Yield blocks of shape (frame_count, channel_count).

    Limits are checked per block, because a stream need not declare its length.
    """
    frame_count = 0
    while len(block := file.read(limits.VALUES_PER_BLOCK // file.channels, "float32", always_2d=True)):
        frame_count += len(block)
        limits.check_count(frame_count, limits.MAX_FRAME_COUNT, "or more samples", "split the recording")
        limits.check_size(
            4 * frame_count * file.channels,
            limits.MAX_UNPACKED_BYTES,
            "the decoded audio",
            "split the recording",
        )
        yield block
