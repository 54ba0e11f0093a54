"""The files that a command produces: their option, checks, atomic writing and confirmation."""

import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import click

from firmware_host.commands.terminal import print_sanitised
from hrma_lite.model.errors import InputError


def add_export_option[F: Callable[..., object]](help_text: str) -> Callable[[F], F]:
    """Return the decorator that adds the repeatable `--export` option."""
    return click.option(
        "--export",
        "export_paths",
        type=click.Path(path_type=Path),
        metavar="FILE",
        multiple=True,
        help=help_text,
    )


def check_output_paths(output_paths: Sequence[Path], input_paths: Sequence[Path] = ()) -> None:
    """Raise `InputError` if an output path is unwritable, repeated, or also an input path.

    Call it before the analysis, so that a mistyped path fails early and overwrites no recording.
    """
    reserved_paths = {path.resolve() for path in input_paths}
    for path in output_paths:
        if path.resolve() in reserved_paths:
            raise InputError(f"Will not overwrite {path}, which this run also uses; choose another path.")
        if (
            not path.parent.is_dir()
            or not os.access(path.parent, os.W_OK)
            or (path.exists() and not path.is_file())
        ):
            raise InputError(f"Cannot write {path}; specify a file in an existing, writable directory.")
        reserved_paths.add(path.resolve())


def write_atomically[T](path: Path, writer: Callable[[Path, T], object], content: T) -> None:
    """Write to a temporary file and rename it to `path`, so that a failure leaves an existing file intact."""
    try:
        with tempfile.TemporaryDirectory(prefix=".hrma", dir=path.parent) as temporary_directory:
            temporary_path = Path(temporary_directory, path.name)
            writer(temporary_path, content)
            temporary_path.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}); choose another path.") from None


def print_with_output_paths(text: str, output_paths: Sequence[Path]) -> None:
    """Print `text`, then a paragraph that names each file written."""
    confirmation = "\n".join(f"Wrote {path}" for path in output_paths)
    print_sanitised(f"{text}\n\n{confirmation}" if confirmation else text)
