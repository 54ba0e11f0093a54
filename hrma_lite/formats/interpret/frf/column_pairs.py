"""Conversion of pairs of real columns, in rectangular or polar form, to complex FRFs."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.ambiguity import Ambiguity, Evidence, resolve_ambiguity
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, format_names
from hrma_lite.formats.interpret.frf.impulse_response import (
    MIN_CAUSALITY_RATIO,
    MIN_FRF_BIN_COUNT,
    compute_one_sidedness,
    make_frf,
)
from hrma_lite.formats.record import FileContents
from hrma_lite.formats.series import Signal, Spool
from hrma_lite.formats.units import parse_ratio_unit, parse_unit, split_name_words
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.errors import InputError

COMPONENT_PATTERNS = {
    component: re.compile(rf"(?<![a-z])(?:{words})(?![a-z])")
    for component, words in {
        "real": "h?re|h?real|realteil|reel|实部",
        "imaginary": "h?im|h?imag[a-zä]*|虚部",
        "phase": "ph|phi|phas[a-z]*|fase|angle|arg|winkel|deg|degrees?|rad|radians?|°|相位",
        "coherence": "coh[a-zé]*|koh[a-zä]*|gamma",
    }.items()
}
MAGNITUDE_NAME_PATTERN = re.compile(r"amp|mag|abs|mod[u_]|gain|betrag|db", re.IGNORECASE)
FORM_AMBIGUITY = Ambiguity(
    "the FRF's form", DiagnosticCode.FRF_FORM_ASSUMED, DiagnosticCode.FRF_FORM_AMBIGUOUS
)
MIN_CAUSALITY_MARGIN = 1.2  # by which the chosen form's causality ratio exceeds every other's
MISSING_PHASE_MESSAGE = (
    "this is a spectrum without phase; export the FRF in columns named freq, real and imag."
)
MIN_STEP_HZ = 0.005  # a smaller step indicates time; two sensors in quadrature would appear causal
PHASE_LIMITS = np.array([np.pi, 2 * np.pi, 180, 360])


def read_frequencies_hz(axis: Signal) -> Reals:
    limits.check_count(axis.series.frame_count, limits.MAX_FRF_BINS, "frequency lines", "export fewer")
    return np.asarray(axis.series.read() * parse_unit(axis.unit)[1])


def interpret_frf_columns(
    axis: Signal, signals: Sequence[Signal], spool: Spool, diagnostics: Sequence[Diagnostic] = ()
) -> FileContents:
    frequency_hz = read_frequencies_hz(axis)
    # Beside longer time signals, the last rows are empty.
    line_count = len(np.trim_zeros(np.isfinite(frequency_hz), "b"))
    signals = [
        dataclasses.replace(signal, series=signal.series.slice_frames(0, line_count)) for signal in signals
    ]
    frequency_hz, pairs = frequency_hz[:line_count], _pair_columns(signals)
    if not pairs:
        raise InputError(MISSING_PHASE_MESSAGE)
    contents = FileContents(diagnostics=list(diagnostics))
    paired_signals = [signal for pair in pairs for signal in pair]
    coherences = [signal for signal in signals if signal not in paired_signals and is_coherence(signal)]
    curves = _iter_frf_curves(pairs, contents.diagnostics)
    frf = make_frf(frequency_hz, curves, spool, coherences=[signal.series for signal in coherences])
    contents.records.append(frf)
    if frf.signals[0].coherence:
        paired_signals += coherences
    if unused_names := [signal.name or "a column" for signal in signals if signal not in paired_signals]:
        contents.diagnostics.append(
            Diagnostic(
                DiagnosticCode.CONTENT_IGNORED,
                f"{format_names(unused_names)}: not an FRF component, so ignored.",
            )
        )
    return contents


def has_named_components(signals: Sequence[Signal]) -> bool:
    return len(signals) > 1 and any(
        classify_component(signal) in ("imaginary", "phase") for signal in signals
    )


def is_unlabelled_frf(axis: Signal, signals: Sequence[Signal]) -> bool:
    """Return whether `signals` are FRFs along an unnamed `axis`, from component names or causality."""
    if not MIN_FRF_BIN_COUNT <= axis.series.frame_count <= limits.MAX_FRF_BINS:
        return False
    values = axis.series.read()
    if not values[-1] >= 5 or not values[0] >= 0 or not (np.diff(values) > MIN_STEP_HZ).all():
        return False
    pairs = _pair_columns(signals)
    return bool(pairs) and all(
        (classify_component(first_column), classify_component(second_column)) == ("real", "imaginary")
        or max(map(compute_one_sidedness, _list_forms(first_column, second_column).values()))
        > MIN_CAUSALITY_RATIO
        for first_column, second_column in pairs[:3]
    )


def classify_component(signal: Signal) -> str:
    """Return the key of `COMPONENT_PATTERNS` that the heading of `signal` matches, or "" if none does."""
    heading = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", f"{signal.name} {signal.unit}").lower()
    return next(
        (component for component, pattern in COMPONENT_PATTERNS.items() if pattern.search(heading)), ""
    )


def is_coherence(signal: Signal) -> bool:
    """Return whether `signal` is from 0 to 1, and is named as a coherence or is unnamed and mostly high."""
    if signal.name and classify_component(signal) != "coherence":
        return False
    values = np.nan_to_num(signal.series.read().real)
    return bool(values.min() >= 0 and values.max() <= 1.001 and (signal.name or np.median(values) > 0.3))


def _is_setting(signal: Signal) -> bool:
    """Return whether `signal` is constant, as a generator's amplitude or phase beside an FRF is."""
    values = np.nan_to_num(signal.series.read())
    return bool(signal.name) and not np.ptp(values)


def _pair_columns(signals: Sequence[Signal]) -> list[tuple[Signal, Signal]]:
    """Return (real, imaginary) or (magnitude, phase) column pairs, matched by name or else by position."""
    signals = [
        signal
        for index, signal in enumerate(signals)
        if classify_component(signal) != "coherence"
        and not (index > 1 and (is_coherence(signal) or _is_setting(signal)))
    ]
    for components in (("real", "imaginary"), ("", "phase")):
        first_columns, second_columns = (
            [signal for signal in signals if classify_component(signal) == component]
            for component in components
        )
        if first_columns and len(first_columns) == len(second_columns):
            return list(zip(first_columns, second_columns, strict=True))
        if len(first_columns) > len(second_columns) > 0:  # there are extra columns, such as a mode indicator
            return [
                (_find_matching_column(second_column, first_columns, signals), second_column)
                for second_column in second_columns
            ]
    return [] if len(signals) % 2 else list(zip(signals[::2], signals[1::2], strict=True))


def _find_matching_column(
    second_column: Signal, first_columns: Sequence[Signal], all_columns: Sequence[Signal]
) -> Signal:
    """Return the column that pairs with `second_column`.

    Candidates rank by shared name tokens, then by a magnitude name, then by how closely they precede it.
    """

    def score_column(first_column: Signal) -> tuple[int, bool, int]:
        shared_tokens = set(_tokenise_name(first_column)) & set(_tokenise_name(second_column))
        distance = (all_columns.index(second_column) - all_columns.index(first_column)) % len(all_columns)
        return len(shared_tokens), bool(MAGNITUDE_NAME_PATTERN.search(first_column.name)), -distance

    return max(first_columns, key=score_column)


def _tokenise_name(signal: Signal) -> list[str]:
    return split_name_words(signal.name) + re.findall(r"\d+", signal.name)


def _iter_frf_curves(
    pairs: Sequence[tuple[Signal, Signal]], diagnostics: list[Diagnostic]
) -> Iterator[tuple[str, str, Complexes]]:
    """Yield (name, unit, values) for each pair, unless it repeats the previous FRF in another form."""
    previous_values, channel_number = None, 0
    for first_column, second_column in pairs:
        forms = _list_forms(first_column, second_column)
        ratios = {form: compute_one_sidedness(values) for form, values in forms.items()}
        best_form = max(ratios, key=ratios.__getitem__)
        values = forms[best_form]
        # Two magnitude columns combined as one FRF would produce spurious modes.
        if (
            not classify_component(second_column)
            and len(values) >= MIN_FRF_BIN_COUNT
            and ratios[best_form] < MIN_CAUSALITY_RATIO**0.5
        ):
            raise InputError(MISSING_PHASE_MESSAGE)
        diagnostics += _report_form(ratios, best_form)
        if previous_values is None or not np.allclose(values, previous_values, rtol=1e-3, atol=0):
            channel_number += 1
            yield (
                f"ch{channel_number}",
                first_column.unit if parse_ratio_unit(first_column.unit)[0] else "",
                values,
            )
        previous_values = values


def _report_form(causality_ratios: Mapping[str, float], best_form: str) -> list[Diagnostic]:
    """Return the statement that `best_form` was chosen; raise `DiagnosticError` if another is as causal."""
    min_ratio = causality_ratios[best_form] / MIN_CAUSALITY_MARGIN
    evidence = Evidence[str]("that is the most causal", lambda form: causality_ratios[form] > min_ratio)
    return resolve_ambiguity(FORM_AMBIGUITY, {form: form for form in causality_ratios}, [evidence])[1]


def _list_forms(first_column: Signal, second_column: Signal) -> dict[str, Complexes]:
    """Return the complex values of each form that the headings and the ranges of the values allow."""
    first_values, second_values = first_column.series.read(), second_column.series.read()
    component, second_heading = (
        classify_component(second_column),
        f"{second_column.name} {second_column.unit}".lower(),
    )
    forms = {} if component == "phase" else {"real and imaginary part": first_values + 1j * second_values}
    second_peak = np.abs(np.nan_to_num(second_values)).max()
    is_in_decibels = "db" in f"{first_column.name} {first_column.unit}".lower()
    has_negative_values = bool((first_values < 0).any())
    # Unless the phase wraps, dB values resemble a real part and a positive phase resembles a magnitude.
    is_phase_wrapped = (np.abs(second_peak / PHASE_LIMITS - 0.975) < 0.03).any()
    is_polar = is_phase_wrapped or (
        second_peak > 1.5 and not has_negative_values and (second_values < 0).any()
    )
    if component == "phase" or (not component and (is_in_decibels or is_polar)):
        magnitudes = {} if is_in_decibels or has_negative_values else {"magnitude": first_values}
        if not magnitudes or first_values.min() > 1:
            magnitudes["dB"] = 10 ** (first_values.clip(-600, 600) / 20)
        phases = {} if "rad" in second_heading else {"degrees": np.radians(second_values)}
        if not (phases and ("deg" in second_heading or "°" in second_heading)):
            phases["radians"] = second_values
        forms |= {
            f"{magnitude_name} and phase in {phase_unit}": magnitude * np.exp(1j * phase)
            for magnitude_name, magnitude in magnitudes.items()
            for phase_unit, phase in phases.items()
        }
    return forms
