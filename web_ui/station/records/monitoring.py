"""The monitoring records of the HTTP API and MQTT. Field names are JSON keys, and times are Unix seconds."""

from dataclasses import dataclass
from typing import Literal

# Acknowledging an alarm changes `AlarmState`, whereas `StructureCondition` depends only on the measurements.
type AlarmState = Literal["learning", "watching", "alarm"]
StructureCondition = Literal["learning", "normal", "notice", "shifted", "unknown"]
SimulatedEvent = Literal["crack", "repair", "frost", "wait"]
type TrendColumn = tuple[float | None, ...]


@dataclass(frozen=True, kw_only=True)
class ModeState:
    """A tracked mode after the latest measurement."""

    name: str
    seen: bool
    vanished: bool = False
    frequency_hz: float | None = None
    frequency_std_hz: float | None = None
    damping_ratio: float | None = None
    damping_percent: float | None = None
    kind: str | None = None
    probability: float | None = None
    expected_hz: float | None = None
    low_hz: float | None = None
    high_hz: float | None = None
    shift_percent: float | None = None
    detectable_shift_percent: float | None = None
    damping_ratio_std: float | None = None
    damping_shift_percent: float | None = None  # this and `mac` compare the last day with the baseline
    mac: float | None = None


@dataclass(frozen=True, kw_only=True)
class SensorState:
    """The shapes of the last day at one sensor, compared with the baseline."""

    name: str
    comac: float | None
    change_percent: float | None  # the part of the unit shapes that a change at this sensor alone explains


@dataclass(frozen=True, kw_only=True)
class LoggedShift:
    """A notice or an alarm, raised at `time` for a shift that began at `since`."""

    id: int
    time: float
    since: float
    shifts_percent: dict[str, float]  # by mode name, most significant first
    ended: float | None = None  # the modes recovered, or a notice became an alarm
    superseded: float | None = None  # the baseline was discarded while the shift lasted
    acknowledged: float | None = None
    kind: str = "frequency"  # of a notice, also "frost", "damping" or "shape"
    explanation: str = ""

    @property
    def is_open(self) -> bool:
        return self.ended is None and self.superseded is None


@dataclass(frozen=True, kw_only=True)
class ShiftReport(LoggedShift):
    """A logged shift with the derived fields that the page shows."""

    modes: tuple[str, ...]
    shift_percent: float  # of the most significant mode
    message: str
    # The ids of measurements that still have raw records: the last before the shift, and one during it.
    records_before: int | None = None
    records_after: int | None = None
    records_ambient: bool = False


@dataclass(frozen=True, kw_only=True)
class BaselineState:
    rows: int
    progress: float
    since: float | None


@dataclass(frozen=True, kw_only=True)
class StructureStatus:
    """The condition of the structure, and the modes of the latest measurement."""

    state: AlarmState
    condition: StructureCondition
    reason: str
    open_alarms: int
    temperature_c: float | None
    unfamiliar_weather: bool
    modes: tuple[ModeState, ...]
    notes: tuple[str, ...]
    simulated: bool
    sensors: tuple[SensorState, ...] = ()


@dataclass(frozen=True, kw_only=True)
class MonitorOverview(StructureStatus):
    """The status of the structure together with that of the monitor."""

    measurements: int
    last_time: float | None
    baseline: BaselineState
    problems: tuple[str, ...]
    clock_behind: bool  # the wall clock precedes the end of the history
    no_data_reason: str = ""  # why there is no current measurement, whatever the condition
    excitation: str = ""
    measuring: bool = False
    next_in_s: float | None = None
    controls: tuple[SimulatedEvent, ...] = ()  # the events that can currently be simulated


@dataclass(frozen=True)
class ModeTrend:
    name: str
    frequency_hz: TrendColumn
    expected_hz: TrendColumn
    low_hz: TrendColumn
    high_hz: TrendColumn
    damping_ratio: TrendColumn


@dataclass(frozen=True, kw_only=True)
class HistoryTrends:
    """The history averaged in time buckets. Each column has one value per entry of `time`."""

    time: tuple[float, ...]
    temperature_c: TrendColumn
    modes: tuple[ModeTrend, ...]


@dataclass(frozen=True)
class RecordedMeasurement:
    """A measurement whose raw records are still stored; `records` is their count."""

    id: int
    time: float
    temperature_c: float | None
    records: int
    ambient: bool  # the record is steady vibration, which cannot be analysed as a test of hits


@dataclass(frozen=True)
class StrongMotionRecord:
    """A stored record of unusually strong motion, which ended at `time`."""

    id: int
    time: float
