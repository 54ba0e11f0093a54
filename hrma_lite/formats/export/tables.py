"""CSV export of results, as chunks of UTF-8, since shapes can be many megabytes."""

import csv
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

from hrma_lite.formats.export.mode_text import find_dominant_direction
from hrma_lite.model.result import Mode, Result

ROWS_PER_CHUNK = 1000
UNKNOWN_POSITION = (None, None, None)
FORMULA_PREFIXES = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")
MODE_COLUMNS = (
    "frequency_hz",
    "frequency_std_hz",
    "decay_per_s",
    "decay_std_per_s",
    "damping_ratio",
    "snr_db",
    "phase_collinearity",
    "shape_scaling",
)
SHAPE_COLUMNS = ("mode", "frequency_hz", "point", "x_mm", "y_mm", "z_mm", "channel", "re", "im")
# Consumers may index columns by position, so new columns go after `version` and `settings`.
TRAILING_MODE_COLUMNS = (
    "probability",
    "kind",
    "kept_by_user",
    "direction",
    "decay_upper_bound_per_s",
    "frequency_shift_hz",
    "decay_shift_per_s",
    "simulated",
    "is_resolved",
    "resolved_up_to_hz",
    "frequency_scatter_hz",
    "unloaded_frequency_hz",
    "unloaded_frequency_std_hz",
    "loss_factor",
    "q_factor",
    "modal_mass_kg",
    "modal_stiffness_n_per_m",
)
TRAILING_SHAPE_COLUMNS = ("direction", "kind", "kept_by_user", "simulated", "is_resolved", "shape_scaling")

# The cells before `version`, and those after `settings`.
type SplitRow = tuple[Sequence[object], Sequence[object]]


def escape_formula(text: str) -> str:
    """Return `text`, prefixed with an apostrophe if a spreadsheet would evaluate it as a formula."""
    return (
        f"'{text}"
        if text.startswith(FORMULA_PREFIXES) or text.lstrip().startswith(FORMULA_PREFIXES)
        else text
    )


def encode_modes_csv(result: Result) -> Iterator[bytes]:
    """Yield the chunks of a CSV file with one row per mode."""
    rows = (
        ([number, *(getattr(mode, name) for name in MODE_COLUMNS)], _get_trailing_cells(mode, result))
        for number, mode in enumerate(result.modes, 1)
    )
    return _encode_csv((["mode", *MODE_COLUMNS], TRAILING_MODE_COLUMNS), rows, result)


def _get_trailing_cells(mode: Mode, result: Result) -> list[object]:
    shifts = vars(mode.amplitude_dependence) if mode.amplitude_dependence else {}
    values = {**shifts, "direction": find_dominant_direction(mode)}
    return [
        values.get(name, getattr(mode, name, getattr(result, name, None))) for name in TRAILING_MODE_COLUMNS
    ]


def encode_shapes_csv(result: Result) -> Iterator[bytes]:
    """Yield the chunks of a CSV file with one row per mode, point, channel and direction."""
    positions_mm = {point.name: (point.x_mm, point.y_mm, point.z_mm) for point in result.points}
    rows = (
        (
            [
                number,
                mode.frequency_hz,
                value.point,
                *positions_mm.get(value.point, UNKNOWN_POSITION),
                value.channel,
                value.re,
                value.im,
            ],
            [
                value.direction,
                mode.kind,
                mode.kept_by_user,
                result.simulated,
                mode.is_resolved,
                mode.shape_scaling,
            ],
        )
        for number, mode in enumerate(result.modes, 1)
        for value in mode.shape
    )
    return _encode_csv((SHAPE_COLUMNS, TRAILING_SHAPE_COLUMNS), rows, result)


def describe_settings(result: Result) -> str:
    """Return the result's settings on one line, under their command option names."""
    return " / ".join(list_settings(result))


def list_settings(result: Result) -> list[str]:
    """Return each setting as its command option name and its value."""
    settings = result.settings
    options = [
        f"method {settings.method}",
        *(f"band {band.low_hz:.10g}:{band.high_hz:.10g}" for band in settings.bands),
    ]
    options.append(f"memory {settings.memory_budget_mib:g}")
    if settings.whiten:
        options.append("whiten")
    if settings.driving_point:
        options.append(f"driving-point {settings.driving_point}")
    options += [f"keep {frequency_hz:.7g}" for frequency_hz in settings.keep_hz]
    options += [f"remove {frequency_hz:.7g}" for frequency_hz in settings.remove_hz]
    return options


def _encode_csv(headings: SplitRow, rows: Iterable[SplitRow], result: Result) -> Iterator[bytes]:
    # Version and settings are columns, because a comment line breaks most CSV parsers.
    provenance = [f"hrma-lite {result.version}", describe_settings(result)]
    csv_rows = itertools.chain(
        [[*headings[0], "version", "settings", *headings[1]]],
        (
            [
                *map(_convert_cell, leading_cells),
                *provenance,
                *map(_convert_cell, trailing_cells),
            ]
            for leading_cells, trailing_cells in rows
        ),
    )
    return _encode_rows(csv_rows)


def encode_table_csv(rows: Sequence[dict[str, object]]) -> Iterator[bytes]:
    """Yield the chunks of a CSV file whose headings are the keys of the first of `rows`."""
    cells = ([_convert_cell(value) for value in row.values()] for row in rows)
    return _encode_rows(itertools.chain([list(rows[0])], cells))


def _encode_rows(csv_rows: Iterable[Sequence[object]]) -> Iterator[bytes]:
    yield "\ufeff".encode()  # the byte-order mark that Excel needs
    for batch in itertools.batched(csv_rows, ROWS_PER_CHUNK, strict=False):
        buffer = io.StringIO()
        csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC).writerows(batch)
        yield buffer.getvalue().encode(errors="replace")


def _convert_cell(value: object) -> object:
    if isinstance(value, bool):
        return int(value)  # a parser that reads unquoted cells as numbers would fail on True
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else ""
    return escape_formula(value) if isinstance(value, str) else value
