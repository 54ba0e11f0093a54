"""Records of a sustained force, as from a shaker, each of which becomes one impulse response."""

import dataclasses
import io
from dataclasses import dataclass

import numpy as np

from hrma_lite.dsp.clipping import find_clipped_response_samples
from hrma_lite.dsp.forced_response import estimate_impulse_response, is_oscillating
from hrma_lite.dsp.gaps import can_fill_gaps
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode
from hrma_lite.formats.interpret.channels.levels import compute_mean_power_spectrum
from hrma_lite.formats.interpret.channels.names import has_force_name
from hrma_lite.formats.interpret.channels.roles import CalibratedSignal, ChannelRoles
from hrma_lite.formats.limits import VALUES_PER_BLOCK
from hrma_lite.formats.native.hit_file import read_hit, write_hit
from hrma_lite.formats.record import TimeRecord
from hrma_lite.formats.series import Spool, iter_blocks
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Hit

MIN_BANDWIDTH_RATIO = 3.0  # of a drive's equivalent bandwidth to that of each response
LEVEL_PART_COUNT = 128
MIN_STEADY_ENERGY_FRACTION = 0.9  # within 6 dB of the highest level; an exponential decay has 0.75
MAX_CLIPPED_FRACTION = 1e-3
MAX_FINAL_POWER_RATIO = 0.01  # of a resonance, from the first to the last quarter of the impulse response


@dataclass(frozen=True)
class SpooledHit:
    """A hit file within a spool."""

    spool: Spool
    offset: int
    size_bytes: int

    def load_hit(self) -> Hit:
        return read_hit(io.BytesIO(self.spool.read(self.offset, self.size_bytes)))


def has_oscillating_force(roles: ChannelRoles) -> bool:
    force = roles.force
    return force is not None and force.level.undershoot is None and is_oscillating(_read_peak_window(force))


def propose_drive_roles(roles: ChannelRoles) -> ChannelRoles | None:
    """Return `roles` with the response that resembles a shaker's drive as the force, or None.

    A drive is broadband, whereas resonances concentrate the power of a response.
    """
    if len(roles.responses) < 2:
        return None
    powers = [compute_mean_power_spectrum(response.series) for response in roles.responses]
    bandwidths = [power.sum() ** 2 / (power @ power or 1) for power in powers]
    drive = roles.responses[int(np.argmax(bandwidths))]
    if drive.channel.unit not in ("", "V") or max(bandwidths) < MIN_BANDWIDTH_RATIO * sorted(bandwidths)[-2]:
        return None
    return _assign_drive(roles, drive)


def find_named_drive_roles(roles: ChannelRoles) -> ChannelRoles | None:
    """Return `roles` with the response that is named as a force as the force, if it oscillates, or None."""
    drives = [
        signal for signal in roles.responses if has_force_name(signal.channel.name, signal.channel.unit)
    ]
    return _assign_drive(roles, drives[0]) if drives and len(roles.responses) > 1 else None


def _assign_drive(roles: ChannelRoles, drive: CalibratedSignal) -> ChannelRoles | None:
    responses = tuple(response for response in roles.responses if response is not drive)
    drive_roles = dataclasses.replace(roles, force=drive, responses=responses)
    return drive_roles if has_oscillating_force(drive_roles) else None


def has_steady_level(signal: CalibratedSignal) -> bool:
    """Return whether most of the signal's energy is near its highest level."""
    samples = np.nan_to_num(_read_peak_window(signal))
    powers = np.array([part.var() for part in np.array_split(samples, LEVEL_PART_COUNT)])
    return bool(powers[powers > powers.max() / 4].sum() > MIN_STEADY_ENERGY_FRACTION * powers.sum())


def store_impulse_response(
    roles: ChannelRoles, record: TimeRecord, rate_hz: float, spool: Spool
) -> tuple[SpooledHit, list[Diagnostic]] | None:
    """Return the record's impulse response, stored in `spool`, and the diagnostics that describe it.

    Return None if `roles.force` does not drive the responses.
    """
    assert roles.force
    hit = estimate_impulse_response(
        roles.force.series.read,
        [response.series.read for response in roles.responses],
        [response.channel for response in roles.responses],
        frame_count=record.frame_count,
        rate_hz=rate_hz,
        usable_hz=record.usable_hz,
    )
    if hit is None:
        return None
    _check_samples(roles)
    assert hit.usable_hz
    force_channel = dataclasses.replace(roles.force.channel, clip_levels=None)
    statement = (
        f"{force_channel.name} is a sustained force, so the record is analysed as one FRF (H1) "
        f"from {hit.usable_hz[0]:.3g} to {hit.usable_hz[1]:.4g} Hz."
    )
    diagnostics = [Diagnostic(DiagnosticCode.FRF_ESTIMATED, statement)]
    if any(map(_is_truncated, hit.responses)):
        statement = (
            f"a mode rings for longer than the {hit.duration_s:.3g} s of impulse response that this record "
            "determines; under a random force it can then be missed or misjudged, so record for longer."
        )
        diagnostics.append(Diagnostic(DiagnosticCode.HIT_TRUNCATED, statement))
    write_hit(file := io.BytesIO(), dataclasses.replace(hit, force_channel=force_channel))
    spooled_hit = SpooledHit(spool, spool.size_bytes, len(file.getbuffer()))
    spool.append(file.getvalue())
    return spooled_hit, diagnostics


def _read_peak_window(signal: CalibratedSignal) -> Reals:
    start = max(0, signal.level.peak_frame - VALUES_PER_BLOCK // 2)
    return signal.series.read(start, start + VALUES_PER_BLOCK)


def _check_samples(roles: ChannelRoles) -> None:
    """Raise `InputError` for clipping and long gaps, which an impulse response no longer shows."""
    for response in roles.responses:
        samples = _read_peak_window(response)
        clipped_count = len(find_clipped_response_samples(samples, response.channel.clip_levels))
        if not response.level.is_constant and clipped_count > MAX_CLIPPED_FRACTION * len(samples):
            raise InputError(
                f"{response.channel.name} is clipped, which adds damping; lower the drive or the gain."
            )
    for signal in filter(None, [roles.force, *roles.responses]):
        blocks = iter_blocks([signal.series]) if signal.level.missing_fraction else ()
        if not all(np.isfinite(block).all() or can_fill_gaps(block[0]) for block in blocks):
            raise InputError(f"{signal.channel.name} has gaps too long to interpolate; record it again.")


def _is_truncated(impulse_response: Reals) -> bool:
    """Return whether a strong resonance still stands out from the noise in the last quarter."""
    length = len(impulse_response) // 4
    early_power, late_power = (
        np.abs(np.fft.rfft(part * np.hanning(length))) ** 2
        for part in (impulse_response[:length], impulse_response[-length:])
    )
    is_strong = early_power > MAX_FINAL_POWER_RATIO * early_power.max()
    is_ringing = late_power > np.maximum(
        MAX_FINAL_POWER_RATIO * early_power, 10 * np.percentile(late_power, 75)
    )
    return bool((is_strong & is_ringing).any())
