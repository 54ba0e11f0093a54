"""Checks across the files of a test: duplicate hits, and mixed records with and without a force."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, ReaderOption
from hrma_lite.formats.interpret.hits.inspection import RecordInspection
from hrma_lite.model.arrays import Reals

FINGERPRINT_FRAMES = 256
PEAK_TOLERANCE = 1e-3  # relative; covers rounding to text or 16 bits, while repeated impacts differ more
NOISE_TOLERANCE = 0.5  # uncorrelated noise gives 1.4


@dataclass(frozen=True, eq=False)
class _Fingerprint:
    """Unit-norm excerpts of a hit's peak and trailing noise, and a hash of the unnormalised excerpts."""

    inspection: RecordInspection
    point: str
    length_and_peak: tuple[int, int]  # (frame count, peak index)
    sample_hash: int
    peak_excerpt: Reals
    noise_excerpt: Reals

    @property
    def suffix(self) -> str:
        return self.inspection.file_record.paths[0].suffix.lower()

    def is_close_to(self, other: _Fingerprint) -> bool:
        is_peak_equal = np.linalg.norm(self.peak_excerpt - other.peak_excerpt) < PEAK_TOLERANCE
        return bool(
            is_peak_equal and np.linalg.norm(self.noise_excerpt - other.noise_excerpt) < NOISE_TOLERANCE
        )


class _FingerprintIndex:
    """An index of hits. Duplicates in one format match by hash; only other formats need a search."""

    def __init__(self) -> None:
        self._by_hash: dict[int, _Fingerprint] = {}
        self._by_length_and_peak: dict[tuple[int, int], dict[str, list[_Fingerprint]]] = {}

    def register_and_match(self, fingerprint: _Fingerprint) -> _Fingerprint | None:
        """Add `fingerprint` to the index and return an earlier match from another file, or None."""
        first_match = self._by_hash.setdefault(fingerprint.sample_hash, fingerprint)
        if first_match.inspection.file_record.paths != fingerprint.inspection.file_record.paths:
            return first_match
        by_suffix = self._by_length_and_peak.setdefault(fingerprint.length_and_peak, {})
        by_suffix.setdefault(fingerprint.suffix, []).append(fingerprint)
        candidates = (
            candidate
            for suffix, fingerprints in by_suffix.items()
            if suffix != fingerprint.suffix
            for candidate in fingerprints
        )
        return next(filter(fingerprint.is_close_to, candidates), None)


def reconcile_force_usage(inspections: Sequence[RecordInspection]) -> list[RecordInspection]:
    """Return `inspections` with the records that lack a force rejected, if another has one.

    Scaled and unscaled shapes cannot mix, and only a measured force gives shapes.
    """
    if not any(inspection.hit_count and inspection.has_force for inspection in inspections):
        return list(inspections)
    problem = Diagnostic(
        DiagnosticCode.FORCE_MISSING, "it has no hammer pulse, but other files do.", ReaderOption.FORCE
    )
    return [
        inspection if inspection.problem or inspection.has_force else inspection.mark_unusable(problem)
        for inspection in inspections
    ]


def remove_duplicate_hits(
    inspections: Sequence[RecordInspection], point_names: Sequence[str]
) -> list[RecordInspection]:
    """Return `inspections` without hits that duplicate another file's, such as an export in a second format.

    A duplicate in the same format at a different point is retained, with a diagnostic.
    """
    fingerprint_index, unique_inspections = _FingerprintIndex(), list(inspections)
    # Index files with their own sample rate first, so that the duplicate without a rate is the one removed.
    has_own_rate = [
        bool(getattr(inspection.file_record.record, "rate_hz", None)) for inspection in inspections
    ]
    for index in sorted(range(len(inspections)), key=lambda index: not has_own_rate[index]):
        inspection = inspections[index]
        if inspection.problem or not inspection.roles or len(inspections) == 1:
            continue
        spans, diagnostics = [], list(inspection.diagnostics)
        for span in inspection.spans:
            fingerprint = _compute_fingerprint(inspection, point_names[index], span)
            original = fingerprint_index.register_and_match(fingerprint)
            if original and (original.point == fingerprint.point or original.suffix != fingerprint.suffix):
                file_names = original.inspection.file_record.file_names
                statement = f"it duplicates a hit of {file_names}, which is counted once."
                diagnostics.append(Diagnostic(DiagnosticCode.DUPLICATE_HIT, statement))
                continue
            if original:
                original_names = original.inspection.file_record.file_names
                statement = f"it may be a copy: it has the same samples as {original_names}."
                diagnostics.append(Diagnostic(DiagnosticCode.DUPLICATE_HIT, statement))
            spans.append(span)
        unique_inspections[index] = dataclasses.replace(
            inspection,
            spans=tuple(spans),
            diagnostics=tuple(dict.fromkeys(diagnostics) if spans else diagnostics[-1:]),
        )
    return unique_inspections


def _compute_fingerprint(inspection: RecordInspection, point: str, span: tuple[int, int]) -> _Fingerprint:
    assert inspection.roles
    series = inspection.roles.responses[0].series.slice_frames(*span)
    leading_samples = _replace_nans(series.read(0, 1 << 14))
    peak_index = int(np.abs(leading_samples - leading_samples.mean()).argmax())
    peak_samples, tail_samples = (
        leading_samples[peak_index : peak_index + FINGERPRINT_FRAMES],
        _replace_nans(series.read(series.frame_count - FINGERPRINT_FRAMES)),
    )
    sample_hash = hash((series.frame_count, peak_samples.tobytes(), tail_samples.tobytes()))
    # The fourth difference removes the residual ring-down from the tail and retains its noise.
    return _Fingerprint(
        inspection,
        point,
        (series.frame_count, peak_index),
        sample_hash,
        _normalise_vector(peak_samples - peak_samples.mean()),
        _normalise_vector(np.diff(tail_samples, 4)),
    )


def _replace_nans(values: Reals) -> Reals:
    return np.nan_to_num(values) if np.isnan(values.sum()) else values


def _normalise_vector(values: Reals) -> Reals:
    return np.asarray(values / (np.linalg.norm(values) or 1), dtype=np.float32)
