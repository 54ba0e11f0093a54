"""The top-level Protocol that the page requires of a station."""

from typing import BinaryIO, Protocol

from web_ui.station.demo import DemoProtocol
from web_ui.station.field_tests import FieldTestOperationsProtocol
from web_ui.station.inspection import InspectionProtocol
from web_ui.station.monitoring import Monitor
from web_ui.station.notifications import NotifierProtocol
from web_ui.station.records.status import AccessPolicy, StationStatus
from web_ui.station.setup import MicrophoneProtocol, SetupProtocol


class StationProtocol(FieldTestOperationsProtocol, Protocol):
    """The station as the page uses it. Every method is thread-safe.

    Reads return immediately, from memory where clients poll them. An invalid request raises
    `InputError`; an unknown id raises `NotFoundError`.
    """

    @property
    def access(self) -> AccessPolicy: ...

    @property
    def demo(self) -> DemoProtocol | None: ...

    @property
    def inspector(self) -> InspectionProtocol | None: ...

    @property
    def monitor(self) -> Monitor | None: ...

    @property
    def stopped_monitor(self) -> Monitor | None: ...

    @property
    def simulated_year(self) -> Monitor | None: ...

    @property
    def notifier(self) -> NotifierProtocol: ...

    @property
    def setup(self) -> SetupProtocol: ...

    @property
    def microphone(self) -> MicrophoneProtocol: ...

    def get_status(self) -> StationStatus: ...

    def write_backup(self, file: BinaryIO) -> None: ...
