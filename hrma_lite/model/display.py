"""Display of records in a terminal or a notebook. pandas and matplotlib are imported on first use."""

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

from hrma_lite.model.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_DISPLAYED_ROWS = 60


def import_notebook_module(name: str) -> ModuleType:
    """Return the module `name` of the `notebook` extra, or raise InputError if it is not installed."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"This needs {name.partition('.')[0]}; install hrma-lite[notebook].") from None


class Tabular:
    """A record that displays as a table. A dataclass must set `repr=False` to inherit `__repr__`."""

    def _list_rows(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def _list_caption_lines(self) -> Sequence[str]:
        raise NotImplementedError

    def _list_displayed_rows(self) -> list[dict[str, Any]]:
        return self._list_rows()

    def to_dataframe(self) -> DataFrame:
        """Return the table as a pandas DataFrame."""
        frame: DataFrame = import_notebook_module("pandas").DataFrame(self._list_rows())
        return frame

    def _format_table(self, table_format: str) -> tuple[list[str], str]:
        """Return the caption lines and the table in a format of `tabulate`."""
        from tabulate import tabulate

        rows, lines = self._list_displayed_rows(), list(self._list_caption_lines())
        if len(rows) > MAX_DISPLAYED_ROWS:
            lines.append(f"The first {MAX_DISPLAYED_ROWS} of {len(rows)} rows; to_dataframe() has all.")
        return lines, tabulate(rows[:MAX_DISPLAYED_ROWS], "keys", table_format, floatfmt=".6g")

    def __repr__(self) -> str:
        lines, table = self._format_table("simple")
        return "\n".join([*lines, table]).rstrip()

    def _repr_html_(self) -> str:
        from html import escape

        lines, table = self._format_table("html")
        return "".join(f"<p>{escape(line)}</p>" for line in lines) + table
