"""Fits the subbands of a partition on demand, and collects their candidates."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import cast

from hrma_lite.identify.impact.preprocessing.free_decay import FreeDecay
from hrma_lite.identify.impact.results.broad_modes import INTERMEDIATE_FRACTION, BroadSubband, is_broad_mode
from hrma_lite.identify.impact.results.candidates import Candidate
from hrma_lite.identify.impact.results.overlaps import remove_duplicates
from hrma_lite.identify.impact.results.subband_result import Detection, SubbandResult, build_subband_result
from hrma_lite.identify.impact.search.pole_search import search_poles
from hrma_lite.identify.impact.subbands.partition import MAX_FRAME_NEPERS, Node, Partition
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.errors import FitInterrupted
from hrma_lite.model.settings import Band

DECAY_OVERLAP_FACTOR = 1.3  # by which a subband reports decay rates beyond its limit
MAX_SCREENING_HIT_COUNT = 8


class SubbandSolver:
    def __init__(self, decays: Sequence[FreeDecay], is_interrupted: Callable[[], bool]) -> None:
        self.partition, self.is_interrupted = Partition(decays), is_interrupted
        self._leaves: dict[Node, SubbandResult | None] = {}
        self._broad_detections: dict[Node, list[Detection]] = {}
        self._broad_frequencies_hz: dict[tuple[Node, Band | None], list[float]] = {}
        # Short hits may cover more frequencies, as FRFs with different spans do. They have a partition there.
        usable = self.partition.usable
        wider = [
            decay
            for decay in decays
            if not decay.is_disturbed
            and (decay.usable_hz[0] < usable.low_hz or decay.usable_hz[1] > usable.high_hz)
        ]
        self._outer = SubbandSolver(wider, lambda: self.is_interrupted()) if wider else None
        outer = self._outer.coverage if self._outer else usable
        self.coverage: Band = Band(min(outer.low_hz, usable.low_hz), max(outer.high_hz, usable.high_hz))

    def find_detections(self, span: Band) -> list[Detection]:
        """Return the candidates in `span`, each once, in no order."""
        margin_hz = (span.high_hz - span.low_hz) / 10
        detections = self._find_detections(
            span, Band(max(0, span.low_hz - margin_hz), span.high_hz + margin_hz), math.inf
        )
        outer = [
            each for solver, part in self._split_outer_spans(span) for each in solver.find_detections(part)
        ]
        return remove_duplicates(detections + outer) if outer else detections

    def solve_leaves(self, span: Band) -> list[tuple[Band, SubbandResult]]:
        """Return the core and the result of each leaf in `span`."""
        leaves = self.partition.find_leaves(span)
        own = [
            (self.partition.get_core(leaf), result) for leaf in leaves if (result := self._solve_leaf(leaf))
        ]
        return own + [
            each for solver, part in self._split_outer_spans(span) for each in solver.solve_leaves(part)
        ]

    def solve_leaf_at(self, frequency_hz: float) -> SubbandResult | None:
        leaves = self.solve_leaves(Band(frequency_hz, frequency_hz * (1 + 1e-9) + 1e-12))
        return leaves[0][1] if leaves else None

    def _split_outer_spans(self, span: Band) -> Iterator[tuple[SubbandSolver, Band]]:
        usable = self.partition.usable
        if self._outer and span.low_hz < usable.low_hz:
            yield self._outer, Band(span.low_hz, min(span.high_hz, usable.low_hz))
        if self._outer and span.high_hz > usable.high_hz:
            yield self._outer, Band(max(span.low_hz, usable.high_hz), span.high_hz)

    def _find_detections(self, span: Band, limit: Band | None, stop_level: float) -> list[Detection]:
        partition = self.partition
        if not (leaves := list(partition.find_leaves(span))):
            return []
        low_hz, high_hz = (
            span.low_hz - partition.get_overlap_hz(leaves[0]),
            span.high_hz + partition.get_overlap_hz(leaves[-1]),
        )
        leaves = list(partition.find_leaves(Band(max(0, low_hz), high_hz)))
        results = {leaf: result for leaf in leaves if (result := self._solve_leaf(leaf))}
        detections = [
            each
            for leaf, result in results.items()
            for each in self._select_own(leaf, result, result.candidates)
        ]
        for node in sorted(
            {
                node
                for leaf in leaves
                for node in partition.find_ancestors(leaf, span)
                if node.level < stop_level
            }
        ):
            if self._has_broad_pole(
                node, span, limit, {*results.values(), *(each.subband for each in detections)}
            ):
                detections += self._solve_broad_node(node)
        return [
            each
            for each in remove_duplicates(detections)
            if span.contains_frequency(each.candidate.frequency_hz)
        ]

    def _extract_subband(
        self, node: Node, limit: Band | None = None, max_hit_count: int = 0
    ) -> Subband | None:
        if self.is_interrupted():
            raise FitInterrupted
        return self.partition.extract_subband(node, limit, max_hit_count)

    def _make_loader(self, node: Node) -> Callable[[], Subband]:
        return lambda: cast(Subband, self._extract_subband(node))

    def _solve_leaf(self, node: Node) -> SubbandResult | None:
        if node not in self._leaves:
            subband = self._extract_subband(node)
            self._leaves[node] = (
                build_subband_result(search_poles(subband), self._make_loader(node)) if subband else None
            )
        return self._leaves[node]

    def _has_broad_pole(
        self, node: Node, span: Band, limit: Band | None, narrower: set[SubbandResult]
    ) -> bool:
        """Return whether `span` shows a pole for `node`, whose full fit needs every leaf under it.

        If the narrower subbands show none, a few hits are screened within `limit`.
        """
        min_decay_per_s, core = self.partition.compute_min_decay_per_s(node), self.partition.get_core(node)
        frequencies_hz = [
            each.frequency_hz
            for result in narrower
            for each in result.candidates
            if -each.pole_per_s.real * result.duration_s > MAX_FRAME_NEPERS
            and is_broad_mode(each, min_decay_per_s)
        ]
        if any(span.contains_frequency(each) and core.contains_frequency(each) for each in frequencies_hz):
            return True
        if min_decay_per_s > span.high_hz - span.low_hz:  # the span is narrower than three such peaks
            return False
        if (node, limit) not in self._broad_frequencies_hz:
            subband = self._extract_subband(node, limit, MAX_SCREENING_HIT_COUNT)
            broad = subband and self._make_broad_subband(node, subband, limit, refit_intermediate=False)
            self._broad_frequencies_hz[node, limit] = broad.find_broad_frequencies_hz() if broad else []
        return any(map(span.contains_frequency, self._broad_frequencies_hz[node, limit]))

    def _solve_broad_node(self, node: Node) -> list[Detection]:
        if node not in self._broad_detections:
            subband = self._extract_subband(node)
            broad = subband and self._make_broad_subband(node, subband, None, refit_intermediate=True)
            self._broad_detections[node] = self._select_own(node, *broad.solve()) if broad else []
        return self._broad_detections[node]

    def _make_broad_subband(
        self, node: Node, subband: Subband, limit: Band | None, refit_intermediate: bool
    ) -> BroadSubband:
        """With `refit_intermediate`, moderately broad modes stay in: their fit lacked the broad ones."""
        min_decay_per_s = self.partition.compute_min_decay_per_s(node)
        span = Band(float(subband.frequencies_hz[0]), float(subband.frequencies_hz[-1]))
        narrow = [
            each
            for each in self._find_detections(span, limit, node.level)
            if each.subband.duration_s > subband.duration_s
            and -each.candidate.pole_per_s.real
            < (
                INTERMEDIATE_FRACTION * min_decay_per_s
                if refit_intermediate
                else MAX_FRAME_NEPERS / each.subband.duration_s
            )
        ]
        return BroadSubband(subband, self._make_loader(node), narrow, min_decay_per_s)

    def _select_own(
        self, node: Node, result: SubbandResult, candidates: Sequence[Candidate]
    ) -> list[Detection]:
        """Return the candidates within the node's range of frequency and decay rate, plus the overlap."""
        core, overlap_hz = self.partition.get_core(node), self.partition.get_overlap_hz(node)
        max_nepers = (
            math.inf if node.level == self.partition.top_level else DECAY_OVERLAP_FACTOR * MAX_FRAME_NEPERS
        )
        return [
            Detection(result, each, core.contains_frequency(each.frequency_hz) and nepers < MAX_FRAME_NEPERS)
            for each in candidates
            if core.low_hz - overlap_hz < each.frequency_hz < core.high_hz + overlap_hz
            and (nepers := -each.pole_per_s.real * result.duration_s) < max_nepers
        ]
