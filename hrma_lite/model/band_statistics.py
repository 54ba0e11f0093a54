"""What statistical energy analysis needs of one frequency band. Field names are JSON keys."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class BandStatistics:
    """The mean properties of the modes in a third octave. The optional ones need a calibrated driving point.

    The standard deviations include the chance of which modes the measured points favour.
    """

    low_hz: float
    high_hz: float
    loss_factor: float
    loss_factor_std: float
    mean_mobility_m_per_n_s: float | None = None  # the real part, at the driving point
    mean_mobility_std_m_per_n_s: float | None = None
    modal_density_per_hz: float | None = None
    modal_density_std_per_hz: float | None = None
    modal_overlap: float | None = None  # as uncertain, in proportion, as the modal density

    @property
    def centre_hz(self) -> float:
        return float((self.low_hz * self.high_hz) ** 0.5)
