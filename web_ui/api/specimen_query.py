"""The query parameters that describe a specimen, which are the options of `hrma material`."""

import msgspec
from flask import request

from hrma_lite.plate import Specimen
from web_ui.api.forms import Form, read_query


class SpecimenQuery(Form, frozen=True, kw_only=True):
    size: str
    mass_g: float
    orthotropic: bool = False
    material: str | None = None
    size_std: str | None = None
    mass_std_g: float | None = None


def read_specimen() -> Specimen:
    return Specimen.parse(**msgspec.structs.asdict(read_query(SpecimenQuery)))


def read_optional_specimen() -> Specimen | None:
    return read_specimen() if "size" in request.args or "mass_g" in request.args else None
