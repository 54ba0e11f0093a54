"""Classification of the rigid-body modes of a structure on cords or foam."""

import dataclasses
import statistics
from collections.abc import Sequence

from hrma_lite.model.result import Mode

RIGID_BODY_MODE_COUNT = 6
MIN_GAP_RATIO = 8.0  # in frequency; a cantilever has 6.3 between its first two modes
MAX_FREE_BODY_RATIO = 2.9  # of the second elastic frequency to the first; a free beam has the highest, 2.76
MAX_ELASTIC_DAMPING_RATIO = 10.0  # of a structure's first mode to the next ones, as with a lossy clamp


def label_support_modes(modes: Sequence[Mode]) -> list[Mode]:
    """Return `modes`, of which up to six are of kind "support" if a gap separates them from a free body's.

    A cantilever with a tip mass also has such a gap, but its next two modes are further apart. Foam is
    stiffer than cords, so its gap is smaller, but its damping is far higher.
    """
    for count in range(min(RIGID_BODY_MODE_COUNT, len(modes) - 2), 0, -1):
        below, above = modes[:count], modes[count : count + RIGID_BODY_MODE_COUNT]
        gap_ratio = above[0].frequency_hz / below[-1].frequency_hz
        elastic_damping = statistics.median(mode.damping_ratio for mode in above)
        damping_factor = (
            min(mode.damping_ratio for mode in below) / elastic_damping / MAX_ELASTIC_DAMPING_RATIO
        )
        is_free = above[1].frequency_hz < MAX_FREE_BODY_RATIO * above[0].frequency_hz
        if is_free and gap_ratio > 2 and gap_ratio * max(1.0, damping_factor) > MIN_GAP_RATIO:
            return [*(dataclasses.replace(mode, kind="support") for mode in below), *modes[count:]]
    return list(modes)
