"""All candidates of one test, and the result that they give."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hrma_lite.identify.hypotheses import Alternative
from hrma_lite.identify.impact.classification.distortion import compute_log_odds_vs_distortion
from hrma_lite.identify.impact.classification.support import label_support_modes
from hrma_lite.identify.impact.preprocessing.free_decay import FreeDecay
from hrma_lite.identify.impact.results import diagnostics
from hrma_lite.identify.impact.results.candidates import Candidate
from hrma_lite.identify.impact.results.modes import build_modes
from hrma_lite.identify.impact.results.resolution import assess_resolution, reject_noise_peaks
from hrma_lite.identify.impact.results.subband_result import Detection, SubbandResult, gather_estimates
from hrma_lite.identify.impact.results.subband_solver import SubbandSolver
from hrma_lite.identify.impact.results.user_overrides import UserOverrides
from hrma_lite.identify.overrides import REMOVED_REASON
from hrma_lite.modal.shapes import compute_modal_overlap
from hrma_lite.model.result import BandReport, DroppedCandidate, Mode, Result, Tone
from hrma_lite.model.settings import Band, Settings, merge_bands

MODES_PER_BAND = 6  # enough for a meaningful modal overlap
MIN_PARENT_ENERGY_RATIO = 10.0  # to the possible harmonic, for a parent outside the bands to be sought


class Solution:
    """The joint fit of the given decays. Later ones only add to the shapes and update the poles."""

    def __init__(
        self, decays: Sequence[FreeDecay], bands: Sequence[Band], is_interrupted: Callable[[], bool]
    ) -> None:
        self.hit_count, self._decays, self._bands = len(decays), decays, bands
        # Sorted, so that not even the rounding depends on the order of the hits.
        self._sorted_decays = sorted(
            decays, key=lambda decay: (decay.point, decay.source, decay.energies.tolist())
        )
        # A file that is given twice repeats its noise, which would be taken for signal.
        distinct = {(decay.point, decay.energies.tobytes()): decay for decay in self._sorted_decays}
        self._solver = SubbandSolver(list(distinct.values()), is_interrupted)
        self._spans = merge_bands(bands) or [Band(0, max(decay.excited_hz for decay in decays))]
        detections = self._add_distortion_odds(
            [each for span in self._spans for each in self._solver.find_detections(span)]
        )
        detections = reject_noise_peaks(detections, min(decay.noise_limit_hz for decay in decays))
        resolutions = [
            assess_resolution(
                [each for each in detections if span.contains_frequency(each.candidate.frequency_hz)], span
            )
            for span in self._spans
        ]
        self._detections = [each for resolution in resolutions for each in resolution.detections]
        self._limit_hz = min(
            (each.limit_hz for each in resolutions if each.limit_hz is not None), default=None
        )
        self._solver.is_interrupted = lambda: False
        self._overrides: tuple[tuple[float, ...], tuple[float, ...], UserOverrides] | None = None

    def build_result(self, later_decays: Sequence[FreeDecay], settings: Settings) -> Result:
        overrides, decays = self._apply_overrides(settings), [*self._decays, *later_decays]
        detections = sorted(overrides.detections, key=lambda each: each.candidate.frequency_hz)
        accepted = [each for each in detections if each.candidate.is_mode]
        rejected = [each.candidate for each in detections if not each.candidate.is_mode]
        locations = list(dict.fromkeys((decay.point, name) for decay in decays for name in decay.channels))
        mode_set = build_modes(accepted, [*self._sorted_decays, *later_decays], locations)
        modes = label_support_modes(mode_set.modes)
        short_decays = {decay for decay in self._decays if decay.is_disturbed} - set(
            self._solver.partition.long_decays
        )
        subbands = {each.subband for each in accepted}
        hits = tuple(diagnostics.build_hit_reports(decays, subbands, short_decays, mode_set.faulty_locations))
        noise_limit_hz = min(decay.noise_limit_hz for decay in self._decays)
        warnings = [
            *diagnostics.generate_hit_warnings(hits, mode_set.faulty_locations),
            *diagnostics.generate_coverage_warnings(self._bands, self._solver.coverage, noise_limit_hz),
            *diagnostics.generate_scatter_warnings(modes),
        ]
        if not any(map(self._solver.solve_leaves, self._spans)):
            warnings.append(
                "Nothing was searched: the decays are too short or hold none of the bands; record longer."
            )
        return Result(
            modes=tuple(modes),
            hits=hits,
            bands=tuple(
                self._build_band_report(band, modes) for band in self._bands or self._divide_range(modes)
            ),
            dropped=tuple(_list_dropped_candidates(rejected, modes)),
            tones=tuple(Tone(frequency_hz=each.frequency_hz) for each in rejected if each.is_tone),
            warnings=(*warnings, *overrides.warnings),
            resolved_up_to_hz=self._limit_hz,
        )

    def _apply_overrides(self, settings: Settings) -> UserOverrides:
        if not self._overrides or self._overrides[:2] != (settings.keep_hz, settings.remove_hz):
            overrides = UserOverrides(self._detections, self._solver, self._spans)
            for frequency_hz in settings.remove_hz:
                overrides.remove_mode(frequency_hz)
            for frequency_hz in settings.keep_hz:
                overrides.keep_mode(frequency_hz)
            self._overrides = (settings.keep_hz, settings.remove_hz, overrides)
        return self._overrides[2]

    def _add_distortion_odds(self, detections: list[Detection]) -> list[Detection]:
        """Return `detections` with their odds against distortion, whose parent may lie outside the bands."""
        modes = {each.candidate: each for each in detections if each.candidate.is_mode}
        get_energy = self._solver.partition.ring_down.get_energy
        for candidate, order in itertools.product(list(modes), (2, 3)):
            parent_hz = candidate.frequency_hz / order
            is_searched = any(span.contains_frequency(parent_hz) for span in self._spans)
            if not is_searched and get_energy(parent_hz) > MIN_PARENT_ENERGY_RATIO * get_energy(
                candidate.frequency_hz
            ):
                parents = self._solver.find_detections(Band(0.99 * parent_hz, 1.01 * parent_hz))
                modes |= {each.candidate: each for each in parents if each.candidate.is_mode}
        if len(modes) < 2:
            return detections
        values = gather_estimates(list(modes.values()), self._sorted_decays).values
        energies = np.concatenate([decay.energies for decay in self._sorted_decays]) + 1e-300
        log_odds = compute_log_odds_vs_distortion(
            np.array([candidate.pole_per_s for candidate in modes]),
            np.abs([candidate.std_per_s for candidate in modes]),
            np.sqrt((1 / energies) @ np.abs(values) ** 2),
            np.array([_estimate_spacing_per_s(each) for each in modes.values()]),
        )
        updated = {
            candidate: dataclasses.replace(
                candidate, log_odds=candidate.log_odds | {Alternative.DISTORTION: odds}
            )
            for candidate, odds in zip(modes, log_odds.tolist(), strict=True)
        }
        return [
            dataclasses.replace(each, candidate=updated.get(each.candidate, each.candidate))
            for each in detections
        ]

    def _build_band_report(self, band: Band, modes: Sequence[Mode]) -> BandReport:
        measured = residual = max_energy = 0.0
        strongest: SubbandResult | None = None
        for core, subband in self._solver.solve_leaves(band):
            frequencies_hz = subband.frequencies_hz
            is_inside = (frequencies_hz >= max(band.low_hz, core.low_hz)) & (
                frequencies_hz <= min(band.high_hz, core.high_hz)
            )
            energy = float(subband.measured_power[is_inside].sum()) / subband.duration_s
            measured += energy
            residual += float(subband.residual_power[is_inside].sum()) / subband.duration_s
            if energy > max_energy:
                strongest, max_energy = subband, energy
        return BandReport(
            low_hz=band.low_hz,
            high_hz=band.high_hz,
            modal_overlap=compute_modal_overlap(
                [mode for mode in modes if band.contains_frequency(mode.frequency_hz)]
            ),
            fit_error=math.sqrt(residual / measured) if measured else None,
            ester=tuple(strongest.subspace.compute_ester_criterion().tolist()) if strongest else (),
        )

    def _divide_range(self, modes: Sequence[Mode]) -> list[Band]:
        """Return the bands to report if none was given, each with a few modes."""
        coverage = self._solver.coverage
        low_hz, high_hz = coverage.low_hz, min(self._spans[0].high_hz, coverage.high_hz)
        pairs = list(itertools.pairwise(modes))[MODES_PER_BAND - 1 : -2 : MODES_PER_BAND]
        inner_hz = {(below.frequency_hz + above.frequency_hz) / 2 for below, above in pairs}
        edges_hz = sorted(
            {low_hz, *(edge for edge in inner_hz if low_hz < edge < high_hz), max(high_hz, low_hz)}
        )
        return list(itertools.starmap(Band, itertools.pairwise(edges_hz)))


def _estimate_spacing_per_s(detection: Detection) -> float:
    subband = detection.subband
    spacing_per_s = math.tau * subband.bin_count / subband.duration_s / max(0.1, len(subband.poles_per_s) - 1)
    return min(detection.candidate.pole_per_s.imag / 5, spacing_per_s)


def _list_dropped_candidates(
    rejected: Sequence[Candidate], modes: Sequence[Mode]
) -> Iterator[DroppedCandidate]:
    """Yield all but tones and candidates within a mode's peak, which would be taken for that mode."""
    for each in rejected:
        is_hidden = any(abs(each.pole_per_s.imag - mode.pole_per_s.imag) < mode.decay_per_s for mode in modes)
        if each.removed_by_user or not (each.is_tone or is_hidden or each.frequency_hz <= 0):
            yield DroppedCandidate(
                frequency_hz=each.frequency_hz,
                decay_per_s=-each.pole_per_s.real,
                reason=REMOVED_REASON if each.removed_by_user else each.strongest_alternative.value,
                probability=each.probability,
                removed_by_user=each.removed_by_user,
            )
