"""The text that `hrma analyse` prints: warnings, the mode table and its annotations."""

import math

from firmware_host.commands.terminal import format_count, format_table
from hrma_lite import Result
from hrma_lite.formats.export import mode_text

MODE_TABLE_HEADINGS = (
    "Mode",
    "Frequency (Hz)",
    "Damping (%)",
    "Decay (1/s)",
    "SNR (dB)",
    "Collinearity",
    "Probability",
    "Axis",
)
VARIATION_TABLE_HEADINGS = ("Mode", "Frequency (Hz)", "Unloaded (Hz)", "Scatter (Hz)")
UNRESOLVED_MARK = "*"
MAX_LISTED_SOURCES = 4
MAX_LISTED_CANDIDATES = 5
MIN_LISTED_PROBABILITY = 0.1


def format_summary(result: Result, is_ambient: bool = False) -> str:
    """Return the result as text. Warnings precede the mode table, because they qualify it."""
    accepted_reports = [report for report in result.hits if report.accepted]
    input_noun = "record" if is_ambient else "hit"
    inputs_text = format_count(len(result.hits), input_noun)
    if len(accepted_reports) < len(result.hits):
        inputs_text = f"{len(accepted_reports)} of {inputs_text}"
    points_text = format_count(len({report.point for report in accepted_reports}), "point")
    modes_text = format_count(len(result.modes), "mode") if result.modes else "No mode"
    warning_lines = [f"Warning: {warning}" for warning in result.list_warnings()]
    if result.simulated:
        warning_lines.insert(0, mode_text.SIMULATION_NOTICE)
    paragraphs = [
        [*warning_lines, *_format_hit_advice(result, input_noun)],
        [f"{modes_text}{_format_bands(result)}, from {inputs_text} at {points_text}."],
        _format_mode_table(result),
        _format_variation_table(result),
        [*_format_mode_annotations(result), *_format_tones(result), *_format_dropped_candidates(result)],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _format_bands(result: Result) -> str:
    """Return " in LO to HI Hz" with adjacent and overlapping bands merged, or "" if there is no band."""
    ranges_hz: list[list[float]] = []
    for low_hz, high_hz in sorted((band.low_hz, band.high_hz) for band in result.bands):
        if ranges_hz and low_hz <= ranges_hz[-1][1] * (1 + 1e-9):
            ranges_hz[-1][1] = max(ranges_hz[-1][1], high_hz)
        else:
            ranges_hz.append([low_hz, high_hz])
    ranges_text = ", ".join(f"{low_hz:.5g} to {high_hz:.5g}" for low_hz, high_hz in ranges_hz)
    return f" in {ranges_text} Hz" if ranges_hz else ""


def _format_mode_table(result: Result) -> list[str]:
    has_axis_column = mode_text.needs_direction_column(result.modes)
    rows = [
        (
            str(mode_number) if mode.is_resolved else f"{UNRESOLVED_MARK}{mode_number}",
            mode_text.format_frequency(mode),
            mode_text.format_damping(mode),
            mode_text.format_decay(mode),
            _format_optional_number(mode.snr_db, 0),
            _format_optional_number(mode.phase_collinearity, 2),
            mode_text.format_probability(mode.probability),
            mode_text.find_dominant_direction(mode) if has_axis_column else "",
        )
        for mode_number, mode in enumerate(result.modes, 1)
    ]
    legend = "± is one standard deviation"
    if not all(mode.is_resolved for mode in result.modes):
        legend += f"; {UNRESOLVED_MARK} is not resolved"
    return [format_table([MODE_TABLE_HEADINGS, *rows]), f"({legend})"] if rows else []


def _format_variation_table(result: Result) -> list[str]:
    """Return a table of the modes that have an unloaded frequency or significant scatter, if any."""
    rows = []
    for mode_number, mode in enumerate(result.modes, 1):
        unloaded_text = mode_text.format_unloaded_frequency(mode)
        scatter_text = mode_text.format_scatter(mode) if mode_text.has_significant_scatter(mode) else ""
        if unloaded_text or scatter_text:
            rows.append((str(mode_number), mode_text.format_frequency(mode), unloaded_text, scatter_text))
    if not rows:
        return []
    notes_by_column = {2: mode_text.UNLOADED_NOTE, 3: mode_text.SCATTER_NOTE}
    notes = [note for column, note in notes_by_column.items() if any(row[column] for row in rows)]
    return [format_table([VARIATION_TABLE_HEADINGS, *rows]), *notes]


def _format_mode_annotations(result: Result) -> list[str]:
    """Return one line for each distinct annotation, with the numbers of the modes that have it."""
    mode_numbers_by_annotation: dict[str, list[str]] = {}
    for mode_number, mode in enumerate(result.modes, 1):
        for annotation in mode_text.list_mode_annotations(mode):
            mode_numbers_by_annotation.setdefault(annotation, []).append(str(mode_number))
    return [
        f"{'Modes' if len(mode_numbers) > 1 else 'Mode'} {', '.join(mode_numbers)}: {annotation}."
        for annotation, mode_numbers in mode_numbers_by_annotation.items()
    ]


def _format_dropped_candidates(result: Result) -> list[str]:
    removed_labels = [f"{pole.frequency_hz:.6g}" for pole in result.dropped if pole.removed_by_user]
    candidates = [pole for pole in result.dropped if not pole.removed_by_user]
    lines = [f"Removed by the user: {', '.join(removed_labels)} Hz."] if removed_labels else []
    if candidates:
        lines.append(f"{format_count(len(candidates), 'candidate')} dropped; --json gives the reasons.")
    top_candidates = sorted(candidates, key=lambda pole: -(pole.probability or 0))[:MAX_LISTED_CANDIDATES]
    candidate_labels = [
        f"{pole.frequency_hz:.6g} Hz ({mode_text.format_probability(pole.probability)})"
        for pole in top_candidates
        if (pole.probability or 0) >= MIN_LISTED_PROBABILITY
    ]
    if candidate_labels:
        lines.append(f"The most probable: {', '.join(candidate_labels)}; --keep HZ reports one.")
    return lines


def _format_optional_number(value: float | None, decimal_count: int) -> str:
    return "" if value is None or not math.isfinite(value) else f"{value:.{decimal_count}f}"


def _format_tones(result: Result) -> list[str]:
    frequencies_text = ", ".join(f"{tone.frequency_hz:.5g}" for tone in result.tones)
    return [f"Steady tones, which are not modes: {frequencies_text} Hz."] if result.tones else []


def _format_hit_advice(result: Result, input_noun: str) -> list[str]:
    """Return one line for each group of hits with the same advice, rejected hits first."""
    sources_by_outcome: dict[tuple[bool, str], list[str]] = {}
    for report in result.hits:
        if report.advice:
            sources_by_outcome.setdefault((report.accepted, report.advice), []).append(report.source)
    lines = []
    for (is_accepted, advice), sources in sorted(sources_by_outcome.items()):
        sources_text = ", ".join(sources[:MAX_LISTED_SOURCES])
        if len(sources) > MAX_LISTED_SOURCES:
            sources_text += " ..."
        status = "Used" if is_accepted else "Rejected"
        lines.append(f"{status} {format_count(len(sources), input_noun)} ({sources_text}): {advice}.")
    return lines
