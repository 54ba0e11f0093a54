"""The plate of unknown material that each pupil identifies."""

import random

from hrma_lite.plate import MATERIALS, Material, Plate

SIZE_MM = (300.0, 200.0, 4.0)

# Typical values, in pairs of nearly equal density, so that weighing alone identifies none.
CANDIDATE_MATERIALS = (
    MATERIALS["aluminium"],
    Material(name="granite", density_kg_m3=2700, young_pa=50e9, poisson=0.25),
    MATERIALS["steel"],
    Material(name="aluminium-bronze", density_kg_m3=7800, young_pa=115e9, poisson=0.32),
    Material(name="nickel", density_kg_m3=8900, young_pa=200e9, poisson=0.31),
    Material(name="copper", density_kg_m3=8940, young_pa=120e9, poisson=0.34),
)


def create_specimen() -> Plate:
    """Return a plate of a random candidate material. With only six plates, a class shares their solutions."""
    return Plate(*SIZE_MM, random.choice(CANDIDATE_MATERIALS))
