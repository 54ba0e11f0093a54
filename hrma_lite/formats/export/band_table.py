"""CSV export of the band statistics."""

import dataclasses
from collections.abc import Iterator

from hrma_lite.formats.export.tables import encode_table_csv
from hrma_lite.model.band_statistics import BandStatistics
from hrma_lite.model.result import Result


def encode_band_statistics_csv(result: Result) -> Iterator[bytes]:
    """Yield the chunks of a CSV file with one row per third octave, or one empty row if there is none."""
    empty_row: dict[str, object] = dict.fromkeys(field.name for field in dataclasses.fields(BandStatistics))
    return encode_table_csv([vars(band) for band in result.band_statistics] or [empty_row])
