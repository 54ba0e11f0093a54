"""Theory of free rectangular plates, bars and rods, and the material that explains their modes."""

from hrma_lite.model.material import MATERIALS, Material, get_material
from hrma_lite.model.material_fit import MaterialFit
from hrma_lite.plate.labels import ModeLabel, label_modes
from hrma_lite.plate.material_fit import fit_material
from hrma_lite.plate.model import Plate, PlateMode
from hrma_lite.plate.modes import compute_plate_modes
from hrma_lite.plate.proposal import Proposal, lay_grid, propose_test, sensor_scores
from hrma_lite.plate.radiation import coincidence_hz, radiation_decay_per_s
from hrma_lite.plate.specimen import Specimen
from hrma_lite.plate.stiffness import StiffnessFit, fit_stiffness

__all__ = [
    "MATERIALS",
    "Material",
    "MaterialFit",
    "ModeLabel",
    "Plate",
    "PlateMode",
    "Proposal",
    "Specimen",
    "StiffnessFit",
    "coincidence_hz",
    "compute_plate_modes",
    "fit_material",
    "fit_stiffness",
    "get_material",
    "label_modes",
    "lay_grid",
    "propose_test",
    "radiation_decay_per_s",
    "sensor_scores",
]
