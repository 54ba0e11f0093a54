"""`hrma material`: find a specimen's elastic constants and loss factors from its taps, size and mass."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import click

from firmware_host.commands import outputs
from firmware_host.commands.analyse import analyse_paths
from firmware_host.commands.output_files import (
    add_export_option,
    check_output_paths,
    print_with_output_paths,
    write_atomically,
)
from firmware_host.commands.reader_options import add_reader_options
from firmware_host.commands.report_path import add_report_option
from firmware_host.commands.terminal import ProgressBar, format_table
from hrma_lite import Band, InputError
from hrma_lite.formats.export import material_text
from hrma_lite.formats.export.mode_text import SIMULATION_NOTICE
from hrma_lite.plate import MATERIALS, MaterialFit, Specimen, fit_material
from hrma_lite.plate.specimen import CALLIPER_RANGE_MM, CALLIPER_STD_MM, MASS_STD_G, RULE_STD_MM

SPECIMEN_OPTIONS = ("size", "mass_g", "orthotropic", "material", "size_std", "mass_std_g")


@click.command("material")
@click.option("--size", required=True, metavar="AxBxH", help="Sides and thickness in mm, or LxD for a rod.")
@click.option("--mass-g", type=float, required=True, metavar="G", help="Mass, in g.")
@click.option("--orthotropic", is_flag=True, help="Wood or a composite, with the grain along A.")
@click.option(
    "--material", metavar="NAME", help=f"What it roughly is, to guide the pairing: {', '.join(MATERIALS)}."
)
@click.option(
    "--size-std",
    metavar="AxBxH|H",
    help="Standard deviations of the size, or of the thickness alone, in mm; the default is "
    f"{CALLIPER_STD_MM:g} up to {CALLIPER_RANGE_MM:g} mm, and {RULE_STD_MM:g} above.",
)
@click.option(
    "--mass-std-g",
    type=float,
    metavar="G",
    help=f"Standard deviation of the mass; the default is {MASS_STD_G:g}.",
)
@click.option(
    "--band", "bands", metavar="LO:HI", multiple=True, help="Use the modes in this range, in Hz; repeatable."
)
@click.option(
    "--driving-point", metavar="POINT", help="Point of the first response sensor, for the report's mobility."
)
@add_reader_options
@add_report_option
@add_export_option("Write the constants as .csv or .json; repeatable.")
def command(**arguments: Any) -> None:
    """Find the moduli and loss factors of a free plate, bar or rod.

    PATH is a file or a directory of taps on it. One point and a microphone are enough.
    """
    specimen = Specimen.parse(**{name: arguments[name] for name in SPECIMEN_OPTIONS})
    settings = {
        "bands": tuple(map(Band.parse, arguments["bands"])),
        "driving_point": arguments["driving_point"],
    }
    settings = {name: value for name, value in settings.items() if value}
    export_paths, report_path = arguments["export_paths"], arguments["report_path"]
    for path in export_paths:
        if path.suffix.lower() not in (".csv", ".json"):
            raise InputError(f"--export {path} has an unsupported extension; use .csv or .json.")
    output_paths = [*export_paths, *filter(None, [report_path])]
    check_output_paths(output_paths, arguments["paths"])
    with (
        ProgressBar() as bar,
        analyse_paths(arguments["paths"], arguments, settings, bar, output_paths) as analysis,
    ):
        bar.print_label("Pairing modes")
        fit = fit_material(analysis.result, specimen)
        if report_path:
            write_atomically(report_path, partial(outputs.write_report, material=(specimen, fit)), analysis)
    warnings = [SIMULATION_NOTICE] * analysis.result.simulated + analysis.result.list_warnings()
    json_text = json.dumps(fit.to_document() | {"warnings": warnings}, allow_nan=False)
    for path in export_paths:
        is_csv = path.suffix.lower() == ".csv"
        write_atomically(
            path,
            Path.write_bytes,
            b"".join(material_text.encode_material_csv(fit)) if is_csv else f"{json_text}\n".encode(),
        )
    if arguments["as_json"]:
        click.echo(json_text)
    else:
        print_with_output_paths(_format_fit(fit, warnings), output_paths)


def _format_fit(fit: MaterialFit, warnings: list[str]) -> str:
    pair_rows = material_text.list_pair_rows(fit)
    paragraphs = [
        "\n".join(f"Warning: {warning}" for warning in warnings),
        format_table([("Constant", "Value", "Limited by"), *material_text.list_constant_rows(fit)]),
        "\n".join(material_text.list_warnings(fit)),
        format_table([("Mode", "Theory (Hz)", "Measured (Hz)", "Difference (%)"), *pair_rows])
        if pair_rows
        else "",
        material_text.describe_pairing(fit),
    ]
    return "\n\n".join(filter(None, paragraphs))
