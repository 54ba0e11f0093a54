"""miniSEED files, written by libmseed."""

import numpy as np
import pytest

from hrma_lite import InputError
from hrma_lite.formats import ReadOptions, open_recordings
from tests.hrma_lite.formats.recording_helpers import make_noise

pymseed = pytest.importorskip("pymseed")

COUNTS = (1000 * make_noise((2, 3000))).astype(np.int32)


def write_segments(path, segments, format_version=2):
    """Write (row of `COUNTS`, start frame, stop frame) `segments` at 100 S/s, with Steim compression."""
    traces = pymseed.MS3TraceList()
    for row, start, stop in segments:
        start_ns = 1_700_000_000 * 10**9 + start * 10**7
        traces.add_data(
            f"FDSN:AM_R1_00_E_N_{'ZN'[row]}", COUNTS[row, start:stop], "i", 100, starttime=start_ns
        )
    traces.to_file(path, max_record_length=512, format_version=format_version)
    return path


@pytest.mark.parametrize("format_version", [2, 3])
def test_read_miniseed_aligns_channels_and_keeps_gaps(tmp_path, format_version):
    path = write_segments(
        tmp_path / "AM.R1.2023.318", [(0, 0, 1000), (0, 1010, 3000), (1, 150, 2950)], format_version
    )
    with open_recordings(path, ReadOptions(ambient=True)) as recordings:
        ((inspection, _, blocks),) = recordings.iter_response_streams()
        samples = np.hstack(list(blocks))
    expected = COUNTS.astype(float)
    expected[0, 1000:1010] = np.nan
    assert inspection.rate_hz == 100
    np.testing.assert_array_equal(samples, expected[::-1, 150:2950])


def test_read_miniseed_rejects_disjoint_channels(tmp_path):
    with pytest.raises(InputError, match="share no continuous time span"):
        open_recordings(write_segments(tmp_path / "a.mseed", [(0, 0, 1000), (1, 2000, 3000)]))
