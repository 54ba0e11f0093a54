"""`hrma plate`: compute the theoretical modes of a free rectangular plate, bar or rod."""

import dataclasses
import json
from typing import Any, get_args

import click

from hrma_lite import InputError
from hrma_lite.plate import (
    MATERIALS,
    Material,
    Plate,
    PlateMode,
    coincidence_hz,
    compute_plate_modes,
    get_material,
)
from hrma_lite.plate.bar import Bar, compute_bar_modes
from hrma_lite.plate.modes import PlateMethod
from hrma_lite.plate.specimen import make_bar, parse_size
from hrma_lite.plate.validity import estimate_thick_plate_shift

REQUIRED_MATERIAL_OPTIONS = {"young_pa": "--young", "density_kg_m3": "--density", "poisson": "--poisson"}
MAX_THICK_PLATE_SHIFT = 0.03  # relative frequency error of thin-plate theory above which to warn


@click.command("plate")
@click.option("--size", required=True, metavar="AxBxH", help="Sides and thickness in mm, or LxD for a rod.")
@click.option("--young", "young_pa", type=float, metavar="PA", help="Young's modulus (along A), in Pa.")
@click.option("--density", "density_kg_m3", type=float, metavar="KG_M3", help="Density, in kg/m3.")
@click.option("--poisson", type=float, metavar="NU", help="Poisson's ratio (for stress along A).")
@click.option(
    "--young-y", "young_y_pa", type=float, metavar="PA", help="Orthotropic: Young's modulus along B, in Pa."
)
@click.option(
    "--shear", "shear_pa", type=float, metavar="PA", help="Orthotropic: in-plane shear modulus, in Pa."
)
@click.option(
    "--material",
    "material_name",
    metavar="NAME",
    help="Use this material's typical values for unspecified properties, "
    f"with the grain along A: {', '.join(MATERIALS)}.",
)
@click.option(
    "--count", "mode_count", type=int, default=20, show_default=True, metavar="N", help="Number of modes."
)
@click.option(
    "--method",
    type=click.Choice(get_args(PlateMethod)),
    default="ritz",
    show_default=True,
    help="The converged solution, or the paper's three-term approximation.",
)
@click.option("--json", "as_json", is_flag=True, help="Print only JSON.")
def command(
    size: str,
    material_name: str | None,
    mode_count: int,
    method: PlateMethod,
    as_json: bool,
    **properties: float | None,
) -> None:
    """Compute the modes of a free rectangular plate, bar or rod.

    m and n count the nodal lines across sides A and B.
    """
    size_mm, material = parse_size(size, "--size"), _make_material(material_name, properties)
    if bar := make_bar(size_mm):
        _print_bar_modes(bar, material, mode_count, as_json)
        return
    plate = Plate(size_mm[0], size_mm[1], size_mm[2], material)
    modes = compute_plate_modes(plate, mode_count, method=method)
    warnings = _make_thickness_warnings(modes)
    if as_json:
        document = {
            "modes": [{"m": mode.m, "n": mode.n, "frequency_hz": mode.frequency_hz} for mode in modes],
            "method": method,
            "mass_kg": plate.mass_kg,
            "coincidence_hz": coincidence_hz(plate),
            "warnings": warnings,
        }
        click.echo(json.dumps(document, allow_nan=False))
        return
    click.echo(f"{'mode':>4} {'m':>3} {'n':>3} {'frequency (Hz)':>15}")
    for mode_number, mode in enumerate(modes, start=1):
        decimal_count = 2 if mode.frequency_hz >= 1 else 5
        annotation = f"  mixed with {mode.mixed_with}" if mode.mixed_with else ""
        click.echo(
            f"{mode_number:4} {mode.m:3} {mode.n:3} {mode.frequency_hz:15.{decimal_count}f}{annotation}"
        )
    click.echo(f"\nMass {plate.mass_kg:.4g} kg, coincidence frequency {coincidence_hz(plate):.0f} Hz.")
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)


def _print_bar_modes(bar: Bar, material: Material, mode_count: int, as_json: bool) -> None:
    modes = compute_bar_modes(bar, material, mode_count)
    mass_kg = material.density_kg_m3 * bar.volume_m3
    if as_json:
        rows = [
            {
                **dict(zip("mn", mode.nodal_line_counts, strict=True)),
                **vars(mode),
                "frequency_hz": frequency_hz,
            }
            for mode, frequency_hz in modes
        ]
        document = {
            "modes": rows,
            "method": "bar",
            "mass_kg": mass_kg,
            "coincidence_hz": None,
            "warnings": [],
        }
        click.echo(json.dumps(document, allow_nan=False))
        return
    click.echo(f"{'mode':>4} {'kind':>20} {'frequency (Hz)':>15}")
    for mode_number, (mode, frequency_hz) in enumerate(modes, start=1):
        click.echo(f"{mode_number:4} {mode.name:>20} {frequency_hz:15.2f}")
    click.echo(f"\nMass {mass_kg:.4g} kg.")


def _make_material(name: str | None, properties: dict[str, float | None]) -> Material:
    """Return a material with the given `properties`. Material `name`, if any, supplies the others."""
    explicit_properties: dict[str, Any] = {
        key: value for key, value in properties.items() if value is not None
    }
    if name is not None:
        return dataclasses.replace(get_material(name), **explicit_properties)
    missing_options = [
        option for key, option in REQUIRED_MATERIAL_OPTIONS.items() if key not in explicit_properties
    ]
    if missing_options:
        raise InputError(
            f"The material is incomplete; give {' and '.join(missing_options)}, or --material NAME."
        )
    return Material(**explicit_properties)


def _make_thickness_warnings(modes: tuple[PlateMode, ...]) -> list[str]:
    first_affected_mode = next(
        (mode for mode in modes if estimate_thick_plate_shift(mode) > MAX_THICK_PLATE_SHIFT), None
    )
    if first_affected_mode is None:
        return []
    return [
        f"From {first_affected_mode.frequency_hz:.0f} Hz on, this plate is too thick for thin-plate theory: "
        f"expect real modes {100 * MAX_THICK_PLATE_SHIFT:.0f} % or more below these."
    ]
