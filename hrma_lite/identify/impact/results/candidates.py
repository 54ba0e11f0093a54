"""The candidates of one subband, each with its log odds of being a distinct mode."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hrma_lite.identify.evidence import (
    MIN_MODE_LOG_ODDS,
    compute_posterior_probability,
    is_accepted_probability,
)
from hrma_lite.identify.hypotheses import Alternative, find_strongest_alternative
from hrma_lite.identify.impact.classification import log_odds
from hrma_lite.identify.impact.classification.tones import compute_log_odds_vs_tone
from hrma_lite.identify.impact.classification.uncertainty import estimate_poles
from hrma_lite.identify.impact.likelihood.fit import Fit


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    pole_per_s: complex
    log_odds: dict[Alternative, float]  # of a mode against each
    row: int | None = None  # among the fitted poles; None if the fit omits it
    std_per_s: complex = 0j  # of the decay rate, plus j times that of the angular frequency
    high_amplitude_shift_per_s: complex = 0j
    snr_db: float | None = None
    prominence: float = 0.0
    is_resolved: bool = True
    kept_by_user: bool = False
    removed_by_user: bool = False

    @property
    def frequency_hz(self) -> float:
        return self.pole_per_s.imag / math.tau

    @cached_property
    def probability(self) -> float:
        return compute_posterior_probability(*self.log_odds.values())

    @property
    def is_mode(self) -> bool:
        is_accepted = self.kept_by_user or is_accepted_probability(self.probability)
        return self.row is not None and is_accepted and not self.removed_by_user

    @property
    def is_tone(self) -> bool:
        """It is clearly present, and more probably a tone than a mode."""
        presence = [self.log_odds.get(each, -1.0) for each in (Alternative.NOISE, Alternative.PARASITIC)]
        is_present = is_accepted_probability(compute_posterior_probability(*presence))
        return is_present and self.log_odds.get(Alternative.TONE, 1.0) < 0 and not self.kept_by_user

    @property
    def strongest_alternative(self) -> Alternative:
        return find_strongest_alternative(self.log_odds)

    def is_favoured_over(self, *alternatives: Alternative) -> bool:
        return all(self.log_odds.get(alternative, -1.0) > 0 for alternative in alternatives)


def build_candidates(fit: Fit) -> list[Candidate]:
    """Return a candidate for each pole that the search removed by a decision, and for each fitted one."""
    pole_ids = fit.model.pole_ids.tolist()
    removed = [
        Candidate(pole_per_s=decision.pole_per_s, log_odds={decision.alternative: decision.log_odds})
        for decision in fit.model.decisions
        if decision.pole_id not in pole_ids
        and not (
            decision.alternative is Alternative.DIFFUSE_FIELD
            and np.any(np.abs(fit.poles_per_s - decision.pole_per_s) < fit.widths_per_s)  # added again
        )
    ]
    if not fit.pole_count:
        return removed
    odds = {
        Alternative.DIFFUSE_FIELD: log_odds.compute_log_odds_vs_diffuse_field(fit),
        Alternative.MODEL_ERROR: log_odds.compute_log_odds_vs_model_error(fit).min(axis=1),
        Alternative.PARASITIC: log_odds.compute_log_odds_vs_parasitic(fit),
    }
    estimates = estimate_poles(fit, np.min(list(odds.values()), axis=0) < MIN_MODE_LOG_ODDS)
    for decision in fit.model.decisions:
        if decision.pole_id in pole_ids:
            values, row = odds[decision.alternative], pole_ids.index(decision.pole_id)
            values[row] = min(decision.log_odds, values[row])
    poles, stds = estimates.poles_per_s, estimates.stds_per_s
    odds[Alternative.NOISE] = fit.log_odds_vs_noise
    odds[Alternative.NO_RESONANCE] = log_odds.compute_log_odds_vs_no_resonance(fit, poles, stds)
    odds[Alternative.TONE] = np.array([compute_log_odds_vs_tone(fit, row) for row in range(fit.pole_count)])
    noise = fit.subband.interpolate_at_poles(fit.scale * fit.steady_noise, poles)
    return removed + [
        Candidate(
            pole_per_s=complex(poles[row]),
            log_odds={alternative: float(values[row]) for alternative, values in odds.items()},
            row=row,
            std_per_s=complex(stds[row]),
            high_amplitude_shift_per_s=complex(estimates.high_amplitude_shifts_per_s[row]),
            snr_db=10 * math.log10(fit.energies[row] / noise[row]),
            prominence=float(fit.prominences[row]),
        )
        for row in range(fit.pole_count)
    ]
