"""Inspection of one record: its sample rate, channel roles and hit spans, or why it is unusable."""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.ambiguity import Evidence, resolve_ambiguity
from hrma_lite.formats.diagnostics import (
    Diagnostic,
    DiagnosticCode,
    DiagnosticError,
    ReaderOption,
    get_diagnostic,
)
from hrma_lite.formats.error_context import wrap_unexpected_errors
from hrma_lite.formats.interpret.channels.file_grouping import FileRecord
from hrma_lite.formats.interpret.channels.glitch_repair import repair_glitches
from hrma_lite.formats.interpret.channels.roles import (
    FORCE_AMBIGUITY,
    ChannelRoles,
    assign_roles,
    find_signal_index,
)
from hrma_lite.formats.interpret.channels.struct_grouping import check_struct_grouping
from hrma_lite.formats.interpret.frf.impulse_response import convert_frf_to_hit
from hrma_lite.formats.interpret.hits.decay_check import diagnose_non_decay, drop_sustained_sounds
from hrma_lite.formats.interpret.hits.exponential_window import remove_exponential_window
from hrma_lite.formats.interpret.hits.forced_records import (
    SpooledHit,
    find_named_drive_roles,
    has_oscillating_force,
    has_steady_level,
    propose_drive_roles,
    store_impulse_response,
)
from hrma_lite.formats.interpret.hits.segmentation import (
    find_hit_spans,
    get_max_hit_frames,
    truncate_at_long_gap,
)
from hrma_lite.formats.options import RATE_RANGE_HZ, ReadOptions
from hrma_lite.formats.record import FrfRecord, TimeRecord, report_unknown_rate
from hrma_lite.formats.series import DiskSeries, Spool, read_series
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Channel, Hit

MIN_SAMPLE_COUNT = 24
MAX_MISSING_FRACTION = 0.2
MAX_PAUSED_FRACTION = 0.5  # the limit for a record whose logger paused
RESAMPLED_BANDWIDTH_FRACTION = 0.4  # usable bandwidth after resampling, relative to the sample rate
MIN_DECAY_RATIO = 1.1
MIN_NOISE_FLATNESS = 0.05  # white noise gives 0.56 and pink about 0.15
MAX_FLOAT64_VALUE_COUNT = 1 << 18  # larger hits use float32 to save memory


@dataclass(frozen=True, kw_only=True)
class RecordInspection:
    """The result for one record. `spans` are (start, stop) frames; an FRF has no roles and is one hit."""

    file_record: FileRecord
    rate_hz: float | None = None
    roles: ChannelRoles | None = None
    spans: tuple[tuple[int, int], ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()
    problem: Diagnostic | None = None
    impulse_response: SpooledHit | None = None  # the only hit of a record of a sustained force
    is_force_ignored: bool = False  # its hits are returned as free decays
    window_time_constant_s: float = 0.0  # time constant of the exponential window to remove

    @property
    def has_force(self) -> bool:
        return not self.is_force_ignored and (self.roles is None or self.roles.force is not None)

    @property
    def hit_count(self) -> int:
        return 0 if self.problem else len(self.spans) if self.roles else 1

    def mark_unusable(self, problem: Diagnostic) -> RecordInspection:
        return dataclasses.replace(self, problem=problem)

    def iter_hits(self, point: str, is_receptance_assumed: bool) -> Iterator[Hit]:
        record = self.file_record.record
        if isinstance(record, FrfRecord):
            source = self.file_record.source
            hit = convert_frf_to_hit(
                record, is_receptance_assumed=is_receptance_assumed, point=point, source=source
            )
            hits: Iterable[Hit] = [hit]
        elif self.impulse_response:
            hit = self.impulse_response.load_hit()
            hits = [dataclasses.replace(hit, point=point, source=self.file_record.source)]
        else:
            hits = self._read_hit_spans(point)
        for hit in hits:
            hit = (
                remove_exponential_window(hit, self.window_time_constant_s)
                if self.window_time_constant_s
                else hit
            )
            yield hit if self.has_force or hit.force is None else dataclasses.replace(hit, force=None)

    def _read_hit_spans(self, point: str) -> Iterator[Hit]:
        record, roles = self.file_record.record, self.roles
        assert isinstance(record, TimeRecord) and roles and self.rate_hz
        signals = [*roles.responses, *filter(None, [roles.force])]
        fits_float32 = all(signal.series.layout.dtype.itemsize <= 3 for signal in signals)
        for hit_number, (start, stop) in enumerate(self.spans, 1):
            use_float32 = fits_float32 or (stop - start) * len(signals) > MAX_FLOAT64_VALUE_COUNT
            dtype = np.float32 if use_float32 else np.float64
            samples = read_series([signal.series for signal in signals], start, stop, dtype)
            yield Hit(
                rate_hz=self.rate_hz,
                responses=samples[: len(roles.responses)],
                force=samples[-1] if self.has_force else None,
                point=point,
                source=self.file_record.source + (f" #{hit_number}" if len(self.spans) > 1 else ""),
                channels=tuple(response.channel for response in roles.responses),
                force_channel=roles.force.channel if roles.force else Channel("force"),
                usable_hz=record.usable_hz,
            )


def inspect_record(
    file_record: FileRecord, options: ReadOptions, spool: Spool, rate_source: FileRecord | None = None
) -> RecordInspection:
    """Return the inspection of `file_record`, with `problem` set if it is unusable.

    `rate_source` is a record of equal shape, whose sample rate is used if this one has none.
    """
    inspection = RecordInspection(
        file_record=file_record, window_time_constant_s=options.exponential_window_s or 0.0
    )
    record = file_record.record
    try:
        with wrap_unexpected_errors():
            if isinstance(record, FrfRecord):
                return _inspect_frf(file_record, record, options)
            inspection = _resolve_rate(inspection, record, options, rate_source)
            assert inspection.rate_hz
            if record.frame_count < MIN_SAMPLE_COUNT:
                raise InputError(
                    f"it has only {record.frame_count} samples, too few; "
                    f"at least {MIN_SAMPLE_COUNT} are required."
                )
            limits.check_count(record.frame_count, limits.MAX_FRAME_COUNT, "samples", "split the recording")
            roles = assign_roles(record, inspection.rate_hz, options)
            if not (roles.force or options.ambient or record.new_reading_fraction < 1):
                roles = repair_glitches(roles)
            inspection = dataclasses.replace(
                inspection,
                roles=roles.drop_envelopes(),
                diagnostics=inspection.diagnostics + roles.diagnostics,
            )
            _check_values(
                roles, MAX_PAUSED_FRACTION if record.has_uneven_timestamps else MAX_MISSING_FRACTION
            )
            if record.has_sibling_structs and not options.responses:
                inspection = dataclasses.replace(
                    inspection, diagnostics=(*inspection.diagnostics, *check_struct_grouping(roles))
                )
            if options.ambient:
                return inspection
            forced_inspection = _inspect_sustained_force(inspection, roles, options, spool)
            return forced_inspection or _locate_hits(inspection, roles, record, options)
    except InputError as error:
        return inspection.mark_unusable(get_diagnostic(error))


def _inspect_frf(file_record: FileRecord, frf: FrfRecord, options: ReadOptions) -> RecordInspection:
    if options.ambient:
        raise DiagnosticError(
            Diagnostic(
                DiagnosticCode.AMBIENT_INAPPLICABLE,
                "this is an FRF, but ambient analysis requires a time record.",
                ReaderOption.AMBIENT,
            )
        )
    if options.responses and len(frf.signals) > 1:
        selected_signals = dict.fromkeys(
            frf.signals[find_signal_index(frf.signals, name)] for name in options.responses
        )
        frf = dataclasses.replace(frf, signals=tuple(selected_signals))
    value_count = (frf.first_bin + frf.signals[0].series.frame_count) * len(frf.signals)
    max_value_count = limits.MAX_HIT_VALUES // 2
    if value_count > max_value_count:
        statement = f"there are {value_count:,} FRF lines at one point and the limit is {max_value_count:,}."
        raise DiagnosticError(Diagnostic(DiagnosticCode.FRF_TOO_LARGE, statement, ReaderOption.RESPONSES))
    diagnostics = []
    if options.sensitivities:
        statement = "a sensitivity does not apply to an FRF."
        diagnostics.append(
            Diagnostic(DiagnosticCode.SENSITIVITY_INAPPLICABLE, statement, ReaderOption.SENSITIVITIES)
        )
    return RecordInspection(
        file_record=dataclasses.replace(file_record, record=frf),
        is_force_ignored=options.is_force_disabled,
        window_time_constant_s=frf.window_s
        if options.exponential_window_s is None
        else options.exponential_window_s,
        diagnostics=tuple(diagnostics),
    )


def _resolve_rate(
    inspection: RecordInspection, record: TimeRecord, options: ReadOptions, rate_source: FileRecord | None
) -> RecordInspection:
    rate_hz = options.rate_hz / record.rows_per_sample if options.rate_hz else record.rate_hz
    diagnostics = []
    if record.rate_diagnostic:
        if record.rate_hz and not options.rate_hz:
            diagnostics.append(record.rate_diagnostic)
    elif rate_hz and record.rate_hz and abs(rate_hz / record.rate_hz - 1) > 1e-3:
        file_rate_hz = record.rate_hz * record.rows_per_sample
        statement = f"the given {options.rate_hz:g} S/s overrides the file's {file_rate_hz:g} S/s."
        diagnostics.append(
            Diagnostic(
                DiagnosticCode.RATE_OVERRIDDEN, statement, ReaderOption.RATE, assumed_value=options.rate_hz
            )
        )
    elif not rate_hz and rate_source and isinstance(rate_source.record, TimeRecord):
        rate_hz = rate_source.record.rate_hz
        statement = (
            f"it specifies no sample rate, so the {rate_hz:g} S/s of {rate_source.file_names} is used."
        )
        diagnostics.append(
            Diagnostic(DiagnosticCode.RATE_ASSUMED, statement, ReaderOption.RATE, assumed_value=rate_hz)
        )
    if not rate_hz and record.frame_count < MIN_SAMPLE_COUNT:
        raise InputError(
            f"it has only {record.frame_count} rows, too few; at least {MIN_SAMPLE_COUNT} are required."
        )
    if not rate_hz:
        raise DiagnosticError(record.rate_diagnostic or report_unknown_rate("there is no time column"))
    if not RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1]:
        statement = (
            f"the sample rate of {rate_hz:g} S/s is outside {RATE_RANGE_HZ[0]:g} to {RATE_RANGE_HZ[1]:g} S/s."
        )
        raise DiagnosticError(Diagnostic(DiagnosticCode.RATE_UNKNOWN, statement, ReaderOption.RATE))
    if record.is_resampled or record.new_reading_fraction < 1:
        # Repeated readings act as a zero-order hold, which mirrors each mode about the sensor's rate.
        max_frequency_hz = RESAMPLED_BANDWIDTH_FRACTION * record.new_reading_fraction * rate_hz
        record = dataclasses.replace(record, usable_hz=(0.0, max_frequency_hz))
        if record.new_reading_fraction < 1:
            diagnostics.append(
                Diagnostic(
                    DiagnosticCode.READINGS_REPEATED,
                    f"it was polled faster than its sensor measures, "
                    f"so the band ends at {max_frequency_hz:.0f} Hz.",
                )
            )
    file_record = dataclasses.replace(inspection.file_record, record=record)
    return dataclasses.replace(
        inspection, file_record=file_record, rate_hz=rate_hz, diagnostics=tuple(diagnostics)
    )


def _check_values(roles: ChannelRoles, max_missing_fraction: float) -> None:
    if all(response.level.missing_fraction > max_missing_fraction for response in roles.responses):
        first_response = roles.responses[0]
        raise InputError(
            f"{first_response.level.missing_fraction:.0%} of {first_response.channel.name} "
            "is NaN or missing; record it again."
        )
    if all(response.level.is_constant for response in roles.responses) and not roles.force:
        raise InputError("every signal is constant, so it contains no hit; check the cables and the gain.")


def _inspect_sustained_force(
    inspection: RecordInspection, roles: ChannelRoles, options: ReadOptions, spool: Spool
) -> RecordInspection | None:
    """Return the inspection of a record whose responses a sustained force drives, else None."""
    record, rate_hz = inspection.file_record.record, inspection.rate_hz
    assert isinstance(record, TimeRecord) and rate_hz
    if roles.force:
        forced_roles = roles if has_oscillating_force(roles) else None
    elif options.is_force_disabled:  # the response alone is no free decay, but its impulse response is
        forced_roles = find_named_drive_roles(roles)
    else:
        forced_roles = None if options.responses else propose_drive_roles(roles)
    if not (forced_roles and forced_roles.force):
        return None
    drive, name = forced_roles.force, forced_roles.force.channel.name
    if not (stored := store_impulse_response(forced_roles, record, rate_hz, spool)):
        return None
    impulse_response, diagnostics = stored
    if not (roles.force or options.is_force_disabled):
        # Repeated taps also make two responses coherent, but a response decays and a drive does not.
        is_steady = Evidence[str](
            "it is broadband and steady, and explains the other channels",
            lambda reading: reading == name and has_steady_level(drive),
        )
        descriptions = {name: name, "none": "unmeasured"}
        diagnostics = resolve_ambiguity(FORCE_AMBIGUITY, descriptions, [is_steady])[1] + diagnostics
    return dataclasses.replace(
        inspection,
        roles=forced_roles.drop_envelopes(),
        spans=((0, record.frame_count),),
        impulse_response=impulse_response,
        is_force_ignored=options.is_force_disabled,
        diagnostics=inspection.diagnostics + tuple(diagnostics),
    )


def _locate_hits(
    inspection: RecordInspection, roles: ChannelRoles, record: TimeRecord, options: ReadOptions
) -> RecordInspection:
    frame_count = record.frame_count
    assert inspection.rate_hz
    spans, diagnostics = find_hit_spans(roles, inspection.rate_hz, frame_count), []
    if not spans and roles.force:
        statement = (
            f"no hit was found: {roles.force.channel.name} contains no hammer pulse, "
            "nor a broadband force that is coherent with a response."
        )
        raise DiagnosticError(Diagnostic(DiagnosticCode.NO_HIT, statement, ReaderOption.FORCE))
    responses = [response.series for response in roles.responses]
    non_decay_reason = "" if roles.force else diagnose_non_decay(responses, spans, inspection.rate_hz)
    if non_decay_reason and options.is_force_disabled:
        diagnostics.append(
            Diagnostic(
                DiagnosticCode.DECAY_UNCERTAIN,
                f"the signal {non_decay_reason}, so the fitted modes may be spurious.",
            )
        )
    elif non_decay_reason:
        raise DiagnosticError(
            Diagnostic(
                DiagnosticCode.NO_DECAY,
                f"no hit was found: the signal {non_decay_reason}.",
                ReaderOption.AMBIENT,
            )
        )
    is_response_only = options.is_force_disabled or len(inspection.file_record.record.signals) == 1
    if not spans and not (
        options.is_force_disabled or (is_response_only and _is_plausible_decay(responses[0]))
    ):
        statement = "no hit was found: no channel contains a hammer pulse or a decay."
        raise DiagnosticError(Diagnostic(DiagnosticCode.NO_HIT, statement, ReaderOption.FORCE))
    if not spans:
        spans = [(0, frame_count)]
        statement = "no impact was detected, so it is assumed to be one free decay."
        diagnostics.append(
            Diagnostic(
                DiagnosticCode.FREE_DECAY_ASSUMED, statement, ReaderOption.AMBIENT, assumed_value=False
            )
        )
    elif not (
        roles.force
        or is_response_only
        or any(note.option == ReaderOption.FORCE for note in roles.diagnostics)
    ):
        statement = "no channel contains a hammer pulse, so all are used as responses."
        diagnostics.append(
            Diagnostic(DiagnosticCode.FORCE_NOT_FOUND, statement, ReaderOption.FORCE, assumed_value="none")
        )
    max_hit_frames = get_max_hit_frames(len(roles.responses))
    if any(stop - start > max_hit_frames for start, stop in spans):
        spans = [(start, min(stop, start + max_hit_frames)) for start, stop in spans]
        statement = (
            f"a hit is truncated after {max_hit_frames / inspection.rate_hz:.3g} s, at the limit of "
            f"{max_hit_frames:,} samples; if it still rings, record at a lower rate."
        )
        diagnostics.append(Diagnostic(DiagnosticCode.HIT_TRUNCATED, statement))
    if record.is_audio and not (roles.force or options.is_force_disabled):
        spans = drop_sustained_sounds(roles, spans, inspection.rate_hz, diagnostics)
    if record.has_uneven_timestamps and roles.responses[0].level.missing_fraction:
        untruncated_spans, spans = spans, [truncate_at_long_gap(span, responses[0]) for span in spans]
        if spans != untruncated_spans:
            diagnostics.append(
                Diagnostic(
                    DiagnosticCode.HIT_TRUNCATED, "a hit is truncated at a gap too long to interpolate."
                )
            )
    limits.check_count(len(spans), limits.MAX_HIT_COUNT, "hits", "split the recording")
    return dataclasses.replace(
        inspection, spans=tuple(spans), diagnostics=inspection.diagnostics + tuple(diagnostics)
    )


def _is_plausible_decay(series: DiskSeries) -> bool:
    """Return whether a single signal without an impact decreases in level or is broadband noise.

    Other signals, such as machine vibration or a test tone, would produce spurious modes.
    """
    segment_length = min(series.frame_count // 2, 1 << 15)
    head_samples, tail_samples = (
        np.nan_to_num(series.read(start, start + segment_length))
        for start in (0, series.frame_count - segment_length)
    )
    power = np.abs(np.fft.rfft(head_samples)[1:]) ** 2 + 1e-300
    flatness = np.exp(np.log(power).mean()) / power.mean()
    return bool(head_samples.std() > MIN_DECAY_RATIO * tail_samples.std() or flatness > MIN_NOISE_FLATNESS)
