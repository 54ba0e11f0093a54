"""The hit reports and warnings of a result."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence

from hrma_lite.identify.impact.preprocessing.free_decay import FreeDecay
from hrma_lite.identify.impact.results.modes import Location
from hrma_lite.identify.impact.results.subband_result import SubbandResult
from hrma_lite.model.result import HitReport, Mode
from hrma_lite.model.settings import Band

MAX_RESIDUAL_RATIO = 5.0  # in power, to the median hit
MIN_RELATIVE_SCATTER = 0.003  # of the frequency; more than temperature and hit strength usually cause
ADVICE_BY_FLAG = {
    "disturbed": "a knock or lost samples cut the decay short, so it counts for less",
    "poor_fit": "it fits far worse than the others, as after an overload or a rattle, so it counts for less",
    "sensor_fault": "one sensor disagrees with the others, as after a dropout or overload, and is replaced",
}
CAUSE_BY_FLAG = {
    "disturbed": "are cut short by a knock or lost samples",
    "poor_fit": "fit far worse than the others, as after an overload or a rattle",
}


def build_hit_reports(
    decays: Sequence[FreeDecay],
    subbands: set[SubbandResult],
    short_decays: set[FreeDecay],
    faulty_locations: Sequence[Location],
) -> Iterator[HitReport]:
    log_ratios = defaultdict(list)
    for subband in subbands:
        for decay, log_ratio in zip(subband.decays, subband.log_residual_ratios.tolist(), strict=True):
            log_ratios[decay].append(log_ratio)
    faulty_points = {point for point, _ in faulty_locations}
    for decay in decays:
        flags = ["sensor_fault"] if decay.point in faulty_points else []
        if decay in short_decays:
            flags.append("disturbed")
        elif math.fsum(log_ratios[decay]) > math.log(MAX_RESIDUAL_RATIO) * len(log_ratios[decay]):
            flags.append("poor_fit")
        advice = "; ".join(ADVICE_BY_FLAG[flag] for flag in flags)
        yield HitReport(
            source=decay.source, point=decay.point, accepted=True, flags=tuple(flags), advice=advice
        )


def generate_hit_warnings(hits: Sequence[HitReport], faulty_locations: Sequence[Location]) -> Iterator[str]:
    for flag, cause in CAUSE_BY_FLAG.items():
        if names := [hit.source or hit.point for hit in hits if flag in hit.flags]:
            yield f"These hits {cause}, and count for less: {', '.join(names)}. Repeat them if you can."
    for sensor in dict.fromkeys(channel for _, channel in faulty_locations):
        points = ", ".join(point for point, channel in faulty_locations if channel == sensor)
        yield (
            f"Sensor {sensor} disagrees with the other sensors at {points}, as after a dropout or an "
            "overload. Its shape values there are computed from the others; check its cable and range."
        )


def generate_coverage_warnings(bands: Sequence[Band], coverage: Band, noise_limit_hz: float) -> Iterator[str]:
    if noise_limit_hz <= coverage.high_hz and (
        not bands or max(band.high_hz for band in bands) > noise_limit_hz
    ):
        yield (
            f"Above {noise_limit_hz:.4g} Hz the FRFs are noise, as beyond the range of the excitation, so no "
            "mode was sought there."
        )
    for band in bands:
        if band.low_hz < coverage.low_hz or band.high_hz > coverage.high_hz:
            yield (
                f"The hits hold only {coverage.low_hz:g} to {coverage.high_hz:g} Hz, so part of the band "
                f"{band.low_hz:g}:{band.high_hz:g} was not searched."
            )


def generate_scatter_warnings(modes: Sequence[Mode]) -> Iterator[str]:
    """Yield a warning if most frequencies differ between hits by more than their half-power half-width."""
    fractions = [
        mode.frequency_scatter_hz / mode.frequency_hz
        for mode in modes
        if mode.frequency_scatter_hz
        and mode.unloaded_frequency_hz is None
        and mode.frequency_scatter_hz
        > max(mode.decay_per_s / math.tau, MIN_RELATIVE_SCATTER * mode.frequency_hz)
    ]
    if 2 * len(fractions) > len(modes):
        yield (
            f"The frequencies differ between the hits by about {statistics.median(fractions):.1%}, so they "
            "may be of different structures or set-ups. Each mode is their mean; analyse different parts "
            "separately (--each)."
        )
