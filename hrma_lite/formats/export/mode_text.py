"""Text formatting of a mode's values and annotations, shared by the terminal, the page and the report."""

import math

from hrma_lite.formats.export.rounding import format_with_uncertainty
from hrma_lite.model.result import Mode

SIMULATION_NOTICE = "Simulated: these hits came from the simulator, and no real structure was measured."
UNLOADED_NOTE = "Unloaded is the frequency extrapolated to a sensor of no mass."
SCATTER_NOTE = "Scatter is the standard deviation of the frequency between hits."
MIN_SIGNIFICANT_SCATTER = 0.25  # of the half-power bandwidth


def format_significant(value: float, digit_count: int) -> str:
    """Return `value` to `digit_count` significant digits, without an exponent or trailing zeros."""
    return f"{float(f'{value:.{digit_count}g}'):.10f}".rstrip("0").rstrip(".")


def format_frequency(mode: Mode) -> str:
    return format_with_uncertainty(mode.frequency_hz, mode.frequency_std_hz, max_digits=7)


def format_unloaded_frequency(mode: Mode) -> str:
    """Return the unloaded frequency in Hz with its standard deviation, or "" if there is none."""
    if mode.unloaded_frequency_hz is None:
        return ""
    return format_with_uncertainty(mode.unloaded_frequency_hz, mode.unloaded_frequency_std_hz, max_digits=7)


def format_scatter(mode: Mode) -> str:
    """Return `frequency_scatter_hz` to two significant digits, or "" if there is none."""
    return "" if mode.frequency_scatter_hz is None else format_significant(mode.frequency_scatter_hz, 2)


def has_significant_scatter(mode: Mode) -> bool:
    """Return whether the frequency scatter is large enough to distort the peak of an averaged spectrum."""
    bandwidth_hz = (mode.decay_upper_bound_per_s or mode.decay_per_s) / math.pi
    return (mode.frequency_scatter_hz or 0.0) > MIN_SIGNIFICANT_SCATTER * bandwidth_hz


def format_decay(mode: Mode) -> str:
    if mode.decay_upper_bound_per_s is not None:
        return f"< {mode.decay_upper_bound_per_s:.2g}"
    return format_with_uncertainty(mode.decay_per_s, mode.decay_std_per_s)


def format_damping(mode: Mode) -> str:
    """Return the damping ratio in per cent, with its standard deviation or as an upper bound."""
    percent_per_decay = 100 / abs(mode.pole_per_s)
    if mode.decay_upper_bound_per_s is not None:
        return f"< {percent_per_decay * mode.decay_upper_bound_per_s:.2g}"
    return format_with_uncertainty(100 * mode.damping_ratio, percent_per_decay * mode.decay_std_per_s)


def format_probability(probability: float | None) -> str:
    """Return `probability` to two decimals, never rounded to 0 or 1; "" for None."""
    if probability is None:
        return ""
    return "> 0.99" if probability > 0.99 else "< 0.01" if probability < 0.01 else f"{probability:.2f}"


def list_mode_annotations(mode: Mode) -> list[str]:
    """Return short annotations of `mode`, such as "kept by the user"."""
    annotations = []
    if not mode.is_resolved:
        annotations.append("not resolved, so it may stand for several modes")
    if mode.kept_by_user:
        annotations.append("kept by the user")
    if mode.kind == "support":
        annotations.append("bounce on the support")
    if mode.decay_upper_bound_per_s is not None:
        annotations.append("record too short to measure the decay")
    if shift := mode.amplitude_dependence:
        annotations.append(
            f"depends on amplitude: {shift.frequency_shift_hz:+.2g} Hz and "
            f"{shift.decay_shift_per_s:+.2g} 1/s at high against low amplitude"
        )
    return annotations


def find_dominant_direction(mode: Mode) -> str:
    """Return the axis with the largest sum of squared shape values, or "" if there is no shape."""
    energy_by_direction: dict[str, float] = {}
    for value in mode.shape:
        energy_by_direction[value.direction] = (
            energy_by_direction.get(value.direction, 0.0) + value.re**2 + value.im**2
        )
    return max(energy_by_direction, key=energy_by_direction.__getitem__, default="")


def needs_direction_column(modes: tuple[Mode, ...]) -> bool:
    """Return whether any shape value is off the Z axis, so that a mode table needs a direction column."""
    return any(value.direction != "Z" for mode in modes for value in mode.shape)
