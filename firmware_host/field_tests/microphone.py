"""Audio streams from browsers. The taps or the sweep in each go into a test of its own."""

import itertools
import secrets
import threading
from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from firmware_host.acquisition.sources.base import Block, StreamInfo
from firmware_host.acquisition.trigger import Trigger
from firmware_host.config.trigger import TriggerConfig
from firmware_host.field_tests.registry import FieldTestRegistry
from firmware_host.field_tests.sweep_recording import (
    MAX_RECORDING_FRAMES,
    create_browser_sweep,
    deconvolve_recording,
)
from firmware_host.store.records import ModalTestMetadata
from hrma_lite.dsp.gaps import find_runs
from hrma_lite.dsp.sound_envelope import is_tap
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Channel, Hit
from hrma_lite.model.plan import Plan
from web_ui.station.records.errors import NotFoundError
from web_ui.station.records.setup import AudioStreamInfo, MicrophoneStatus

MAX_STREAM_COUNT = 4  # a closed page does not close its stream, so the least recently used is evicted
AUDIO_BAND_HZ = (20.0, 16000.0)  # microphones and codecs roll off outside this band
MIN_DROPOUT_FRAMES = 32
MIN_LEVEL_BEFORE_DROPOUT = 1e-3
SOUND_CHANNEL = Channel("sound", "", (-1.0, 1.0))

NO_FORCE_WARNING = (
    "A microphone measures no force: frequencies and damping are known, and mode shapes are not. "
    "A room's own resonances and echo can be among the modes, so hold the microphone close."
)
SWEEP_WARNING = (
    "A sweep measures the loudspeaker, the room and the object together: frequencies and damping are known, "
    "and mode shapes are not. Modes that a sweep without the object also gives are not the object's."
)
COMPRESSION_WARNING = (
    "The recording was compressed, which can bias damping and add false modes among the weak ones."
)
PROCESSING_WARNING = (
    "The browser would not confirm that all its audio processing was off, which can bias damping."
)


class BrowserMicrophone:
    """Implements `MicrophoneProtocol`.

    Its tests have the origin "files", like uploads, so that hits from the unit's source are never added.
    """

    def __init__(self, tests: FieldTestRegistry, has_source: Callable[[], bool]) -> None:
        self._tests, self._has_source = tests, has_source
        self._streams: OrderedDict[int, _MicrophoneStream] = OrderedDict()
        self._id_counter = itertools.count(secrets.randbelow(2**40))  # a page may stay open across a restart
        self._lock = threading.Lock()

    def open_stream(self, audio: AudioStreamInfo) -> int:
        with self._lock:
            stream_id = next(self._id_counter)
            self._streams[stream_id] = _MicrophoneStream(
                audio, self._tests, make_current=not self._has_source()
            )
            if len(self._streams) > MAX_STREAM_COUNT:
                self._streams.popitem(last=False)
        return stream_id

    def feed_stream(self, stream_id: int, first_frame: int, samples: Reals) -> MicrophoneStatus:
        return self._get_stream(stream_id).append_samples(first_frame, samples)

    def close_stream(self, stream_id: int) -> MicrophoneStatus:
        stream = self._get_stream(stream_id)
        with self._lock:
            self._streams.pop(stream_id, None)
        return stream.flush_hits()

    def generate_sweep(self, rate_hz: float) -> Reals:
        return create_browser_sweep(rate_hz).generate_samples()

    def _get_stream(self, stream_id: int) -> _MicrophoneStream:
        with self._lock:
            if stream_id not in self._streams:
                raise NotFoundError(f"Microphone stream {stream_id} is not open; start the microphone again.")
            self._streams.move_to_end(stream_id)
            return self._streams[stream_id]


class _MicrophoneStream:
    def __init__(self, audio: AudioStreamInfo, tests: FieldTestRegistry, *, make_current: bool) -> None:
        self._audio, self._tests, self._make_current = audio, tests, make_current
        stream_info = StreamInfo(
            description=audio.name,
            rate_hz=audio.rate_hz,
            channels=(SOUND_CHANNEL,),
            force_index=None,
            usable_hz=(AUDIO_BAND_HZ[0], min(AUDIO_BAND_HZ[1], 0.45 * audio.rate_hz)),
        )
        self._trigger = Trigger(TriggerConfig(), stream_info)
        self._next_frame = self._non_tap_count = 0
        self._overlap_samples: Reals = np.zeros(2 * MIN_DROPOUT_FRAMES, np.float32)
        self._test_id: int | None = None
        self._sweep_samples: Reals = np.full(MAX_RECORDING_FRAMES * audio.sweep, np.nan, np.float32)
        self._lock = threading.Lock()

    def append_samples(self, first_frame: int, samples: Reals) -> MicrophoneStatus:
        with self._lock:
            if first_frame < self._next_frame:
                raise InputError(
                    f"first_frame {first_frame} has been sent already; continue at {self._next_frame}."
                )
            is_discontinuous = first_frame > self._next_frame
            self._next_frame = first_frame + len(samples)
            if self._audio.sweep:
                destination = self._sweep_samples[first_frame : self._next_frame]
                destination[:] = self._mask_dropouts(samples)[: len(destination)]
                return self._store_taps([])
            block = Block(
                samples=self._mask_dropouts(samples)[None],
                rate_hz=self._audio.rate_hz,
                is_discontinuous=is_discontinuous,
            )
            return self._store_taps(self._trigger.process_block(block))

    def flush_hits(self) -> MicrophoneStatus:
        """Store the last tap, or the impulse response of a sweep, and return the final status."""
        with self._lock:
            if self._audio.sweep:
                samples = self._sweep_samples[: self._next_frame]
                hit = deconvolve_recording(samples, self._audio.rate_hz, SOUND_CHANNEL, self._audio.name)
                self._tests.add_hit(self._get_or_create_test(), hit)
            return self._store_taps(self._trigger.flush_hits())

    def _mask_dropouts(self, samples: Reals) -> Reals:
        """Return (frame_count,) `samples` with NaN for dropouts.

        A browser fills a buffer underrun with zeros, and real sound never falls to zero so abruptly.
        """
        signal = np.concatenate([self._overlap_samples, samples])
        self._overlap_samples = signal[-len(self._overlap_samples) :].copy()
        for start, stop in zip(*find_runs(signal == 0), strict=True):
            if stop - start < MIN_DROPOUT_FRAMES:
                continue
            preceding_samples: Reals = signal[:start][-8:]
            preceding_peak = np.abs(preceding_samples).max(initial=0)
            if preceding_peak > MIN_LEVEL_BEFORE_DROPOUT:
                signal[start:stop] = np.nan
        return signal[len(self._overlap_samples) :]

    def _store_taps(self, hits: list[Hit]) -> MicrophoneStatus:
        for hit in hits:
            if is_tap(hit.responses[0], hit.rate_hz):
                self._tests.add_hit(self._get_or_create_test(), hit)
            else:
                self._non_tap_count += 1
        return MicrophoneStatus(
            test_id=self._test_id,
            other_sounds=self._non_tap_count,
            trigger_level=self._trigger.get_thresholds()[0] or 0.0,
        )

    def _get_or_create_test(self) -> int:
        """Return the id of the stream's test. It is created lazily, so a stream without taps stores none."""
        if self._test_id is None:
            warnings = [SWEEP_WARNING if self._audio.sweep else NO_FORCE_WARNING]
            if self._audio.compressed:
                warnings.append(COMPRESSION_WARNING)
            if self._audio.processed:
                warnings.append(PROCESSING_WARNING)
            metadata = ModalTestMetadata(
                plan=Plan(name=self._audio.name), origin="files", reader_warnings=tuple(warnings)
            )
            self._test_id = self._tests.add_test(metadata, make_current=self._make_current)
        return self._test_id
