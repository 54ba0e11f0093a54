"""Configuration from the page: a change is applied, then saved in the data directory or rolled back."""

import functools
import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Protocol

from msgspec.structs import replace

from firmware_host.acquisition.sampling.subprocess_call import call_in_subprocess
from firmware_host.acquisition.sources.base import SourceError
from firmware_host.config import Config
from firmware_host.config.adc import AdcInputConfig, Mcc172Config
from firmware_host.config.form_fields import build_default_source_tables, build_form_fields
from firmware_host.config.saved_settings import (
    EDITABLE_TABLES,
    apply_saved_settings,
    dump_tables,
    list_overridden_keys,
    replace_tables,
    save_settings,
)
from firmware_host.config.sources import SimulatorConfig
from firmware_host.station.diagnostics import run_source_checks, run_source_search
from firmware_host.store.errors import translate_storage_errors
from hrma_lite.model.errors import InputError
from web_ui.station.records.errors import NotFoundError
from web_ui.station.records.setup import LiveTrace, SetupCheck, SetupSearchResult, SetupState

DIAGNOSTIC_TIMEOUT_S = 90.0  # shorter than the watchdog's two minutes

log = logging.getLogger(__name__)


class ConfigurableStation(Protocol):
    """The station methods that `SetupController` calls."""

    def apply_config(self, config: Config, *, verify_source: bool) -> None:
        """Measure with `config`. With `verify_source`, raise if a changed source delivers no samples."""

    def release_device(self) -> AbstractContextManager[None]:
        """Stop sampling for the duration of the context, so that another process can open the device."""

    def get_trace(self) -> LiveTrace: ...

    def load_last_monitoring_table(self) -> dict[str, Any] | None:
        """Return the [monitoring] table that was last in force, if any."""


class SetupController:
    """Implements `SetupProtocol`. `lock` is held while the station is reconfigured or diagnosed."""

    def __init__(self, file_config: Config, data_directory: Path, station: ConfigurableStation) -> None:
        self.config, self.problem = file_config, ""
        self.lock = threading.Lock()
        self._file_config, self._data_directory, self._station = file_config, data_directory, station
        try:
            self.config = apply_saved_settings(file_config, data_directory)
        except InputError as error:
            self.revert_to_file_config(error)

    def revert_to_file_config(self, error: InputError) -> None:
        """Ignore the saved settings and report `error`, so that an unattended unit still starts.

        The saved settings may have switched an output off or moved it, so none is driven.
        """
        self.config = _disable_outputs(self._file_config)
        exception = ", without its IEPE supply, tapper or loudspeaker" * (self.config != self._file_config)
        self.problem = f"The configuration file applies alone{exception}. {error}"
        log.warning("%s", self.problem)

    def get_state(self) -> SetupState:
        config = self.config
        return SetupState(
            in_force=dump_tables(config),
            file=dump_tables(self._file_config),
            last_monitoring=self._station.load_last_monitoring_table(),
            overridden=list_overridden_keys(self._file_config, config),
            fields=build_form_fields(),
            defaults=build_default_source_tables(),
        )

    def update_tables(self, tables: Mapping[str, Any]) -> None:
        with self._acquire_lock():
            old_config = self.config
            new_config = replace_tables(self._file_config, old_config, tables)
            keeps_monitoring = old_config.monitoring is not None and new_config.monitoring is not None
            if keeps_monitoring and _is_simulated(new_config) != _is_simulated(old_config):
                raise InputError(
                    "Monitoring would compare simulated modes with measured ones; stop it before you change "
                    "the source."
                )
            try:
                self._station.apply_config(new_config, verify_source=True)
                with translate_storage_errors():
                    save_settings(self._file_config, new_config, self._data_directory)
            except BaseException as error:
                self._station.apply_config(old_config, verify_source=False)
                if isinstance(error, InputError | SourceError):
                    raise InputError(f"{error} The earlier settings are back.") from None
                raise
            self.config, self.problem = new_config, ""

    def reset_table(self, table_name: str) -> None:
        if table_name not in EDITABLE_TABLES:
            raise NotFoundError(
                f"Unknown settings table {table_name!r}; choose from {', '.join(EDITABLE_TABLES)}."
            )
        self.update_tables({table_name: dump_tables(self._file_config)[table_name]})

    def get_trace(self) -> LiveTrace:
        return self._station.get_trace()

    def search_sources(self) -> SetupSearchResult:
        return self._run_diagnostic(run_source_search)

    def check_source(self) -> tuple[SetupCheck, ...]:
        return self._run_diagnostic(functools.partial(run_source_checks, self.config))

    def _run_diagnostic[T](self, diagnostic: Callable[[], T]) -> T:
        with self._acquire_lock(), self._station.release_device():
            try:
                return call_in_subprocess(diagnostic, DIAGNOSTIC_TIMEOUT_S)
            except SourceError as error:
                raise InputError(str(error)) from None

    @contextmanager
    def _acquire_lock(self) -> Iterator[None]:
        """Hold `lock`, or raise after 1 s, since each queued request would block an HTTP thread."""
        if not self.lock.acquire(timeout=1):
            raise InputError("The unit is still busy with another change or check; retry in a few seconds.")
        try:
            yield
        finally:
            self.lock.release()


def _disable_outputs(config: Config) -> Config:
    """Return `config` with each IEPE supply unset, which the source reports, and without an actuator."""

    def unset_supply(sensor: AdcInputConfig) -> AdcInputConfig:
        return replace(sensor, iepe=None) if sensor.iepe else sensor

    source, monitoring = config.source, config.monitoring
    if isinstance(source, Mcc172Config):
        force = source.force and unset_supply(source.force)
        source = replace(source, force=force, responses=tuple(map(unset_supply, source.responses)))
    if monitoring and monitoring.excitation in ("tapper", "sweep") and not _is_simulated(config):
        monitoring = None
    return replace(config, source=source, monitoring=monitoring)


def _is_simulated(config: Config) -> bool:
    return isinstance(config.source, SimulatorConfig)
