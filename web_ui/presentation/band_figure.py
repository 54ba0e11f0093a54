"""The figure that joins the resolved modes, the band statistics and plate theory."""

import math
from dataclasses import dataclass

import numpy as np

from hrma_lite.dsp.third_octaves import ThirdOctave
from hrma_lite.formats.export.rounding import format_with_uncertainty
from hrma_lite.model.result import Result
from hrma_lite.plate import Plate, coincidence_hz, radiation_decay_per_s
from hrma_lite.plate.material_fit import MaterialStudy
from hrma_lite.plate.mode_count import compute_infinite_plate_mobility, count_plate_modes

TABLE_HEADINGS = (
    "Band (Hz)",
    "Loss factor (%)",
    "Mobility (mm/(N s))",
    "Modal overlap (%)",
    "Modes by mobility",
    "Modes by theory",
    "Modes found",
)
# Of the coincidence frequency. Below it a free plate radiates far less than the baffled one of the formula.
MIN_RADIATING_RATIO = 0.5

type Values = list[float | None]


@dataclass(frozen=True, kw_only=True)
class BandFigure:
    """Each of `Values` has one entry for each of `centres_hz`, and is None where it is unknown."""

    centres_hz: list[float]
    loss_percent: Values
    loss_std_percent: Values
    mobility_mm_per_n_s: Values
    mobility_std_mm_per_n_s: Values
    estimated_counts: Values
    estimated_count_stds: Values
    found_counts: Values  # resolved elastic modes
    theory_counts: Values
    theory_loss_percent: Values  # the material's and the radiation's
    theory_mobility_mm_per_n_s: Values
    modes_hz: list[float]
    mode_loss_percent: list[float]
    coincidence_hz: float | None
    resolved_up_to_hz: float | None
    table: list[list[str]]  # the headings first; without empty columns


def get_fitted_plate(study: MaterialStudy) -> Plate | None:
    specimen, fit = study
    return specimen.make_plate(fit.material) if fit.material and fit.theory == "plate" else None


def build_band_figure(result: Result, plate: Plate | None) -> BandFigure | None:
    """Return the figure from the first mode to the last band, or None if there are no band statistics."""
    statistics = {_find_band(band.centre_hz): band for band in result.band_statistics}
    if not statistics:
        return None
    modes = [mode for mode in result.modes if mode.kind == "elastic" and mode.is_resolved]
    mode_bands = [_find_band(mode.frequency_hz) for mode in modes]
    first_band, last_band = min([*statistics, *mode_bands]), max([*statistics, *mode_bands])
    bands = [ThirdOctave(number) for number in range(first_band.number, last_band.number + 1)]
    centres_hz = np.array([math.sqrt(band.low_hz * band.high_hz) for band in bands])

    def list_values(key: str, scales: list[float]) -> Values:
        values = [getattr(statistics.get(band), key, None) for band in bands]
        return [value and value * scale for value, scale in zip(values, scales, strict=True)]

    percents, millis, widths_hz = [100.0] * len(bands), [1e3] * len(bands), [band.width_hz for band in bands]
    theory_counts: Values = [None] * len(bands)
    theory_loss_percent, theory_mobilities = theory_counts, theory_counts
    if plate:
        theory_counts = [
            *count_plate_modes(plate, np.array([first_band.low_hz, *(band.high_hz for band in bands)]))
        ]
        radiation_loss_factors = radiation_decay_per_s(plate, centres_hz) / (math.pi * centres_hz)
        radiation_loss_factors[centres_hz < MIN_RADIATING_RATIO * coincidence_hz(plate)] = 0
        theory_loss_percent = (100 * (plate.material.loss_factor + radiation_loss_factors)).tolist()
        theory_mobilities = [1e3 * compute_infinite_plate_mobility(plate)] * len(bands)
    loss = list_values("loss_factor", percents), list_values("loss_factor_std", percents)
    mobility = (
        list_values("mean_mobility_m_per_n_s", millis),
        list_values("mean_mobility_std_m_per_n_s", millis),
    )
    counts = (
        list_values("modal_density_per_hz", widths_hz),
        list_values("modal_density_std_per_hz", widths_hz),
    )
    found_counts: Values = [mode_bands.count(band) if _is_analysed(result, band) else None for band in bands]
    columns = [
        [f"{float(f'{centre_hz:.3g}'):g}" for centre_hz in centres_hz],
        _format_column(*loss),
        _format_column(*mobility),
        *(
            _format_counts(values)
            for values in (list_values("modal_overlap", percents), counts[0], theory_counts, found_counts)
        ),
    ]
    filled_columns = [
        [heading, *column] for heading, column in zip(TABLE_HEADINGS, columns, strict=True) if any(column)
    ]
    damped_modes = [mode for mode in modes if mode.decay_upper_bound_per_s is None and mode.damping_ratio > 0]
    return BandFigure(
        centres_hz=centres_hz.tolist(),
        loss_percent=loss[0],
        loss_std_percent=loss[1],
        mobility_mm_per_n_s=mobility[0],
        mobility_std_mm_per_n_s=mobility[1],
        estimated_counts=counts[0],
        estimated_count_stds=counts[1],
        found_counts=found_counts,
        theory_counts=theory_counts,
        theory_loss_percent=theory_loss_percent,
        theory_mobility_mm_per_n_s=theory_mobilities,
        modes_hz=[mode.frequency_hz for mode in damped_modes],
        mode_loss_percent=[200 * mode.damping_ratio for mode in damped_modes],
        coincidence_hz=coincidence_hz(plate) if plate else None,
        resolved_up_to_hz=result.resolved_up_to_hz,
        table=[list(row) for row in zip(*filled_columns, strict=True)],
    )


def _find_band(frequency_hz: float) -> ThirdOctave:
    return ThirdOctave(round(10 * math.log10(frequency_hz)))


def _is_analysed(result: Result, band: ThirdOctave) -> bool:
    """Return whether modes were searched for in any of `band`."""
    return any(report.low_hz < band.high_hz and report.high_hz > band.low_hz for report in result.bands)


def _format_column(values: Values, stds: Values) -> list[str]:
    return [
        "" if value is None else format_with_uncertainty(value, std)
        for value, std in zip(values, stds, strict=True)
    ]


def _format_counts(values: Values) -> list[str]:
    return ["" if value is None else f"{value:.0f}" for value in values]
