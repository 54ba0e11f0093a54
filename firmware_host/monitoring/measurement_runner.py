"""Acquisition and analysis of one unattended measurement, for each kind of excitation."""

import dataclasses
import time
from collections.abc import Callable

import numpy as np

from firmware_host.acquisition.sources.base import Block, SourceError, StreamInfo
from firmware_host.acquisition.sources.rate_switch import RATE_SWITCH_S
from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.monitoring import loudspeaker
from firmware_host.monitoring.acquisition_queue import AcquisitionQueue
from firmware_host.monitoring.sample_buffer import SampleBuffer, list_response_indices
from firmware_host.store.raw_records import AMBIENT_SOURCE
from hrma_lite import Analyser, Hit, Result, Settings
from hrma_lite.identify.aliases import discount_for_aliasing, format_unchecked_warnings

HIT_TIMEOUT_S = 60.0  # from a tap to the end of its record
BLOCK_TIMEOUT_S = 30.0
MAX_IMPACT_SPAN_S = 600.0  # the temperature is assumed constant for this long
IMPACT_TIMEOUT_S = 86400.0


class MeasurementRunner:
    def __init__(
        self,
        config: MonitoringConfig,
        settings: Settings,
        queue: AcquisitionQueue,
        *,
        store_raw_record: Callable[[Hit], None],
        reserve_tap: Callable[[], None],
        fire_tapper: Callable[[], None],
    ) -> None:
        self._config, self._settings, self._queue = config, settings, queue
        self._store_raw_record, self._reserve_tap, self._fire_tapper = (
            store_raw_record,
            reserve_tap,
            fire_tapper,
        )
        self._last_tap_s = time.monotonic()  # a previous process may have tapped just before this one started

    def run_measurement(self) -> Result:
        """Return the result of one measurement, or raise SourceError or InputError."""
        methods_by_excitation = {
            "impacts": self._measure_impacts,
            "tapper": self._measure_taps,
            "sweep": self._measure_sweep,
            "ambient": self._measure_ambient,
        }
        result = methods_by_excitation[self._config.excitation]()
        if not any(report.accepted for report in result.hits):
            raise SourceError(f"No record was usable: {result.hits[-1].advice}")
        return result

    def _measure_impacts(self) -> Result:
        """Analyse the next impacts, each as a separate point because its position is unknown."""
        analyser = Analyser(self._settings)
        required_count, accepted_count = self._config.hits_per_measurement, 0
        deadline_s = time.monotonic() + IMPACT_TIMEOUT_S
        with self._queue.accept_input():
            for hit_index in range(3 * required_count):
                hit = self._queue.get_hit(deadline_s - time.monotonic())
                if hit is None and hit_index == 0:
                    raise SourceError(
                        f"No impact was detected in {IMPACT_TIMEOUT_S / 3600:g} hours; "
                        "check the sensor and the trigger level."
                    )
                if hit is None:
                    break
                if hit_index == 0:
                    deadline_s = time.monotonic() + min(self._config.interval_s or np.inf, MAX_IMPACT_SPAN_S)
                if self._add_hit(analyser, dataclasses.replace(hit, point=f"p{accepted_count + 1}")):
                    accepted_count += 1
                if accepted_count == required_count:
                    break
        return analyser.result()

    def _measure_taps(self) -> Result:
        analyser = Analyser(self._settings)
        for tap_index in range(self._config.hits_per_measurement):
            self._queue.sleep_until(self._last_tap_s + self._config.tapper.rest_s)
            try:
                hit = self._record_tap()
            except SourceError:
                if tap_index == 0:
                    raise
                break  # the earlier taps still give a result
            self._add_hit(analyser, dataclasses.replace(hit, point="p1"))
            if hit.may_alias:
                self._queue.sleep_until(time.monotonic() + RATE_SWITCH_S)
        return analyser.result()

    def _record_tap(self) -> Hit:
        """Fire the tapper once the source is running, and return the recorded hit."""
        if not self._queue.wait_for_source(BLOCK_TIMEOUT_S):
            raise SourceError("The source is not running, so the tapper was not fired; check the sensor.")
        self._reserve_tap()
        with self._queue.accept_input():
            try:
                self._fire_tapper()
            finally:
                self._last_tap_s = time.monotonic()
            hit = self._queue.get_hit(HIT_TIMEOUT_S)
        if hit is None:
            raise SourceError(
                f"The tapper fired, but no hit was recorded within {HIT_TIMEOUT_S:g} s; "
                "check the tapper and the sensor."
            )
        return hit

    def _measure_sweep(self) -> Result:
        """Play and record a sweep, and analyse the deconvolved impulse response."""
        config = self._config.sweep
        with self._queue.accept_input():
            stream_info, block = self._read_block()  # the recording must be running before the sweep starts
            sweep = loudspeaker.create_sweep(config, block.rate_hz)
            if config.measured_drive and stream_info.force_index is None:
                raise SourceError(
                    "sweep.measured_drive is true, but the source has no force channel; add one."
                )
            start_s = time.monotonic()
            loudspeaker.play_sweep(config, self._queue.stop_event)
            duration_s = max(time.monotonic() - start_s, config.duration_s) + config.ring_s
            chunks, frame_count = [block.samples], 0
            while frame_count < duration_s * sweep.rate_hz:
                block_info, block = self._read_block()
                if block.is_discontinuous or block_info.channels != stream_info.channels:
                    raise SourceError(
                        "Samples were lost during the sweep, so it is not used; check the source."
                    )
                chunks.append(block.samples)
                frame_count += block.samples.shape[1]
        samples, response_indices = np.concatenate(chunks, axis=1), list_response_indices(stream_info)
        del chunks
        for index in response_indices:
            low_clip_level, high_clip_level = stream_info.channels[index].clip_levels or (-np.inf, np.inf)
            if np.any((samples[index] <= low_clip_level) | (samples[index] >= high_clip_level)):
                raise SourceError(
                    f"The sweep overloads the input {stream_info.channels[index].name} at "
                    f"level = {config.level:g}; lower level in [monitoring.sweep]."
                )
        hit = loudspeaker.create_sweep(config, block.rate_hz).deconvolve(
            samples[response_indices],
            drive=samples[stream_info.force_index] if config.measured_drive else None,
            source="sweep",
            channels=tuple(stream_info.channels[index] for index in response_indices),
        )
        analyser = Analyser(self._settings)
        self._add_hit(analyser, hit)
        return analyser.result()

    def _measure_ambient(self) -> Result:
        """Analyse `ambient_s` of ambient vibration block by block, and store its end as a raw record."""
        from hrma_lite.identify.ambient import AmbientAnalyser, AmbientRecord

        analyser, record = AmbientAnalyser(self._settings), None
        nominal_duration_s = actual_duration_s = 0.0
        with self._queue.accept_input():
            while nominal_duration_s < self._config.ambient_s:
                stream_info, block = self._read_block()
                response_indices = list_response_indices(stream_info)
                channels = tuple(stream_info.channels[index] for index in response_indices)
                if record and (record.channels, record.usable_hz) != (channels, stream_info.usable_hz):
                    # The source's rate or channels changed, so the earlier samples are incompatible.
                    analyser, record = AmbientAnalyser(self._settings), None
                    nominal_duration_s = actual_duration_s = 0.0
                if record is None:
                    buffer = SampleBuffer(stream_info)
                if record is None or block.is_discontinuous:
                    record = record or AmbientRecord(
                        rate_hz=block.rate_hz,
                        channels=channels,
                        source=AMBIENT_SOURCE,
                        usable_hz=stream_info.usable_hz,
                    )
                    analyser.begin_record(record)
                analyser.add_block(block.samples[response_indices])
                buffer.append_block(block)
                nominal_duration_s += block.samples.shape[1] / record.rate_hz
                actual_duration_s += block.samples.shape[1] / block.rate_hz
        self._store_raw_record(buffer.build_record(AMBIENT_SOURCE))
        del buffer
        # A cheap converter's clock drifts, so correct from the initial sample rate to the mean rate.
        result = _scale_poles(analyser.compute_result(), nominal_duration_s / actual_duration_s)
        if not stream_info.may_alias:
            return result
        return dataclasses.replace(
            result,
            modes=tuple(discount_for_aliasing(mode, block.rate_hz) for mode in result.modes),
            warnings=result.warnings
            + format_unchecked_warnings([mode.frequency_hz for mode in result.modes]),
        )

    def _add_hit(self, analyser: Analyser, hit: Hit) -> bool:
        """Store `hit` as a raw record, add it to `analyser`, and return whether it was accepted."""
        self._store_raw_record(hit)
        return analyser.add(hit).accepted

    def _read_block(self) -> tuple[StreamInfo, Block]:
        if (info_and_block := self._queue.get_block(BLOCK_TIMEOUT_S)) is None:
            raise SourceError(f"No samples came from the source in {BLOCK_TIMEOUT_S:g} s; check the sensor.")
        return info_and_block


def _scale_poles(result: Result, factor: float) -> Result:
    """Return `result` with each mode's frequency and decay rate multiplied by `factor`."""
    modes = tuple(
        dataclasses.replace(
            mode, frequency_hz=mode.frequency_hz * factor, decay_per_s=mode.decay_per_s * factor
        )
        for mode in result.modes
    )
    return dataclasses.replace(result, modes=modes)
