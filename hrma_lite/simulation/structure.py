"""A structure defined by poles and residues, and the simulation of a test that roves over its points."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hrma_lite.model.arrays import Complexes, Mask, Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Point, Roving
from hrma_lite.model.hit import Hit
from hrma_lite.model.settings import Band
from hrma_lite.simulation.flaws import SNR_RATE_HZ, Flaws, convert_snr_to_noise_std
from hrma_lite.simulation.synthesis import DEFAULT_TAP, NO_FLAWS, Seed, compute_mean_power, poles, synthesise
from hrma_lite.simulation.tap import Tap

NEIGHBOUR_JITTER = 0.25  # of the spacing


@dataclass(frozen=True, eq=False)
class Structure:
    """A modal model. `residues` is (points, channels, modes), or (points, modes) for one channel.

    `band` contains the modes of interest, and `labels` gives their (m, n) if they have one.
    `point_poles_per_s` is (points, modes), for a structure that changes during the test.
    """

    poles_per_s: Complexes
    residues: Complexes
    band: Band | None = None
    points: tuple[Point, ...] = ()
    labels: tuple[tuple[int, int], ...] = ()
    point_poles_per_s: Complexes | None = None
    roving: Roving | None = None

    def __post_init__(self) -> None:
        poles_per_s = np.atleast_1d(np.asarray(self.poles_per_s, dtype=complex))
        residues = np.atleast_2d(np.asarray(self.residues, dtype=complex))
        residues = residues[:, None] if residues.ndim == 2 else residues
        points = self.points or tuple(Point(f"p{row + 1}") for row in range(len(residues)))
        if residues.shape[2:] != poles_per_s.shape or len(points) != len(residues):
            raise InputError(
                f"The residues have shape {residues.shape}; give ({len(points)}, channels, "
                f"{len(poles_per_s)}) for these points and poles."
            )
        object.__setattr__(self, "poles_per_s", poles_per_s)
        object.__setattr__(self, "residues", residues)
        object.__setattr__(self, "points", points)

    @property
    def frequencies_hz(self) -> Reals:
        return self.poles_per_s.imag / (2 * np.pi)

    @property
    def poles_by_point(self) -> Complexes:
        """The (points, modes) poles in 1/s while each point is measured."""
        poles_per_s = self.poles_per_s if self.point_poles_per_s is None else self.point_poles_per_s
        return np.broadcast_to(poles_per_s, (len(self.points), len(self.poles_per_s)))

    @property
    def decays_per_s(self) -> Reals:
        return -self.poles_per_s.real

    @property
    def shapes(self) -> Complexes:
        """The residues as (points * channels, modes), with the channel index varying fastest."""
        point_count, channel_count, mode_count = self.residues.shape
        return self.residues.reshape(point_count * channel_count, mode_count)

    @property
    def in_band(self) -> Mask:
        """A (modes,) mask of the modes in `band`; all True if `band` is None."""
        return np.array(
            [
                self.band is None or self.band.contains_frequency(frequency_hz)
                for frequency_hz in self.frequencies_hz
            ],
            dtype=bool,
        )

    def select_first_points(self, count: int) -> Structure:
        return dataclasses.replace(
            self,
            residues=self.residues[:count],
            points=self.points[:count],
            point_poles_per_s=None if self.point_poles_per_s is None else self.point_poles_per_s[:count],
        )

    def with_setup_changes(
        self, setup_count: int, frequency_std: float, *, decay_std: float = 0.0, seed: Seed = 0
    ) -> Structure:
        """Return a copy whose poles change independently between `setup_count` groups of consecutive points.

        The standard deviations are relative.
        """
        point_count = len(self.points)
        if not 1 <= setup_count <= point_count:
            raise InputError(f"Cannot simulate setup_count = {setup_count}; give 1 to {point_count}.")
        deviates = np.random.default_rng(seed).standard_normal((2, setup_count, len(self.poles_per_s)))
        setup_indices = np.arange(point_count) * setup_count // point_count
        decay_factors: Reals = np.exp(decay_std * deviates[0, setup_indices])
        frequency_factors: Reals = np.exp(frequency_std * deviates[1, setup_indices])
        point_poles = self.poles_by_point
        changed_poles = point_poles.real * decay_factors + 1j * point_poles.imag * frequency_factors
        return dataclasses.replace(self, point_poles_per_s=changed_poles)

    def with_neighbours(
        self, count: int = 10, *, spacing_hz: float | None = None, seed: Seed = 0
    ) -> Structure:
        """Return a copy with up to `count` out-of-band modes on each side of the band.

        They have random shapes, and the spacing, RMS residue and decay rates of the in-band modes.
        """
        in_band = self.in_band
        if self.band is None or not in_band.any():
            raise InputError(f"with_neighbours needs a band that contains a mode; got band={self.band}.")
        rng = np.random.default_rng(seed)
        spacing_hz = spacing_hz or (self.band.high_hz - self.band.low_hz) / in_band.sum()
        offsets_hz = spacing_hz * (np.arange(count) + 0.5 + NEIGHBOUR_JITTER * rng.uniform(-1, 1, (2, count)))
        added_hz = np.concatenate([self.band.low_hz - offsets_hz[0], self.band.high_hz + offsets_hz[1]])
        added_hz = added_hz[added_hz > 0]
        added_poles = poles(added_hz, rng.choice(self.decays_per_s[in_band], len(added_hz)))
        rms_residue = np.sqrt(np.mean(np.abs(self.residues[:, :, in_band]) ** 2))
        point_count, channel_count, _ = self.residues.shape
        # A residue is the product of the mode shape at the excitation point and at the sensor.
        point_shapes, sensor_shapes = np.split(
            rng.standard_normal((point_count + channel_count - 1, len(added_poles))), [point_count]
        )
        residues = (
            1j * rms_residue * point_shapes[:, None] * np.vstack([np.ones(len(added_poles)), sensor_shapes])
        )
        all_poles = np.concatenate([self.poles_per_s, added_poles])
        order = np.argsort(all_poles.imag, kind="stable")
        point_poles = np.hstack([self.poles_by_point, np.tile(added_poles, (point_count, 1))])
        return dataclasses.replace(
            self,
            poles_per_s=all_poles[order],
            point_poles_per_s=None if self.point_poles_per_s is None else point_poles[:, order],
            residues=np.concatenate([self.residues, residues], axis=2)[:, :, order],
        )

    def compute_noise_std(
        self, snr_db: float, *, rate_hz: float = SNR_RATE_HZ, duration_s: float = 1.0, tap: Tap = DEFAULT_TAP
    ) -> float:
        """Return the noise standard deviation `snr_db` below the mean in-band power of all points."""
        in_band = self.in_band
        power = compute_mean_power(
            self.poles_per_s[in_band], self.shapes[:, in_band], rate_hz, duration_s, tap
        )
        return convert_snr_to_noise_std(snr_db, power, rate_hz)

    def hits(
        self,
        *,
        hits_per_point: int = 1,
        rate_hz: float = SNR_RATE_HZ,
        duration_s: float = 1.0,
        tap: Tap = DEFAULT_TAP,
        flaws: Flaws = NO_FLAWS,
        seed: Seed = 0,
    ) -> list[Hit]:
        """Return the hits at each point in turn. The noise level is the same at every point."""
        rng = np.random.default_rng(seed)
        if flaws.snr_db is not None:
            snr_structure = dataclasses.replace(self, band=flaws.snr_band or self.band)
            noise_std = snr_structure.compute_noise_std(
                flaws.snr_db, rate_hz=rate_hz, duration_s=duration_s, tap=tap
            )
            flaws = dataclasses.replace(flaws, snr_db=None, noise_std=noise_std)
        hits = [
            synthesise(
                point_poles,
                residues,
                rate_hz=rate_hz,
                duration_s=duration_s,
                tap=tap,
                flaws=flaws,
                seed=rng,
                point=point.name,
                source=f"{point.name}-{hit_index + 1}",
            )
            for point, point_poles, residues in zip(
                self.points, self.poles_by_point, self.residues, strict=True
            )
            for hit_index in range(hits_per_point)
        ]
        return [dataclasses.replace(hit, roving=self.roving) for hit in hits]
