"""Subbands with known poles, for unit tests of the impact method's stages."""

import dataclasses
import math

import numpy as np

from hrma_lite import Hit
from hrma_lite.dsp.pulse import find_hit_pulse
from hrma_lite.identify.impact.likelihood.optimisation import step_fit
from hrma_lite.identify.impact.likelihood.weights import equalise_noise
from hrma_lite.identify.impact.preprocessing.free_decay import extract_free_decay
from hrma_lite.identify.impact.preprocessing.scratch import Scratch
from hrma_lite.identify.impact.search import moves
from hrma_lite.identify.impact.search.proposal import Subspace
from hrma_lite.identify.impact.subbands.extraction import extract_subband
from hrma_lite.simulation import poles

RATE_HZ = 2000
FIRST_BIN, BIN_COUNT = 300, 192  # for a frame of 1 s
POLE = complex(-12, math.tau * 400.3)
TWO_POLES = poles([350.6, 431.2], [12, 20])


def make_times_s(rate_hz=RATE_HZ, duration_s=1.2):
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def synthesise_decay(poles_per_s, rate_hz=RATE_HZ, duration_s=1.2):
    return np.exp(np.outer(poles_per_s, make_times_s(rate_hz, duration_s))).real.sum(axis=0)


def add_noise(samples, std, seed):
    return samples + std * np.random.default_rng(seed).standard_normal(np.shape(samples))


def build_free_decay(samples, rate_hz=RATE_HZ):
    """Return the free decay of a unit-impulse hit, delayed so that the decay is exactly `samples`."""
    force = np.r_[rate_hz, np.zeros(len(samples) - 1)]
    hit = Hit(rate_hz=rate_hz, responses=samples, force=force, usable_hz=(0, rate_hz / 2))
    delayed = np.r_[np.zeros(find_hit_pulse(hit).contacts[-1].release_index), samples][: len(samples)]
    delayed_hit = dataclasses.replace(hit, responses=delayed)
    return extract_free_decay(delayed_hit, find_hit_pulse(hit), rate_hz / 2, Scratch(math.inf))


def build_subband(*records):
    return extract_subband([build_free_decay(record) for record in records], FIRST_BIN, BIN_COUNT, 1.0)


def fit_subband(subband):
    subband = equalise_noise(subband)
    return moves.prune_fit(
        step_fit(moves.initialise_fit(subband, *Subspace(subband).propose_poles(subband)), subband)
    )


def fit_from_poles(subband, poles_per_s, shifts_per_s=None):
    energies = np.full(len(poles_per_s), subband.mean_power.sum() / len(poles_per_s))
    return step_fit(moves.initialise_fit(subband, poles_per_s, energies, shifts_per_s), subband)
