"""Modal identification from sampled signals. Only the names in `__all__` are the public API."""

from typing import TYPE_CHECKING

from hrma_lite.identify.analysis import Analyser, analyse, analyse_ambient
from hrma_lite.model.deferred_names import make_module_getattr
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Point
from hrma_lite.model.hit import Channel, Hit
from hrma_lite.model.result import Mode, Result
from hrma_lite.model.settings import Band, Settings
from hrma_lite.version import __version__

if TYPE_CHECKING:
    from hrma_lite.drift import FrequencySeries, find_drift
    from hrma_lite.dsp.frf import compute_frf
    from hrma_lite.formats.mode_files import load_modes, load_result
    from hrma_lite.modal.batch import compare_parts
    from hrma_lite.modal.comparison import compare_modes, compute_mac
    from hrma_lite.modal.modification import PointMass, Spring, TunedDamper, predict_modification

# Imported on first use, because the sampling process imports this package and has no memory for them.
_DEFERRED_NAMES = {
    "drift": ("FrequencySeries", "find_drift"),
    "dsp.frf": ("compute_frf",),
    "formats.mode_files": ("load_modes", "load_result"),
    "modal.batch": ("compare_parts",),
    "modal.comparison": ("compare_modes", "compute_mac"),
    "modal.modification": ("PointMass", "Spring", "TunedDamper", "predict_modification"),
}

__all__ = [
    "Analyser",
    "Band",
    "Channel",
    "FrequencySeries",
    "Hit",
    "InputError",
    "Mode",
    "Point",
    "PointMass",
    "Result",
    "Settings",
    "Spring",
    "TunedDamper",
    "__version__",
    "analyse",
    "analyse_ambient",
    "compare_modes",
    "compare_parts",
    "compute_frf",
    "compute_mac",
    "find_drift",
    "load_modes",
    "load_result",
    "predict_modification",
]

if not TYPE_CHECKING:  # a type checker would accept any name
    __getattr__ = make_module_getattr(__name__, _DEFERRED_NAMES)


def __dir__() -> list[str]:
    return __all__
