"""Reader for miniSEED 2 and 3, streamed record by record through pymseed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode
from hrma_lite.formats.error_context import wrap_parse_errors
from hrma_lite.formats.raw import RawData, SignalTable
from hrma_lite.formats.series import Signal, Spool
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError

MAX_SPAN_RATIO = 10  # of a channel's time span to its samples; sparser data are separate events
PARTIAL_OVERLAP_DIAGNOSTIC = Diagnostic(
    DiagnosticCode.CONTENT_IGNORED, "its channels cover different times; only the common time is used."
)


def read_miniseed(path: Path, spool: Spool) -> RawData:
    """Return one table for each sample rate, over the time that its channels share. Gaps are NaN."""
    try:
        from pymseed import MS3TraceList
    except ImportError:
        raise InputError("reading miniSEED needs pymseed; run: pip install 'hrma-lite[miniseed]'") from None
    tables, diagnostics = [], []
    with wrap_parse_errors("miniSEED file"), MS3TraceList.from_file(str(path), record_list=True) as traces:
        traces_by_rate: dict[float, list[Any]] = {}
        for trace in traces:
            if trace[0].samprate > 0:  # a log channel has no rate
                traces_by_rate.setdefault(trace[0].samprate, []).append(trace)
        for rate_hz, channels in traces_by_rate.items():
            limits.check_count(len(channels), limits.MAX_CHANNEL_COUNT, "channels", "save fewer channels")
            start_ns, end_ns = (
                max(trace.earliest for trace in channels),
                min(trace.latest for trace in channels),
            )
            frame_count = round((end_ns - start_ns) * rate_hz / 1e9) + 1
            sample_counts = [sum(segment.samplecnt for segment in trace) for trace in channels]
            if not 0 < frame_count < MAX_SPAN_RATIO * min(sample_counts):
                raise InputError("its channels share no continuous time span; export one time window.")
            limits.check_count(frame_count, limits.MAX_FRAME_COUNT, "samples", "split the recording")
            if frame_count < 0.9 * max(sample_counts):
                diagnostics.append(PARTIAL_OVERLAP_DIAGNOSTIC)
            signals = tuple(
                Signal(
                    trace.sourceid.removeprefix("FDSN:"),
                    spool.store_blocks(_iter_blocks(path, trace, start_ns, frame_count))[0],
                )
                for trace in channels
            )
            label = f"{rate_hz:g} S/s" if len(traces_by_rate) > 1 else ""
            tables.append(SignalTable(signals=signals, rate_hz=rate_hz, label=label, has_only_signals=True))
    if not tables:
        raise InputError("it is truncated, or has no samples; save or copy it again.")
    return RawData(tables=tuple(tables), diagnostics=tuple(diagnostics))


def _iter_blocks(path: Path, trace: Any, start_ns: int, frame_count: int) -> Iterator[Reals]:
    """Yield (length, 1) blocks that total `frame_count` samples from `start_ns`. Overlaps count once."""
    from pymseed import MS3Record

    def iter_gap_blocks(length: int) -> Iterator[Reals]:
        for start in range(0, length, limits.VALUES_PER_BLOCK):
            yield np.full((min(limits.VALUES_PER_BLOCK, length - start), 1), np.nan)

    next_frame = 0
    with path.open("rb") as file:
        for segment in trace:
            if abs(segment.samprate / trace[0].samprate - 1) > 1e-4:
                raise InputError(f"the rate of {trace.sourceid} changes; export one time window.")
            first_frame = round((segment.starttime - start_ns) * segment.samprate / 1e9)
            yield from iter_gap_blocks(min(first_frame, frame_count) - next_frame)
            next_frame = max(next_frame, min(first_frame, frame_count))
            for pointer in segment.recordlist:
                file.seek(pointer.fileoffset)
                record = MS3Record.parse(file.read(pointer.record.reclen), unpack_data=True)
                samples = record.np_datasamples[next_frame - first_frame : max(0, frame_count - first_frame)]
                yield samples[:, None].astype(float)
                next_frame, first_frame = next_frame + len(samples), first_frame + record.numsamples
    yield from iter_gap_blocks(frame_count - next_frame)
