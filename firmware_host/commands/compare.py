"""`hrma compare`: set tests against a reference, and pass or fail each."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from firmware_host.commands import outputs
from firmware_host.commands.analyse import analyse_paths
from firmware_host.commands.output_files import check_output_paths, print_with_output_paths, write_atomically
from firmware_host.commands.reader_options import add_reader_options
from firmware_host.commands.report_path import add_report_option
from firmware_host.commands.terminal import ProgressBar, format_table
from hrma_lite import Band, InputError
from hrma_lite.formats.mode_files import read_mode_file
from hrma_lite.formats.native.archive import is_archive
from hrma_lite.modal.comparison import (
    DEFAULT_MIN_MAC,
    DEFAULT_TOLERANCE_PERCENT,
    STATUS_TEXTS,
    Comparison,
    check_tolerances,
    compare_modes,
)
from hrma_lite.modal.mode_set import ModeSet

PAIR_HEADINGS = ("Reference (Hz)", "Test (Hz)", "Shift (%)", "MAC", "Verdict")
LISTED_COMAC_COUNT = 3


@click.command("compare")
@click.option(
    "--tolerance-percent",
    type=float,
    default=DEFAULT_TOLERANCE_PERCENT,
    metavar="P",
    help=f"Largest frequency shift that passes; the default is {DEFAULT_TOLERANCE_PERCENT:g}.",
)
@click.option(
    "--min-mac",
    type=float,
    metavar="M",
    help=f"Smallest MAC that passes; the default is {DEFAULT_MIN_MAC:g} where shapes can be compared.",
)
@click.option(
    "--band", "bands", metavar="LO:HI", multiple=True, help="Compare modes in this range, in Hz; repeatable."
)
@add_report_option
@add_reader_options
def command(**arguments: Any) -> int:
    """Compare tests with a reference. The status is 1 if any fails.

    The first PATH is the reference and each other is one test: recordings, an archive, a result document,
    or finite-element modes as UFF or CSV.
    """
    paths, report_path = arguments["paths"], arguments["report_path"]
    if len(paths) < 2:
        raise InputError(f"Only the reference {paths[0]} was given; add the path of each test.")
    tolerances = {name: arguments[name] for name in ("tolerance_percent", "min_mac")}
    check_tolerances(**tolerances)
    if report_path:
        check_output_paths([report_path], paths)
    comparisons = []
    with ProgressBar() as bar:
        reference = _load_modes(paths[0], arguments, bar)
        if not reference.modes:
            raise InputError(f"The reference {paths[0]} has no modes; check it with `hrma analyse`.")
        for path in paths[1:]:
            comparisons.append(
                (str(path), compare_modes(reference, _load_modes(path, arguments, bar), **tolerances))
            )
    if report_path:
        write_atomically(report_path, outputs.write_comparison_report, (str(paths[0]), comparisons))
    if arguments["as_json"]:
        documents = [{"source": source, **comparison.to_document()} for source, comparison in comparisons]
        click.echo(
            json.dumps({"schema": 1, "reference": str(paths[0]), "comparisons": documents}, allow_nan=False)
        )
    else:
        paragraphs = [_format_comparison(*entry) for entry in comparisons]
        print_with_output_paths("\n\n".join(paragraphs), [report_path] if report_path else [])
    return int(not all(comparison.passed for _, comparison in comparisons))


def _load_modes(path: Path, arguments: dict[str, Any], bar: ProgressBar) -> ModeSet:
    """Return the modes that `path` stores, or else those of its recordings. Bands re-analyse an archive."""
    bands = tuple(map(Band.parse, arguments["bands"]))
    if path.exists() and not (bands and is_archive(path)) and (modes := read_mode_file(path)):
        return modes.select_bands(bands) if bands else modes
    output_paths = [arguments["report_path"]] if arguments["report_path"] else []
    with analyse_paths([path], arguments, {"bands": bands} if bands else {}, bar, output_paths) as analysis:
        return ModeSet.from_result(analysis.result)


def _format_comparison(source: str, comparison: Comparison) -> str:
    rows: list[Sequence[str]] = [
        (
            *("" if hz is None else f"{hz:.6g}" for hz in (pair.reference_hz, pair.test_hz)),
            pair.format_shift(),
            "" if pair.mac is None else f"{pair.mac:.2f}",
            STATUS_TEXTS[pair.status],
        )
        for pair in comparison.list_entries()
    ]
    lowest_comacs = ", ".join(
        f"{value:.2f} at {point} {axis}"
        for point, axis, value in comparison.list_lowest_comacs(LISTED_COMAC_COUNT)
    )
    lines = [
        f"{source}: {comparison.format_verdict()}",
        *(f"Warning: {warning}" for warning in comparison.warnings),
        format_table([PAIR_HEADINGS, *rows]),
        comparison.describe_pairing(),
        f"Lowest COMAC: {lowest_comacs}." if lowest_comacs else "",
    ]
    return "\n".join(filter(None, lines))
