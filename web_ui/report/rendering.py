"""The stylesheet, content policy and template filters that all reports share."""

import base64
import functools
import hashlib
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import jinja2
import numpy as np
from markupsafe import Markup

from hrma_lite.formats.export import mode_text
from hrma_lite.model.attachments import Photo

TEMPLATE_DIRECTORY = Path(__file__).parent


def render_template_chunks(template_name: str, **variables: object) -> Iterator[bytes]:
    """Return the rendered template as UTF-8 chunks."""
    chunks = _load_template(template_name).generate(
        content_security_policy=build_content_security_policy(),
        stylesheet=Markup(_load_stylesheet()),
        **variables,
    )
    return (chunk.encode(errors="replace") for chunk in chunks)


def build_content_security_policy() -> str:
    """Return a policy that allows only the report's inline stylesheet and data-URI images."""
    digest = base64.b64encode(hashlib.sha256(_load_stylesheet().encode()).digest()).decode()
    return (
        f"default-src 'none'; style-src 'sha256-{digest}'; img-src data:; base-uri 'none'; form-action 'none'"
    )


@functools.cache
def _load_stylesheet() -> str:
    return (TEMPLATE_DIRECTORY / "report.css").read_text(encoding="utf-8")


@functools.cache
def _load_template(template_name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATE_DIRECTORY),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "format_number": _format_number,
        "format_timestamp": _format_timestamp,
        "format_probability": mode_text.format_probability,
        "to_data_uri": _to_data_uri,
    }
    return environment.get_template(template_name)


def _format_number(value: float | None, format_spec: str, scale: float = 1.0) -> str:
    """Format `value * scale`, or return a dash if `value` is None or not finite."""
    return "–" if value is None or not np.isfinite(value) else format(value * scale, format_spec)


def _format_timestamp(unix_s: float | None) -> str:
    """Format `unix_s` as local time. None means the current time."""
    local_time = datetime.now() if unix_s is None else datetime.fromtimestamp(unix_s)
    return local_time.astimezone().strftime("%Y-%m-%d %H:%M %Z")


def _to_data_uri(photo: Photo) -> str:
    return f"data:{photo.mimetype};base64,{base64.b64encode(photo.image).decode()}"
