"""The choice between the time signals and the FRFs of a file that holds both."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.ambiguity import Ambiguity, Evidence, resolve_ambiguity
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, ReaderOption
from hrma_lite.formats.interpret.channels.levels import compute_undershoot_ratio
from hrma_lite.formats.interpret.channels.spectrum_detection import has_resonance
from hrma_lite.formats.interpret.frf.impulse_response import MIN_CAUSALITY_RATIO, compute_one_sidedness
from hrma_lite.formats.options import DataKind, ReadOptions
from hrma_lite.formats.record import FileContents, FrfRecord
from hrma_lite.formats.series import Signal
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError

MAX_PROBED_SIGNAL_COUNT = 16
MIN_DECAY_RATIO = 3.0  # of the highest level to a later one
LEVEL_PART_COUNT = 16


def choose_domain(
    time_signals: Sequence[Signal],
    read_frfs: Callable[[], FileContents],
    options: ReadOptions,
    *,
    has_frf_name: bool,
) -> tuple[DataKind, list[Diagnostic]]:
    """Return which data to read, and the statement of that choice unless `options.data` made it.

    Without `has_frf_name`, the complex values may be only the transform of a time signal.
    """
    if options.data:
        return options.data, []
    probed_samples = [
        np.nan_to_num(signal.series.read(0, limits.VALUES_PER_BLOCK))
        for signal in time_signals[:MAX_PROBED_SIGNAL_COUNT]
    ]
    has_pulse = any(compute_undershoot_ratio(samples) is not None for samples in probed_samples)
    has_decay = any(map(_is_ring_down, probed_samples))

    @cache
    def is_causal() -> bool:
        try:
            frfs = [record for record in read_frfs().records if isinstance(record, FrfRecord)]
        except InputError:
            return False
        return any(compute_one_sidedness(frf.signals[0].series.read()) > MIN_CAUSALITY_RATIO for frf in frfs)

    def support(kind: DataKind, reason: str, test: Callable[[], object]) -> Evidence[DataKind]:
        return Evidence(reason, lambda reading: reading == kind and test())

    descriptions: dict[DataKind, str] = {"time": "its time signals", "frf": "its FRFs"}
    kind, (diagnostic,) = resolve_ambiguity(
        Ambiguity(
            "the measurement",
            DiagnosticCode.TIME_DATA_SELECTED,
            DiagnosticCode.INVALID_INPUT,
            ReaderOption.DATA,
        ),
        descriptions,
        [
            support("time", "the options apply to time signals", lambda: options.ambient or options.force),
            support("time", "they hold a hammer's pulse and a decay", lambda: has_pulse and has_decay),
            support(
                "time",
                "they hold a decay, and no spectrum is named as an FRF",
                lambda: has_decay and not has_frf_name,
            ),
            support("frf", "they are causal, and the time signals hold no hammer test", is_causal),
            support("time", "its spectra are no FRFs", lambda: True),
        ],
    )
    code = DiagnosticCode.TIME_DATA_SELECTED if kind == "time" else DiagnosticCode.FRF_DATA_SELECTED
    return kind, [dataclasses.replace(diagnostic, code=code)]


def _is_ring_down(samples: Reals) -> bool:
    """Return whether `samples` oscillate and then decay, unlike a generator's settings and its drive."""
    parts = np.array_split(samples, min(LEVEL_PART_COUNT, len(samples)))
    levels = np.array([part.std() for part in parts])
    peak_index = int(levels.argmax())
    is_decaying = levels[peak_index] > MIN_DECAY_RATIO * levels[peak_index:].min()
    return bool(is_decaying and compute_undershoot_ratio(samples) is None and has_resonance(samples))
