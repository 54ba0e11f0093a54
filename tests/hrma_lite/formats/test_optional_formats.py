"""Formats that need an optional library: MAT 7.3 and HDF5, and compressed audio."""

import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from hrma_lite import InputError, analyse
from hrma_lite.formats.readers.hdf5 import read_hdf5
from hrma_lite.formats.series import Spool
from tests.hrma_lite.formats.recording_helpers import (
    MODES,
    RATE_HZ,
    assert_hit_matches,
    compute_accelerance,
    compute_hit_frf,
    make_recording,
    read_hits,
    read_single_hit,
)

FORCE, RESPONSE = make_recording()
MAT_7_3_HEADER = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"


@pytest.fixture
def h5py():
    return pytest.importorskip("h5py")


@pytest.fixture
def soundfile():
    try:
        import soundfile
    except ImportError, OSError:
        pytest.skip("soundfile is absent: pip install 'hrma-lite[compressed-audio]'")
    return soundfile


def write_mat_7_3(h5py, path, variables):
    """Write `variables` in MATLAB's 7.3 layout and return `path`.

    Arrays are transposed, text is 16-bit codes, complex numbers are records, and cells are references.
    """

    def write_node(group, name, value):
        if isinstance(value, dict):
            node, matlab_class = group.create_group(name), "struct"
            for field, item in value.items():
                write_node(node, field, item)
        elif isinstance(value, list):
            references_group = group.file.require_group("#refs#")
            cells = [[write_node(references_group, str(len(references_group)), item).ref] for item in value]
            node, matlab_class = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node = group.create_dataset(name, data=np.array([[ord(character)] for character in value], "u2"))
            matlab_class = "char"
        else:
            data = np.atleast_2d(value).T
            data = (
                np.rec.fromarrays([data.real, data.imag], names="real,imag")
                if np.iscomplexobj(data)
                else data
            )
            node, matlab_class = group.create_dataset(name, data=data, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(matlab_class)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write_node(file, name, value)
    with path.open("r+b") as file:
        file.write(MAT_7_3_HEADER)
    return path


@pytest.mark.parametrize(
    ("variables", "expected_hit_count"),
    [
        ({"force": FORCE, "acc": RESPONSE / 9.80665, "acc_unit": "g", "Fs": RATE_HZ}, 1),
        ({"test": {"data": np.c_[FORCE, RESPONSE], "dt": 1 / RATE_HZ}}, 1),
        ({"hits": {"force": [FORCE, FORCE], "acc": [RESPONSE, RESPONSE], "fs": [RATE_HZ, RATE_HZ]}}, 2),
    ],
)
def test_read_hdf5_reads_mat_7_3_structs_and_cells(h5py, tmp_path, variables, expected_hit_count):
    hits, warnings = read_hits(write_mat_7_3(h5py, tmp_path / "a.mat", variables))
    assert (len(hits), warnings) == (expected_hit_count, ())
    assert_hit_matches(hits[-1], FORCE, RESPONSE)


def test_read_hdf5_reads_complex_frfs(h5py, tmp_path):
    frequency_hz = np.arange(1000.0)
    frfs = np.c_[compute_accelerance(frequency_hz), compute_accelerance(frequency_hz, (1, -1))]
    hits, _ = read_hits(write_mat_7_3(h5py, tmp_path / "a.mat", {"f": frequency_hz, "H": frfs}))
    np.testing.assert_allclose(
        [compute_hit_frf(hit, frequency_hz[9:]) for hit in hits], frfs[9:].T, rtol=1e-6
    )


def test_read_hdf5_reads_file_written_by_matlab(h5py):
    """scipy's test data has such a file, with nine values from 0 to 2 pi."""
    path = Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("this scipy was installed without its test data")
    (variable,) = read_hdf5(path, Spool(), is_matlab=True).variables
    np.testing.assert_allclose(variable.flatten().read(), np.linspace(0, 2 * np.pi, 9))


def test_read_hdf5_rejects_matlab_table_with_remedy(h5py, tmp_path):
    with h5py.File(write_mat_7_3(h5py, tmp_path / "a.mat", {"TT": np.arange(6)}), "r+") as file:
        file["TT"].attrs["MATLAB_object_decode"] = 3
    with pytest.raises(InputError, match=r"TT: a table.*writetable"):
        read_hits(tmp_path / "a.mat")


def test_read_hdf5_reads_attributes_and_ignores_external_data(h5py, tmp_path):
    (tmp_path / "secret").write_bytes(RESPONSE.tobytes())
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["b"] = RESPONSE
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["force"], file["acc"], file.attrs["sample_rate"] = FORCE, RESPONSE / 1e-3, RATE_HZ
        file["acc"].attrs["unit"] = "mm/s2"
        file["linked"] = h5py.ExternalLink(tmp_path / "other.h5", "b")
        file.create_dataset("outside", RESPONSE.shape, "f8", external=str(tmp_path / "secret"))
    assert_hit_matches(read_single_hit(tmp_path / "a.h5"), FORCE, RESPONSE)
    (tmp_path / "a.h5").write_bytes((tmp_path / "a.h5").read_bytes()[:5000])
    with pytest.raises(InputError, match="truncated"):
        read_hits(tmp_path / "a.h5")


@pytest.mark.parametrize("name", ["a.flac", "a.aiff"])
def test_read_compressed_audio_preserves_lossless_samples(soundfile, tmp_path, name):
    soundfile.write(tmp_path / name, np.c_[FORCE, RESPONSE] / 128, int(RATE_HZ), "PCM_24")
    (hit,), warnings = read_hits(tmp_path / name)
    assert_hit_matches(hit, FORCE / 128, RESPONSE / 128)
    assert (hit.channels[0].clip_levels, warnings) == ((-1, 1 - 2**-23), ())


@pytest.mark.parametrize("name", ["a.mp3", "a.ogg"])
def test_read_compressed_audio_keeps_frequencies_and_warns_if_lossy(soundfile, tmp_path, name):
    soundfile.write(tmp_path / name, make_recording([0.2], 1.0, rate_hz=16000.0)[1] / 20, 16000)
    hits, warnings = read_hits(tmp_path / name)
    identified_hz = np.array([mode.frequency_hz for mode in analyse(hits).modes])
    assert all(np.abs(identified_hz / frequency_hz - 1).min() < 0.003 for frequency_hz, _ in MODES)
    assert any("bias damping" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("head", "remedy"),
    [
        (MAT_7_3_HEADER, r"hrma-lite\[hdf5\].*-v7"),
        (b"fLaC", r"hrma-lite\[compressed-audio\]"),
        (b"\0\0\0\x1cftypM4A ", "upload it on the page"),
    ],
)
def test_open_recordings_names_remedy_for_missing_library(tmp_path, monkeypatch, head, remedy):
    for library in ("h5py", "soundfile"):
        monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / "a").write_bytes(head + bytes(400))
    with pytest.raises(InputError, match=remedy):
        read_hits(tmp_path / "a")
