"""The moduli of a plate of known density."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

from hrma_lite.model.errors import InputError
from hrma_lite.model.material_fit import MaterialConstant
from hrma_lite.model.result import Result
from hrma_lite.plate.labels import ModeLabel
from hrma_lite.plate.material_fit import fit_labelled_modes, fit_material
from hrma_lite.plate.model import Plate
from hrma_lite.plate.specimen import Specimen


@dataclass(frozen=True, kw_only=True)
class StiffnessFit:
    """Fitted moduli with their standard deviations.

    An unidentifiable modulus is None, and `note` says why. `b_m4_s2` is D / (rho h) along x, the B of Ege et
    al. (2009).
    """

    young_pa: float | None
    young_std_pa: float | None
    young_y_pa: float | None = None
    young_y_std_pa: float | None = None
    shear_pa: float | None = None
    shear_std_pa: float | None = None
    b_m4_s2: float | None
    b_std_m4_s2: float | None
    mode_count: int
    rms_error_percent: float | None
    plate: Plate
    note: str


def fit_stiffness(
    result: Result,
    plate: Plate,
    labels: Sequence[ModeLabel | None] | None = None,
    *,
    thickness_std_mm: float = 0.0,
    density_std_kg_m3: float = 0.0,
) -> StiffnessFit:
    """Return the moduli from the modes that have `labels`, or else as `fit_material` pairs them."""
    if labels is not None and len(labels) != len(result.modes):
        raise InputError(
            f"labels has {len(labels)} entries for {len(result.modes)} modes; give one per mode."
        )
    specimen = dataclasses.replace(Specimen.from_plate(plate), size_std_mm=(0.0, 0.0, 0.0), mass_std_g=0.0)
    fit = fit_labelled_modes(result, specimen, labels) if labels else None
    fit = fit or fit_material(result, specimen)
    input_relative_std = math.hypot(
        2 * thickness_std_mm / plate.thickness_mm, density_std_kg_m3 / plate.material.density_kg_m3
    )
    young, young_y, shear, rigidity = (
        fit.constants.get(key, MaterialConstant())
        for key in ("young_pa", "young_y_pa", "shear_pa", "b_m4_s2")
    )

    def add_input_std(modulus: MaterialConstant) -> float | None:
        return modulus.value and modulus.std and math.hypot(modulus.std, input_relative_std * modulus.value)

    return StiffnessFit(
        young_pa=young.value,
        young_std_pa=add_input_std(young),
        young_y_pa=young_y.value,
        young_y_std_pa=add_input_std(young_y),
        shear_pa=shear.value,
        shear_std_pa=add_input_std(shear),
        b_m4_s2=rigidity.value,
        b_std_m4_s2=rigidity.std,
        mode_count=sum(pair.measured_hz is not None for pair in fit.modes),
        rms_error_percent=fit.rms_error_percent,
        plate=dataclasses.replace(plate, material=fit.material or plate.material),
        note=f"{fit.advice} {_describe_uncertainty(input_relative_std)}".strip(),
    )


def _describe_uncertainty(input_relative_std: float) -> str:
    description = "One standard deviation, from the scatter about theory and the surrounding air"
    if input_relative_std:
        return f"{description}, and the stated uncertainty in thickness and density."
    return f"{description}. An error of 1 % in thickness adds 2 % to a modulus, and 1 % in density adds 1 %."
