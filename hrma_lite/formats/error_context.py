"""Context managers that convert exceptions from reading a file into a one-line `InputError`."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec

from hrma_lite.formats.diagnostics import DiagnosticError
from hrma_lite.model.errors import InputError
from hrma_lite.model.validation_errors import describe_validation_error


@contextmanager
def prefix_errors(name: str) -> Iterator[None]:
    """Prefix "`name`: " to an `InputError`, and convert an `OSError` likewise.

    Readers word their messages to follow this prefix.
    """
    try:
        yield
    except DiagnosticError as error:
        raise DiagnosticError(
            *(dataclasses.replace(diagnostic, sources=(name,)) for diagnostic in error.diagnostics)
        ) from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except PermissionError as error:
        raise InputError(
            f"{name}: cannot be read ({error.strerror}); use sudo, or an account that may read it."
        ) from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror or error}).") from None


@contextmanager
def wrap_unexpected_errors() -> Iterator[None]:
    """Convert any unexpected exception to `InputError`, so that a reader bug fails only the current file."""
    try:
        yield
    except InputError, OSError:
        raise
    except Exception as error:
        raise InputError(
            f"it could not be understood ({type(error).__name__}: {_summarise_error(error)}); "
            "save the signals as CSV or WAV, and please report this."
        ) from error


@contextmanager
def wrap_parse_errors(format_name: str) -> Iterator[None]:
    """Report any exception from a parsing library as a damaged file of type `format_name`.

    An `InputError`, and an `OSError` with an errno, propagate unchanged.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        detail = _summarise_error(error) or type(error).__name__
        raise InputError(
            f"this {format_name} is truncated or damaged ({detail}); save or copy it again."
        ) from None


def _summarise_error(error: Exception) -> str:
    """Return the exception's message on one line, truncated to 80 characters."""
    is_schema_error = isinstance(error, msgspec.ValidationError)
    return (describe_validation_error(error) if is_schema_error else " ".join(str(error).split()))[:80]
