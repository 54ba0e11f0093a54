"""Score the refined method on every case with a known answer, counting extra modes as well as missed ones.

A row sums its draws. Frequencies are in Hz, with "|" between draws. The CPU time is that of the analysis.
"""

import argparse
import itertools
import os
import time
import traceback
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from harness.scoreboard_cases import ScoreboardCase, Trial, build_cases
from harness.scoring import ExpectedMode, Score, compute_frequency_coverage, score_result
from hrma_lite import Mode, Result, analyse

PROBABILITY_EDGES = (0, 0.1, 0.5, 0.8, 0.9, 0.95, 0.99, 1)
CONFIDENT_PROBABILITY = 0.9
MAX_LISTED_FREQUENCIES = 6  # per draw
MAX_LISTED_DRAWS = 4
UNLOADED_TOLERANCE = 0.001


@dataclass(frozen=True)
class Outcome:
    trial: Trial  # without its hits
    result: Result
    score: Score
    cpu_s: float


def run_case(case: ScoreboardCase) -> list[Outcome] | str:
    """Return the outcome of each draw, or the traceback of the first one that raises."""
    outcomes = []
    try:
        for draw_index in range(case.draw_count):
            trial = case.build_trial(draw_index)
            start_s = time.process_time()
            result = analyse(trial.hits, trial.settings)
            cpu_s = time.process_time() - start_s
            outcomes.append(
                Outcome(replace(trial, hits=[]), result, score_result(result, trial.truth), cpu_s)
            )
    except Exception:
        return traceback.format_exc(limit=-3)
    return outcomes


def format_frequencies(modes_by_draw: Iterable[Sequence[Mode | ExpectedMode]]) -> str:
    cells = [
        " ".join(f"{mode.frequency_hz:.5g}" for mode in modes[:MAX_LISTED_FREQUENCIES])
        + (" ..." if len(modes) > MAX_LISTED_FREQUENCIES else "")
        for modes in modes_by_draw
        if modes
    ]
    return "[" + " | ".join(cells[:MAX_LISTED_DRAWS] + ["..."] * (len(cells) > MAX_LISTED_DRAWS)) + "]"


def format_unloaded_frequencies(outcomes: Sequence[Outcome]) -> str:
    """Return the error and coverage of `unloaded_frequency_hz` over the isolated modes."""
    estimates = [
        (mode.unloaded_frequency_hz, mode.unloaded_frequency_std_hz, expected.frequency_hz)
        for outcome in outcomes
        for mode, expected in outcome.score.right
        if expected.frequency_hz in outcome.trial.unloaded_hz and mode.unloaded_frequency_hz is not None
    ]
    isolated_count = sum(len(outcome.trial.unloaded_hz) for outcome in outcomes)
    text = f"unloaded given {len(estimates)}/{isolated_count}"
    if not estimates:
        return text
    estimated_hz, stds_hz, true_hz = np.array(estimates).T
    errors = np.abs(estimated_hz / true_hz - 1)
    return (
        f"{text}, within {UNLOADED_TOLERANCE:.1%} {np.sum(errors < UNLOADED_TOLERANCE)}, "
        f"max {errors.max():.2%}, covered {np.sum(errors * true_hz < 1.96 * stds_hz)}"
    )


def generate_notes(outcomes: Sequence[Outcome]) -> Iterator[str]:
    trial = outcomes[0].trial
    for name in ("extra", "missed", "unresolved"):
        modes_by_draw = [getattr(outcome.score, name) for outcome in outcomes]
        if count := sum(map(len, modes_by_draw)):
            yield f"{name} {count} {format_frequencies(modes_by_draw)}"
    if trial.has_exact_poles:
        coverage = [
            is_covered
            for outcome in outcomes
            for is_covered in compute_frequency_coverage(outcome.score, outcome.trial.truth)
        ]
        yield f"covered {sum(coverage)}/{len(coverage)}"
    if trial.unloaded_hz:
        yield format_unloaded_frequencies(outcomes)
    limits_hz = [outcome.result.resolved_up_to_hz for outcome in outcomes]
    if any(limit_hz is not None for limit_hz in limits_hz):
        cells = ["none" if limit_hz is None else f"{limit_hz:.0f}" for limit_hz in limits_hz]
        yield "resolved_up_to_hz " + "|".join(cells[:MAX_LISTED_DRAWS])
    if tone_count := sum(len(outcome.result.tones) for outcome in outcomes):
        yield f"tones {tone_count}"
    if trial.faulty_points:
        is_faulty = [
            hit.point in trial.faulty_points
            for outcome in outcomes
            for hit in outcome.result.hits
            if hit.flags
        ]
        faulty_count = len(trial.faulty_points) * len(outcomes)
        yield f"flagged {sum(is_faulty)}/{faulty_count} and {is_faulty.count(False)} others"
    if trial.expected_warning:
        has_warning = any(trial.expected_warning in warning for warning in outcomes[0].result.warnings)
        yield f"warning with {trial.expected_warning!r} {'given' if has_warning else 'MISSING'}"


def format_counts(name: str, outcomes: Sequence[Outcome]) -> str:
    right_count, missed_count, extra_count = (
        sum(len(getattr(outcome.score, field)) for outcome in outcomes)
        for field in ("right", "missed", "extra")
    )
    cpu_s = sum(outcome.cpu_s for outcome in outcomes)
    return f"{name:<42} {right_count:>4}/{right_count + missed_count:<4} {f'+{extra_count}':>4} {cpu_s:6.1f}"


def generate_calibration_rows(scores: Sequence[Score]) -> Iterator[str]:
    modes = [(mode, True) for score in scores for mode, _ in (*score.right, *score.optional)]
    modes += [(mode, False) for score in scores for mode in score.extra]
    dropped = [pair for score in scores for pair in score.dropped]

    def format_cells(pairs: list, low: float, high: float) -> str:
        labels = [
            is_true
            for candidate, is_true in pairs
            if candidate.probability is not None and low < max(candidate.probability, 1e-12) <= high
        ]
        return f"{len(labels)} | {f'{np.mean(labels):.1%}' if labels else ''}"

    yield "| Probability | Modes | True | Dropped candidates | True |\n|---|---|---|---|---|"
    for low, high in (*itertools.pairwise(PROBABILITY_EDGES), (CONFIDENT_PROBABILITY, 1)):
        cells = [f"{low:g} to {high:g}", format_cells(modes, low, high), format_cells(dropped, low, high)]
        yield "| " + " | ".join(cells) + " |"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("HRMA_TEST_DATA", "../shared/data"))
    parser.add_argument("--only", default="", help="comma-separated substrings of the names of cases to run")
    parser.add_argument("--draws", type=int, default=2, help="draws per simulated case")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args(arguments)
    cases = [
        case
        for case in build_cases(options.data, options.draws)
        if any(substring in case.name for substring in options.only.split(","))
    ]
    if not cases or options.draws < 1:
        parser.error(f"--only {options.only!r} with --draws {options.draws} selects no draw of any case")
    print(f"{'case':<42} right/all extra  CPU s")
    all_outcomes, failure_count = [], 0
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        for case, outcomes in zip(cases, pool.map(run_case, cases), strict=True):
            if isinstance(outcomes, str):
                failure_count += 1
                print(f"{case.name} FAILED\n{outcomes}", flush=True)
                continue
            print(f"{format_counts(case.name, outcomes)}  {'; '.join(generate_notes(outcomes))}", flush=True)
            all_outcomes += outcomes
    unresolved_count = sum(len(outcome.score.unresolved) for outcome in all_outcomes)
    print(f"{format_counts('total', all_outcomes)}  unresolved {unresolved_count}; failed {failure_count}\n")
    scores = [outcome.score for outcome in all_outcomes if outcome.trial.has_known_answer]
    print(*generate_calibration_rows(scores), sep="\n")
    return int(failure_count > 0)


if __name__ == "__main__":
    raise SystemExit(main())
