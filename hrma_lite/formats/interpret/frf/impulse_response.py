"""Resampling of measured FRFs onto a uniform grid, and their conversion to impulse responses."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from hrma_lite.dsp.impulse_response import find_fast_fft_length, get_span_hz, make_impulse_response_hit
from hrma_lite.formats import limits
from hrma_lite.formats.record import FrfRecord
from hrma_lite.formats.series import DiskSeries, Signal, Spool
from hrma_lite.formats.units import MOTION_UNITS, parse_ratio_unit
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Point
from hrma_lite.model.hit import Channel, Hit

MIN_FRF_BIN_COUNT = 32
MIN_CAUSALITY_RATIO = 4.0
MAX_CAUSALITY_BIN_COUNT = 1 << 17


def make_frf(
    frequency_hz: Reals,
    curves: Iterable[tuple[str, str, Complexes]],
    spool: Spool,
    *,
    label: str = "",
    point: Point | None = None,
    coherences: Sequence[DiskSeries] = (),
) -> FrfRecord:
    """Return an `FrfRecord` of `curves`, each (name, unit, values), on a uniform frequency grid.

    `coherences` are at `frequency_hz` too. They are used if there is one for each curve.
    """
    limits.check_count(len(frequency_hz), limits.MAX_FRF_BINS, "frequency lines", "export fewer")
    is_nonnegative = frequency_hz >= 0
    frequency_hz = frequency_hz[is_nonnegative]
    if len(frequency_hz) < MIN_FRF_BIN_COUNT:
        raise InputError(
            f"the FRF has {len(frequency_hz)} frequency lines; at least {MIN_FRF_BIN_COUNT} are required."
        )
    steps_hz = np.diff(frequency_hz)
    if not (steps_hz > 0).all():
        raise InputError("the FRF's frequencies do not increase; sort them, and store one curve per column.")
    step_hz = float(frequency_hz[-1] - frequency_hz[0]) / len(steps_hz)
    bin_positions = frequency_hz / step_hz
    # Printed frequencies are rounded, so the step tolerance is loose; the first bin must be on the grid.
    is_uniform = np.abs(bin_positions - bin_positions[0] - np.arange(len(bin_positions))).max() < 0.2
    if is_uniform and abs(bin_positions[0] - round(bin_positions[0])) < 0.02:
        first_bin, grid_hz = round(bin_positions[0]), frequency_hz
    else:
        step_hz = step_hz if is_uniform else max(float(steps_hz.min()), float(frequency_hz[-1]) / 65536)
        first_bin = int(np.ceil(frequency_hz[0] / step_hz))
        grid_hz = np.arange(first_bin, int(frequency_hz[-1] / step_hz) + 1) * step_hz
    limits.check_count(first_bin + len(grid_hz), limits.MAX_FRF_BINS, "lines from 0 Hz", "use a wider step")
    if len(grid_hz) < MIN_FRF_BIN_COUNT:
        raise InputError(
            "the FRF's frequencies are too non-uniform to resample; export it with a constant step."
        )
    signals = []
    for name, unit, values in curves:
        grid_values = _interpolate_frf(grid_hz, frequency_hz, values[is_nonnegative])
        signals.append(
            Signal(
                name, spool.store_array(grid_values if first_bin else _drop_mirrored_half(grid_values)), unit
            )
        )
    if len(coherences) == len(signals):
        for index, coherence in enumerate(coherences):
            grid_coherence = np.interp(grid_hz, frequency_hz, coherence.read().real[is_nonnegative])
            series = spool.store_array(np.nan_to_num(grid_coherence[: signals[index].series.frame_count]))
            signals[index] = dataclasses.replace(signals[index], coherence=series)
    return FrfRecord(signals=tuple(signals), step_hz=step_hz, first_bin=first_bin, label=label, point=point)


def _interpolate_frf(grid_hz: Reals, frequency_hz: Reals, values: Complexes) -> Complexes:
    is_finite = np.isfinite(values)
    if is_finite.mean() < 0.9:
        raise InputError(f"{1 - is_finite.mean():.0%} of the FRF is NaN or missing; export it again.")
    if not values[is_finite].any():
        raise InputError("the FRF is zero everywhere; export it again.")
    if grid_hz is frequency_hz and is_finite.all():
        return values.astype(complex)
    frequency_hz, values = frequency_hz[is_finite], values[is_finite]
    linear_values = np.interp(grid_hz, frequency_hz, values)
    # Near a resonance 1 / H is linear in frequency; interpolating H there would add damping.
    with np.errstate(all="ignore"):
        reciprocal_values = 1 / np.interp(grid_hz, frequency_hz, 1 / values)
    is_resonant = np.isfinite(reciprocal_values) & (np.abs(linear_values) > np.median(np.abs(values)))
    return np.asarray(np.where(is_resonant, reciprocal_values, linear_values), dtype=complex)


def _drop_mirrored_half(values: Complexes) -> Complexes:
    """Return the half up to the Nyquist frequency if `values` is a two-sided DFT, which repeats each mode."""
    non_dc_values = values[1:]
    is_mirrored = np.abs(non_dc_values - non_dc_values[::-1].conj()) <= 1e-3 * np.abs(non_dc_values)
    return values[: len(values) // 2 + 1] if is_mirrored.mean() > 0.9 else values


def compute_causality_ratio(values: Complexes) -> float:
    """Return the impulse response's energy just after t = 0 divided by its energy just before.

    The ratio is far above 1 for an FRF, and near 1 for other data.
    """
    return max(_compute_band_causality_ratios(values), key=lambda ratio: abs(np.log(ratio)))


def is_anticausal(values: Complexes) -> bool:
    """Return whether `values` has the opposite phase convention, which would make every band anticausal."""
    ratios = _compute_band_causality_ratios(values)
    return min(ratios) < 1 / MIN_CAUSALITY_RATIO and max(ratios) < MIN_CAUSALITY_RATIO


def _compute_band_causality_ratios(values: Complexes) -> list[float]:
    ratios = []
    values = values[:MAX_CAUSALITY_BIN_COUNT]
    # Above the excitation bandwidth there is only noise, so also evaluate the lower bins alone.
    for bin_count in [
        len(values),
        *(len(values) // divisor for divisor in (4, 16) if len(values) >= 512 * divisor),
    ]:
        ramp, lag_count = np.linspace(0, 1, bin_count), max(4, bin_count // 8)
        for weight in (np.sin(np.pi * ramp) ** 2, (ramp * np.sin(np.pi * ramp)) ** 2):
            weighted_values = np.nan_to_num(values[:bin_count]) * weight
            energy = np.abs(np.fft.ifft(weighted_values, find_fast_fft_length(bin_count))) ** 2
            ratios.append((energy[3:lag_count].sum() + 1e-300) / (energy[1 - lag_count : -2].sum() + 1e-300))
    return [float(ratio) for ratio in ratios]


def compute_one_sidedness(values: Complexes) -> float:
    """Return the causality ratio or its reciprocal, whichever is larger, to allow either phase convention."""
    ratio = compute_causality_ratio(values)
    return max(ratio, 1 / ratio)


def is_likely_receptance(frf: FrfRecord) -> bool:
    """Return whether `frf` diverges near 0 Hz, as measured accelerance divided by frequency squared does."""
    magnitude = np.abs(frf.signals[0].series.read())
    low_bin_count = max(4, len(magnitude) // 200)
    return frf.first_bin < low_bin_count and bool(
        magnitude[:low_bin_count].max() > 10 * magnitude[low_bin_count:].max()
    )


def make_frf_channel(signal: Signal) -> Channel:
    return Channel(signal.name, "m/s2" if parse_ratio_unit(signal.unit)[0] else "")


def get_frf_span_hz(frf: FrfRecord) -> tuple[float, float]:
    """Return the usable range: the FRF's lines, within its coherent range if it has one."""
    low_hz, high_hz = get_span_hz(frf.bins, frf.step_hz)
    coherent_low_hz, coherent_high_hz = frf.coherent_hz or (low_hz, high_hz)
    return max(low_hz, coherent_low_hz), min(high_hz, coherent_high_hz)


def convert_frf_to_hit(frf: FrfRecord, *, is_receptance_assumed: bool, point: str, source: str) -> Hit:
    """Return the accelerance's impulse response as a hit; DFT(response) / DFT(force) is the measured FRF.

    An FRF without a unit is treated as a receptance if `is_receptance_assumed`, else as an accelerance.
    """
    frequency_hz = frf.step_hz * np.arange(frf.bins.start, frf.bins.stop)

    def read_accelerance(signal: Signal) -> Complexes:
        motion_unit, factor = parse_ratio_unit(signal.unit)
        derivative_order = (
            MOTION_UNITS.index(motion_unit) if motion_unit else 0 if is_receptance_assumed else 2
        )
        values = signal.series.read()
        if is_anticausal(values):
            values = values.conj()
        values *= factor * (2j * np.pi * frequency_hz) ** (2 - derivative_order)
        return values

    channels = tuple(map(make_frf_channel, frf.signals))
    hit = make_impulse_response_hit(map(read_accelerance, frf.signals), frf.bins, frf.step_hz, channels)
    low_hz, high_hz = get_frf_span_hz(frf)
    is_usable = (frequency_hz >= low_hz) & (frequency_hz <= high_hz)
    return dataclasses.replace(
        hit,
        point=point,
        source=source,
        force_channel=Channel("force", "N" if all(channel.unit for channel in channels) else ""),
        usable_hz=(float(frequency_hz[is_usable][0]), float(frequency_hz[is_usable][-1])),
        coherence={
            signal.name: signal.coherence.read()[is_usable].astype(np.float32)
            for signal in frf.signals
            if signal.coherence
        },
    )
