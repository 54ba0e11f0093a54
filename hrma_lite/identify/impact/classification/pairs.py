"""The proximity of each pair of poles in a fit. All results are (poles, poles)."""

import numpy as np

from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.model.arrays import Mask, Reals

MAX_CLOSE_SEPARATION = 1.6


def compute_separations(fit: Fit) -> Reals:
    """Return the frequency gap over the sum of the half-widths, of which a broad row's is limited."""
    widths, frequencies = fit.widths_per_s, fit.poles_per_s.imag
    sums: Reals = np.minimum(widths[:, None], 2 * widths) + widths
    return np.asarray(np.abs(frequencies[:, None] - frequencies) / sums)


def compute_softening_separations(fit: Fit) -> Reals:
    """Return the frequency gap over the usual change of frequency with amplitude."""
    frequencies = fit.poles_per_s.imag
    return np.asarray(
        np.abs(frequencies[:, None] - frequencies) / (PRIORS.softening_scale * frequencies + 1e-300)
    )


def find_weaker_poles(fit: Fit) -> Mask:
    """Return whether the row's pole is weaker than the column's."""
    return np.asarray(fit.energies[:, None] < fit.energies)


def find_close_pairs(fit: Fit) -> Mask:
    """Return whether the row's pole overlaps the column's and is weaker."""
    return np.asarray((compute_separations(fit) < MAX_CLOSE_SEPARATION) & find_weaker_poles(fit))


def find_same_peak_pairs(fit: Fit) -> Mask:
    """Return the close pairs, and those that one softening mode could produce."""
    return np.asarray(
        find_close_pairs(fit) | ((compute_softening_separations(fit) < 1) & find_weaker_poles(fit))
    )
