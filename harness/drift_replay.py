"""Replay of a frequency series through the service's drift monitor."""

from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.monitoring.documents import convert_to_finite_or_none
from firmware_host.monitoring.drift_monitor import DriftMonitor
from firmware_host.monitoring.measurement_clock import MeasurementClock
from firmware_host.monitoring.measurements import ModeMeasurement
from firmware_host.mqtt import MqttConfig, MqttPublisher
from firmware_host.store.database import Database
from harness.property_cases import create_row_modes
from hrma_lite.drift import FrequencySeries


class DriftReplay:
    """The service's `DriftMonitor` on a simulated clock that follows a series."""

    def __init__(
        self, database: Database, start_time_s: float, config: MonitoringConfig, publisher=None
    ) -> None:
        self.start_time_s, self.elapsed_s, self.wall_error_s = start_time_s, 0.0, 0.0
        self._monitor_arguments = (
            config,
            database,
            publisher or MqttPublisher(MqttConfig(), "replay", database),
        )
        self.restart()

    def restart(self) -> None:
        """Recreate the monitor from the database, as a service restart does."""

        def get_wall_time_s() -> float:
            return self.start_time_s + self.elapsed_s + self.wall_error_s

        self.drift = DriftMonitor(
            *self._monitor_arguments,
            lambda end: MeasurementClock(end, get_wall_time_s, lambda: self.elapsed_s),
        )

    def play(self, series: FrequencySeries, batch_size: int = 1) -> None:
        """Record every row of `series`, `batch_size` rows per call to the monitor."""
        for start_row in range(0, len(series), batch_size):
            batch = series[start_row : start_row + batch_size]
            self.elapsed_s = 3600 * float(batch.times_h[-1])
            self.drift.record_measurements(
                *(
                    ModeMeasurement(
                        create_row_modes(batch, row),
                        convert_to_finite_or_none(batch.temperatures_c[row, 0]),
                        age_s=self.elapsed_s - 3600 * hour,
                    )
                    for row, hour in enumerate(batch.times_h.tolist())
                )
            )
