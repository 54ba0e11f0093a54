"""The refined method as an Estimator: it stores every hit's free decay, and fits them jointly."""

import dataclasses
from collections.abc import Callable

from hrma_lite.dsp.pulse import Pulse
from hrma_lite.identify.impact.preprocessing.free_decay import (
    FreeDecay,
    apply_frf_corrections,
    extract_free_decay,
)
from hrma_lite.identify.impact.preprocessing.scratch import Scratch
from hrma_lite.identify.impact.results.solution import Solution
from hrma_lite.model.hit import Hit
from hrma_lite.model.result import Result
from hrma_lite.model.settings import Settings

DECAY_MEMORY_FRACTION = 0.25  # of the budget; the rest is for the current hit and the fit of one subband


class RefinedEstimator:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._scratch = Scratch(DECAY_MEMORY_FRACTION * settings.memory_budget_mib * 2**20)
        self._decays: list[FreeDecay] = []
        self._solution: Solution | None = None

    def add_hit(self, hit: Hit, pulse: Pulse | None) -> None:
        requested_hz = max((band.high_hz for band in self._settings.bands), default=0.0)
        self._decays.append(extract_free_decay(hit, pulse, requested_hz, self._scratch))

    def set_overrides(self, keep_hz: tuple[float, ...], remove_hz: tuple[float, ...]) -> None:
        self._settings = dataclasses.replace(self._settings, keep_hz=keep_hz, remove_hz=remove_hz)

    def estimate_modes(self) -> Result:
        return self.fit_modes(quick=False, interrupted=lambda: False)

    def fit_modes(self, quick: bool, interrupted: Callable[[], bool]) -> Result:
        """Return the modes. With `quick`, hits since the last full fit only update the known modes."""
        if self._solution is None or (self._solution.hit_count < len(self._decays) and not quick):
            self._solution = Solution(apply_frf_corrections(self._decays), self._settings.bands, interrupted)
        return self._solution.build_result(self._decays[self._solution.hit_count :], self._settings)
