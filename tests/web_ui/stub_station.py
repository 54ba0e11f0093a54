"""A stub station for testing the routes without a source or a store."""

from firmware_host.store.large_job_lock import LargeJobLock
from hrma_lite import Result
from hrma_lite.model.plan import Plan
from web_ui.station.records.errors import NotFoundError
from web_ui.station.records.modal_test import ModalTest
from web_ui.station.records.status import AccessPolicy, StationHealth, StationStatus

TOKEN = "a-token"
OPERATOR_HEADERS = {"Authorization": f"Bearer {TOKEN}"}


class StubStation:
    demo = inspector = monitor = stopped_monitor = simulated_year = None

    def __init__(self, **access_options):
        self.access = AccessPolicy(token=TOKEN, **access_options)
        self.tests = self
        self.large_work = LargeJobLock()
        self.revision = 0
        self.result = Result()
        self.plan = Plan(name="idle")
        self.created_plans = []
        self.uploaded_files = {}

    def get_status(self):
        health = StationHealth(source="running", rate_hz=3000.0)
        return StationStatus(revision=self.revision, device="unit", current_test_id=1, health=health)

    def get_current_result(self):
        return self.result

    def get_result(self, test_id):
        return self.result

    def get_test(self, test_id):
        if test_id != 1:
            raise NotFoundError("No such test.")
        return ModalTest(id=1, plan=self.plan, created_unix_s=1.0)

    def create_test(self, plan):
        self.created_plans.append(plan)
        return 2

    def import_test(self, name, paths, options):
        assert len({path.parent for path in paths}) == 1
        self.name, self.options = name, options
        self.uploaded_files = {path.name: path.read_bytes() for path in paths}
        return 2
