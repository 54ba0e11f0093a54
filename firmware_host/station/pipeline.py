"""The components that depend on the configured source, as one immutable object."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from firmware_host.acquisition.sampling.sampler import Sampler
from firmware_host.config import Config
from firmware_host.field_tests.hit_router import HitRouter
from hrma_lite.model.hit import Hit
from hrma_lite.model.settings import Band

if TYPE_CHECKING:
    from firmware_host.demo.simulated_operator import SimulatedOperator
    from firmware_host.monitoring.monitor import ScheduledMonitor


@dataclass(frozen=True, kw_only=True)
class StationPipeline:
    """The sampler, router, demo and monitor that belong to one `config`.

    The station replaces the whole object in one assignment. Read `station.pipeline` once per request or
    callback to get a consistent set without a lock. Each sampler has its own router.
    """

    config: Config
    router: HitRouter
    sampler: Sampler | None
    demo: SimulatedOperator | None
    monitor: ScheduledMonitor | None


class HammerHolder(Protocol):
    """A classroom workspace that receives the source's hits instead of the station."""

    name: str

    def route_hit(self, hit: Hit, unit_pipeline: StationPipeline) -> None: ...

    def get_planned_bands(self) -> tuple[Band, ...]: ...
