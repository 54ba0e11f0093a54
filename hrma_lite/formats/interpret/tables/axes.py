"""Classification of columns as time axes, frequency axes or signals, by name, unit and values."""

import dataclasses
import math
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from hrma_lite.formats.ambiguity import Ambiguity, Evidence, resolve_ambiguity
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode
from hrma_lite.formats.interpret.time.sample_rate import TIME_PROBE_FRAMES
from hrma_lite.formats.series import Signal
from hrma_lite.formats.units import normalise_heading, parse_unit, split_name_words

type AxisKind = Literal["time", "frequency", "index", "unnamed"]
type AxisColumns = Sequence[tuple[Signal, AxisKind]]

TIME_NAME_PATTERN = re.compile(
    r"(^|_)(time|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間|x_value|seconds?$)"
)
TIME_WORDS = frozenset(
    {"time", "timestamp", "stamp", "elapsed", "millis", "micros", "nanos", "uptime", "epoch"}
)
FREQUENCY_NAME_PATTERN = re.compile(r"freq|fréq|frec|частота|频率|周波数|^f_?(vec|axis)?$|^hz$")
ANGULAR_FREQUENCY_PATTERN = re.compile(r"^(omega|w|ω)(_|$)|angular_freq|kreisfreq")


def classify_axis(signal: Signal) -> AxisKind | None:
    """Return the kind of axis, or None for a signal.

    The name is insufficient: Time_chan_1 is a signal, and x may be either.
    """
    if signal.series.is_complex:
        return None
    key, unit = normalise_heading(signal.name), parse_unit(signal.unit)[0]
    values = signal.series.read(0, TIME_PROBE_FRAMES)
    steps = np.diff(values[np.isfinite(values)])
    increase_count, decrease_count = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    is_increasing = increase_count > 0 and decrease_count <= increase_count / 20
    if (
        key in ("time", "timestamp")
        or (key == "t" and decrease_count and not increase_count)
        or (unit == "s" and increase_count + decrease_count)
    ):
        return "time"
    if decrease_count and not increase_count and (unit == "Hz" or key.startswith("freq")):
        return "frequency"
    if not is_increasing:
        return None
    if unit == "Hz" or FREQUENCY_NAME_PATTERN.search(key) or ANGULAR_FREQUENCY_PATTERN.search(key):
        return "frequency"
    if (
        key == "t"
        or TIME_NAME_PATTERN.search(key)
        or not TIME_WORDS.isdisjoint(split_name_words(signal.name))
        or parse_unit(signal.name)[0] == "s"
    ):
        return "time"
    positive_steps = steps[steps > 0]
    is_uniform = increase_count >= min(8, len(steps)) and np.percentile(
        positive_steps, 90
    ) < 4 * np.percentile(positive_steps, 10)
    is_counter = np.median(steps) == 1 and np.array_equal(values, values.round())
    # Logger timestamps may be very non-uniform, but no signal increases monotonically for this long.
    if (unit and not is_counter) or not (is_uniform or (increase_count > 256 and not decrease_count)):
        return None
    return "index" if is_counter and (key or signal.unit) else "unnamed"


def infer_frequency_unit(axis: Signal) -> tuple[Signal, list[Diagnostic]]:
    """Return the axis with a unit, and a diagnostic if the file suggests rad/s without stating it."""
    if axis.unit:
        return axis, []
    has_angular_name = bool(ANGULAR_FREQUENCY_PATTERN.search(normalise_heading(axis.name)))
    values = axis.series.read(0, TIME_PROBE_FRAMES)
    step = float(np.ptp(values)) / max(1, len(values) - 1)
    has_angular_step = _is_round(step / (2 * np.pi), 3) and not _is_round(step, 4)
    if not (has_angular_name or has_angular_step):
        return axis, []
    unit, diagnostics = resolve_ambiguity(
        Ambiguity(f"the unit of {axis.name}", DiagnosticCode.UNIT_ASSUMED, DiagnosticCode.UNIT_UNKNOWN),
        {"Hz": "Hz", "rad/s": "rad/s"},
        [
            Evidence(
                "its step is 2π times a round number", lambda unit: unit == "rad/s" and has_angular_step
            ),
            Evidence("of its name; if it is in Hz, name it freq", lambda unit: unit == "rad/s"),
        ],
    )
    return dataclasses.replace(axis, unit=unit), diagnostics


def _is_round(value: float, digit_count: int) -> bool:
    return math.isclose(value, float(f"{value:.{digit_count}g}"), rel_tol=1e-6)
