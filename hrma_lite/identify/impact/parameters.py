"""The priors of the impact method, which weigh one hypothesis about a peak against another.

Costs are negative log prior odds, in nats. The thresholds that the ambient method shares are in
`identify.evidence`. Constants in other modules are numerical settings and limits on the search effort.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Priors:
    # Poles
    pole_cost: float = 6.0  # in addition to that of its position; prevents poles in noise
    min_cycle_count: float = 2.0  # fewer do not distinguish a resonance from a drift
    log_decay_range: float = 9.0  # decay rates are log-uniform over this range
    tail_exponent: float = 6.0  # of the power law by which an effect beyond its scale is less probable

    # The deviation of a real mode from a damped exponential
    model_error_cost: float = 4.0  # of each kind of deviation
    modulation_scale: float = 0.02  # amplitude, relative to the mode
    modulation_power_ratio: float = 0.2  # of each Laguerre order to the previous one
    softening_scale: float = 0.007  # relative change of frequency with amplitude
    jitter_scale: float = 2e-4  # relative change of frequency between hits that the linear model covers
    max_scatter_range: float = 0.12  # relative; as from a roving sensor of 2 % of the structure's mass
    scatter_range_per_point: float = 0.0075

    # Two close modes, or one mode and its model error
    close_mode_odds: float = 2.0  # before damping and shape are known
    log_decay_ratio_std: float = 0.22  # between close modes, or between hits
    unrelated_decay_probability: float = 0.1  # for two close modes
    model_error_shape_deviation: float = 0.15  # 1 - MAC between a model error and its mode
    model_error_range: float = 1.1  # distance from its mode, over the sum of their half-widths

    max_hidden_mode_count: float = 0.17  # expected within a mode's peak, for it to count as resolved

    # A mode, or a spurious peak
    diffuse_prominence: float = 14.0  # power over the residual at which a peak has even odds
    relative_level_exponent: float = 0.75  # of a peak's height over the highest one nearby
    diffuse_damping_per_pole: float = 0.005  # the highest damping ratio of spurious peaks, per fitted pole
    parasitic_amplitude_ratio: float = 0.25  # to the response there, for even odds of a parasitic resonance
    clean_energy_ratio: float = 3e3  # to all unexplained energy; above it a weak pole is not parasitic

    # A mode, or a tone
    tone_decay_nepers: float = 0.02  # the apparent decay of a tone in a second or more
    max_pre_trigger_log_odds: float = 8.0

    # A mode, or distortion
    harmonic_probability: float = 0.3  # that a strong mode has a given harmonic
    max_distortion_ratio: float = 0.1  # amplitude, relative to the strongest mode


PRIORS = Priors()
