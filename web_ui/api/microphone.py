"""Routes that receive audio chunks from the browser's microphone, and serve the sweep that it plays."""

from typing import Annotated

import msgspec
import numpy as np
from flask import Blueprint, Response, jsonify, request

from hrma_lite.model.errors import InputError
from web_ui.api.context import get_context
from web_ui.api.forms import Form, read_json, read_query, validate_name
from web_ui.station.records.setup import AudioStreamInfo

MAX_SAMPLE_MAGNITUDE = 16.0  # a decoder can overshoot full scale (1.0), but by less than this

AudioRate = Annotated[float, msgspec.Meta(ge=8000, le=192000)]

routes = Blueprint("microphone", __name__)


class AudioStreamForm(Form, frozen=True, kw_only=True):
    name: str = "Microphone"
    rate_hz: AudioRate
    compressed: bool = False
    processed: bool = False
    sweep: bool = False


class SweepQuery(Form, frozen=True, kw_only=True):
    rate_hz: AudioRate


class AudioChunkQuery(Form, frozen=True, kw_only=True):
    first_frame: Annotated[int, msgspec.Meta(ge=0)]


@routes.post("/microphone")
def open_stream() -> tuple[Response, int]:
    form = read_json(AudioStreamForm)
    stream_settings = AudioStreamInfo(
        name=validate_name(form.name, "the test"),
        rate_hz=form.rate_hz,
        compressed=form.compressed,
        processed=form.processed,
        sweep=form.sweep,
    )
    return jsonify(id=get_context().station.microphone.open_stream(stream_settings)), 201


@routes.get("/microphone/sweep")
def get_sweep() -> Response:
    samples = get_context().station.microphone.generate_sweep(read_query(SweepQuery).rate_hz)
    return Response(samples.astype("<f4").tobytes(), mimetype="application/octet-stream")


@routes.post("/microphone/<int:stream_id>")
def append_samples(stream_id: int) -> Response:
    first_frame, body = read_query(AudioChunkQuery).first_frame, request.get_data()
    samples = np.frombuffer(body[: len(body) // 4 * 4], "<f4")
    if not body or len(body) % 4 or not np.all(np.abs(samples) <= MAX_SAMPLE_MAGNITUDE):
        raise InputError(
            f"The request body ({len(body)} bytes) is not valid audio; "
            "send little-endian 32-bit floats from -1 to 1."
        )
    return jsonify(get_context().station.microphone.feed_stream(stream_id, first_frame, samples))


@routes.delete("/microphone/<int:stream_id>")
def close_stream(stream_id: int) -> Response:
    return jsonify(get_context().station.microphone.close_stream(stream_id))
