"""Records for the set-up page and the browser microphone. Field names are JSON keys of the HTTP API."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

type ConfigTable = Mapping[str, Any]  # one table of the configuration file


@dataclass(frozen=True, kw_only=True)
class ChannelTrace:
    """One channel's envelope in `unit`, NaN where nothing was measured. `trigger_level` is peak-to-peak."""

    name: str
    unit: str
    is_force: bool
    clip_levels: tuple[float, float] | None
    trigger_level: float | None  # None for a channel that the trigger ignores
    lows: Sequence[float]
    highs: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class LiveTrace:
    """The minimum and maximum per interval of `cell_s`, oldest first. Empty while no samples arrive."""

    cell_s: float = 0.0
    span_s: float = 0.0
    channels: tuple[ChannelTrace, ...] = ()


@dataclass(frozen=True, kw_only=True)
class SetupFormField:
    """The form control for one configuration key. `fields` holds the keys of a sensor's nested table."""

    key: str
    label: str
    kind: Literal["number", "text", "switch", "choice", "sensor", "sensors"]
    optional: bool = False
    choices: tuple[str | float, ...] = ()
    fields: tuple[SetupFormField, ...] = ()


@dataclass(frozen=True, kw_only=True)
class SetupState:
    """The tables that the page may change. Keys in `overridden` are dotted, such as "trigger.level"."""

    in_force: Mapping[str, ConfigTable | None]
    file: Mapping[str, ConfigTable | None]
    last_monitoring: ConfigTable | None  # the [monitoring] table that was last in force
    overridden: tuple[str, ...]
    fields: Mapping[str, tuple[SetupFormField, ...]]  # keyed by "trigger" and by source kind
    defaults: Mapping[str, ConfigTable]  # keyed by source kind, for the default wiring


@dataclass(frozen=True, kw_only=True)
class SetupSourceOption:
    """A detected device and the [source] table that selects it."""

    description: str
    table: ConfigTable


@dataclass(frozen=True, kw_only=True)
class SetupSearchResult:
    """The detected sources. `absent` has one message per device family that was not detected."""

    found: tuple[SetupSourceOption, ...]
    absent: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class SetupCheck:
    """The result of one `hrma doctor` check."""

    name: str
    verdict: Literal["ok", "warn", "fail"]
    text: str
    cure: str = ""


@dataclass(frozen=True, kw_only=True)
class AudioStreamInfo:
    """The properties of a browser's audio stream: its microphone, or a recording that it has decoded."""

    name: str
    rate_hz: float
    compressed: bool = False
    processed: bool = False  # echo cancellation, noise suppression or gain control may be on
    sweep: bool = False  # it records one sweep from `generate_sweep`, instead of taps


@dataclass(frozen=True, kw_only=True)
class MicrophoneStatus:
    """The state of an audio stream after its latest block."""

    test_id: int | None  # None until the first tap
    other_sounds: int  # the number of triggered records that were not taps
    trigger_level: float  # peak-to-peak; full scale is 2
