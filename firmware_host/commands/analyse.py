"""`hrma analyse`: identify the modes in recordings."""

import dataclasses
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from firmware_host.commands import outputs
from firmware_host.commands.output_files import (
    add_export_option,
    check_output_paths,
    print_with_output_paths,
    write_atomically,
)
from firmware_host.commands.overrides import merge_overrides
from firmware_host.commands.reader_options import add_reader_options, parse_read_options
from firmware_host.commands.report_path import add_report_option
from firmware_host.commands.summary import format_summary
from firmware_host.commands.terminal import ProgressBar
from hrma_lite import Analyser, Band, InputError, Result, Settings
from hrma_lite.formats import ReadOptions, Recordings, open_recordings
from hrma_lite.formats.interpret.provenance import get_provenance
from hrma_lite.formats.native import archive
from hrma_lite.formats.native.result_file import encode_result_json
from hrma_lite.formats.readers.files import list_files
from hrma_lite.formats.record import TimeRecord
from hrma_lite.model.settings import IdentificationMethod

if TYPE_CHECKING:
    from hrma_lite.identify.ambient.singular_values import SingularValueSpectrum

PATH_TYPE = click.Path(path_type=Path)
# If every hit has one of these flags, the input is invalid. Other flags, such as clipping, give a warning.
INVALID_INPUT_FLAGS = frozenset({"no_hit", "gap", "too_short"})
MAX_LISTED_POINTS = 10
SINGLE_TEST_OPTIONS = {
    "report_path": "--report",
    "shapes_path": "--shapes",
    "added_mass_paths": "--added-mass",
}


@click.command("analyse")
@click.option(
    "--band", "bands", metavar="LO:HI", multiple=True, help="Report modes in this range, in Hz; repeatable."
)
@click.option(
    "--method",
    type=click.Choice(get_args(IdentificationMethod)),
    help="Identification method; the default is refined.",
)
@click.option(
    "--keep",
    "keep_hz",
    type=float,
    metavar="HZ",
    multiple=True,
    help="Report the candidate nearest to this frequency, or search for a mode there; repeatable.",
)
@click.option(
    "--remove",
    "remove_hz",
    type=float,
    metavar="HZ",
    multiple=True,
    help="Exclude the mode nearest to this frequency; repeatable.",
)
@click.option(
    "--each", is_flag=True, help="Treat every file as its own part: pair their modes and name the outliers."
)
@add_reader_options
@add_report_option
@add_export_option("Write the modes as .csv, .json or .uff, or the whole test as .hrma; repeatable.")
@click.option("--shapes", "shapes_path", type=PATH_TYPE, metavar="FILE", help="Write the mode shapes as CSV.")
@click.option(
    "--band-statistics", "statistics_path", type=PATH_TYPE, metavar="FILE", help="Write third octaves as CSV."
)
@click.option(
    "--driving-point", metavar="POINT", help="Point of the first response sensor, for mass-normalised shapes."
)
@click.option(
    "--added-mass",
    "added_mass_paths",
    type=PATH_TYPE,
    metavar="PATH",
    multiple=True,
    help="The same test with a mass added next to the sensor, to correct for sensor mass loading.",
)
@click.option(
    "--mass-ratio", type=float, metavar="R", help="Added mass divided by sensor mass; the default is 1."
)
@click.option(
    "--reference",
    "reference_channels",
    metavar="CH",
    multiple=True,
    help="With --ambient: a channel whose sensor has the same position in every file; repeatable.",
)
@click.option("--whiten", is_flag=True, default=None, help="Prewhiten the noise (--method paper).")
@click.option(
    "--memory",
    "memory_budget_mib",
    type=float,
    metavar="MIB",
    help="Working memory budget, in MiB; the default is 32.",
)
def command(**arguments: Any) -> None:
    """Identify the modes in recordings.

    PATH is a file or a directory. All paths together form one test of one structure, except with --each.
    """
    explicit_settings = _parse_explicit_settings(arguments)
    if arguments["each"]:
        _analyse_parts(arguments, explicit_settings)
        return
    targets = _parse_output_targets(arguments)
    output_paths = [path for path, _ in targets]
    with (
        ProgressBar() as bar,
        analyse_paths(arguments["paths"], arguments, explicit_settings, bar, output_paths) as analysis,
    ):
        for path, writer in targets:
            bar.print_label(f"Writing {path.name}")
            write_atomically(path, writer, analysis)
    if arguments["as_json"]:
        _print_json(encode_result_json(analysis.result), output_paths)
    else:
        print_with_output_paths(format_summary(analysis.result, analysis.is_ambient), output_paths)


@contextmanager
def analyse_paths(
    paths: Sequence[Path],
    arguments: dict[str, Any],
    explicit_settings: dict[str, Any],
    bar: ProgressBar,
    output_paths: Sequence[Path] = (),
) -> Iterator[outputs.CompletedAnalysis]:
    """Yield the analysis of `paths` as one test. Of `arguments`, only the reader options are required."""
    options = parse_read_options(arguments)
    with _open_with_progress(paths, options, bar) as recordings:
        check_output_paths(output_paths, recordings.used_paths)
        settings = dataclasses.replace(recordings.settings or Settings(), **explicit_settings)
        input_provenance = get_provenance(recordings)
        keep_hz, remove_hz = arguments.get("keep_hz", ()), arguments.get("remove_hz", ())
        if keep_hz or remove_hz:
            archived_result = input_provenance.archive.result if input_provenance.archive else None
            settings = merge_overrides(settings, archived_result, keep_hz, remove_hz)
        result, singular_values = _analyse_recordings(recordings, arguments, settings, bar)
        if arguments.get("added_mass_paths"):
            result = _apply_mass_correction(result, arguments, options, bar)
        warnings = (*input_provenance.details.reading_warnings, *result.warnings)
        result = dataclasses.replace(result, warnings=warnings, simulated=input_provenance.details.simulated)
        title = paths[0].resolve().name
        if len(paths) > 1:
            title += f" and {len(paths) - 1} more"
        yield outputs.CompletedAnalysis(
            result, recordings, title, input_provenance, options.ambient, singular_values
        )


def _analyse_parts(arguments: dict[str, Any], explicit_settings: dict[str, Any]) -> None:
    """Analyse each file alone. An unusable one stays in the batch as a part without modes."""
    from firmware_host.commands import parts
    from hrma_lite.modal.batch import compare_parts

    for name, option in SINGLE_TEST_OPTIONS.items():
        if arguments[name]:
            raise InputError(f"{option} applies to one test; omit it or --each.")
    parse_read_options(arguments)  # an invalid option must not count as an unusable file
    files, output_paths = list_files(arguments["paths"])[0], list(arguments["export_paths"])
    parts.check_export_paths(output_paths)
    check_output_paths(output_paths, files)
    results, errors = {}, []
    with ProgressBar() as bar:
        for file_number, file in enumerate(files, 1):
            try:
                with analyse_paths([file], arguments, explicit_settings, SilentProgressBar()) as analysis:
                    results[str(file)] = analysis.result
            except InputError as error:
                results[str(file)] = Result(warnings=(str(error),))
                errors.append(error)
            bar.show_progress("Analysing parts", file_number, len(files))
    if len(errors) == len(files):
        raise errors[0] if errors else InputError("No recording was given; specify files or a directory.")
    batch = compare_parts(results)
    for path in output_paths:
        write_atomically(path, parts.write_parts, (batch, results))
    if arguments["as_json"]:
        _print_json(parts.encode_parts_json(batch, results), output_paths)
    else:
        print_with_output_paths(parts.format_parts(batch, results), output_paths)


class SilentProgressBar(ProgressBar):
    """Replaces the bar in the steps of one part, which would interrupt the bar of the batch."""

    def show_progress(self, label: str, completed_count: int, total_count: int) -> None:
        pass

    def print_label(self, label: str) -> None:
        pass


def _print_json(chunks: Iterable[bytes], output_paths: Sequence[Path]) -> None:
    for chunk in chunks:
        click.echo(chunk.decode(), nl=False)
    if sys.stderr.isatty():  # a calling program may treat any stderr output as an error
        for path in output_paths:
            click.echo(f"Wrote {path}", err=True)


def _parse_explicit_settings(arguments: dict[str, Any]) -> dict[str, Any]:
    """Validate and return the `Settings` fields that options set. An archive supplies the other fields."""
    fields = {name: arguments[name] for name in ("method", "memory_budget_mib", "whiten", "driving_point")}
    fields["bands"] = tuple(map(Band.parse, arguments["bands"])) or None
    fields = {name: value for name, value in fields.items() if value is not None}
    # Called for its validation, before any file is read.
    merge_overrides(Settings(**fields), None, arguments["keep_hz"], arguments["remove_hz"])
    if arguments["mass_ratio"] is not None and not arguments["added_mass_paths"]:
        raise InputError(
            f"--mass-ratio {arguments['mass_ratio']:g} requires a second test; add --added-mass PATH."
        )
    if arguments["reference_channels"] and not arguments["ambient"]:
        raise InputError(
            f"--reference {arguments['reference_channels'][0]} requires ambient data; add --ambient."
        )
    return fields


def _parse_output_targets(arguments: dict[str, Any]) -> list[tuple[Path, outputs.OutputWriter]]:
    """Validate and return the path and writer of each requested output file."""
    targets = [(path, outputs.get_export_writer(path)) for path in arguments["export_paths"]]
    if arguments["shapes_path"]:
        targets.append((arguments["shapes_path"], outputs.write_shapes))
    if arguments["statistics_path"]:
        targets.append((arguments["statistics_path"], outputs.write_band_statistics))
    if arguments["report_path"]:
        targets.append((arguments["report_path"], outputs.write_report))
    for path in arguments["export_paths"]:
        if arguments["ambient"] and path.suffix.lower() == archive.ARCHIVE_SUFFIX:
            raise InputError(
                f"--export {path}: an archive stores hits, and --ambient has none; "
                "export .json, .csv or .uff instead."
            )
    input_paths = [*arguments["paths"], *arguments["added_mass_paths"]]
    check_output_paths([path for path, _ in targets], input_paths)
    return targets


def _open_with_progress(paths: Sequence[Path], options: ReadOptions, bar: ProgressBar) -> Recordings:
    return open_recordings(paths, options, lambda *counts: bar.show_progress("Reading", *counts))


def _analyse_recordings(
    recordings: Recordings, arguments: dict[str, Any], settings: Settings, bar: ProgressBar
) -> tuple[Result, Sequence[SingularValueSpectrum]]:
    """Return the result, with the readers' warnings first, and the spectra that an ambient report shows."""
    point_names = [point.name for point in recordings.points]
    if settings.driving_point not in (None, *point_names):
        names_text = ", ".join(point_names[:MAX_LISTED_POINTS])
        if len(point_names) > MAX_LISTED_POINTS:
            names_text += " ..."
        raise InputError(
            f"There is no point {settings.driving_point!r}; choose --driving-point from {names_text}."
        )
    if arguments["ambient"]:
        result, singular_values = _analyse_ambient(recordings, settings, arguments, bar)
    else:
        result, singular_values = _analyse_hits(recordings, settings, bar), ()
    warnings = [*recordings.warnings, *result.warnings]
    if result.hits and not any(report.accepted for report in result.hits):
        first_report = result.hits[0]
        if all(INVALID_INPUT_FLAGS.intersection(report.flags) for report in result.hits):
            raise InputError(f"{first_report.source}: {first_report.advice}.")
        warnings.append(f"No hit could be used ({first_report.advice}).")
    return dataclasses.replace(result, warnings=tuple(warnings)), singular_values


def _analyse_hits(recordings: Recordings, settings: Settings, bar: ProgressBar) -> Result:
    analyser = Analyser(settings, recordings.points)
    for hit_number, hit in enumerate(recordings.hits(), 1):
        analyser.add(hit)
        bar.show_progress("Analysing hits", hit_number, recordings.hit_count)
    bar.print_label("Fitting modes")
    return analyser.result()


def _analyse_ambient(
    recordings: Recordings, settings: Settings, arguments: dict[str, Any], bar: ProgressBar
) -> tuple[Result, Sequence[SingularValueSpectrum]]:
    from hrma_lite.identify.ambient import AmbientAnalyser, AmbientRecord

    analyser = AmbientAnalyser(
        settings,
        recordings.points,
        arguments.get("reference_channels", ()),
        with_singular_values=bool(arguments["report_path"]),
    )
    for inspection, point, blocks in recordings.iter_response_streams():
        record = inspection.file_record.record
        assert inspection.roles and inspection.rate_hz and isinstance(record, TimeRecord)
        analyser.begin_record(
            AmbientRecord(
                rate_hz=inspection.rate_hz,
                channels=tuple(response.channel for response in inspection.roles.responses),
                point=point,
                source=inspection.file_record.source,
                usable_hz=record.usable_hz,
            )
        )
        processed_frame_count = 0
        for block in blocks:
            analyser.add_block(block)
            processed_frame_count += block.shape[1]
            bar.show_progress("Analysing", processed_frame_count, record.frame_count)
    bar.print_label("Fitting modes")
    return analyser.compute_result(), analyser.singular_values


def _apply_mass_correction(
    result: Result, arguments: dict[str, Any], options: ReadOptions, bar: ProgressBar
) -> Result:
    """Analyse the `--added-mass` test, and return `result` corrected for sensor mass loading."""
    from hrma_lite.modal.mass_loading import correct_mass_loading

    settings = dataclasses.replace(result.settings, driving_point=None)
    with _open_with_progress(arguments["added_mass_paths"], options, bar) as recordings:
        added_mass_result, _ = _analyse_recordings(recordings, arguments, settings, bar)
    mass_ratio = 1.0 if arguments["mass_ratio"] is None else arguments["mass_ratio"]
    corrected_result = correct_mass_loading(result, added_mass_result, mass_ratio)
    warnings = tuple(f"In the test with added mass: {warning}" for warning in added_mass_result.warnings)
    return dataclasses.replace(corrected_result, warnings=corrected_result.warnings + warnings)
