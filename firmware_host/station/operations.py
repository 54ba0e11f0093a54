"""The field test operations whose behaviour depends on the current source."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from firmware_host.acquisition.bands import check_bands
from firmware_host.field_tests import transfer
from firmware_host.field_tests.editing import FieldTestEditor
from firmware_host.field_tests.registry import FieldTestRegistry
from firmware_host.field_tests.trash import Trash
from firmware_host.station.pipeline import StationPipeline
from firmware_host.store.large_job_lock import LargeJobLock
from firmware_host.store.records import ModalTestMetadata
from hrma_lite.formats import ReadOptions
from hrma_lite.model.plan import Plan
from hrma_lite.model.settings import Band


class FieldTestOperations:
    """Implements `FieldTestOperationsProtocol`, as a base class of `Station`."""

    tests: FieldTestRegistry
    pipeline: StationPipeline

    @property
    def editor(self) -> FieldTestEditor:
        return FieldTestEditor(self.tests)

    @property
    def trash(self) -> Trash:
        return Trash(self.tests)

    @property
    def large_work(self) -> LargeJobLock:
        return self.tests.store.large_job_lock

    def create_test(self, plan: Plan) -> int:
        pipeline = self.pipeline
        if pipeline.sampler and (stream_info := pipeline.sampler.status.info):
            check_bands(plan.bands, stream_info)
        metadata = ModalTestMetadata(plan=plan, origin=pipeline.router.origin, is_guided=bool(plan.points))
        return self.tests.add_test(metadata)

    def reanalyse_test(self, test_id: int, bands: Sequence[Band]) -> None:
        sampler = self.pipeline.sampler
        stream_info = sampler.status.info if sampler else None
        if stream_info and self.tests.load_test(test_id).metadata.origin != "files":
            check_bands(bands, stream_info)
        self.tests.reanalyse_test(test_id, bands)

    def import_test(self, name: str, paths: Sequence[Path], options: ReadOptions | None = None) -> int:
        # With a live source, an upload must not divert hits from a test in progress.
        make_current = self.pipeline.sampler is None
        return transfer.import_test(self.tests, name, paths, options, make_current=make_current)

    def export_test(self, test_id: int, file: BinaryIO) -> None:
        transfer.export_test(self.tests, test_id, file)
