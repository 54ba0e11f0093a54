"""The output of an analysis. Field names are the keys of the JSON result document."""

import dataclasses
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hrma_lite.model.arrays import Complexes
from hrma_lite.model.band_statistics import BandStatistics
from hrma_lite.model.display import Tabular, import_notebook_module
from hrma_lite.model.errors import InputError
from hrma_lite.model.frf_model import FrfModel, sum_pole_terms
from hrma_lite.model.geometry import Axis, Direction, Point, Roving
from hrma_lite.model.settings import Band, Settings, merge_bands
from hrma_lite.version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCHEMA_VERSION = 1
DERIVED_MODE_KEYS = ("loss_factor", "q_factor", "modal_stiffness_n_per_m")
DISPLAYED_MODE_KEYS = (
    "frequency_hz",
    "frequency_std_hz",
    "damping_ratio",
    "q_factor",
    "modal_mass_kg",
    "kind",
)
PLOT_BIN_COUNT = 2000

ShapeScaling = Literal["mass", "force", "reference", "none"]
ModeKind = Literal["elastic", "support"]


@dataclass(frozen=True, slots=True)
class ShapeValue:
    """The complex mode shape component for one point and channel, along the positive `direction`."""

    point: str
    channel: str
    re: float
    im: float
    direction: Axis = "Z"

    def __post_init__(self) -> None:
        # A JSON decoder allocates each name anew, which doubles the memory of a large result.
        object.__setattr__(self, "point", sys.intern(str(self.point)))
        object.__setattr__(self, "channel", sys.intern(str(self.channel)))


@dataclass(frozen=True, kw_only=True)
class AmplitudeDependence:
    """A mode's frequency and decay rate at high amplitude, minus their low-amplitude values."""

    frequency_shift_hz: float
    decay_shift_per_s: float


@dataclass(frozen=True, kw_only=True)
class Mode:
    """The modal parameters of one mode.

    Its contribution to the impulse response at a shape value v is

        Re[amplitude * exp(j phase_rad) * v * exp((-decay_per_s + 2 pi j frequency_hz) t)]

    Shapes are rotated to minimise their imaginary part, so `re` is the signed shape. The largest magnitude is
    1, except with `shape_scaling` "mass", where the unit is kg^-1/2. With "none" no force was measured, and
    only the channels of one point are comparable. With "reference" no force was measured either, but the
    setups were scaled to one another at fixed reference sensors.
    """

    frequency_hz: float
    frequency_std_hz: float
    decay_per_s: float
    decay_std_per_s: float
    damping_ratio: float
    shape: tuple[ShapeValue, ...] = ()
    shape_scaling: ShapeScaling = "force"
    amplitude: float = 1.0
    phase_rad: float = 0.0
    snr_db: float | None = None
    phase_collinearity: float | None = None  # 1 for a standing wave; None if undefined
    probability: float | None = None  # of being a distinct mode; None if the method does not estimate it
    kind: ModeKind = "elastic"  # "support": a rigid-body mode on the suspension (cords or foam)
    amplitude_dependence: AmplitudeDependence | None = None
    decay_upper_bound_per_s: float | None = None  # set if the record is too short to estimate the decay
    kept_by_user: bool = False
    frequency_scatter_hz: float | None = None  # standard deviation between hits; None for one hit
    unloaded_frequency_hz: float | None = None  # with a massless sensor; None if no mass loading is seen
    unloaded_frequency_std_hz: float | None = None
    is_resolved: bool = True  # False if it may stand for several modes
    modal_mass_kg: float | None = None  # for the shape whose largest value is 1; None unless mass-normalised

    @property
    def loss_factor(self) -> float:
        return 2 * self.damping_ratio

    @property
    def q_factor(self) -> float:
        return 1 / self.loss_factor if self.damping_ratio else math.inf

    @property
    def modal_stiffness_n_per_m(self) -> float | None:
        return None if self.modal_mass_kg is None else self.modal_mass_kg * abs(self.pole_per_s) ** 2

    @property
    def residue_factor(self) -> complex:
        """The residue at a shape value of 1."""
        return complex(self.amplitude * np.exp(1j * self.phase_rad))

    @property
    def pole_per_s(self) -> complex:
        return complex(-self.decay_per_s, 2 * math.pi * self.frequency_hz)

    @property
    def shape_vector(self) -> Complexes:
        return np.array([complex(value.re, value.im) for value in self.shape])


class ShapeMatrix:
    """The shapes of `modes` as one (modes, DOFs) array `values`, with 0 where a mode has no value."""

    def __init__(self, modes: Sequence[Mode]) -> None:
        self.columns: dict[tuple[str, str, Axis], int] = {}  # by (point, channel, axis)
        columns_by_mode = [
            [
                self.columns.setdefault((value.point, value.channel, value.direction), len(self.columns))
                for value in mode.shape
            ]
            for mode in modes
        ]
        self.values: Complexes = np.zeros((len(modes), len(self.columns)), complex)
        for row, columns, mode in zip(self.values, columns_by_mode, modes, strict=True):
            row[columns] = mode.shape_vector
        self.poles_per_s: Complexes = np.array([mode.pole_per_s for mode in modes], complex)
        self.residue_factors: Complexes = np.array([mode.residue_factor for mode in modes], complex)

    def project_shapes(self, frf: FrfModel) -> Complexes:
        """Return the (modes,) shape values in the directions of `frf`."""
        values = np.zeros(len(self.values), complex)
        for channel, axis, weight in frf.weights:
            if (column := self.columns.get((frf.point, channel, axis))) is not None:
                values += weight * self.values[:, column]
        return values

    def compute_residues(self, frf: FrfModel) -> Complexes:
        """Return the (modes,) residues of `frf`."""
        return self.residue_factors * self.project_shapes(frf)


@dataclass(frozen=True, kw_only=True)
class HitReport:
    """The quality check of one hit. `flags` are stable codes; `advice` gives their cause and remedy."""

    source: str
    point: str
    accepted: bool
    flags: tuple[str, ...] = ()
    advice: str = ""
    direction: Direction | None = None  # of the roving hammer or sensor


@dataclass(frozen=True, kw_only=True)
class BandReport:
    """Fit statistics of one frequency band. `ester[p - 1]` is the ESTER criterion J(p)."""

    low_hz: float
    high_hz: float
    modal_overlap: float | None = None
    fit_error: float | None = None  # RMS of the residual over RMS of the measurement
    ester: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class DroppedCandidate:
    """A candidate pole that is not reported as a mode."""

    frequency_hz: float
    decay_per_s: float
    reason: str
    probability: float | None = None  # of being a distinct mode
    removed_by_user: bool = False


@dataclass(frozen=True, kw_only=True)
class Tone:
    """A steady sinusoid, such as mains hum."""

    frequency_hz: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Tabular):
    """Modes in ascending frequency, with the diagnostics and the settings of their analysis."""

    modes: tuple[Mode, ...] = ()
    hits: tuple[HitReport, ...] = ()
    bands: tuple[BandReport, ...] = ()
    warnings: tuple[str, ...] = ()
    dropped: tuple[DroppedCandidate, ...] = ()
    tones: tuple[Tone, ...] = ()
    points: tuple[Point, ...] = ()
    frfs: tuple[FrfModel, ...] = ()  # empty without a measured force
    roving: Roving = "hammer"  # the transducer that moved from point to point
    settings: Settings = field(default_factory=Settings)
    version: str = __version__
    simulated: bool = False  # the hits came from the simulator, not from a structure
    resolved_up_to_hz: float | None = None  # above it modes are missing or merged; None if nowhere
    band_statistics: tuple[BandStatistics, ...] = ()

    def to_document(self) -> dict[str, Any]:
        """Return the JSON document of `analyse --json`, the HTTP API and MQTT. It contains no NaN."""
        return {"schema": SCHEMA_VERSION, **_to_json_value(self)}

    def list_warnings(self) -> list[str]:
        """Return `warnings`, preceded by one that states `resolved_up_to_hz` if that is set."""
        if self.resolved_up_to_hz is None:
            return list(self.warnings)
        limit_text = np.format_float_positional(self.resolved_up_to_hz, 4, fractional=False, trim="-")
        return [
            f"Above {limit_text} Hz, modes are missing or merged: "
            "the list is incomplete there, and one entry may stand for several modes.",
            *self.warnings,
        ]

    def get_frf_model(
        self, point: str | None = None, channel: str | None = None, direction: Direction | None = None
    ) -> FrfModel:
        """Return the first of `frfs` that matches the given arguments, the driving point's if it does."""
        matches = [
            frf
            for frf in self.frfs
            if point in (None, frf.point)
            and channel in (None, frf.channel)
            and direction in (None, frf.direction or "Z")
        ]
        if not matches:
            remedy = "choose one from its frfs" if self.frfs else "analyse hits with a measured force"
            raise InputError(f"The result has no FRF with {point=}, {channel=} and {direction=}; {remedy}.")
        return max(matches, key=lambda frf: frf.is_driving_point)

    def synthesise_frf(
        self,
        frequency_hz: ArrayLike,
        point: str | None = None,
        channel: str | None = None,
        direction: Direction | None = None,
    ) -> Complexes:
        """Return the FRF at each of `frequency_hz`: the modes, plus the residuals within their bands."""
        frf, shapes = self.get_frf_model(point, channel, direction), ShapeMatrix(self.modes)
        bins_hz = np.asarray(frequency_hz, float).ravel()
        values = sum_pole_terms(shapes.poles_per_s, shapes.compute_residues(frf)[:, None], bins_hz)[:, 0]
        return (values + frf.evaluate_residuals(bins_hz)).reshape(np.shape(frequency_hz))

    def plot(
        self,
        point: str | None = None,
        channel: str | None = None,
        direction: Direction | None = None,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot a synthesised FRF with its modes marked, or without a force the damping of each mode."""
        axes: Axes = ax or import_notebook_module("matplotlib.pyplot").subplots()[1]
        modes_hz = np.array([mode.frequency_hz for mode in self.modes])
        axes.set_xlabel("Frequency (Hz)")
        if not self.frfs:
            axes.plot(modes_hz, [100 * mode.damping_ratio for mode in self.modes], "o")
            axes.set_ylabel("Damping ratio (%)")
            return axes
        frf = self.get_frf_model(point, channel, direction)
        bands = merge_bands(Band(terms.low_hz, terms.high_hz) for terms in frf.residuals)
        grids_hz = [np.linspace(band.low_hz, band.high_hz, PLOT_BIN_COUNT) for band in bands]
        bins_hz = np.unique(np.concatenate([modes_hz, *grids_hz]))
        magnitudes = np.abs(self.synthesise_frf(bins_hz, point, channel, direction))
        magnitudes[np.isin(bins_hz, [band.high_hz for band in bands])] = np.nan  # breaks the line
        mode_indices = np.searchsorted(bins_hz, modes_hz).tolist()
        axes.semilogy(
            bins_hz, magnitudes, "-o", markevery=mode_indices, ms=4, label=f"{frf.point}, {frf.channel}"
        )
        axes.set_ylabel(f"Magnitude ({frf.unit})" if frf.unit else "Magnitude")
        axes.legend()
        return axes

    def _list_rows(self) -> list[dict[str, Any]]:
        keys = [field.name for field in dataclasses.fields(Mode) if field.name != "shape"]
        return [
            {"mode": number} | {key: getattr(mode, key) for key in (*keys, *DERIVED_MODE_KEYS)}
            for number, mode in enumerate(self.modes, 1)
        ]

    def _list_displayed_rows(self) -> list[dict[str, Any]]:
        keys = ["mode", *DISPLAYED_MODE_KEYS]
        if not all(mode.is_resolved for mode in self.modes):
            keys.append("is_resolved")
        return [{key: row[key] for key in keys} for row in self._list_rows()]

    def _list_caption_lines(self) -> Sequence[str]:
        accepted_count = sum(hit.accepted for hit in self.hits)
        origin = "simulated hits" if self.simulated else "hits"
        title = f"Result: {len(self.modes)} modes from {accepted_count} of {len(self.hits)} {origin}"
        return [title, *self.list_warnings()]


def _to_json_value(value: Any) -> Any:
    """Convert `value` recursively to JSON types, with None for non-finite floats."""
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, tuple | list):
        return [_to_json_value(item) for item in value]
    if dataclasses.is_dataclass(value):
        names = [*value.__dataclass_fields__, *(DERIVED_MODE_KEYS if isinstance(value, Mode) else ())]
        return {name: _to_json_value(getattr(value, name)) for name in names}
    return value.item() if isinstance(value, np.generic) else value
