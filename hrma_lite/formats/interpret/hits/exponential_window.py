"""Removal of an analyser's exponential window, exp(-t / tau), which adds 1 / tau to every decay rate."""

import dataclasses
import re
from collections.abc import Iterable

import numpy as np

from hrma_lite.dsp.pulse import find_hit_pulse
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, ReaderOption
from hrma_lite.formats.units import parse_unit
from hrma_lite.model.arrays import Reals
from hrma_lite.model.hit import Hit

WINDOW_NAME_PATTERN = re.compile(r"exp(?:o|onential|\.)?[ _.-]*(?:win|fenster)|window.*expo", re.IGNORECASE)
TIME_CONSTANT_PATTERN = re.compile(
    r"(?:tau|τ|time[ _]?const[a-z]*)\s*(?:[(\[_](m?s)\b[)\]]?)?[\s\"=:;,|]+"
    r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)\s*(m?s\b|%)?",
    re.IGNORECASE,
)
VARIABLE_NAME_PATTERN = re.compile(r"(?:exp|win)\w*?(?:tau|time_?const)|(?:tau|time_?const)\w*?(?:exp|win)")
# A window that ends at 100 % is uniform.
UNIT_FINAL_VALUE_PATTERN = re.compile(
    r"^(?!.*force).*(?:window.*expo|expo.*window).*(?<![\d.])(?<!\d,)100(?:[.,]0*)? ?%", re.IGNORECASE
)
DISABLED_PATTERN = re.compile(r"\b(?:off|none|no|false|disabled)\b", re.IGNORECASE)
WINDOW_NOT_REMOVED_DIAGNOSTIC = Diagnostic(
    DiagnosticCode.WINDOW_NOT_REMOVED,
    "it specifies an exponential window, which adds damping.",
    ReaderOption.EXPONENTIAL_WINDOW,
    assumed_value=0.0,
)
MAX_EXPONENT = 14.0  # beyond this, the windowed signal is only rounding error
BLOCK_COUNT = 16


def parse_window_time_constant_s(header_lines: Iterable[str]) -> float | None:
    """Return the time constant in s; 0 for a window without one; None if the header mentions no window."""
    header_lines = [line[:200] for line in header_lines]
    if not any(
        WINDOW_NAME_PATTERN.search(line) and not DISABLED_PATTERN.search(line) for line in header_lines
    ) or any(map(UNIT_FINAL_VALUE_PATTERN.search, header_lines)):
        return None
    for line in header_lines:
        if re.search("(?i)exp|win", line) and (match := TIME_CONSTANT_PATTERN.search(line)):
            unit, factor = parse_unit(match[1] or match[3] or "")
            time_constant_s = float(match[2].replace(",", ".")) * factor
            return time_constant_s if unit == "s" and np.isfinite(time_constant_s) else 0.0
    return 0.0


def remove_exponential_window(hit: Hit, time_constant_s: float) -> Hit:
    """Return `hit` multiplied by exp(t / tau), truncated where noise added after windowing starts to grow."""
    pulse, time_constant_frames = find_hit_pulse(hit), time_constant_s * hit.rate_hz
    impact_index = pulse.peak_index if pulse else 0
    frame_count = int(
        min(hit.responses.shape[1], impact_index + max(BLOCK_COUNT, MAX_EXPONENT * time_constant_frames))
    )
    exponents = (np.arange(frame_count) - impact_index) / time_constant_frames
    responses = hit.responses[:, :frame_count] * np.exp(
        exponents.clip(0, MAX_EXPONENT), dtype=hit.responses.dtype
    )
    if block_length := (frame_count - impact_index) // BLOCK_COUNT:
        block_samples: Reals = responses[:, impact_index : impact_index + BLOCK_COUNT * block_length]
        blocks: Reals = np.nan_to_num(block_samples).reshape(-1, BLOCK_COUNT, block_length)
        block_rms = np.sqrt(np.mean(blocks**2, axis=2))
        last_block = min(
            int(np.flatnonzero(channel_rms <= 2 * channel_rms.min())[-1]) for channel_rms in block_rms
        )
        frame_count = impact_index + (last_block + 1) * block_length
    force = None if hit.force is None else hit.force[:frame_count]
    return dataclasses.replace(hit, responses=responses[:, :frame_count], force=force)
