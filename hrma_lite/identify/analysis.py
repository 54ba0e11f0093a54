"""The entry point of modal analysis from hits, shared by the command line and the service."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from hrma_lite.dsp.forced_response import convert_forced_record
from hrma_lite.dsp.pulse import Pulse, find_hit_pulse
from hrma_lite.identify.aliases import AliasDetector
from hrma_lite.identify.overrides import apply_overrides
from hrma_lite.modal.directions import DirectionMap
from hrma_lite.model.errors import InputError
from hrma_lite.model.frf_model import FrfModel
from hrma_lite.model.geometry import Point
from hrma_lite.model.hit import Channel, Hit
from hrma_lite.model.result import HitReport, Result
from hrma_lite.model.settings import Settings, merge_bands


class Estimator(Protocol):
    """An identification method. It receives accepted hits only, and stores only what it needs of them."""

    def add_hit(self, hit: Hit, pulse: Pulse | None) -> None: ...

    def estimate_modes(self) -> Result: ...


@runtime_checkable
class RefittingEstimator(Estimator, Protocol):
    """A method that stores its fit, so that it can update it or refit it with the user's overrides."""

    def set_overrides(self, keep_hz: tuple[float, ...], remove_hz: tuple[float, ...]) -> None: ...

    def fit_modes(self, quick: bool, interrupted: Callable[[], bool]) -> Result: ...


class Analyser:
    """An incremental analysis: add hits as they arrive, and request the result at any time."""

    def __init__(self, settings: Settings | None = None, points: Iterable[Point] = ()) -> None:
        from hrma_lite.dsp.frf_store import FrfStore  # deferred, as in `add`
        from hrma_lite.modal.band_statistics import BandStatisticsAccumulator

        self._settings = settings or Settings()
        self._points = tuple(points)
        self._reports: list[HitReport] = []
        self._directions = DirectionMap(self._points, self._settings.driving_point)
        self._estimator = _make_estimator(dataclasses.replace(self._settings, driving_point=None))
        self._alias_detector = AliasDetector()
        bands = merge_bands(self._settings.bands)
        self._frf_store = FrfStore((bands[0].low_hz, bands[-1].high_hz) if bands else None)
        self._frf_models: tuple[FrfModel, ...] = ()
        self._band_accumulator = BandStatisticsAccumulator(self._settings.driving_point)

    def add(self, hit: Hit) -> HitReport:
        """Check the hit, pass it to the estimator if it is accepted, and return its report."""
        # Deferred: it imports scipy, which the sampling process does not need.
        from hrma_lite.dsp.hit_checks import check_hit_with_pulse

        _check_bands(self._settings, hit)
        pulse = find_hit_pulse(hit)
        report = check_hit_with_pulse(hit, pulse)
        if report.accepted:
            labelled_hit = self._directions.label_hit(hit)
            self._estimator.add_hit(labelled_hit, pulse)
            if pulse:
                self._frf_store.add_hit(labelled_hit.point, hit, pulse)
            self._alias_detector.add_hit(hit, pulse)
            self._band_accumulator.add_hit(hit, pulse)
        self._reports.append(report)
        return report

    def choose(self, keep_hz: Sequence[float], remove_hz: Sequence[float]) -> None:
        """Replace `keep_hz` and `remove_hz` of the settings, without reprocessing the hits."""
        self._settings = dataclasses.replace(
            self._settings, keep_hz=tuple(keep_hz), remove_hz=tuple(remove_hz)
        )
        if isinstance(self._estimator, RefittingEstimator):
            self._estimator.set_overrides(self._settings.keep_hz, self._settings.remove_hz)

    def result(self, *, quick: bool = False, interrupted: Callable[[], bool] = lambda: False) -> Result:
        """Return the joint fit of all hits, as `analyse` would.

        With `quick`, the hits since the last full result only update its modes and shapes. That takes
        milliseconds for any number of earlier hits, but finds no new mode and keeps the old uncertainties
        and residuals.
        `interrupted` is called between the steps of a full fit, which raises `FitInterrupted` if it returns
        True.
        """
        if not any(report.accepted for report in self._reports):
            result = Result()
        elif isinstance(self._estimator, RefittingEstimator):
            result = self._directions.restore_result(self._estimator.fit_modes(quick, interrupted))
        else:
            result = apply_overrides(
                self._directions.restore_result(self._estimator.estimate_modes()), self._settings
            )
        result = dataclasses.replace(
            self._alias_detector.remove_aliases(result, reuse_classifications=quick),
            hits=_merge_reports(self._reports, result.hits),
            points=self._points,
            band_statistics=self._band_accumulator.compute_statistics(reuse_previous=quick),
            settings=self._settings,
        )
        return self._add_frf_models(result, quick)

    def _add_frf_models(self, result: Result, quick: bool) -> Result:
        from hrma_lite.modal.residuals import fit_frf_models

        if not result.modes or any(mode.shape_scaling == "none" for mode in result.modes):
            return result
        if self._frf_store.problem:
            warning = f"The result has no FRF residuals ({self._frf_store.problem.rstrip('.')})."
            return dataclasses.replace(result, warnings=(*result.warnings, warning))
        if not quick:
            frfs = self._frf_store.iter_frfs()
            self._frf_models = tuple(fit_frf_models(result, frfs, self._directions.driving_key))
        return dataclasses.replace(result, frfs=self._frf_models)


def analyse(hits: Iterable[Hit], settings: Settings | None = None, points: Iterable[Point] = ()) -> Result:
    """Return the modes of one structure. `hits` is iterated once, one hit at a time."""
    analyser = Analyser(settings, points)
    for hit in hits:
        analyser.add(convert_forced_record(hit))
    return analyser.result()


def analyse_ambient(
    samples: ArrayLike, rate_hz: float, settings: Settings | None = None, channels: Sequence[Channel] = ()
) -> Result:
    """Return the modes in one record of ambient vibration, shaped (channels, samples) or (samples,)."""
    from hrma_lite.identify import ambient

    hit = Hit(rate_hz=rate_hz, responses=np.asarray(samples), channels=tuple(channels))  # validates them
    channel_count, sample_count = hit.responses.shape
    if channel_count > sample_count:
        raise InputError(f"The samples have shape {hit.responses.shape}; give (channels, samples).")
    record = ambient.AmbientRecord(rate_hz=rate_hz, channels=hit.channels)
    return ambient.analyse_ambient([(record, [hit.responses])], settings)


def _merge_reports(
    check_reports: Sequence[HitReport], fit_reports: Sequence[HitReport]
) -> tuple[HitReport, ...]:
    """Return `check_reports`, with the fit's flags and advice appended for each accepted hit."""
    reports = list(check_reports)
    accepted_indices = (index for index, report in enumerate(check_reports) if report.accepted)
    for index, fit_report in zip(accepted_indices, fit_reports, strict=False):
        advice = "; ".join(filter(None, [reports[index].advice, fit_report.advice]))
        reports[index] = dataclasses.replace(
            reports[index], flags=reports[index].flags + fit_report.flags, advice=advice
        )
    return tuple(reports)


def _make_estimator(settings: Settings) -> Estimator:
    if settings.method == "paper":
        from hrma_lite.identify.paper import PaperEstimator

        return PaperEstimator(settings)
    from hrma_lite.identify.impact import RefinedEstimator

    return RefinedEstimator(settings)


def _check_bands(settings: Settings, hit: Hit) -> None:
    nyquist_hz = hit.rate_hz / 2
    for band in settings.bands:
        if band.high_hz > nyquist_hz:
            raise InputError(
                f"The band {band.low_hz:g}:{band.high_hz:g} exceeds {nyquist_hz:g} Hz, the Nyquist "
                f"frequency of {hit.source or 'this hit'}; lower the band or record at a higher rate."
            )
