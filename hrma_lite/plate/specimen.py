"""The size and mass of a specimen, and the choice between bar and plate theory."""

import math
import re
from dataclasses import KW_ONLY, dataclass

from hrma_lite.model.errors import InputError
from hrma_lite.model.material import DENSITY_RANGE_KG_M3, MATERIALS, Material, check_range, get_material
from hrma_lite.plate.bar import Bar
from hrma_lite.plate.model import LENGTH_RANGE_MM, Plate

# Against three-dimensional elasticity, plate theory is the better one for wider sections.
MAX_BAR_SECTION_ASPECT = 6
MIN_BAR_LENGTH_RATIO = 2.5  # of the length to the larger side of the section
# Default standard deviations: a calliper where it spans the dimension, else a rule; and kitchen scales.
CALLIPER_RANGE_MM, CALLIPER_STD_MM, RULE_STD_MM = 150.0, 0.02, 0.3
MASS_STD_G = 0.3


def parse_size(text: str, parameter_name: str = "the size", min_count: int = 2) -> tuple[float, ...]:
    """Return the numbers of "AxBxH", or of "LxD" for a rod."""
    try:
        size_mm = tuple(map(float, re.split("[xX×*]", text)))
    except ValueError:
        size_mm = ()
    if not min_count <= len(size_mm) <= 3:
        raise InputError(
            f"Cannot parse {parameter_name} {text!r}; write AxBxH in mm, such as 300x200x1.9, "
            "or LxD for a rod."
        )
    return size_mm


def make_bar(size_mm: tuple[float, ...]) -> Bar | None:
    """Return the bar or rod along the first of `size_mm`, or None if plate theory suits that size."""
    names = ("Side A", "Side B", "The thickness") if len(size_mm) == 3 else ("The length", "The diameter")
    for name, value_mm in zip(names, size_mm, strict=True):
        check_range(name, value_mm, LENGTH_RANGE_MM, "mm")
    length_mm, *section_mm = size_mm
    is_long = length_mm >= MIN_BAR_LENGTH_RATIO * max(section_mm)
    if len(section_mm) == 1:
        if not is_long:
            raise InputError(
                f"The size {length_mm:g} x {section_mm[0]:g} mm is too short for a rod (LxD); "
                "for a plate or a bar, add the thickness (AxBxH)."
            )
        return Bar(length_mm, None, section_mm[0])
    if is_long and max(section_mm) <= MAX_BAR_SECTION_ASPECT * min(section_mm):
        return Bar(length_mm, max(section_mm), min(section_mm))
    return None


@dataclass(frozen=True)
class Specimen:
    """A free plate or bar of size (A, B, H), or a rod of size (L, D). The grain is along the first.

    `material` only guides the pairing of modes, and makes the specimen orthotropic if it is itself.
    """

    size_mm: tuple[float, ...]
    mass_g: float
    _: KW_ONLY
    orthotropic: bool = False
    material: Material | None = None
    size_std_mm: tuple[float, ...] = ()  # of the last dimensions, so one value is the thickness's
    mass_std_g: float = MASS_STD_G

    def __post_init__(self) -> None:
        for name in ("size_mm", "size_std_mm"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if len(self.size_mm) not in (2, 3):
            raise InputError(f"size_mm is {self.size_mm}; give (A, B, H), or (L, D) for a rod.")
        if self.bar is None:
            self.make_plate(MATERIALS["steel"])  # validates the proportions
        if not DENSITY_RANGE_KG_M3[0] <= self.density_kg_m3 <= DENSITY_RANGE_KG_M3[1]:
            raise InputError(
                f"A mass of {self.mass_g:g} g and this size give a density of {self.density_kg_m3:.3g} "
                "kg/m3; give the mass in g and the size in mm."
            )
        check_range(
            "The mass's standard deviation (mass_std_g)", self.mass_std_g, (0, self.mass_g * 1e3), "g"
        )
        if len(self.size_std_mm) > len(self.size_mm):
            raise InputError(f"size_std_mm is {self.size_std_mm}; give at most {len(self.size_mm)} values.")
        for std_mm in self.size_stds_mm:
            check_range("A size's standard deviation (size_std_mm)", std_mm, (0, max(self.size_mm)), "mm")

    @classmethod
    def parse(
        cls,
        size: str,
        mass_g: float,
        *,
        orthotropic: bool,
        material: str | None,
        size_std: str | None,
        mass_std_g: float | None,
    ) -> Specimen:
        """Return the specimen of the command's or the route's options, of which `material` is a name."""
        return cls(
            parse_size(size),
            mass_g,
            orthotropic=orthotropic,
            material=get_material(material) if material else None,
            size_std_mm=parse_size(size_std, "the size's standard deviation", 1) if size_std else (),
            mass_std_g=MASS_STD_G if mass_std_g is None else mass_std_g,
        )

    @classmethod
    def from_plate(cls, plate: Plate) -> Specimen:
        size_mm = (plate.a_mm, plate.b_mm, plate.thickness_mm)
        return cls(size_mm, plate.mass_kg * 1e3, material=plate.material)

    @property
    def bar(self) -> Bar | None:
        return make_bar(self.size_mm)

    @property
    def is_orthotropic(self) -> bool:
        return self.orthotropic or (self.material is not None and self.material.is_orthotropic)

    @property
    def density_kg_m3(self) -> float:
        return 1e-3 * self.mass_g / (self.bar.volume_m3 if self.bar else 1e-9 * math.prod(self.size_mm))

    @property
    def size_stds_mm(self) -> tuple[float, ...]:
        """`size_std_mm`, after the defaults of the dimensions that it omits."""
        defaults_mm = [
            CALLIPER_STD_MM if value <= CALLIPER_RANGE_MM else RULE_STD_MM for value in self.size_mm
        ]
        return (*defaults_mm[: len(self.size_mm) - len(self.size_std_mm)], *self.size_std_mm)

    def make_plate(self, material: Material) -> Plate:
        a_mm, b_mm, thickness_mm = self.size_mm
        return Plate(a_mm, b_mm, thickness_mm, material)
