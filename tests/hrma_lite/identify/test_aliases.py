"""Alias detection on exactly sampled decays."""

import numpy as np
import pytest

from hrma_lite import Analyser, Hit, Settings, analyse


def make_hit(rate_hz, amplitudes_by_hz, point="p1"):
    """Return a response-only hit whose modes decay at 4 / s plus 1 % of their frequency."""
    times_s = np.maximum(np.arange(round(1.2 * rate_hz)) / rate_hz - 0.1, 0)
    response = 1e-3 * np.random.default_rng(round(rate_hz)).standard_normal(len(times_s))
    for frequency_hz, amplitude in amplitudes_by_hz.items():
        response += amplitude * np.exp((2j * np.pi * frequency_hz - 4 - 0.01 * frequency_hz) * times_s).imag
    return Hit(rate_hz=rate_hz, responses=response, point=point, may_alias=True)


def list_frequencies_hz(result):
    return [round(mode.frequency_hz) for mode in result.modes]


@pytest.mark.parametrize("high_hz", [800, 1200, 1800, 2200])
@pytest.mark.parametrize("method", ["refined", "paper"])
def test_analyse_drops_alias_of_each_order(high_hz, method):
    hits = [make_hit(rate_hz, {90: 1, high_hz: 1}) for rate_hz in (1000, 970)]
    result = analyse(hits, Settings(method=method))
    assert list_frequencies_hz(result) == [90]
    if method == "refined":
        assert any(f"alias of a mode near {high_hz} Hz" in candidate.reason for candidate in result.dropped)


@pytest.mark.parametrize(
    ("first_amplitudes", "second_amplitudes"),
    [({200: 1}, {}), ({200: 1, 170: 0.1}, {170: 1}), ({200: 1}, {200: 0.1, 170: 1})],
    ids=[
        "node",
        "node, and a mode at the predicted frequency",
        "weak, and a mode at the predicted frequency",
    ],
)
def test_analyse_keeps_mode_near_node_at_second_rate(first_amplitudes, second_amplitudes):
    hits = [make_hit(1000, {90: 1} | first_amplitudes), make_hit(970, {90: 1} | second_amplitudes, "p2")]
    assert list_frequencies_hz(analyse(hits)) == sorted({90, *first_amplitudes, *second_amplitudes})


def test_analyse_keeps_mode_if_moved_peak_has_another_decay():
    # An alias at 50 Hz would move to 20 or 80 Hz. The peak at 80 Hz is from 890 Hz, and decays faster.
    hits = [make_hit(1000, {50: 1, 890: 1}), make_hit(970, {890: 1}, "p2")]
    assert list_frequencies_hz(analyse(hits)) == [50]


def test_analyse_reports_modes_as_unchecked_at_rate_ratio_of_two():
    result = analyse(make_hit(rate_hz, {90: 1, 800: 1}) for rate_hz in (1000, 500))
    assert any(text.startswith("Not checked for aliasing: 90, 200 Hz") for text in result.warnings)


def test_analyse_reports_unchecked_mode_without_confidence_until_second_rate():
    hits = [make_hit(rate_hz, {30: 1, 260: 1, 800: 1}) for rate_hz in (1000, 970)]
    low_mode, alias, ambiguous_mode = analyse(hits[:1]).modes
    assert max(alias.probability, ambiguous_mode.probability) < 0.9 < low_mode.probability
    assert [mode.probability > 0.99 for mode in analyse(hits).modes] == [True, True]


def test_analyser_drops_alias_from_quick_result_unless_user_keeps_it():
    analyser = Analyser()
    for rate_hz in (1000, 970):
        analyser.add(make_hit(rate_hz, {90: 1, 800: 1}))
    analyser.result()
    analyser.add(make_hit(1000.01, {90: 1, 800: 1}))
    assert list_frequencies_hz(analyser.result(quick=True)) == [90]
    analyser.choose(keep_hz=[200], remove_hz=[])
    assert list_frequencies_hz(analyser.result(quick=True)) == [90, 200]
