"""A material fit as the rows and sentences that the command, the page and the report show, and as CSV."""

from collections.abc import Iterator

from hrma_lite.formats.export.rounding import format_with_uncertainty
from hrma_lite.formats.export.tables import encode_table_csv
from hrma_lite.model.material_fit import CONSTANT_KINDS, MODULUS_KEYS, MaterialFit

ALONG_GRAIN_KEYS = ("young_pa", "sound_speed_m_s", "b_m4_s2", "loss_factor")


def list_constant_rows(fit: MaterialFit) -> list[tuple[str, str, str]]:
    """Return each constant's label, its value with uncertainty and unit, and what limits or prevents it."""
    rows = []
    for key, constant in fit.constants.items():
        _, label, unit, unit_value = CONSTANT_KINDS[key]
        if fit.is_orthotropic and key in ALONG_GRAIN_KEYS:
            label += " along A"
        if constant.value is not None and constant.std is not None:
            text = format_with_uncertainty(constant.value / unit_value, constant.std / unit_value)
            rows.append((label, f"{text} {unit}".strip(), constant.limited_by))
        elif fit.paired_by:  # otherwise the advice gives the one reason for all
            rows.append((label, "not determined", constant.reason))
    return rows


def list_pair_rows(fit: MaterialFit) -> list[tuple[str, str, str, str]]:
    """Return each theoretical mode's name and frequency, the measured one, and their difference in %."""
    return [
        (pair.name, f"{pair.theory_hz:.1f}", "not found", "")
        if pair.measured_hz is None
        else (
            pair.name,
            f"{pair.theory_hz:.1f}",
            f"{pair.measured_hz:.1f}",
            f"{100 * (pair.measured_hz / pair.theory_hz - 1):+z.1f}",
        )
        for pair in fit.modes
    ]


def list_warnings(fit: MaterialFit) -> list[str]:
    """Return the advice, if any, and a sentence for each alternative pairing."""
    warnings = [fit.advice] if fit.advice else []
    labels = [CONSTANT_KINDS[key][1] for key in MODULUS_KEYS if key in fit.constants]
    for alternative in fit.alternatives:
        moduli = zip(labels, alternative.moduli_pa, strict=False)
        warnings.append(
            f"If {alternative.frequency_hz:.1f} Hz is {alternative.mode_name or 'an extra mode'} "
            f"(probability {alternative.probability:.2f}): "
            f"{', '.join(f'{label} {value_pa / 1e9:.3g} GPa' for label, value_pa in moduli)}."
        )
    return warnings


def describe_pairing(fit: MaterialFit) -> str:
    """Return how many modes were paired and how well, or "" if none were."""
    if not fit.paired_by:
        return ""
    paired_count = sum(pair.measured_hz is not None for pair in fit.modes)
    text = (
        f"{paired_count} mode{'s' * (paired_count != 1)} paired with {fit.theory} theory by {fit.paired_by}, "
        f"within {fit.rms_error_percent:.2f} % RMS. ± is one standard deviation."
    )
    if fit.unpaired_hz:
        text += f" Not paired: {', '.join(f'{frequency_hz:.1f}' for frequency_hz in fit.unpaired_hz)} Hz."
    return text


def encode_material_csv(fit: MaterialFit) -> Iterator[bytes]:
    """Yield the chunks of a CSV file with one row per constant, in SI units."""
    return encode_table_csv(
        [
            {"constant": key, **vars(constant), "is_ambiguous": fit.is_ambiguous}
            for key, constant in fit.constants.items()
        ]
    )
