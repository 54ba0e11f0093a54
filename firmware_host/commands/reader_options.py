"""The input paths and reader options shared by `analyse` and `info`."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click

from hrma_lite.formats import ReadOptions, Sensitivity
from hrma_lite.formats.options import DataKind, DecimalMark, TimeUnit

_PARAMETER_DECORATORS = (
    click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path)),
    click.option(
        "--rate", "rate_hz", type=float, metavar="HZ", help="Sample rate, for files that do not specify one."
    ),
    click.option(
        "--force", metavar="CH|none", help="Hammer or shaker force channel, by name or 1-based number."
    ),
    click.option(
        "--response",
        "responses",
        metavar="CH",
        multiple=True,
        help="Use only this response channel; repeatable.",
    ),
    click.option(
        "--sensitivity",
        "sensitivities",
        metavar="CH=VALUE",
        multiple=True,
        help="Calibrate a channel in volts, as in acc=100mV/g or 1=2.25mV/N; repeatable.",
    ),
    click.option(
        "--roving",
        type=click.Choice(["hammer", "sensor"]),
        help="Which of the two moved between points; needed only for a multi-axis sensor.",
    ),
    click.option(
        "--time-unit",
        type=click.Choice(get_args(TimeUnit)),
        help="Unit of timestamps, for files that do not specify one.",
    ),
    click.option(
        "--data",
        type=click.Choice(get_args(DataKind)),
        help="Kind of data to read from a file that contains both or is ambiguous.",
    ),
    click.option(
        "--exponential-window",
        "exponential_window_s",
        type=float,
        metavar="S",
        help="Remove the damping added by an exponential window with this time constant, in s.",
    ),
    click.option(
        "--encoding", metavar="NAME", help="Encoding of text files in a legacy code page, such as gbk."
    ),
    click.option(
        "--decimal-mark", type=click.Choice(get_args(DecimalMark)), help="Where 1.250 may mean 1250."
    ),
    click.option("--skip-bad-rows", is_flag=True, help="Treat malformed rows of a text file as gaps."),
    click.option(
        "--ambient", is_flag=True, help="The files contain ambient (steady) vibration instead of hits."
    ),
    click.option("--json", "as_json", is_flag=True, help="Print only JSON."),
)


def add_reader_options[Function: Callable[..., Any]](function: Function) -> Function:
    for decorator in reversed(_PARAMETER_DECORATORS):
        function = decorator(function)
    return function


def parse_read_options(arguments: dict[str, Any]) -> ReadOptions:
    fields = {field.name: arguments[field.name] for field in dataclasses.fields(ReadOptions)}
    fields["sensitivities"] = tuple(map(Sensitivity.parse, arguments["sensitivities"]))
    return ReadOptions(**fields)
