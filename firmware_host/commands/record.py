"""`hrma record`: capture hits from the source and save them as files."""

import contextlib
import dataclasses
import io
import itertools
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click

from firmware_host.acquisition.sources.base import Source, StreamInfo
from firmware_host.acquisition.sources.blocking_read import read_next_block
from firmware_host.acquisition.sources.factory import make_source
from firmware_host.acquisition.trigger import Trigger, switch_rate_after_hit
from firmware_host.commands.source_options import config_option, load_effective_config
from firmware_host.config.trigger import TriggerConfig
from hrma_lite.dsp.hit_checks import check_hit
from hrma_lite.formats.native.hit_file import write_hit
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Hit

MAX_STEM_LENGTH = 40


@click.command("record")
@click.argument("output_directory", metavar="DIRECTORY", type=click.Path(path_type=Path))
@config_option
@click.option(
    "--point",
    "point_names",
    metavar="NAME",
    multiple=True,
    help="Point to tap; repeat for several, in order. The default is p1.",
)
@click.option(
    "--hits",
    "hits_per_point",
    type=click.IntRange(min=1),
    default=3,
    show_default=True,
    help="Number of hits per point.",
)
@click.option(
    "--keep-rejected",
    "should_keep_rejected",
    is_flag=True,
    help="Also save and count hits that fail the checks.",
)
def command(
    output_directory: Path,
    config_path: Path | None,
    point_names: tuple[str, ...],
    hits_per_point: int,
    should_keep_rejected: bool,
) -> None:
    """Save hits in DIRECTORY as files that `hrma analyse` reads. No existing file is overwritten."""
    if not all(point_name.strip() for point_name in point_names):
        raise InputError("--point is empty; give a name, as in --point p1.")
    config = load_effective_config(config_path)
    with contextlib.closing(make_source(config)) as source:
        with _translate_write_errors(output_directory):
            output_directory.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=output_directory).close()
        stream_info = source.open()
        _print_stream_info(stream_info)
        hits = _capture_hits(source, stream_info, config.trigger)
        for point_name, hit_number in itertools.product(point_names or ("p1",), range(1, hits_per_point + 1)):
            click.echo(f"Tap {point_name} ({hit_number} of {hits_per_point}).", err=True)
            hit = next(hit for hit in hits if _check_and_report_hit(hit) or should_keep_rejected)
            with _translate_write_errors(output_directory):
                click.echo(_save_hit(dataclasses.replace(hit, point=point_name), output_directory))


def _capture_hits(source: Source, stream_info: StreamInfo, config: TriggerConfig) -> Iterator[Hit]:
    """Yield hits indefinitely, and restart the trigger whenever the stream parameters change."""
    trigger = Trigger(config, stream_info)
    while True:
        block = read_next_block(source, stream_info)
        if block.info is not None:
            last_hits, trigger = trigger.start_next_stream(block.info)
            yield from last_hits
            if (block.info.usable_hz, block.info.notes) != (stream_info.usable_hz, stream_info.notes):
                _print_stream_info(block.info)
            stream_info = block.info
        if hits := trigger.process_block(block):
            switch_rate_after_hit(source, trigger)
        yield from hits


def _print_stream_info(info: StreamInfo) -> None:
    click.echo("\n".join([f"{info.description}, {info.rate_hz:.0f} S/s", *info.notes]), err=True)


def _check_and_report_hit(hit: Hit) -> bool:
    """Print the advice from the hit checks, and return whether `hit` is accepted."""
    report = check_hit(hit)
    if report.advice:
        click.echo(f"  {'' if report.accepted else 'Rejected, '}{report.advice}", err=True)
    return report.accepted


def _save_hit(hit: Hit, output_directory: Path) -> Path:
    """Write `hit` to a new file and return its path. Only the filename has the point name sanitised."""
    stem = re.sub(r"[^\w-]+", "_", hit.point)[:MAX_STEM_LENGTH].lstrip("-")
    paths = (output_directory / f"{stem}-{number:03}.npz" for number in itertools.count(1))
    path = next(path for path in paths if not os.path.lexists(path))
    content = io.BytesIO()
    write_hit(content, dataclasses.replace(hit, source=path.name))
    with path.open("xb", buffering=0) as file:
        try:
            if file.write(content.getbuffer()) < content.tell():
                raise OSError(0, "the disk is full")
            os.fsync(file.fileno())
        except BaseException:
            path.unlink()
            raise
    return path


@contextlib.contextmanager
def _translate_write_errors(output_directory: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {output_directory} ({error.strerror}); choose another directory."
        ) from error
