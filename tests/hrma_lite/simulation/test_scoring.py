"""Tests of the scoring of results against expected modes."""

from harness.references import ReferenceRecording
from harness.scoring import ExpectedMode, GroundTruth, compute_frequency_coverage, score_result
from hrma_lite import Mode, Result
from hrma_lite.model.result import ShapeValue


def make_mode(frequency_hz, decay_per_s=5.0, **fields):
    return Mode(
        frequency_hz=frequency_hz,
        frequency_std_hz=0.1,
        decay_per_s=decay_per_s,
        decay_std_per_s=0.1,
        damping_ratio=0.01,
        **fields,
    )


def test_score_result_counts_second_mode_at_a_peak_as_extra():
    truth = ReferenceRecording("", (100, 200, 300, 400), repeated_hz=(200,)).build_truth()
    modes = (*map(make_mode, (100, 100.5, 150, 200, 200.5)), make_mode(300, is_resolved=False))
    score = score_result(Result(modes=modes), truth)
    assert [mode.frequency_hz for mode, _ in score.right] == [100, 200]
    assert [mode.frequency_hz for mode in score.extra] == [100.5]
    assert [mode.frequency_hz for mode in score.missed] == [300, 400]
    assert [mode.frequency_hz for mode in score.unresolved] == [300]


def test_score_result_requires_shape_and_decay():
    truth = GroundTruth((ExpectedMode(100, 1, 5.0, {("a", "x"): 1, ("b", "x"): -1}),))
    for second_value, decay_per_s, right_count in ((-1, 6.0, 1), (-0.4, 5.0, 0), (-1, 6.5, 0)):
        shape = (ShapeValue("b", "x", second_value, 0), ShapeValue("a", "x", 1, 0))
        score = score_result(Result(modes=(make_mode(100, decay_per_s, shape=shape),)), truth)
        assert (len(score.right), len(score.extra)) == (right_count, 1 - right_count)


def test_compute_frequency_coverage_includes_extra_modes():
    truth = GroundTruth((ExpectedMode(100, 1), ExpectedMode(104, 1)))
    score = score_result(Result(modes=(make_mode(100.15), make_mode(102))), truth)
    assert compute_frequency_coverage(score, truth) == [True, False]
