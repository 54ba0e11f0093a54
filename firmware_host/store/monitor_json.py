"""The stored JSON formats of monitoring. Field names are the stored keys; changing one needs a migration."""

from typing import Literal

import msgspec

MONITOR_STATE_KEY = "watch-2"  # row names in `monitor_state`; the suffix is the format's version
TAP_TIMES_KEY = "taps-1"


class TrackJson(msgspec.Struct, frozen=True, kw_only=True):
    number: int
    position: float
    trend: float
    spread: float
    log_damping: float
    shape: dict[str, tuple[float, float]]
    presence: float
    sightings: int
    misses: int
    surprise: float
    former: float | None
    home: float | None


class TrackerJson(msgspec.Struct, frozen=True, kw_only=True):
    tracks: list[TrackJson]
    last_number: int


class EventJson(msgspec.Struct, frozen=True, kw_only=True):
    row: int
    since_row: int
    shifts_percent: dict[str, float]
    end_row: int | None


class PendingShiftJson(msgspec.Struct, frozen=True, kw_only=True):
    event: EventJson
    length: int
    from_baseline: bool
    all_modes: bool
    is_return: bool


class LastingRiseJson(msgspec.Struct, frozen=True, kw_only=True):
    event: EventJson
    end_frequencies_hz: dict[str, float]


class PropertyNoticeJson(msgspec.Struct, frozen=True, kw_only=True):
    event: EventJson
    kind: Literal["frequency", "frost", "damping", "shape"]
    explanation: str


class DetectorStateJson(msgspec.Struct, frozen=True, kw_only=True):
    alarms: list[EventJson]
    suspicion: PendingShiftJson | None
    passed_rows: tuple[int, int]
    lasting_rise: LastingRiseJson | None
    property_notices: list[PropertyNoticeJson]


class BaselineJson(msgspec.Struct, frozen=True, kw_only=True):
    first_id: int
    last_id: int | None
    memory: DetectorStateJson


class ModeStateJson(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    seen: bool
    vanished: bool
    frequency_hz: float | None
    frequency_std_hz: float | None
    damping_ratio: float | None
    damping_percent: float | None
    kind: str | None
    probability: float | None
    expected_hz: float | None
    low_hz: float | None
    high_hz: float | None
    shift_percent: float | None
    detectable_shift_percent: float | None
    damping_ratio_std: float | None
    damping_shift_percent: float | None
    mac: float | None


class SensorStateJson(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    comac: float | None
    change_percent: float | None


class MeasurementSummaryJson(msgspec.Struct, frozen=True, kw_only=True):
    temperature_c: float | None
    unfamiliar_weather: bool
    modes: tuple[ModeStateJson, ...]
    notes: tuple[str, ...]
    sensors: tuple[SensorStateJson, ...]


class MonitorStateJson(msgspec.Struct, frozen=True, kw_only=True):
    """The value of the `MONITOR_STATE_KEY` row."""

    tracker: TrackerJson
    baseline: BaselineJson
    latest: MeasurementSummaryJson
    last_id: int
    published: Literal["learning", "normal", "notice", "shifted", "unknown"] | None


def decode_named_values(text: str) -> dict[str, float]:
    """Return the values in a `shifts` or `shape` column; {} if it is corrupt, so that the row survives."""
    try:
        return msgspec.json.decode(text, type=dict[str, float])
    except msgspec.DecodeError, TypeError:
        return {}
