"""Initial poles: ESPRIT on the decimated subband, over all columns jointly."""

import functools

import numpy as np
from scipy import fft, linalg

from hrma_lite.identify.esprit import compute_signal_subspace, estimate_esprit_poles
from hrma_lite.identify.ester import compute_ester_criterion
from hrma_lite.identify.impact.likelihood.background import make_background_basis
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.preprocessing.frf_diagnostics import make_hann_taper
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.arrays import Complexes, Reals

HANKEL_ROW_COUNTS = (32, 64)  # the second is only for many poles
MAX_POLE_COUNT = 44
TRANSIENT_SAMPLES = 2
DYNAMIC_RANGE = 1e-10  # in power
STRONG_EIGENVALUE_RATIO = 1e-3  # of the largest
NOISE_MARGIN = 1.5  # over the largest eigenvalue expected from noise
EDGE_NOISE_FLOOR = 0.01
# Limits for the first fit. The search can add the omitted poles later.
MIN_POWER_FRACTION = (0.6 * PRIORS.parasitic_amplitude_ratio) ** 2
MIN_FOREGROUND_FRACTION = 0.01  # of a Lorentzian's energy, which the background cannot represent
MIN_DISTANCE = 0.15  # pseudo-hyperbolic, from a stronger pole
MAX_WEAK_POLE_COUNT = 2  # so few are cheap, and may be all that clean hits contain besides


class Subspace:
    """The signal subspace of a subband, with the order at which it exceeds the noise."""

    def __init__(self, subband: Subband) -> None:
        samples = compute_tapered_samples(subband)
        for max_row_count in HANKEL_ROW_COUNTS:
            row_count = min(max_row_count, samples.shape[1] // 2)
            covariance = _make_noise_covariance(subband.bin_count, row_count)
            powers, vectors = compute_signal_subspace(samples, row_count, covariance)
            # The eigenvalues of noise follow the Marchenko-Pastur distribution.
            spread = np.sqrt(row_count / (subband.column_count * (samples.shape[1] - row_count)))
            floor = powers[row_count * 2 // 3] / (1 - spread / 2) ** 2
            threshold = max(NOISE_MARGIN * (1 + spread) ** 2 * floor, DYNAMIC_RANGE * powers[0])
            self.order = min(MAX_POLE_COUNT, row_count - 2, int(np.sum(powers > threshold)))
            if self.order < 3 or powers[row_count // 3] < STRONG_EIGENVALUE_RATIO * powers[0]:
                break
        self._vectors = np.linalg.qr(vectors[:, : min(row_count - 2, self.order + 3)])[0]

    def compute_ester_criterion(self) -> Reals:
        return compute_ester_criterion(self._vectors, self._vectors.shape[1])

    def propose_poles(self, subband: Subband) -> tuple[Complexes, Reals]:
        """Return the poles and their least-squares energies in `subband`, from which this was computed."""
        poles, background = self._estimate_poles(subband), make_background_basis(subband.bin_count)
        basis = subband.compute_lorentzians(poles)
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
        basis -= basis @ background.conj().T @ background
        is_foreground = np.sum(np.abs(basis) ** 2, axis=1) > MIN_FOREGROUND_FRACTION
        poles, basis = poles[is_foreground], basis[is_foreground]
        gram = basis.conj() @ basis.T + 1e-6 * np.eye(len(basis))
        energies = np.mean(np.abs(np.linalg.solve(gram, basis.conj() @ subband.spectra.T)) ** 2, axis=1)
        is_weak = subband.compute_power_fractions(poles, energies) < MIN_POWER_FRACTION
        is_masked = (subband.compute_distances(poles) < MIN_DISTANCE) & (energies[:, None] < energies)
        is_kept = ~is_masked.any(axis=1) & (~is_weak | (is_weak.sum() <= MAX_WEAK_POLE_COUNT))
        return poles[is_kept], energies[is_kept]

    def _estimate_poles(self, subband: Subband) -> Complexes:
        if self.order == 0:
            return np.empty(0, complex)
        roots, rate_hz = (
            estimate_esprit_poles(self._vectors, self.order),
            subband.bin_count / subband.duration_s,
        )
        magnitudes: Reals = np.maximum(np.abs(roots), 1e-9)
        log_magnitudes: Reals = np.log(magnitudes)
        decays: Reals = np.abs(log_magnitudes) * rate_hz
        offsets: Reals = np.mod(np.angle(roots), 2 * np.pi) * rate_hz
        poles: Complexes = 1j * (subband.edges_per_s[0] + offsets) - decays
        return subband.clamp_poles(poles[decays >= subband.min_decay_per_s])


def compute_tapered_samples(subband: Subband) -> Complexes:
    """Return the subband in time. The Hann taper is a three-tap filter, so it loses little of the start."""
    samples = fft.ifft(subband.spectra * make_hann_taper(subband.bin_count))
    return np.asarray(samples[:, TRANSIENT_SAMPLES:-TRANSIENT_SAMPLES])


@functools.lru_cache(maxsize=8)
def _make_noise_covariance(bin_count: int, row_count: int) -> Complexes:
    """Return that of tapered white noise. Its floor suppresses the modes beyond the edges."""
    return np.asarray(
        linalg.toeplitz(fft.ifft(make_hann_taper(bin_count) ** 2 + EDGE_NOISE_FLOOR)[:row_count])
    )
