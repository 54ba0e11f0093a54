"""Classification of signals by name and unit."""

import re
from collections.abc import Sequence

from hrma_lite.formats.series import Signal
from hrma_lite.formats.units import normalise_heading, parse_unit, split_name_words

FORCE_NAME_PATTERN = re.compile(
    r"(^|_)(f$|force|hammer|kraft|fuerza|forza|força|marteau|martillo|excitation)"
)
AXIS_LETTER_PATTERN = re.compile(r"(?<![a-z])[xyz]|[xyz](?![a-z])")
G_FORCE_PATTERN = re.compile(r"(^|_)g_?force")  # phone apps' name for acceleration
# A phone's "absolute acceleration" is a magnitude, which would add spurious modes at sum frequencies.
AUXILIARY_NAME_PATTERN = re.compile(
    r"^(absolute|magnitude|norm$|total$|resultant|tgf|gftotal|at$|trigger|marker)"
    r"|^(point|trial|run|repeat|block|label|(exp_?)?win(dow)?|[bhmw][xyz]|q[wxyz]|dt|delta_?t|vbat)$"
)
# Non-vibration sensors of phones and loggers.
AUXILIARY_SENSOR_WORDS = frozenset(
    """gyr gyro gyroscope magnetometer magnetic compass quaternion yaw pitch roll azimuth heading latitude
    longitude altitude gps temp temperature tmp humidity battery rssi lux magnitude""".split()  # noqa: SIM905
)
AUXILIARY_UNIT_PATTERN = re.compile(
    r"rad/s|(deg|°)(/s)?|dps|[µμunm]t|gauss|(deg ?|°)[cf]|hpa|mbar|lux|lx", re.IGNORECASE
)


def has_force_name(name: str, unit: str = "") -> bool:
    key = normalise_heading(name)
    return parse_unit(unit)[0] == "N" or bool(
        FORCE_NAME_PATTERN.search(key) and not G_FORCE_PATTERN.search(key)
    )


def find_sensor_axis_rows(signals: Sequence[Signal]) -> set[int]:
    """Return the indices of the signals that differ from another only by x, y or z, and are not forces."""
    rows_by_sensor: dict[tuple[str, str], list[int]] = {}
    for row, signal in enumerate(signals):
        sensor_name, axis_count = AXIS_LETTER_PATTERN.subn("*", normalise_heading(signal.name))
        if axis_count == 1 and not has_force_name(signal.name, signal.unit):
            rows_by_sensor.setdefault((sensor_name, signal.unit), []).append(row)
    # Two bare letters, x and y, are as likely to be a system's input and output.
    return {
        row for (name, _), rows in rows_by_sensor.items() if len(rows) > 1 + (name == "*") for row in rows
    }


def has_auxiliary_name(name: str, unit: str) -> bool:
    """Return whether `name` or `unit` denotes a quantity that is not vibration or is sampled too slowly."""
    words = set(split_name_words(name))
    return bool(
        AUXILIARY_NAME_PATTERN.search(normalise_heading(name))
        or AUXILIARY_UNIT_PATTERN.fullmatch(unit.strip())
        or words & AUXILIARY_SENSOR_WORDS
        or ("mag" in words and words & {"x", "y", "z"})
    )
