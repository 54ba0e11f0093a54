"""Detection of steps and sustained excitation, which have a sharp onset but would give spurious modes."""

from collections.abc import Sequence

import numpy as np

from hrma_lite.dsp.onsets import compute_cell_frames, compute_cell_peak_to_peak
from hrma_lite.dsp.sound_envelope import is_sustained_sound
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, DiagnosticError, ReaderOption
from hrma_lite.formats.interpret.channels.roles import ChannelRoles
from hrma_lite.formats.interpret.time.resampling import compute_prediction_error
from hrma_lite.formats.series import DiskSeries
from hrma_lite.model.arrays import Reals

MAX_PROBE_FRAMES = 1 << 17
MAX_PROBED_HIT_COUNT = 15
MIN_AUDIO_RATE_HZ = 8000
MIN_STEP_FRACTION = 0.8  # of the peak-to-peak value; release from a static load gives 0.5
MIN_PREDICTION_ERROR_RATIO = 0.1  # of the sample-to-sample change; a ring-down leaves only noise


def diagnose_non_decay(
    signals: Sequence[DiskSeries], spans: Sequence[tuple[int, int]], rate_hz: float
) -> str:
    """Return a phrase that describes why most `spans` of every signal are not decays, or else ""."""
    spans, cell_size = spans[:: 1 + len(spans) // MAX_PROBED_HIT_COUNT], compute_cell_frames(rate_hz)
    for predicate, description in (
        (_is_step, "only steps from one level to another"),
        (_is_driven, "never decays"),
    ):
        if all(
            2
            * sum(
                predicate(series.read(start, min(stop, start + MAX_PROBE_FRAMES)), cell_size)
                for start, stop in spans
            )
            > len(spans)
            for series in signals
        ):
            return description
    return ""


def drop_sustained_sounds(
    roles: ChannelRoles, spans: list[tuple[int, int]], rate_hz: float, diagnostics: list[Diagnostic]
) -> list[tuple[int, int]]:
    """Return `spans` without sounds such as a voice; raise `DiagnosticError` if no tap remains."""
    if rate_hz < MIN_AUDIO_RATE_HZ:
        return spans
    series = max(roles.responses, key=lambda response: response.level.mean_peak_to_peak).series
    tap_spans = [span for span in spans if not is_sustained_sound(series.read(*span), rate_hz)]
    if not tap_spans:
        statement = "no hit was found: its sounds stop without dying away, as a voice does."
        raise DiagnosticError(Diagnostic(DiagnosticCode.NO_DECAY, statement, ReaderOption.FORCE))
    if len(tap_spans) < len(spans):
        statement = f"{len(spans) - len(tap_spans)} sound(s) stop without dying away, and are ignored."
        diagnostics.append(Diagnostic(DiagnosticCode.CONTENT_IGNORED, statement))
    return tap_spans


def _is_step(samples: Reals, cell_size: int) -> bool:
    samples = samples[np.isfinite(samples)]
    if len(samples) < 8 * cell_size:
        return False
    level_shift = abs(np.median(samples[: 4 * cell_size]) - np.median(samples[len(samples) // 2 :]))
    return bool(level_shift > MIN_STEP_FRACTION * np.ptp(samples))


def _is_driven(samples: Reals, cell_size: int) -> bool:
    """Return whether the level rises and stays high and, unlike a lightly damped decay, is unpredictable."""
    samples = samples[np.isfinite(samples)]
    envelope = compute_cell_peak_to_peak(samples, cell_size)
    onset_cell = int(np.argmax(envelope > envelope.max() / 3)) if len(envelope) else 0
    if onset_cell < 4 or len(envelope) - onset_cell < 32:
        return False
    early_level, _, _, late_level = (
        float(quarter.mean()) for quarter in np.array_split(envelope[onset_cell:], 4)
    )
    if late_level < max(
        early_level / 2, float(envelope.max()) / 10, 3 * float(np.median(envelope[:onset_cell]))
    ):
        return False
    tail_samples = samples[(onset_cell * cell_size + len(samples)) // 2 :]
    return compute_prediction_error(tail_samples, 32) > MIN_PREDICTION_ERROR_RATIO * float(
        np.diff(tail_samples).std()
    )
