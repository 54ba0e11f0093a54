"""The output of a material fit. Field names are the keys of its JSON document."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from hrma_lite.model.material import Material

# By key: the key of the standard deviation, the label, the display unit and its value in SI units.
CONSTANT_KINDS = {
    "young_pa": ("young_std_pa", "Young’s modulus", "GPa", 1e9),
    "young_y_pa": ("young_y_std_pa", "Young’s modulus along B", "GPa", 1e9),
    "shear_pa": ("shear_std_pa", "Shear modulus", "GPa", 1e9),
    "poisson": ("poisson_std", "Poisson’s ratio", "", 1.0),
    "density_kg_m3": ("density_std_kg_m3", "Density", "kg/m³", 1.0),
    "sound_speed_m_s": ("sound_speed_std_m_s", "Sound speed", "m/s", 1.0),
    "radiation_ratio_m4_kg_s": ("radiation_ratio_std_m4_kg_s", "Radiation ratio", "m⁴/(kg s)", 1.0),
    "b_m4_s2": ("b_std_m4_s2", "Rigidity over mass per area", "m⁴/s²", 1.0),
    "loss_factor": ("loss_factor_std", "Loss factor", "%", 0.01),
    "loss_factor_y": ("loss_factor_y_std", "Loss factor along B", "%", 0.01),
    "loss_factor_shear": ("loss_factor_shear_std", "Loss factor in shear", "%", 0.01),
}
MODULUS_KEYS = ("young_pa", "young_y_pa", "shear_pa")


@dataclass(frozen=True)
class MaterialConstant:
    """A value with its standard deviation and that one's largest source, or else the `reason` for none."""

    value: float | None = None
    std: float | None = None
    limited_by: str = ""
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class ModePair:
    """A theoretical mode at the fitted material, and its measured frequency, or None if it was not found."""

    name: str
    theory_hz: float
    measured_hz: float | None


@dataclass(frozen=True, kw_only=True)
class AlternativePairing:
    """A way to pair the modes. The mode at `frequency_hz` is `mode_name`, or else an extra one."""

    probability: float
    moduli_pa: tuple[float, ...]  # Young’s; if orthotropic, then that along B of a plate, and in shear
    frequency_hz: float
    mode_name: str | None


@dataclass(frozen=True, kw_only=True)
class MaterialFit:
    """The `constants` that apply to the specimen, by their keys in CONSTANT_KINDS."""

    theory: Literal["plate", "bar", "rod"]
    is_orthotropic: bool
    constants: Mapping[str, MaterialConstant]
    paired_by: Literal["frequency", "shape"] | None = None
    modes: tuple[ModePair, ...] = ()
    unpaired_hz: tuple[float, ...] = ()
    rms_error_percent: float | None = None
    is_ambiguous: bool = False
    alternatives: tuple[AlternativePairing, ...] = ()  # only if ambiguous
    advice: str = ""  # why the fit is ambiguous or empty, and what to do next
    material: Material | None = None  # reproduces the fit, with typical values for undetermined constants

    def to_document(self) -> dict[str, Any]:
        """Return the JSON document, in which every key of CONSTANT_KINDS has a value or None."""
        document = dataclasses.asdict(self)
        del document["constants"], document["material"]
        for key, (std_key, *_) in CONSTANT_KINDS.items():
            constant = self.constants.get(key, MaterialConstant())
            document[key], document[std_key] = constant.value, constant.std
        return document | {
            "limited_by": {key: item.limited_by for key, item in self.constants.items() if item.limited_by},
            "reasons": {key: item.reason for key, item in self.constants.items() if item.reason},
        }
