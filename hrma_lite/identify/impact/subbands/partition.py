"""The partition of the spectrum into subbands, each with a core and a guard band on both sides.

The subbands form a binary tree on a fixed grid: one level up, a subband is twice as wide and its frame half
as long. A leaf is as wide as its ring-down allows. So the hits alone determine the partition, and a band
only selects from it.
"""

import dataclasses
import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hrma_lite.identify.evidence import MAX_DAMPING_RATIO
from hrma_lite.identify.impact.preprocessing.free_decay import FreeDecay
from hrma_lite.identify.impact.subbands.extraction import compute_max_frame_s, extract_subband
from hrma_lite.identify.impact.subbands.ring_down import RingDownProfile
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.settings import Band

CORE_BIN_COUNT, GUARD_BIN_COUNT = 128, 32
BIN_COUNT = CORE_BIN_COUNT + 2 * GUARD_BIN_COUNT
MIN_BIN_COUNT = 14
OVERLAP_BIN_COUNT = 8  # by which a subband reports beyond its core
MAX_FRAME_NEPERS = 60.0  # the decay per frame of a pole whose peak fills a guard band
LEVEL_STEP = 2  # between the levels that are searched for broad modes
MIN_DURATION_FRACTION = 0.6  # of the median duration or of a frame; a shorter hit does not affect the poles


@dataclass(frozen=True, order=True)
class Node:
    level: int
    index: int


class Partition:
    def __init__(self, decays: Sequence[FreeDecay]) -> None:
        self.decays = decays
        min_duration_s = MIN_DURATION_FRACTION * statistics.median_high(decay.duration_s for decay in decays)
        self.long_decays = [decay for decay in decays if decay.duration_s >= min_duration_s]
        lows_hz, highs_hz = zip(*(decay.usable_hz for decay in self.long_decays), strict=True)
        self.usable = Band(min(lows_hz), max(highs_hz))
        shortest_s = min(decay.duration_s for decay in self.long_decays)
        bin_count = max(MIN_BIN_COUNT, min(BIN_COUNT, int(shortest_s * self.usable.high_hz)))
        self._max_frame_s = compute_max_frame_s(shortest_s, bin_count)
        self.ring_down = RingDownProfile(self.long_decays, self._max_frame_s, self.usable.high_hz)
        self.top_level = max(
            0, math.ceil(math.log2(self.usable.high_hz * self._max_frame_s / CORE_BIN_COUNT))
        )

    def get_frame_s(self, level: int) -> float:
        return float(self._max_frame_s / 2**level)

    def get_core(self, node: Node) -> Band:
        width_hz = CORE_BIN_COUNT / self.get_frame_s(node.level)
        return Band(node.index * width_hz, (node.index + 1) * width_hz)

    def get_overlap_hz(self, node: Node) -> float:
        return OVERLAP_BIN_COUNT / self.get_frame_s(node.level)

    def find_leaves(self, span: Band, node: Node | None = None) -> Iterator[Node]:
        """Yield the leaves under `node`, or under the root, whose cores intersect `span`."""
        node = node or Node(self.top_level, 0)
        core, overlap_hz = self.get_core(node), self.get_overlap_hz(node)
        low_hz, high_hz = max(span.low_hz, self.usable.low_hz), min(span.high_hz, self.usable.high_hz)
        if core.low_hz >= high_hz or core.high_hz <= low_hz:
            return
        if node.level <= self.ring_down.get_level(core.low_hz - overlap_hz, core.high_hz + overlap_hz):
            yield node
        else:
            for half in range(2):
                yield from self.find_leaves(span, Node(node.level - 1, 2 * node.index + half))

    def find_ancestors(self, leaf: Node, span: Band) -> Iterator[Node]:
        """Yield the wider nodes that may contain a resonance too broad for the nodes below them."""
        level_below, max_hz = leaf.level, min(span.high_hz, self.get_core(leaf).high_hz)
        for level in range(leaf.level + 1, self.top_level + 1):
            if level % LEVEL_STEP == 0 or level == self.top_level:
                if MAX_FRAME_NEPERS / self.get_frame_s(level_below) < MAX_DAMPING_RATIO * math.tau * max_hz:
                    yield Node(level, leaf.index >> (level - leaf.level))
                level_below = level

    def compute_min_decay_per_s(self, node: Node) -> float:
        """Return the decay rate above which a mode is too broad for the nodes below `node`."""
        finest_level = min(leaf.level for leaf in self.find_leaves(self.get_core(node)))
        return MAX_FRAME_NEPERS / self.get_frame_s(
            max(finest_level, (node.level - 1) // LEVEL_STEP * LEVEL_STEP)
        )

    def extract_subband(
        self, node: Node, limit: Band | None = None, max_hit_count: int = 0
    ) -> Subband | None:
        """Return the subband of `node` within `limit`, or None if it has too few bins or no hit.

        A positive `max_hit_count` selects at most that many hits, evenly spaced.
        """
        frame_s, core = self.get_frame_s(node.level), self.get_core(node)
        min_bin, max_bin = (
            max(1, math.ceil(self.usable.low_hz * frame_s)),
            math.ceil(self.usable.high_hz * frame_s),
        )
        start = max(min_bin, min(node.index * CORE_BIN_COUNT - GUARD_BIN_COUNT, max_bin - BIN_COUNT))
        stop = min(start + BIN_COUNT, max_bin)
        if limit:
            start = max(start, math.floor(limit.low_hz * frame_s))
            stop = min(stop, math.ceil(limit.high_hz * frame_s))
        decays = [
            decay
            for decay in self.decays
            if compute_max_frame_s(decay.duration_s, BIN_COUNT) >= 0.999 * frame_s
            and decay.usable_hz[0] <= max(core.low_hz, self.usable.low_hz) + 2 / frame_s
            and decay.usable_hz[1] >= 0.95 * min(core.high_hz, self.usable.high_hz)
        ]
        if not decays or stop - start < MIN_BIN_COUNT * (2 if limit else 1):
            return None
        if max_hit_count:
            decays = decays[:: math.ceil(len(decays) / max_hit_count)]
        subband, overlap_hz = extract_subband(decays, start, stop - start, frame_s), self.get_overlap_hz(node)
        return dataclasses.replace(
            subband,
            core_per_s=(math.tau * (core.low_hz - overlap_hz), math.tau * (core.high_hz + overlap_hz)),
            relative_levels=self.ring_down.compute_relative_levels(subband.frequencies_hz),
        )
