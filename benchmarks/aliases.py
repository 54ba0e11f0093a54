"""Count reported aliases and lost modes on each emulated kit, at one sample rate and with rate switching."""

import argparse
import dataclasses

import numpy as np

from harness.emulators.aliasing_kit import KIT_FREQUENCIES_HZ, record_taps
from hrma_lite import analyse
from hrma_lite.identify.evidence import MIN_MODE_PROBABILITY
from hrma_lite.modal.shapes import compute_mac


def measure_kit(kit: str, seed_count: int, tap_count: int, *, should_switch: bool) -> str:
    """Return a table row for `seed_count` structures with random shapes, and frequencies varied by 4 %."""
    alias_count = unflagged_count = lost_count = unchecked_count = rejected_count = 0
    confident_alias_count = doubted_count = 0
    errors_percent, macs = [], [1.0]
    for seed in range(seed_count):
        rng, (real_hz, high_hz) = np.random.default_rng(seed), KIT_FREQUENCIES_HZ[kit]
        frequencies_hz = np.array([*real_hz, high_hz]) * rng.uniform(0.96, 1.04, len(real_hz) + 1)
        shapes = np.cos(rng.uniform(0, np.pi, (tap_count, len(frequencies_hz))))
        hits = record_taps(kit, frequencies_hz, shapes, seed=seed, include_blocks=not should_switch)
        result = analyse(dataclasses.replace(hit, may_alias=should_switch) for hit in hits)
        rejected_count += tap_count - sum(report.accepted for report in result.hits)
        warning = "".join(text for text in result.warnings if "aliasing" in text)
        found_indices = set()
        for mode in result.modes:
            errors = np.abs(mode.frequency_hz / frequencies_hz[:-1] - 1)
            is_unchecked = f" {mode.frequency_hz:.4g}" in warning
            if errors.min() > 0.005:
                alias_count, unflagged_count = alias_count + 1, unflagged_count + (not is_unchecked)
                confident_alias_count += mode.probability >= MIN_MODE_PROBABILITY
                continue
            doubted_count += mode.probability < MIN_MODE_PROBABILITY
            found_indices.add(errors.argmin())
            unchecked_count += is_unchecked
            errors_percent.append(100 * errors.min())
            if hits[0].force is not None and len(mode.shape) == tap_count:
                macs.append(compute_mac(mode.shape_vector, shapes[:, errors.argmin()]))
        lost_count += len(real_hz) - len(found_indices)
    cells = [kit, "yes" if should_switch else "no", alias_count, unflagged_count, lost_count, unchecked_count]
    cells += [confident_alias_count, doubted_count]
    cells += [rejected_count, f"{max(errors_percent):.3f} %", f"{min(macs):.3f}" if macs[1:] else ""]
    return f"| {' | '.join(map(str, cells))} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8, help="structures per kit")
    parser.add_argument("--taps", type=int, default=3, help="points per structure, with one tap each")
    options = parser.parse_args()
    print(
        "| Kit | Two rates | Aliases reported | Of those, without a warning | Modes lost | Modes unchecked "
        "| Aliases with a probability of 0.9 or more | Modes with less "
        "| Taps lost | Worst frequency error | Worst MAC |\n" + "|---" * 11 + "|"
    )
    for kit_name in KIT_FREQUENCIES_HZ:
        for is_switching in (False, True):
            print(measure_kit(kit_name, options.seeds, options.taps, should_switch=is_switching), flush=True)
