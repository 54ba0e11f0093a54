"""GET /metrics, in the Prometheus text format. docs/prometheus.md lists the series."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, get_args

from flask import Blueprint, Response

from hrma_lite.version import __version__
from web_ui.api.context import get_context
from web_ui.station.protocol import StationProtocol
from web_ui.station.records.monitoring import ModeState, MonitorOverview, StructureCondition

if TYPE_CHECKING:
    from prometheus_client import Metric

root_routes = Blueprint("metrics", __name__)  # registered without the API's prefix

METRIC_DESCRIPTIONS = {
    "info": "Always 1; the version is a label.",
    "source_up": "1 while the source delivers samples. Absent without a streaming source.",
    "lost_frames_total": "Frames that the source has lost.",
    "storage_used_bytes": "Size of the database.",
    "storage_quota_bytes": "Size limit of the database.",
    "mqtt_up": "1 while connected to the broker. Absent without one.",
    "problems": "Number of faults and warnings on the unit's page.",
    "monitoring_enabled": "1 while monitoring is configured.",
    "simulated": "1 if the source is the simulator.",
    "condition": "1 for the structure's current condition, 0 for the others.",
    "open_alarms": "Alarms that have not been acknowledged.",
    "measurements_total": "Unattended measurements.",
    "last_measurement_timestamp_seconds": "Unix time of the last unattended measurement.",
    "temperature_celsius": "Temperature at the last measurement.",
    "mode_frequency_hz": "Natural frequency in the last measurement.",
    "resolved_up_to_hz": "Frequency above which modes of the current result are missing or merged.",
    "mode_damping_ratio": "Damping ratio in the last measurement.",
    "mode_expected_frequency_hz": "Frequency that the baseline predicts.",
    "mode_low_limit_hz": "Lower limit of the predicted frequency.",
    "mode_high_limit_hz": "Upper limit of the predicted frequency.",
    "mode_shift_ratio": "Measured over predicted frequency, minus 1.",
    "mode_detectable_shift_ratio": "Smallest lasting relative shift that raises an alarm.",
    "mode_damping_shift_ratio": "The last day's damping over the baseline's, minus 1.",
    "mode_mac": "MAC of the last day's shape with the baseline's.",
    "sensor_comac": "COMAC of the last day's shapes with the baseline's.",
}


class Sample(NamedTuple):
    name: str  # a key of METRIC_DESCRIPTIONS
    value: float | None  # None omits the series
    labels: dict[str, str] | None = None


class StationCollector:
    """A Prometheus collector. It excludes the demo's simulated year, which must not fire alerts."""

    def __init__(self, station: StationProtocol) -> None:
        self._station = station

    def collect(self) -> list[Metric]:
        from prometheus_client import Metric

        device = self._station.get_status().device
        metrics_by_name: dict[str, Metric] = {}
        for name, value, labels in _iter_station_samples(self._station):
            if value is None:
                continue
            if name not in metrics_by_name:
                metric_type = "counter" if name.endswith("_total") else "gauge"
                family_name = f"hrma_{name.removesuffix('_total')}"
                metrics_by_name[name] = Metric(family_name, METRIC_DESCRIPTIONS[name], metric_type)
            metrics_by_name[name].add_sample(f"hrma_{name}", {"device": device, **(labels or {})}, value)
        return list(metrics_by_name.values())


@root_routes.get("/metrics")
def get_metrics() -> Response:
    import prometheus_client  # only a unit that is scraped spends the memory

    station = get_context().station
    body = prometheus_client.generate_latest(StationCollector(station))
    return Response(body, content_type=prometheus_client.CONTENT_TYPE_PLAIN_0_0_4)


def _iter_station_samples(station: StationProtocol) -> Iterator[Sample]:
    status, monitor = station.get_status(), station.monitor
    health, overview = status.health, monitor.get_overview() if monitor else None
    yield Sample("info", 1, {"version": __version__})
    yield Sample("source_up", None if health.source in ("none", "finished") else health.source == "running")
    yield Sample("lost_frames_total", health.lost_frames)
    yield Sample("storage_used_bytes", _scale_value(health.storage_used_mib, 2**20))
    yield Sample("storage_quota_bytes", _scale_value(health.storage_quota_mib, 2**20))
    yield Sample("mqtt_up", None if health.mqtt == "off" else health.mqtt == "connected")
    yield Sample("problems", len(health.problems) + (len(overview.problems) if overview else 0))
    yield Sample("monitoring_enabled", overview is not None)
    yield Sample("simulated", status.demo is not None)
    if overview:
        yield from _iter_monitor_samples(overview)
        return
    if stopped_monitor := station.stopped_monitor:  # an absent series would resolve the alert
        yield Sample("open_alarms", stopped_monitor.get_overview().open_alarms)
    result = station.tests.get_current_result()
    yield Sample("resolved_up_to_hz", result.resolved_up_to_hz)
    for number, mode in enumerate(result.modes, 1):
        yield Sample("mode_frequency_hz", mode.frequency_hz, {"mode": str(number)})
        yield Sample("mode_damping_ratio", mode.damping_ratio, {"mode": str(number)})


def _iter_monitor_samples(overview: MonitorOverview) -> Iterator[Sample]:
    for condition in get_args(StructureCondition):
        yield Sample("condition", condition == overview.condition, {"condition": condition})
    yield Sample("open_alarms", overview.open_alarms)
    yield Sample("measurements_total", overview.measurements)
    yield Sample("last_measurement_timestamp_seconds", overview.last_time)
    yield Sample("temperature_celsius", overview.temperature_c)
    for mode in overview.modes:
        yield from _iter_mode_samples(mode)
    for sensor in overview.sensors:
        yield Sample("sensor_comac", sensor.comac, {"sensor": sensor.name})


def _iter_mode_samples(mode: ModeState) -> Iterator[Sample]:
    labels = {"mode": mode.name}
    yield Sample("mode_frequency_hz", mode.frequency_hz, labels)
    yield Sample("mode_damping_ratio", mode.damping_ratio, labels)
    yield Sample("mode_expected_frequency_hz", mode.expected_hz, labels)
    yield Sample("mode_low_limit_hz", mode.low_hz, labels)
    yield Sample("mode_high_limit_hz", mode.high_hz, labels)
    yield Sample("mode_shift_ratio", _scale_value(mode.shift_percent, 0.01), labels)
    yield Sample("mode_detectable_shift_ratio", _scale_value(mode.detectable_shift_percent, 0.01), labels)
    yield Sample("mode_damping_shift_ratio", _scale_value(mode.damping_shift_percent, 0.01), labels)
    yield Sample("mode_mac", mode.mac, labels)


def _scale_value(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor
