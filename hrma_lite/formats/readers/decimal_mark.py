"""The decimal mark of a table whose numbers, such as 1.250, also parse with a thousands separator."""

import re
from collections.abc import Iterable

from hrma_lite.formats.ambiguity import Ambiguity, Evidence, resolve_ambiguity
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, ReaderOption
from hrma_lite.formats.options import DecimalMark

CHARACTER_BY_MARK = {"point": ".", "comma": ","}
NUMBER_PATTERN = re.compile(r"[+-]?\d*[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?")
AMBIGUOUS_NUMBER_PATTERN = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


def resolve_decimal_mark(
    columns: Iterable[Iterable[str]], separator: str, requested_mark: DecimalMark | None
) -> tuple[str | None, list[Diagnostic]]:
    """Return ("." or ",", diagnostics), or (None, []) if the numbers can be read in one way only.

    Semicolons come from locales with a decimal comma, in which a point separates thousands.
    """
    if requested_mark or separator != ";":
        return CHARACTER_BY_MARK.get(requested_mark or ""), []
    example, has_long_integer, has_mixed_column = "", False, False
    for column in columns:
        column_example, has_integer, has_trailing_zero = "", False, False
        for cell in filter(NUMBER_PATTERN.fullmatch, column):
            digits = cell.lstrip("+-")
            if AMBIGUOUS_NUMBER_PATTERN.fullmatch(cell):
                column_example, has_trailing_zero = cell, has_trailing_zero or cell.endswith("0")
            elif digits.isdecimal():
                has_integer, has_long_integer = (
                    has_integer or int(digits) > 0,
                    has_long_integer or len(digits) > 3,
                )
            elif digits.count(".") != 2:  # 1.3.2026 is a date
                return None, []
        example = example or column_example
        # A format that pads 1.250 with zeros would write 980 as 980.000.
        has_mixed_column |= has_integer and has_trailing_zero
    if not example:
        return None, []
    mark, diagnostics = resolve_ambiguity(
        Ambiguity(
            example,
            DiagnosticCode.DECIMAL_MARK_ASSUMED,
            DiagnosticCode.DECIMAL_MARK_AMBIGUOUS,
            ReaderOption.DECIMAL_MARK,
        ),
        {"point": "a decimal fraction", "comma": example.replace(".", "")},
        [
            Evidence("other thousands have no separator", lambda mark: mark == "point" and has_long_integer),
            Evidence("its column also has whole numbers", lambda mark: mark == "comma" and has_mixed_column),
        ],
    )
    return CHARACTER_BY_MARK[mark], diagnostics
