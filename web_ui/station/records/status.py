"""Records for a station's status, health and access policy."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class StationHealth:
    """The health of the source and the unit. Every viewer receives it, so it must contain no secret."""

    source: Literal["none", "starting", "running", "finished", "failed"]
    description: str = ""
    source_error: str = ""  # the cause and the remedy
    rate_hz: float | None = None
    usable_hz: tuple[float, float] | None = None
    record_s: float | None = None  # None if the record length follows the ring-down
    lost_frames: int = 0
    storage_used_mib: float | None = None
    storage_quota_mib: float | None = None
    mqtt: str = "off"  # off, connecting, connected or failed
    mqtt_detail: str = ""
    problems: tuple[str, ...] = ()  # other warnings for the operator, one line each


@dataclass(frozen=True, kw_only=True)
class DemoState:
    """The demo's selected structure and its damping multiplier."""

    preset: str
    damping_factor: float = 1.0


@dataclass(frozen=True, kw_only=True)
class StationStatus:
    """A snapshot of the station. `revision` changes if and only if some readable state has changed."""

    revision: int
    device: str
    current_test_id: int | None
    health: StationHealth
    demo: DemoState | None = None
    simulated_year: bool = False  # the demo's simulated year is shown instead of monitoring
    monitoring_stopped: bool = False  # monitoring is off, and its history is shown


@dataclass(frozen=True, kw_only=True)
class AccessPolicy:
    """The access policy. IP addresses, localhost and this machine's host name are always allowed hosts."""

    token: str
    private: bool = False  # read access requires the viewer's or the operator's token
    is_private_via_proxy: bool = False  # so does a request that a proxy forwarded
    allowed_hosts: tuple[str, ...] = ()
    share_url: str = ""  # the page's URL on the network; empty if it is served on loopback only


TapStyle = Literal["good", "hard", "soft", "double"]
