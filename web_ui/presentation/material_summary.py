"""The text of a material fit, for the page and the report."""

from typing import Any

from hrma_lite.formats.export import material_text
from hrma_lite.plate.material_fit import MaterialStudy


def build_material_summary(study: MaterialStudy) -> dict[str, Any]:
    specimen, fit = study
    sizes = (
        f"{value:g} ± {std:g}" for value, std in zip(specimen.size_mm, specimen.size_stds_mm, strict=True)
    )
    mass = f"{specimen.mass_g:g} ± {specimen.mass_std_g:g}"
    return {
        "specimen": f"A {fit.theory} of {' × '.join(f'({size})' for size in sizes)} mm and {mass} g.",
        "warnings": material_text.list_warnings(fit),
        "constants": material_text.list_constant_rows(fit),
        "pairs": material_text.list_pair_rows(fit),
        "pairing": material_text.describe_pairing(fit),
    }
