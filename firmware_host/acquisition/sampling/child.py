"""The sampling process, which reads the source and runs the trigger without blocking on its parent."""

import dataclasses
import os
import queue
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from pickle import dumps

import numpy as np

from firmware_host.acquisition.sampling.envelope import EnvelopeBuilder
from firmware_host.acquisition.sampling.messages import (
    STALL_TIMEOUT_S,
    CommandableSource,
    EndOfStream,
    SamplerSubscription,
    SamplingJob,
    SamplingProgress,
    SourceFailure,
)
from firmware_host.acquisition.sources.base import Block, Source, SourceError, StreamInfo
from firmware_host.acquisition.trigger import Trigger, switch_rate_after_hit
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Hit

READ_TIMEOUT_S = 0.2
PROGRESS_INTERVAL_S = 0.2
MAX_BACKLOG_BYTES = 16 * 2**20  # 40 s of two channels at 51.2 kS/s, for SD card stalls
CLOSE_TIMEOUT_S = 2.0
NICENESS = -10


class MessageSender:
    """A queue that a thread sends to the parent. Each byte counter has one writer, so needs no lock."""

    def __init__(self, parent: Connection) -> None:
        self._parent = parent
        self._queue: queue.Queue[bytes] = queue.Queue()
        self._queued_bytes = self._sent_bytes = 0
        threading.Thread(target=self._drain_queue, daemon=True).start()

    def has_capacity(self) -> bool:
        return self._queued_bytes - self._sent_bytes < MAX_BACKLOG_BYTES

    def send(self, message: object) -> None:
        payload = dumps(message)
        self._queued_bytes += len(payload)
        self._queue.put(payload)

    def flush(self) -> None:
        self._queue.join()

    def _drain_queue(self) -> None:
        while True:
            payload = self._queue.get()
            with suppress(OSError):  # the parent exited; `_receive_commands` ends the process
                self._parent.send_bytes(payload)
            self._sent_bytes += len(payload)
            del payload
            self._queue.task_done()


class SamplingLoop:
    """The loop that converts one source's blocks into messages for the parent."""

    def __init__(self, job: SamplingJob, source: Source, sender: MessageSender) -> None:
        self.subscription = job.subscription
        self._job, self._source, self._sender = job, source, sender
        self._frame_count = self._lost_frames = self._gap_frames = 0
        self._last_progress_s = 0.0
        self._is_dropping = False

    def run(self, stop_event: threading.Event) -> None:
        info = self._source.open()
        self._start_stream(info, [], Trigger(self._job.trigger, info))
        try:
            while not stop_event.is_set():
                block = self._source.read(READ_TIMEOUT_S)
                if block is not None and block.info:
                    self._start_stream(block.info, *self._trigger.start_next_stream(block.info))
                if block is not None:
                    self._process_block(block)
        except EOFError:
            self._flush_trigger()
            self._sender.send(EndOfStream())

    def _start_stream(self, info: StreamInfo, last_hits: list[Hit], trigger: Trigger) -> None:
        self._trigger, self._envelope_builder = trigger, EnvelopeBuilder(info)
        for message in (*last_hits, info):
            self._sender.send(message)

    def _flush_trigger(self) -> None:
        for hit in self._trigger.flush_hits():
            self._sender.send(hit)

    def _process_block(self, block: Block) -> None:
        now_s, subscription = time.monotonic(), self.subscription
        self._lost_frames += block.lost_frames
        if not self._sender.has_capacity():
            self._lost_frames += block.samples.shape[1]
            self._is_dropping = True
            return
        if self._is_dropping:
            block, self._is_dropping = dataclasses.replace(block, is_discontinuous=True), False
        if np.isfinite(block.samples).any():
            self._frame_count += block.samples.shape[1]
            self._gap_frames = 0
        else:
            self._gap_frames += block.samples.shape[1]
            if self._gap_frames > STALL_TIMEOUT_S * block.rate_hz:
                raise SourceError(
                    f"The source delivered only gaps for {STALL_TIMEOUT_S:g} s; check its cable and power."
                )
        if subscription.include_blocks:
            self._sender.send(block)
        if subscription.include_envelopes:
            self._envelope_builder.add_samples(block.samples)
        self._trigger.bands = subscription.bands
        hits = self._trigger.process_block(block)
        if hits and not subscription.include_blocks:  # a sweep or an ambient record needs a constant rate
            switch_rate_after_hit(self._source, self._trigger)
        for hit in hits:
            self._sender.send(hit)
        if self._frame_count and now_s - self._last_progress_s >= PROGRESS_INTERVAL_S:
            if subscription.include_envelopes:
                self._sender.send(self._envelope_builder.pop_envelope(self._trigger.get_thresholds()))
            self._sender.send(SamplingProgress(self._frame_count, self._lost_frames, block.rate_hz))
            self._frame_count = self._lost_frames = 0
            self._last_progress_s = now_s


def main(parent: Connection) -> None:
    # systemd signals every process of the service. The parent stops this one by closing the pipe.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, NICENESS)
    job: SamplingJob = parent.recv()
    sender, stop_event = MessageSender(parent), threading.Event()
    try:
        source = job.make_source()
        loop = SamplingLoop(job, source, sender)
        threading.Thread(
            target=_receive_commands, args=(parent, loop, source, stop_event), daemon=True
        ).start()
        try:
            loop.run(stop_event)
        finally:
            # A removed device may fail to close too; report the first error.
            with suppress(Exception):
                source.close()
    except (SourceError, InputError) as error:
        sender.send(SourceFailure(str(error)))
    except Exception as error:
        traceback.print_exc()
        sender.send(SourceFailure(f"The source failed with {type(error).__name__}: {error}"))
    sender.flush()


def _receive_commands(
    parent: Connection, loop: SamplingLoop, source: Source, stop_event: threading.Event
) -> None:
    """Dispatch the parent's commands until the pipe closes, then stop the process."""
    with suppress(EOFError, OSError):
        while True:
            command = parent.recv()
            if isinstance(command, SamplerSubscription):
                loop.subscription = command
            elif isinstance(source, CommandableSource):
                source.handle_command(command)
    stop_event.set()
    time.sleep(CLOSE_TIMEOUT_S)
    os._exit(1)  # a hung driver must not outlive the service and hold the device


if __name__ == "__main__":
    with suppress(EOFError):
        main(Connection(int(sys.argv[1])))
