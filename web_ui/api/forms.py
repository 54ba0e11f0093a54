"""Decoding and validation of JSON bodies and query strings. Invalid input raises `InputError`."""

import reprlib
import unicodedata
from collections.abc import Iterable
from typing import Annotated

import msgspec
from flask import request

from hrma_lite.model.errors import InputError
from hrma_lite.model.plan import MAX_NAME_CHARACTERS
from hrma_lite.model.settings import Band
from hrma_lite.model.validation_errors import describe_validation_error
from web_ui.limits import MAX_BANDS
from web_ui.station.records.status import StationHealth

type Bands = Annotated[tuple[Band, ...], msgspec.Meta(max_length=MAX_BANDS)]


class Form(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Base class of the request schemas. Field names are API keys, and an unknown key is an error."""


def read_json[FormT: Form](form_type: type[FormT]) -> FormT:
    """Decode the current request's body as `form_type`."""
    return parse_json(request.get_data(), form_type)


def parse_json[FormT: Form](text: bytes | str, form_type: type[FormT]) -> FormT:
    """Decode `text` as `form_type`. Empty text is treated as an empty object."""
    try:
        return msgspec.json.decode(text or b"{}", type=form_type)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise _to_input_error(error) from None


def read_query[FormT: Form](form_type: type[FormT]) -> FormT:
    """Convert the current request's query parameters to `form_type`."""
    try:
        return msgspec.convert(request.args.to_dict(), form_type, strict=False)
    except msgspec.ValidationError as error:
        raise _to_input_error(error) from None


def validate_name(name: str, subject: str) -> str:
    """Return `name` stripped, if its length is valid and it has no control characters.

    `subject` identifies the named object in the error message, as in "the test".
    """
    name = name.strip()
    if not 0 < len(name) <= MAX_NAME_CHARACTERS or any(unicodedata.category(char) == "Cc" for char in name):
        raise InputError(
            f"Give {subject} a name of 1 to {MAX_NAME_CHARACTERS} characters on one line; "
            f"got {reprlib.repr(name)}."
        )
    return name


def check_bands_within_bandwidth(bands: Iterable[Band], health: StationHealth) -> None:
    """Raise `InputError` if a band extends above the source's maximum usable frequency."""
    max_frequency_hz = get_max_source_frequency_hz(health)
    for band in bands:
        if max_frequency_hz is not None and band.high_hz > max_frequency_hz:
            raise InputError(
                f"The band {band.low_hz:g}:{band.high_hz:g} extends above {max_frequency_hz:g} Hz, "
                "the source's maximum usable frequency; lower the band."
            )


def get_max_source_frequency_hz(health: StationHealth) -> float | None:
    """Return the upper usable frequency, else the Nyquist frequency; None if unknown or finished."""
    if health.source == "finished":
        return None
    if health.usable_hz:
        return health.usable_hz[1]
    return None if health.rate_hz is None else health.rate_hz / 2


def _to_input_error(error: Exception) -> InputError:
    if isinstance(error.__cause__, InputError):  # raised by a decoded type's own validation
        return error.__cause__
    return InputError(f"Cannot use the request: {describe_validation_error(error)}.")
