"""Parsing of names and units in column headings, and conversion factors to SI."""

import math
import re
import unicodedata

STANDARD_GRAVITY_M_PER_S2 = 9.80665
POUND_FORCE_N = 4.4482216152605

_UNIT_SPELLINGS: dict[tuple[str, float], str] = {
    ("s", 1.0): "s sec secs second seconds sekunde sekunden",
    ("s", 1e-3): "ms msec millis millisecond milliseconds",
    ("s", 1e-6): "us usec micros microsecond microseconds",
    ("s", 1e-9): "ns nsec nanos nanosecond nanoseconds",
    ("s", 60.0): "min minutes",
    ("Hz", 1.0): "hz hertz s/s sa/s sps",
    ("Hz", 1e3): "khz ks/s ksa/s",
    ("Hz", 0.15915494309189535): "rad/s",
    ("N", 1.0): "n newton newtons",
    ("N", 1e3): "kn",
    ("N", 1e-3): "mn",
    ("N", POUND_FORCE_N): "lbf lb lbs pound pounds",
    ("N", STANDARD_GRAVITY_M_PER_S2): "kgf",
    ("m/s2", 1.0): "m/s2 ms-2 m/s/s m/sec2 mps2 ms2",
    ("m/s2", 1e-2): "cm/s2 gal",
    ("m/s2", 1e-3): "mm/s2",
    ("m/s2", STANDARD_GRAVITY_M_PER_S2): "g gs g's gn",
    ("m/s2", 1e-3 * STANDARD_GRAVITY_M_PER_S2): "mg",
    ("m/s2", 0.0254): "in/s2",
    ("m/s2", 0.3048): "ft/s2",
    ("m/s", 1.0): "m/s ms-1",
    ("m/s", 1e-3): "mm/s",
    ("m/s", 1e-6): "um/s",
    ("m/s", 0.0254): "in/s ips",
    ("m", 1.0): "m metre metres meter meters",
    ("m", 1e-2): "cm",
    ("m", 1e-3): "mm",
    ("m", 1e-6): "um micron",
    ("m", 1e-9): "nm",
    ("m", 0.0254): "in inch inches",
    ("m", 2.54e-5): "mil mils",
    ("V", 1.0): "v volt volts",
    ("V", 1e-3): "mv millivolt millivolts",
    ("V", 1e-6): "uv",
}
_UNIT_BY_SPELLING = {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in words.split()}
FULL_WIDTH_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
MOTION_UNITS = ("m", "m/s", "m/s2")  # indexed by the order of the time derivative
SIGNAL_UNITS = (*MOTION_UNITS, "N", "V")
# Standard ADC sample rates are a power of two times one of these.
BASE_RATES_HZ = (1, 3, 5, 25, 125, 375, 625, 11025)


def _normalise_unit(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("−", "-")
    return re.sub(r"[\s^*·.()\[\]{}]", "", text)


def parse_unit(text: str) -> tuple[str, float]:
    """Return (SI unit, conversion factor to it), or ("", 1.0) for an unknown unit."""
    return _UNIT_BY_SPELLING.get(_normalise_unit(text), ("", 1.0))


def parse_ratio_unit(text: str) -> tuple[str, float]:
    """Return (SI motion unit, conversion factor to that unit per newton) for an FRF unit such as g/lbf.

    Return ("", 1.0) for any other unit.
    """
    text = _normalise_unit(text)
    if text.startswith("1/n"):
        text = text.removeprefix("1/n") + "/n"
    numerator, _, denominator = text.replace("1/kg", "m/s2/n").rpartition("/")
    (motion_unit, motion_factor), (force_unit, force_factor) = parse_unit(numerator), parse_unit(denominator)
    return (
        (motion_unit, motion_factor / force_factor)
        if motion_unit in MOTION_UNITS and force_unit == "N"
        else ("", 1.0)
    )


def infer_rate_from_step(step_s: float) -> float:
    """Return the sample rate in Hz for a time step that may be rounded: 0.000977 s gives 1024 Hz."""
    rate_hz = 1 / step_s
    significant_digits = len(f"{step_s:.11e}".split("e")[0].replace(".", "").rstrip("0"))
    if math.isclose(rate_hz, round(rate_hz), rel_tol=2e-7):
        return float(round(rate_hz))
    if significant_digits < 3 or math.isclose(rate_hz, float(f"{rate_hz:.5g}"), rel_tol=1e-10):
        return rate_hz
    rounding_error_s = 0.5001 * 10 ** (math.floor(math.log10(step_s)) + 1 - significant_digits)
    for base_rate_hz in BASE_RATES_HZ:
        standard_rate_hz = base_rate_hz * 2.0 ** max(0, round(math.log2(rate_hz / base_rate_hz)))
        if abs(1 / standard_rate_hz - step_s) <= rounding_error_s:
            return standard_rate_hz
    return rate_hz


def split_heading(heading: str) -> tuple[str, str]:
    """Return (name, unit) of "Force (N)", "t [ms]", "t/ms", "time in ms" or "acc_g"; the unit may be empty.

    A unit joined by an underscore or a space stays in the name, because users refer to the column by that
    name.
    """
    heading = " ".join(heading.translate(FULL_WIDTH_BRACKETS).split())
    last_bracket_match = re.fullmatch(r"(.*[)\]].*?)[ _]?[(\[]([^()\[\]]*)[)\]]", heading)
    if last_bracket_match and (
        parse_unit(last_bracket_match[2])[0] or parse_ratio_unit(last_bracket_match[2])[0]
    ):
        return last_bracket_match[1], last_bracket_match[2]  # the name has brackets too: [1#1]left(g)
    if bracket_match := re.fullmatch(r"([^(\[]*?)[ _]?[(\[](.*)[)\]]", heading):
        name, unit = bracket_match.groups()
        if parse_unit(unit)[0] or parse_ratio_unit(unit)[0] or not name:
            return name, unit
        return heading, unit
    for separator_match in re.finditer(r" in | ?/ ?|, ?|[_ ]", heading):
        name, unit = heading[: separator_match.start()], heading[separator_match.end() :].replace("_", "/")
        if name and (parse_unit(unit)[0] or parse_ratio_unit(unit)[0]) and unit.lower() != "in":
            return (heading if separator_match[0] in "_ " else name), unit
    return heading, ""


def split_name_words(name: str) -> list[str]:
    """Return the lower-case words of a name such as "gyroX", "time_ms" or "Air temp 2", without digits."""
    spaced_name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+", spaced_name.casefold())


def normalise_heading(heading: str) -> str:
    """Return a heading's comparison key: lower case, bracketed unit removed, words joined by underscores."""
    name = re.sub(r"[(\[].*", "", unicodedata.normalize("NFKC", heading)).casefold()
    return "_".join(re.findall(r"[^\W_]+", name))
