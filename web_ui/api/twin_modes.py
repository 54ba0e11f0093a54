"""The route that simulates one tap on two close modes, and returns its spectrum and its fitted modes."""

from typing import Annotated

import msgspec
import numpy as np
from flask import Blueprint, Response

from web_ui.api.context import get_registry
from web_ui.api.forms import Form, read_query

CENTRE_HZ = 440.0  # a phone's loudspeaker reproduces it
HALF_SPAN_HZ = 30.0
RATE_HZ = 2048.0
DURATION_S = 2.0
SNR_DB = 50.0
FFT_LENGTH = 2**14

routes = Blueprint("twin_modes", __name__)


class TwinQuery(Form, frozen=True, kw_only=True):
    spacing_hz: Annotated[float, msgspec.Meta(ge=1, le=10)] = 3.0
    decay_per_s: Annotated[float, msgspec.Meta(ge=2, le=60)] = 3.0


@routes.get("/twin-modes")
def get_twin_modes() -> Response:
    query = read_query(TwinQuery)
    # The unit's cache, so that a whole class shares each analysis.
    return get_registry().unit_context.serve_cached_slow(
        query, lambda: _build_document(query), version="constant"
    )


def _build_document(query: TwinQuery) -> object:
    """Return the true and the identified modes, and the response's normalised Fourier magnitude."""
    from hrma_lite.formats.export.mode_text import format_decay, format_frequency
    from hrma_lite.identify.analysis import Analyser
    from hrma_lite.model.settings import Band, Settings
    from hrma_lite.simulation import Flaws, poles, synthesise

    true_frequencies_hz = CENTRE_HZ + query.spacing_hz * np.array([-0.5, 0.5])
    hit = synthesise(
        poles(true_frequencies_hz, np.full(2, query.decay_per_s)),
        1j * true_frequencies_hz,
        rate_hz=RATE_HZ,
        duration_s=DURATION_S,
        flaws=Flaws(snr_db=SNR_DB),
    )
    band = Band(CENTRE_HZ - HALF_SPAN_HZ, CENTRE_HZ + HALF_SPAN_HZ)
    analyser = Analyser(Settings(bands=(band,)))
    analyser.add(hit)
    frequencies_hz = np.fft.rfftfreq(FFT_LENGTH, 1 / RATE_HZ)
    is_in_band = np.abs(frequencies_hz - CENTRE_HZ) <= HALF_SPAN_HZ
    spectrum = np.fft.rfft(hit.responses[0], FFT_LENGTH)
    magnitudes = np.abs(spectrum[is_in_band])
    return {
        "true_frequencies_hz": true_frequencies_hz,
        "decay_per_s": query.decay_per_s,
        "overlap": query.decay_per_s / np.pi / query.spacing_hz,
        "frequencies_hz": frequencies_hz[is_in_band],
        "magnitudes": np.round(magnitudes / magnitudes.max(), 3),
        "modes": [
            {
                "frequency_hz": mode.frequency_hz,
                "decay_per_s": mode.decay_per_s,
                "frequency_text": format_frequency(mode),
                "decay_text": format_decay(mode),
            }
            for mode in analyser.result().modes
        ],
    }
