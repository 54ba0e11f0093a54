"""Where to tap next, if the modes found so far do not determine the material."""

from collections.abc import Sequence

import numpy as np

from hrma_lite.model.arrays import Reals
from hrma_lite.plate.frequency_fit import FrequencyFit
from hrma_lite.plate.model import evaluate_shapes
from hrma_lite.plate.specimen import Specimen
from hrma_lite.plate.spectrum import PlateSpectrum

FLEXURE_NODE_FRACTION = 0.224  # of a bar's length, from each end
TARGET_MODE_COUNT = 3  # of each pairing
CANDIDATE_FRACTIONS = np.linspace(0.02, 0.5, 25)  # of each side; the shapes are symmetric
NODE_WEIGHT = 10  # how much a small amplitude at the node counts against a large one of the alternative


def suggest_next_tap(specimen: Specimen, fits: Sequence[FrequencyFit]) -> str:
    """Return an instruction that shows the lowest modes that `fits` predict but have not paired."""
    if specimen.bar:
        return (
            f"Rest the bar on threads or foam {FLEXURE_NODE_FRACTION * specimen.size_mm[0]:.3g} mm from each "
            "end. Tap its wide face at one corner with something hard, and listen at the opposite corner: "
            "that shows the overtones and torsion."
        )
    xs_mm, ys_mm = _list_positions_mm(specimen)
    weakest_amplitudes: Reals = np.full(len(xs_mm), np.inf)
    for fit in fits:
        assert isinstance(fit.spectrum, PlateSpectrum)
        unpaired_indices = [index for index in np.argsort(fit.log_hz) if index not in fit.theory_indices]
        if modes := [fit.spectrum.modes[index] for index in unpaired_indices[:TARGET_MODE_COUNT]]:
            amplitudes: Reals = np.abs(evaluate_shapes(modes, xs_mm, ys_mm))
            weakest_amplitudes = np.minimum(weakest_amplitudes, amplitudes.min(axis=0))
    best_index = int(weakest_amplitudes.argmax())
    return (
        f"Tap {_describe_position(specimen, best_index)}, with the sensor or the microphone at the same "
        "distances from the opposite corner, and add those hits."
    )


def suggest_deciding_tap(
    specimen: Specimen, fits: Sequence[FrequencyFit], measured_index: int, frequency_hz: float
) -> str:
    """Return an instruction to tap where the measured mode has a node by only the first of two `fits`."""
    amplitudes = []
    for fit in fits:
        assert isinstance(fit.spectrum, PlateSpectrum)
        mode = fit.spectrum.modes[fit.theory_indices[fit.measured_indices == measured_index][0]]
        amplitudes.append(np.abs(mode.evaluate_shape(*_list_positions_mm(specimen))))
    best_index = int(np.argmax(amplitudes[1] - NODE_WEIGHT * amplitudes[0]))
    return (
        f"Tap {_describe_position(specimen, best_index)}: if {frequency_hz:.1f} Hz all but vanishes there, "
        "the first pairing is right. Hits with a hammer on a grid of points also decide it."
    )


def _list_positions_mm(specimen: Specimen) -> tuple[Reals, Reals]:
    xs_mm, ys_mm = np.meshgrid(*np.outer(specimen.size_mm[:2], CANDIDATE_FRACTIONS))
    return xs_mm.ravel(), ys_mm.ravel()


def _describe_position(specimen: Specimen, index: int) -> str:
    xs_mm, ys_mm = _list_positions_mm(specimen)
    return f"{xs_mm[index]:.0f} mm along A and {ys_mm[index]:.0f} mm along B from a corner"
