"""The `--report` option, with the check on its path."""

import mimetypes
from pathlib import Path

import click

from hrma_lite.model.errors import InputError


def check_report_path(path: Path) -> None:
    """Raise `InputError` if the extension of `path` denotes a format other than HTML."""
    media_type = mimetypes.guess_file_type(path)[0] or "text/html"
    if "html" not in media_type:
        raise InputError(
            f"--report {path} would hold HTML; name it {path.with_suffix('.html').name}, "
            "and print that from a browser for a PDF."
        )


def _check_option_value(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path:
        check_report_path(path)
    return path


add_report_option = click.option(
    "--report",
    "report_path",
    type=click.Path(path_type=Path),
    callback=_check_option_value,
    metavar="FILE",
    help="Write a printable HTML report.",
)
