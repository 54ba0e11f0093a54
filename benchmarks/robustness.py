"""Check the refined method's repeatability on every recording.

Each recording is analysed shuffled, halved, truncated, in bands and under other memory budgets.
"""

import argparse
import dataclasses
import os
import random
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from harness.references import (
    REFERENCES,
    ReferenceRecording,
    compute_frequency_z_score,
    find_nearest_mode,
    find_split_pairs,
)
from hrma_lite import Band, Hit, Mode, Result, Settings, analyse


def count_repeated_modes(modes: Sequence[Mode], other_result: Result, max_z_score: float) -> int:
    """Return how many of `modes` are also in `other_result`, within `max_z_score` standard deviations."""
    return sum(
        bool(other_result.modes)
        and compute_frequency_z_score(mode, find_nearest_mode(other_result, mode.frequency_hz)) <= max_z_score
        for mode in modes
    )


def truncate_hit(hit: Hit) -> Hit:
    """Drop the last tenth of `hit`, which moves every subband boundary but loses little information."""
    frame_count = 9 * hit.responses.shape[1] // 10
    force = None if hit.force is None else hit.force[:frame_count]
    return dataclasses.replace(hit, responses=hit.responses[:, :frame_count], force=force)


def evaluate_recording(data_directory: Path, reference: ReferenceRecording) -> str:
    hits = reference.load_hits(data_directory)
    result = analyse(hits)
    modes = result.modes
    shuffled_hits = random.Random(0).sample(hits, len(hits))
    shuffled_results = [
        analyse(shuffled_hits, Settings(memory_budget_mib=budget_mib)) for budget_mib in (1, 128)
    ]
    is_order_independent = all(
        len(other_result.modes) == len(modes) == count_repeated_modes(modes, other_result, 0.1)
        for other_result in shuffled_results
    )
    # A separate band for each of about 8 modes, spread over the frequency range.
    selected_modes = modes[:: max(1, len(modes) // 8)]
    nyquist_hz = hits[0].rate_hz / 2
    bands = [
        Band(0.85 * mode.frequency_hz, min(nyquist_hz, 1.15 * mode.frequency_hz)) for mode in selected_modes
    ]
    band_match_count = sum(
        count_repeated_modes([mode], analyse(hits, Settings(bands=(band,))), 1)
        for mode, band in zip(selected_modes, bands, strict=True)
    )
    halves_cell = ""
    if len(hits) > 1:
        smaller_result, larger_result = sorted(
            (analyse(hits[start_index::2]) for start_index in range(2)),
            key=lambda half_result: len(half_result.modes),
        )
        halves_cell = (
            f"{count_repeated_modes(smaller_result.modes, larger_result, 3)} of {len(smaller_result.modes)}"
        )
    truncated_result = analyse([truncate_hit(hit) for hit in hits])
    cells = [
        len(modes),
        len(find_split_pairs(result)),
        "same" if is_order_independent else "DIFFERENT",
        f"{band_match_count} of {len(selected_modes)}",
        halves_cell,
        f"{count_repeated_modes(modes, truncated_result, 3)} of {len(modes)}",
    ]
    return f"| {reference.path.removeprefix('../')} | " + " | ".join(map(str, cells)) + " |"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("HRMA_TEST_DATA", "../shared/data"))
    parser.add_argument("--only", default="", help="substring of a recording's path")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args(arguments)
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        print("| Recording | Modes | Split | Shuffled | In a band | In both halves | Cut |")
        print("|---" * 7 + "|")
        for row in pool.map(
            partial(evaluate_recording, options.data),
            [reference for reference in REFERENCES if options.only in reference.path],
        ):
            print(row, flush=True)


if __name__ == "__main__":
    main()
