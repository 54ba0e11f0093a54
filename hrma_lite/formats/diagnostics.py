"""Typed reports of what a reader assumed, ignored or rejected, and their text for the command line."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from enum import StrEnum, auto
from typing import override

from hrma_lite.model.errors import InputError


class ReaderOption(StrEnum):
    """An option that overrides a reader. Each value is a field of `ReadOptions` or `TableOptions`."""

    RATE = "rate_hz"
    FORCE = "force"
    RESPONSES = "responses"
    SENSITIVITIES = "sensitivities"
    AMBIENT = "ambient"
    TIME_UNIT = "time_unit"
    DATA = "data"
    EXPONENTIAL_WINDOW = "exponential_window_s"
    ENCODING = "encoding"
    DECIMAL_MARK = "decimal_mark"
    SKIP_BAD_ROWS = "skip_bad_rows"
    DAY_FIRST = "day_first"
    MODES = "modes"
    TEMPERATURES = "temperatures"


class DiagnosticCode(StrEnum):
    """The kind of a diagnostic. The lower-case names are sent as JSON values."""

    # Files and text
    INVALID_INPUT = auto()  # any error with no code of its own
    NO_USABLE_FILE = auto()
    CONTENT_IGNORED = auto()
    LOSSY_COMPRESSION = auto()
    ENCODING_ASSUMED = auto()
    ENCODING_MISMATCH = auto()
    DECIMAL_MARK_ASSUMED = auto()
    DECIMAL_MARK_AMBIGUOUS = auto()
    INVALID_ROW = auto()
    ROWS_SKIPPED = auto()
    # Time
    RATE_UNKNOWN = auto()
    RATE_ASSUMED = auto()
    RATE_OVERRIDDEN = auto()
    TIME_UNIT_UNKNOWN = auto()
    TIME_UNIT_ASSUMED = auto()
    TIME_NOT_MONOTONIC = auto()
    TIME_STEPS_SUMMED = auto()
    TIMESTAMPS_UNEVEN = auto()
    READINGS_REPEATED = auto()
    RECORD_SPLIT = auto()
    # Channels
    FORCE_ASSUMED = auto()
    FORCE_NOT_FOUND = auto()
    FORCE_MISSING = auto()
    FORCE_EXCLUDED = auto()
    FORCE_AMBIGUOUS = auto()
    FORCE_FIXED = auto()
    ROLE_CONFLICT = auto()
    GROUPING_ASSUMED = auto()
    GROUPING_AMBIGUOUS = auto()
    RESPONSE_MISSING = auto()
    CHANNEL_EXCLUDED = auto()
    CHANNEL_NUMBERS_SHIFTED = auto()
    SENSITIVITY_INAPPLICABLE = auto()
    UNIT_UNKNOWN = auto()
    UNIT_ASSUMED = auto()
    SAMPLES_CORRECTED = auto()
    # Hits
    NO_HIT = auto()
    NO_DECAY = auto()
    DECAY_UNCERTAIN = auto()
    FREE_DECAY_ASSUMED = auto()
    AMBIENT_INAPPLICABLE = auto()
    HIT_TRUNCATED = auto()
    DUPLICATE_HIT = auto()
    WINDOW_REMOVED = auto()
    WINDOW_NOT_REMOVED = auto()
    # FRFs
    TIME_DATA_SELECTED = auto()
    FRF_DATA_SELECTED = auto()
    FRF_ESTIMATED = auto()
    FRF_FORM_ASSUMED = auto()
    FRF_FORM_AMBIGUOUS = auto()
    FRF_TOO_LARGE = auto()
    FREQUENCY_AXIS_MISSING = auto()
    PHASE_MISSING = auto()
    # Points
    POINTS_MERGED = auto()
    FILE_MISSING = auto()
    FILE_UNLISTED = auto()
    COORDINATE_SYSTEM_MISSING = auto()
    # Drift tables
    DATE_ORDER_AMBIGUOUS = auto()
    UNIX_TIME_ASSUMED = auto()
    SPREADSHEET_DATES_ASSUMED = auto()
    TIME_NOT_HOURS = auto()
    ROWS_OUT_OF_ORDER = auto()
    MODE_ASSUMED = auto()
    MODE_MISSING = auto()
    TEMPERATURE_ASSUMED = auto()
    COLUMN_UNCLASSIFIED = auto()
    PLACEHOLDER_IGNORED = auto()


@dataclass(frozen=True)
class Diagnostic:
    """A warning or error about an input.

    `statement` is a sentence that names no flag or control. `option` overrides the reader's choice,
    `assumed_value` is what the reader chose, and `sources` are the files or records concerned.
    """

    code: DiagnosticCode
    statement: str
    option: ReaderOption | None = None
    _: KW_ONLY
    assumed_value: str | float | bool | None = None
    sources: tuple[str, ...] = ()

    def format_message(self, remedies: Mapping[DiagnosticCode, str]) -> str:
        """Return "sources: statement; remedy.", with the remedy that an interface has for the code."""
        message = self.statement
        if self.code in remedies:
            message = f"{message.removesuffix('.')}; {remedies[self.code]}."
        return f"{format_names(self.sources)}: {message}" if self.sources else message

    def prefix_statement(self, prefix: str) -> Diagnostic:
        return replace(self, statement=prefix + self.statement)


# Here rather than in the command, because `Recordings.warnings` and `str(error)` name flags too.
COMMAND_LINE_REMEDIES = {
    DiagnosticCode.NO_USABLE_FILE: "see hrma info",
    DiagnosticCode.ENCODING_ASSUMED: "if that is garbled, give --encoding",
    DiagnosticCode.ENCODING_MISMATCH: "give another --encoding, or none",
    DiagnosticCode.DECIMAL_MARK_ASSUMED: "if that is wrong, give --decimal-mark",
    DiagnosticCode.DECIMAL_MARK_AMBIGUOUS: "give --decimal-mark point or --decimal-mark comma",
    DiagnosticCode.INVALID_ROW: "correct it, or give --skip-bad-rows",
    DiagnosticCode.RATE_UNKNOWN: "give it with --rate HZ",
    DiagnosticCode.RATE_ASSUMED: "if that is wrong, give --rate HZ",
    DiagnosticCode.RATE_OVERRIDDEN: "omit --rate to use the file's rate",
    DiagnosticCode.TIME_UNIT_UNKNOWN: "give --time-unit or --rate HZ",
    DiagnosticCode.TIME_UNIT_ASSUMED: "if that is wrong, give --time-unit or --rate",
    DiagnosticCode.TIME_NOT_MONOTONIC: (
        "sort the rows, or delete the time column and give --rate HZ if the samples are evenly spaced"
    ),
    DiagnosticCode.FORCE_ASSUMED: "if that is wrong, give --force",
    DiagnosticCode.FORCE_AMBIGUOUS: "give --force CH or --force none",
    DiagnosticCode.GROUPING_ASSUMED: "--response chooses the channels",
    DiagnosticCode.GROUPING_AMBIGUOUS: "choose the channels of one structure with --response",
    DiagnosticCode.FRF_FORM_ASSUMED: "if that is wrong, name the columns with their units",
    DiagnosticCode.FRF_FORM_AMBIGUOUS: "name the columns with their units",
    DiagnosticCode.FORCE_NOT_FOUND: "--force CH names one",
    DiagnosticCode.FORCE_MISSING: "analyse it alone, or use --force none for all files without scaling",
    DiagnosticCode.FORCE_EXCLUDED: "--force none keeps it",
    DiagnosticCode.FORCE_FIXED: "see hrma info, and omit --force",
    DiagnosticCode.ROLE_CONFLICT: "do not name it in both --force and --response",
    DiagnosticCode.RESPONSE_MISSING: "give the response's file too, or --force none if this is the response",
    DiagnosticCode.CHANNEL_EXCLUDED: "--response chooses the channels",
    DiagnosticCode.SENSITIVITY_INAPPLICABLE: "omit its --sensitivity",
    DiagnosticCode.NO_HIT: (
        "check the force or name it with --force CH; use --ambient for steady vibration, "
        "and --force none only for a free decay"
    ),
    DiagnosticCode.NO_DECAY: "use --ambient for steady vibration, or --force none if it is a free decay",
    DiagnosticCode.FREE_DECAY_ASSUMED: "for steady vibration use --ambient",
    DiagnosticCode.AMBIENT_INAPPLICABLE: "omit --ambient",
    DiagnosticCode.WINDOW_REMOVED: "--exponential-window 0 keeps it",
    DiagnosticCode.WINDOW_NOT_REMOVED: (
        "if these values have it, give its time constant with --exponential-window S"
    ),
    DiagnosticCode.TIME_DATA_SELECTED: "--data frf selects FRFs instead",
    DiagnosticCode.FRF_DATA_SELECTED: "--data time selects time records instead",
    DiagnosticCode.FRF_TOO_LARGE: "choose channels with --response",
    DiagnosticCode.FREQUENCY_AXIS_MISSING: "add one named freq, or omit --data frf",
    DiagnosticCode.PHASE_MISSING: "export the time signal or the FRF, or give --data time if this is wrong",
    DiagnosticCode.DATE_ORDER_AMBIGUOUS: "give --dates day-first or --dates month-first",
    DiagnosticCode.UNIX_TIME_ASSUMED: "if that is wrong, give --time-unit",
    DiagnosticCode.SPREADSHEET_DATES_ASSUMED: "if that is wrong, give --time-unit",
    DiagnosticCode.TIME_NOT_HOURS: "give --time-unit, or write ISO 8601 dates",
    DiagnosticCode.MODE_ASSUMED: "--mode NAME chooses the modes",
    DiagnosticCode.MODE_MISSING: "name one f1, or give --mode NAME",
    DiagnosticCode.TEMPERATURE_ASSUMED: "--temperature NAME chooses the thermometers",
    DiagnosticCode.COLUMN_UNCLASSIFIED: "--mode or --temperature names one",
}


class DiagnosticError(InputError):
    """An `InputError` that each interface can format itself. `str(error)` is the command line's text."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def format_message(self, remedies: Mapping[DiagnosticCode, str]) -> str:
        return " ".join(diagnostic.format_message(remedies) for diagnostic in self.diagnostics)

    @override
    def __str__(self) -> str:
        return self.format_message(COMMAND_LINE_REMEDIES)


def format_for_command_line(diagnostic: Diagnostic) -> str:
    return diagnostic.format_message(COMMAND_LINE_REMEDIES)


def get_diagnostic(error: InputError) -> Diagnostic:
    """Return the error's first diagnostic, or its message as an `INVALID_INPUT` diagnostic."""
    if isinstance(error, DiagnosticError):
        return error.diagnostics[0]
    return Diagnostic(DiagnosticCode.INVALID_INPUT, str(error))


def format_names(names: Iterable[str], max_count: int = 5) -> str:
    """Join the first `max_count` distinct names with commas, and count the rest."""
    names = list(dict.fromkeys(names))
    text = ", ".join(names[:max_count])
    return f"{text} and {len(names) - max_count} more" if len(names) > max_count else text
