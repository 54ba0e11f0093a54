"""Source for the MCC 172 (two simultaneous 24-bit channels with an IEPE supply), through daqhats."""

import contextlib
import ctypes
import time
from collections.abc import Iterator
from typing import Any

from firmware_host.acquisition.sources.base import Block, SourceError, StreamInfo
from firmware_host.acquisition.sources.calibration import calibrate_channels
from firmware_host.acquisition.sources.gpio import DEFAULT_CHIP_PATH, find_gpio_chip
from firmware_host.acquisition.sources.vendor import load_daqhats
from firmware_host.config.adc import Mcc172Config

CHANNEL_COUNT = 2
BLOCK_S = 0.04
BUFFER_S = 2.0
RAIL_V = 4.99  # calibration puts the last code slightly above or below 5 V
UNITY_SENSITIVITY_MV = 1000.0  # makes daqhats return volts
PASSBAND_FRACTION = 0.453  # of the sample rate
ALIAS_FREE_RATE_HZ = 10240
SYNC_TIMEOUT_S = 2.0


class Mcc172Source:
    def __init__(self, config: Mcc172Config) -> None:
        self._config = config
        self._board: Any = None
        self._scan_channels = sorted(sensor.input for sensor in config.inputs)
        self._columns = [self._scan_channels.index(sensor.input) for sensor in config.inputs]
        self._was_restarted = False

    def open(self) -> StreamInfo:
        config = self._config
        # Checked here and not with the configuration, so that the page stays up and can correct it.
        if unset_inputs := [str(sensor.input) for sensor in config.inputs if sensor.iepe is None]:
            raise SourceError(
                f"iepe is not set for input {' and '.join(unset_inputs)} of the MCC 172; under [source] or "
                "in Set-up, choose true to supply an IEPE sensor with 23 V, or false for any other sensor."
            )
        powered_channels = {sensor.input for sensor in config.inputs if sensor.iepe}
        self._library = load_daqhats()
        address = self._find_address()
        with self._close_on_error():
            self._board = self._library.mcc172(address)
            for channel in range(CHANNEL_COUNT):  # a killed process may have left an unused input powered
                self._board.iepe_config_write(channel, int(channel in powered_channels))
            for sensor in config.inputs:
                self._board.a_in_sensitivity_write(sensor.input, UNITY_SENSITIVITY_MV)
            self._rate_hz = self._set_clock()
            if powered_channels:
                time.sleep(config.settle_s)
            self._start_scan()
        channels, self._units_per_volt = calibrate_channels(config, (-RAIL_V, RAIL_V))
        aliasing_note = (
            f"rate_hz is {config.rate_hz:g}, but {ALIAS_FREE_RATE_HZ} is used: a lower rate passes aliases."
        )
        return StreamInfo(
            description=f"MCC 172 at address {address}",
            rate_hz=self._rate_hz,
            channels=channels,
            force_index=None if config.force is None else 0,
            usable_hz=(0.0, PASSBAND_FRACTION * self._rate_hz),
            notes=(aliasing_note,) if config.rate_hz < 0.9 * ALIAS_FREE_RATE_HZ else (),  # more than rounding
        )

    def read(self, timeout_s: float) -> Block | None:
        with self._close_on_error():
            # daqhats treats a negative timeout as infinite.
            scan = self._board.a_in_scan_read_numpy(round(BLOCK_S * self._rate_hz), max(timeout_s, 0.0))
            if scan.hardware_overrun or scan.buffer_overrun:
                self._stop_scan()
                self._start_scan()
                self._was_restarted = True
                return None
            if len(scan.data) == 0:
                if not scan.running:
                    raise SourceError("The MCC 172 ended its scan; check that no other program uses it.")
                return None
        volts = scan.data.reshape(-1, len(self._scan_channels)).T[self._columns]
        is_discontinuous, self._was_restarted = self._was_restarted, False
        return Block(
            samples=volts * self._units_per_volt, rate_hz=self._rate_hz, is_discontinuous=is_discontinuous
        )

    def close(self) -> None:
        if self._board is None:
            return
        with contextlib.suppress(self._library.HatError):
            self._stop_scan()
        for channel in self._scan_channels:
            with contextlib.suppress(self._library.HatError):
                self._board.iepe_config_write(channel, 0)
        self._board = None

    def _find_address(self) -> int:
        addresses = list_board_addresses()
        requested_address = self._config.address
        if addresses and (requested_address is None or requested_address in addresses):
            return addresses[0] if requested_address is None else requested_address
        address_text = "" if requested_address is None else f" at address {requested_address}"
        raise SourceError(
            f"No MCC 172 was found{address_text} (present: "
            f"{addresses or 'none'}); check that it is seated and that one board has address 0, "
            "then run: sudo daqhats_read_eeproms"
        )

    def _set_clock(self) -> float:
        """Set the sample rate, and return the actual one in Hz. The board silently rounds to 51200 / n."""
        rate_hz = max(self._config.rate_hz, ALIAS_FREE_RATE_HZ)
        self._board.a_in_clock_config_write(self._library.SourceType.LOCAL, rate_hz)
        deadline_s = time.monotonic() + SYNC_TIMEOUT_S
        while not (clock := self._board.a_in_clock_config_read()).synchronized:
            if time.monotonic() > deadline_s:
                raise SourceError(
                    f"The MCC 172's clock did not lock in {SYNC_TIMEOUT_S:g} s; check the Pi's power supply."
                )
            time.sleep(0.005)
        return float(clock.sample_rate_per_channel)

    def _start_scan(self) -> None:
        channel_mask = sum(1 << channel for channel in self._scan_channels)
        buffer_frames = round(BUFFER_S * self._rate_hz)
        self._board.a_in_scan_start(channel_mask, buffer_frames, self._library.OptionFlags.CONTINUOUS)

    def _stop_scan(self) -> None:
        try:
            self._board.a_in_scan_stop()
        finally:
            self._board.a_in_scan_cleanup()

    @contextlib.contextmanager
    def _close_on_error(self) -> Iterator[None]:
        """On failure, close the board (which turns its IEPE supply off) and raise SourceError."""
        try:
            yield
        except SourceError:
            self.close()
            raise
        except self._library.HatError as error:
            self.close()
            raise SourceError(
                f"The MCC 172 failed ({error}); check that it is seated, that no other program uses it, "
                f"and that you are in the groups spi and gpio.{_format_gpio_hint()}"
            ) from error


def _format_gpio_hint() -> str:
    """Return a hint if the header is not GPIO chip 0, since daqhats opens the chip by number."""
    with contextlib.suppress(SourceError):
        if (path := find_gpio_chip()) != DEFAULT_CHIP_PATH:
            return (
                f" This kernel has the header on {path}, where daqhats may not look for it; "
                "update daqhats and the kernel."
            )
    return ""


def list_board_addresses() -> list[int]:
    daqhats = load_daqhats()
    try:
        # Without its C library, daqhats returns an empty list and raises no error.
        ctypes.CDLL("libdaqhats.so.1")
    except OSError as error:
        raise SourceError(
            "The library libdaqhats is missing; get https://github.com/mccdaq/daqhats and run its install.sh."
        ) from error
    return [hat.address for hat in daqhats.hat_list(daqhats.HatIDs.MCC_172)]
