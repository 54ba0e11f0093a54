"""The service process: lock the data directory, bind the port, run until a signal, and shut down."""

import importlib
import logging
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click
import msgspec

from firmware_host import memory, server
from firmware_host.access import TOKEN_FILE_NAME, build_local_url, load_token
from firmware_host.config import Config
from firmware_host.notify import SystemdNotifier
from firmware_host.station.station import Station
from firmware_host.store.lock import lock_data_directory
from firmware_host.store.quota import update_ballast
from web_ui.station.records.status import AccessPolicy
from web_ui.station.records.tokens import build_operator_link, build_viewer_link

if TYPE_CHECKING:
    from firmware_host.classroom.classroom import Classroom

MAIN_LOOP_INTERVAL_S = 1.0


def run_service(
    config: Config,
    data_directory: Path,
    on_ready: Callable[[Station, str], None] = lambda *_: None,
    *,
    has_classroom: bool = False,
) -> None:
    """Run the service until SIGTERM or SIGINT. `on_ready` receives the station and the operator's link."""
    # Before any thread starts, since concurrent imports of scipy.special and scipy.linalg can deadlock.
    importlib.import_module("scipy.linalg")
    _configure_logging()
    memory.configure_allocator()
    sys.setswitchinterval(0.001)  # a hit check acquires the GIL hundreds of times, and waits each time
    with lock_data_directory(data_directory), server.bind_server_socket(config.web) as server_socket:
        web_config = msgspec.structs.replace(config.web, port=server_socket.getsockname()[1])
        _set_temporary_directory(data_directory / "scratch")
        update_ballast(data_directory)
        config = msgspec.structs.replace(config, web=web_config)
        station = Station(config, data_directory, load_token(data_directory))
        notifier = SystemdNotifier()
        with ExitStack() as stack:
            stack.callback(station.stop)
            classroom = stack.enter_context(_open_classroom(station)) if has_classroom else None
            stack.callback(notifier.send_stopping)
            station.start()
            stop_event = _install_signal_handlers()
            server.serve_in_background(station, server_socket.dup(), classroom)
            url = build_local_url(web_config)
            on_ready(station, build_operator_link(url, station.access.token))
            if "JOURNAL_STREAM" in os.environ:  # keep the token out of the journal
                click.echo(f"Serving {url}; the operator's token is in {data_directory / TOKEN_FILE_NAME}.")
            else:
                print_links(url, station.access)
            notifier.send_ready()
            _run_main_loop(station, classroom, notifier, stop_event)


def print_links(url: str, access: AccessPolicy) -> None:
    """Print the operator's link and, if the page is on a network, both roles' links with QR codes."""
    click.echo(f"Open {build_operator_link(url, access.token)}")
    if access.share_url:
        _print_qr_code("To watch, a viewer opens", build_viewer_link(access.share_url, access))
        _print_qr_code("On a phone, the operator opens", build_operator_link(access.share_url, access.token))
    elif access.private:
        click.echo(f"To watch, a viewer opens {build_viewer_link(url, access)}")


def _print_qr_code(caption: str, link: str) -> None:
    import segno

    click.echo(f"{caption} {link}")
    with suppress(UnicodeError):  # a terminal without block characters still shows the link
        segno.make_qr(link).terminal(compact=True)
    sys.stdout.flush()


@contextmanager
def _open_classroom(station: Station) -> Iterator[Classroom]:
    from firmware_host.classroom.classroom import Classroom

    classroom = Classroom(station)
    classroom.start()
    try:
        yield classroom
    finally:
        classroom.stop()


def _run_main_loop(
    station: Station, classroom: Classroom | None, notifier: SystemdNotifier, stop_event: threading.Event
) -> None:
    last_frame_count, last_status_text = 0, ""
    while not stop_event.wait(MAIN_LOOP_INTERVAL_S):
        station.run_periodic_tasks()
        if classroom:
            classroom.delete_expired_workspaces(time.monotonic())
        memory.release_free_memory()
        is_stalled = False
        if sampler := station.sampler:
            frame_count = sampler.status.frame_count
            is_stalled, last_frame_count = frame_count == last_frame_count, frame_count
        if not is_stalled or station.setup.lock.locked():
            notifier.send_watchdog()
        health = station.get_status().health
        status_text = health.source_error or f"Source: {health.source}."
        if status_text != last_status_text:
            notifier.send_status(status_text)
            last_status_text = status_text


def _configure_logging() -> None:
    """Log warnings and errors to standard error, and lower levels to standard output."""
    stdout_handler, stderr_handler = logging.StreamHandler(sys.stdout), logging.StreamHandler()
    stdout_handler.addFilter(lambda record: record.levelno < logging.WARNING)
    stderr_handler.setLevel(logging.WARNING)
    logging.basicConfig(format="%(message)s", handlers=[stdout_handler, stderr_handler])
    logging.getLogger("firmware_host").setLevel(logging.INFO)


def _install_signal_handlers() -> threading.Event:
    """Return an event that SIGINT and SIGTERM set."""
    stop_event = threading.Event()
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        # Set from a thread, since a handler that interrupts `wait` would deadlock on the event's lock.
        signal.signal(signal_number, lambda *_: threading.Thread(target=stop_event.set).start())
    return stop_event


def _set_temporary_directory(directory: Path) -> None:
    """Empty `directory` of files left by a crash and spool uploads there, since /tmp may be in RAM."""
    shutil.rmtree(directory, ignore_errors=True)
    with suppress(OSError):
        directory.mkdir()
        tempfile.tempdir = str(directory.absolute())
