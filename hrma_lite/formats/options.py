"""User options that supply or override what the readers infer from a file."""

import codecs
import math
import re
from dataclasses import dataclass, field
from typing import Literal, get_args

from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, DiagnosticError, ReaderOption
from hrma_lite.formats.units import MOTION_UNITS, parse_unit
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Roving

RATE_RANGE_HZ = (1e-3, 1e12)

TimeUnit = Literal["s", "ms", "us", "ns"]
DataKind = Literal["time", "frf"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class Sensitivity:
    """A sensor's calibration. `unit` is the SI unit: "N", "m/s2", "m/s" or "m"."""

    channel: str
    volts_per_unit: float
    unit: str
    text: str = field(default="", compare=False, repr=False)  # as given to `parse`

    @classmethod
    def parse(cls, text: str) -> Sensitivity:
        """Parse "CHANNEL=VALUE UNIT" in data sheet notation: "acc=100mV/g", "1=2.25 mV/N"."""
        if match := re.fullmatch(r"(.+)=\s*(\d*[.,]?\d+(?:[eE][+-]?\d+)?)\s*([^/]+)/(.+)", text):
            value = float(match[2].replace(",", "."))
            (numerator_unit, voltage_factor), (unit, unit_factor) = parse_unit(match[3]), parse_unit(match[4])
            if numerator_unit == "V" and unit in ("N", *MOTION_UNITS) and 1e-15 < value < 1e15:
                return cls(match[1].strip(), value * voltage_factor / unit_factor, unit, text)
        raise InputError(f"Cannot read the sensitivity {text!r}; write it like acc=100mV/g or 1=2.25mV/N.")

    def check_channel_unit(self, channel_name: str, unit: str) -> None:
        """Raise `DiagnosticError` if the channel's `unit` is a known unit other than a voltage."""
        if parse_unit(unit)[0] not in ("", "V"):
            raise DiagnosticError(
                Diagnostic(
                    DiagnosticCode.SENSITIVITY_INAPPLICABLE,
                    f"{channel_name} is already in {unit}.",
                    ReaderOption.SENSITIVITIES,
                )
            )


def check_encoding(name: str) -> None:
    """Raise `InputError` unless `name` is a Python text encoding."""
    try:
        "a".encode(name)
        codecs.getincrementaldecoder(name)("replace").decode(b"time")
    except LookupError, ValueError:
        raise InputError(
            f"The encoding {name!r} is not known; give one such as utf-8, cp1251 or gbk."
        ) from None


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Options for `open_recordings`.

    A channel is given by name or by 1-based number. `force=None` detects the force channel, and
    `force="none"` states that there is none.
    """

    rate_hz: float | None = None
    force: str | None = None
    responses: tuple[str, ...] = ()
    sensitivities: tuple[Sensitivity, ...] = ()
    ambient: bool = False  # continuous vibration: disables hit detection
    roving: Roving | None = None
    time_unit: TimeUnit | None = None  # for timestamps with no unit
    data: DataKind | None = None  # which to read from a file that has both, or is ambiguous
    exponential_window_s: float | None = None  # time constant of a window to remove; 0 removes none
    encoding: str | None = None
    decimal_mark: DecimalMark | None = None  # for text in which 1.250 may mean 1250
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        min_rate_hz, max_rate_hz = RATE_RANGE_HZ
        if self.rate_hz is not None and not (
            math.isfinite(self.rate_hz) and min_rate_hz <= self.rate_hz <= max_rate_hz
        ):
            raise InputError(
                f"A sample rate of {self.rate_hz:g} is out of range; give a positive rate in Hz, "
                f"from {min_rate_hz:g} to {max_rate_hz:g}."
            )
        if self.exponential_window_s is not None and not 0 <= self.exponential_window_s < math.inf:
            raise InputError(
                f"The exponential window's time constant of {self.exponential_window_s:g} is invalid; "
                "give a positive time in seconds, or 0 for no window."
            )
        for name, value, choices in (
            ("time_unit", self.time_unit, get_args(TimeUnit)),
            ("decimal_mark", self.decimal_mark, get_args(DecimalMark)),
            ("data", self.data, get_args(DataKind)),
        ):
            if value not in (None, *choices):
                raise InputError(f"{name} {value!r} is not known; choose from {', '.join(choices)}.")
        if self.encoding is not None:
            check_encoding(self.encoding)
        object.__setattr__(self, "force", None if self.force is None else str(self.force).strip())
        object.__setattr__(self, "responses", tuple(str(name).strip() for name in self.responses))

    @property
    def is_force_disabled(self) -> bool:
        return self.force is not None and self.force.lower() == "none"
