"""The entry points of modal analysis from ambient vibration."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hrma_lite.identify.ambient.assumptions import MIN_CYCLE_COUNT
from hrma_lite.identify.ambient.recording import AmbientRecord, RecordAccumulator, RecordResult
from hrma_lite.identify.ambient.setups import MergedComponent, merge_setups
from hrma_lite.identify.ambient.singular_values import SingularValueSpectrum
from hrma_lite.identify.hypotheses import Alternative
from hrma_lite.identify.overrides import apply_overrides, find_nearest_pole
from hrma_lite.modal.shapes import compute_modal_overlap
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Point
from hrma_lite.model.result import BandReport, DroppedCandidate, Result, Tone
from hrma_lite.model.settings import Band, Settings

TONE_MERGE_TOLERANCE = 0.005  # of the frequency


class AmbientAnalyser:
    """A streaming analysis in bounded memory: begin a record, add its blocks, compute the result.

    `references` names the channels whose sensors are not moved between records. If it is empty, they are
    inferred from the channel names and the mode shapes. With `with_singular_values`, `compute_result`
    also sets `singular_values` to a spectrum for each accepted record.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        points: Iterable[Point] = (),
        references: Iterable[str] = (),
        *,
        with_singular_values: bool = False,
    ) -> None:
        self.singular_values: list[SingularValueSpectrum] = []
        self._with_singular_values = with_singular_values
        self._settings = settings or Settings()
        self._points = tuple(points)
        self._references = tuple(references)
        self._finished_results: list[RecordResult] = []
        self._accumulator: RecordAccumulator | None = None

    def begin_record(self, record: AmbientRecord) -> None:
        """Start a record. Passing the current record again resumes it after a break of unknown length."""
        if self._accumulator and self._accumulator.record == record:
            self._accumulator.mark_break()
            return
        if self._accumulator:
            self._finished_results.append(
                self._accumulator.compute_result(with_singular_values=self._with_singular_values)
            )
            self._accumulator = None
        self._accumulator = RecordAccumulator(record, self._settings)

    def add_block(self, block: Reals) -> None:
        """Add the next samples, shape (channel_count, frame_count). NaN marks a missing sample."""
        if self._accumulator is None:
            raise InputError("A block was added before any record was begun; call begin_record() first.")
        self._accumulator.add_block(np.atleast_2d(block))

    def compute_result(self) -> Result:
        """Return the modes of all records so far. More blocks may be added afterwards."""
        record_results = list(self._finished_results)
        if self._accumulator:
            record_results.append(
                self._accumulator.compute_result(with_singular_values=self._with_singular_values)
            )
        self.singular_values = [
            record_result.singular_values for record_result in record_results if record_result.singular_values
        ]
        searched_bands = [
            record_result.searched_band for record_result in record_results if record_result.searched_band
        ]
        bands = self._settings.bands
        if searched_bands and not bands:
            bands = (
                Band(
                    min(band.low_hz for band in searched_bands), max(band.high_hz for band in searched_bands)
                ),
            )
        components, merge_warnings = merge_setups(record_results, bands, self._references)
        components = _accept_kept_components(components, self._settings.keep_hz)
        modes = [component.mode for component in components if not component.reason]
        result = Result(
            modes=tuple(modes),
            hits=tuple(record_result.report for record_result in record_results),
            bands=tuple(
                BandReport(
                    low_hz=band.low_hz,
                    high_hz=band.high_hz,
                    modal_overlap=compute_modal_overlap(
                        [mode for mode in modes if band.contains_frequency(mode.frequency_hz)]
                    ),
                )
                for band in bands
            ),
            dropped=tuple(
                DroppedCandidate(
                    frequency_hz=component.mode.frequency_hz,
                    decay_per_s=component.mode.decay_per_s,
                    reason=component.reason.value,
                    probability=component.mode.probability,
                )
                for component in components
                if component.reason and component.reason is not Alternative.CONFIRMED_TONE
            ),
            tones=_merge_tones(
                [
                    component.mode.frequency_hz
                    for component in components
                    if component.reason is Alternative.CONFIRMED_TONE
                ]
            ),
            points=self._points,
            settings=self._settings,
        )
        warnings = [*_generate_warnings(record_results, bands), *merge_warnings]
        if not modes:
            warnings.append(_explain_empty_result(result))
        return apply_overrides(dataclasses.replace(result, warnings=tuple(warnings)), self._settings)


def analyse_ambient(
    records: Iterable[tuple[AmbientRecord, Iterable[Reals]]],
    settings: Settings | None = None,
    points: Iterable[Point] = (),
    references: Iterable[str] = (),
) -> Result:
    """Return the modes of one structure from (record description, sample blocks) pairs."""
    analyser = AmbientAnalyser(settings, points, references)
    for record, blocks in records:
        analyser.begin_record(record)
        for block in blocks:
            analyser.add_block(block)
    return analyser.compute_result()


def _accept_kept_components(
    components: list[MergedComponent], keep_hz: Sequence[float]
) -> list[MergedComponent]:
    """Return `components` with the one nearest to each of `keep_hz` accepted as a mode.

    A rejected candidate already has a shape, so no refit is needed.
    """
    kept_indices = {
        find_nearest_pole([component.mode.pole_per_s for component in components], frequency_hz)
        for frequency_hz in keep_hz
    }
    return [
        MergedComponent(component.mode, None) if index in kept_indices else component
        for index, component in enumerate(components)
    ]


def _merge_tones(tones_hz: list[float]) -> tuple[Tone, ...]:
    """Return one tone for each cluster of frequencies; a strong, drifting tone gives several components."""
    sorted_hz = np.sort(tones_hz)
    clusters = np.split(
        sorted_hz, 1 + np.flatnonzero(np.diff(sorted_hz) > TONE_MERGE_TOLERANCE * sorted_hz[1:])
    )
    return tuple(Tone(frequency_hz=float(np.mean(cluster))) for cluster in clusters if len(cluster))


def _generate_warnings(record_results: Sequence[RecordResult], bands: Sequence[Band]) -> Iterator[str]:
    for record_result in record_results:
        yield from record_result.warnings
    lowest_hz = min(
        (
            record_result.searched_band.low_hz
            for record_result in record_results
            if record_result.searched_band
        ),
        default=0.0,
    )
    if any(band.low_hz < lowest_hz for band in bands):
        yield (
            f"The record is too short to find modes below {lowest_hz:.3g} Hz, where it holds "
            f"{MIN_CYCLE_COUNT:g} cycles; record for longer."
        )


def _explain_empty_result(result: Result) -> str:
    if not result.hits:
        return "No mode was found, because no recording was given."
    if not any(report.accepted for report in result.hits):
        return f"No mode was found, because no recording could be used ({result.hits[0].advice})."
    ranges_text = ", ".join(f"{band.low_hz:.3g} to {band.high_hz:.3g}" for band in result.bands)
    cause = "no peak stands out of the noise"
    if result.tones:
        cause = "the only clear peaks are steady tones"
    elif result.dropped:
        best_candidate = max(result.dropped, key=lambda candidate: candidate.probability or 0.0)
        cause = f"the likeliest peak is at {best_candidate.frequency_hz:.4g} Hz, but {best_candidate.reason}"
    return (
        f"No mode was found from {ranges_text} Hz: {cause}. Check the sample rate, then record for longer, "
        "or where the structure moves more."
    )
