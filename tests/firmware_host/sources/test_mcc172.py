"""The real daqhats wrapper over a fake of its C library."""

import contextlib
import ctypes
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from firmware_host.acquisition.sources.adc import make_adc_source
from firmware_host.acquisition.sources.base import SourceError
from firmware_host.config import load_config
from firmware_host.config.adc import AdcInputConfig, Mcc172Config
from harness.emulators.gpio import FakeGpio

HAMMER = AdcInputConfig(input=1, unit="lbf", mv_per_unit=10, iepe=True)
SENSOR = AdcInputConfig(input=0, name="acc", unit="g", mv_per_unit=100, iepe=True)


@pytest.fixture(scope="module")
def library(program, tmp_path_factory):
    path = tmp_path_factory.mktemp("daqhats") / "libdaqhats.so.1"
    source_path = Path(__file__).parents[3] / "harness" / "emulators" / "daqhats.c"
    command = [
        program("gcc"),
        "-shared",
        "-fPIC",
        "-Wl,-soname,libdaqhats.so.1",
        "-o",
        path,
        source_path,
        "-lm",
    ]
    subprocess.run(command, check=True)
    return ctypes.CDLL(str(path))


@pytest.fixture
def fake_variable(library):
    """A function that returns one of the fake library's variables by name."""
    library.fake_reset()
    return lambda name: ctypes.c_int.in_dll(library, f"fake_{name}")


def make_closing_source(**options):
    config = Mcc172Config(**{"force": HAMMER, "responses": (SENSOR,), "settle_s": 0, **options})
    return contextlib.closing(make_adc_source(config, record_s=1))


def test_source_delivers_si_units_at_actual_rate(fake_variable):
    with make_closing_source(rate_hz=10000) as source:
        info = source.open()
        samples = np.hstack([source.read(1).samples for _ in range(3)])
    assert (info.rate_hz, info.force_index, info.notes) == (10240, 0, ())
    assert [(channel.name, channel.unit) for channel in info.channels] == [("force", "N"), ("acc", "m/s2")]
    unit_sine = np.sin(2 * np.pi * 100 * np.arange(samples.shape[1]) / 10240)
    np.testing.assert_allclose(samples, [200 * 4.448222 * unit_sine, 10 * 9.80665 * unit_sine], atol=1e-3)
    assert info.channels[1].clip_levels == pytest.approx((-490.3, 490.3), rel=0.003)


def test_iepe_is_enabled_only_as_configured_and_while_open(fake_variable, library):
    supplies = (ctypes.c_int * 2).in_dll(library, "fake_iepe")
    with make_closing_source(force=AdcInputConfig(input=1, iepe=False)) as source:
        source.open()
        assert list(supplies) == [1, 0]
    assert (list(supplies), fake_variable("scanning").value) == ([0, 0], 0)


def test_open_requires_iepe_for_each_input_before_powering_any(fake_variable, library):
    supplies = (ctypes.c_int * 2).in_dll(library, "fake_iepe")
    with make_closing_source(force=AdcInputConfig(input=1)) as source:
        with pytest.raises(SourceError, match=r"iepe is not set for input 1 .* 23 V"):
            source.open()
        assert list(supplies) == [0, 0]


def test_open_turns_off_supply_of_unused_input(fake_variable, library):
    supplies = (ctypes.c_int * 2).in_dll(library, "fake_iepe")
    supplies[1] = 1
    with make_closing_source(force=None) as source:
        source.open()
        assert list(supplies) == [1, 0]


def test_shipped_kit_is_uncalibrated(fake_variable):
    config = load_config(Path(__file__).parents[3] / "systemd" / "config" / "iepe.toml").source
    with make_closing_source(force=config.force, responses=config.responses) as source:
        assert [channel.unit for channel in source.open().channels] == ["V", "V"]


def test_source_reads_single_channel(fake_variable):
    with make_closing_source(
        force=None, responses=(AdcInputConfig(input=1, iepe=True),), rate_hz=2048
    ) as source:
        info = source.open()
        assert source.read(1).samples.max() == pytest.approx(2, rel=0.01)
    assert (info.force_index, info.rate_hz) == (None, 10240)
    assert "aliases" in info.notes[0]


@pytest.mark.parametrize("status_bit", [1, 2], ids=["hardware", "buffer"])
def test_overrun_restarts_scan_and_marks_discontinuity(fake_variable, status_bit):
    with make_closing_source() as source:
        source.open()
        assert not source.read(1).is_discontinuous
        fake_variable("overrun").value = status_bit
        assert source.read(1) is None
        assert [source.read(1).is_discontinuous for _ in range(2)] == [True, False]


def test_read_handles_timeout_and_source_reopens_after_fault(fake_variable):
    with make_closing_source() as source:
        source.open()
        fake_variable("stalled").value = 1
        assert source.read(0.01) is None
        fake_variable("broken").value = 1
        with pytest.raises(SourceError, match="seated"):
            source.read(1)
        with pytest.raises(SourceError, match="not responding"):
            source.open()
        fake_variable("broken").value = fake_variable("stalled").value = 0
        source.open()
        assert source.read(1).samples.shape == (2, 2048)


@pytest.mark.parametrize(
    ("board_count", "address", "message"), [(0, None, "present: none"), (1, 3, r"present: \[0\]")]
)
def test_open_reports_missing_board(fake_variable, board_count, address, message):
    fake_variable("boards").value = board_count
    with make_closing_source(address=address) as source, pytest.raises(SourceError, match=message):
        source.open()


def test_open_error_mentions_renumbered_gpio_chip(fake_variable, monkeypatch):
    FakeGpio().install(monkeypatch)
    fake_variable("broken").value = 1
    with (
        make_closing_source() as source,
        pytest.raises(SourceError, match="header on /dev/gpiochip11, where daqhats"),
    ):
        source.open()


def test_list_board_addresses_reports_missing_c_library():
    source_code = "from firmware_host.acquisition.sources.mcc172 import list_board_addresses as run; run()"
    process = subprocess.run([sys.executable, "-c", source_code], capture_output=True, text=True)
    assert "SourceError: The library libdaqhats is missing" in process.stderr
