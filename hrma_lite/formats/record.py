"""Interpreted file contents: time records and FRFs, before role assignment and hit segmentation."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field

from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, ReaderOption
from hrma_lite.formats.series import Signal
from hrma_lite.model.geometry import Point
from hrma_lite.model.hit import Orientation


@dataclass(frozen=True, kw_only=True)
class TimeRecord:
    """Signals on one uniform time base. `label` distinguishes it from the file's other records."""

    signals: tuple[Signal, ...]
    rate_hz: float | None
    label: str = ""
    point: Point | None = None  # if the file specifies it
    nodes: tuple[str, ...] = ()  # excitation and response nodes, in a file of one record
    axis_column_count: int = 0  # time or index columns before the signals, which a user may count
    usable_hz: tuple[float, float] | None = None
    has_uneven_timestamps: bool = False  # if so, gaps are logger pauses
    is_resampled: bool = False
    is_audio: bool = False  # from an audio file, which may hold speech
    has_sibling_structs: bool = False  # its signals are the same fields of several structs
    rows_per_sample: float = 1.0  # above 1 where repeated readings were dropped
    new_reading_fraction: float = 1.0  # fraction of samples that do not repeat the previous reading
    rate_diagnostic: Diagnostic | None = None  # set if the time column gives no rate, or an assumed one
    orientation: Orientation = field(default_factory=Orientation)

    @property
    def frame_count(self) -> int:
        return min(signal.series.frame_count for signal in self.signals)


@dataclass(frozen=True, kw_only=True)
class FrfRecord:
    """Measured FRFs for one excitation point. Value k is complex, at (first_bin + k) * step_hz."""

    signals: tuple[Signal, ...]
    step_hz: float
    first_bin: int
    window_s: float = 0.0  # the time constant of an exponential window that the file states
    label: str = ""
    point: Point | None = None
    nodes: tuple[str, ...] = ()
    orientation: Orientation = field(default_factory=Orientation)
    coherent_hz: tuple[float, float] | None = None  # outside it, no FRF of the test is coherent

    @property
    def bins(self) -> range:
        return range(self.first_bin, self.first_bin + self.signals[0].series.frame_count)


@dataclass
class FileContents:
    """The records and geometry of one file. `diagnostics` report what was assumed or ignored."""

    records: list[TimeRecord | FrfRecord] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    lines: list[tuple[str, ...]] = field(default_factory=list)  # wireframe polylines, as point names
    diagnostics: list[Diagnostic] = field(default_factory=list)


def report_unknown_rate(cause: str) -> Diagnostic:
    return Diagnostic(
        DiagnosticCode.RATE_UNKNOWN, f"the sample rate is unknown ({cause}).", ReaderOption.RATE
    )


def deduplicate_names(signals: Iterable[Signal]) -> tuple[Signal, ...]:
    """Return `signals` with unique names: ch1, ch2 ... if unnamed, and a duplicate's position appended."""
    signals_by_name: dict[str, Signal] = {}
    for number, signal in enumerate(signals, 1):
        name = " ".join(signal.name.split()) or f"ch{number}"
        while name in signals_by_name:
            name = f"{name} {number}"
        signals_by_name[name] = dataclasses.replace(signal, name=name)
    return tuple(signals_by_name.values())
