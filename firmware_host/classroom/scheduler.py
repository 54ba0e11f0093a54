"""Fair sharing of the processor between workspaces."""

import heapq
import itertools
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from weakref import WeakKeyDictionary

THREAD_NAME_PREFIX = "classroom"


class FairScheduler:
    """Runs jobs in the order of start-time fair queueing, so a client with expensive jobs runs less often.

    All jobs run on one thread: peak memory is then that of one job, and the clients' own threads do not each
    allocate the BLAS libraries' 0.3 MiB of thread-local storage.
    """

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1, THREAD_NAME_PREFIX)
        self._lock = threading.Lock()
        self._is_held = False
        self._virtual_time_s = 0.0
        self._finish_times_s: WeakKeyDictionary[object, float] = WeakKeyDictionary()
        self._waiters: list[tuple[float, int, threading.Event]] = []  # a heap
        self._arrival_counter = itertools.count()

    @property
    def waiter_count(self) -> int:
        return len(self._waiters)

    def run_job(self, client: object, job: Callable[[], None]) -> None:
        """Block until `job` has run, charge its CPU time to `client`, and raise its exception."""
        granted_event = threading.Event()
        with self._lock:
            start_time_s = max(self._virtual_time_s, self._finish_times_s.get(client, 0.0))
            heapq.heappush(self._waiters, (start_time_s, next(self._arrival_counter), granted_event))
            self._grant_next_slot()
        granted_event.wait()
        self._executor.submit(self._run_granted_job, client, job, start_time_s).result()

    def _run_granted_job(self, client: object, job: Callable[[], None], start_time_s: float) -> None:
        initial_cpu_s = time.thread_time()
        try:
            job()
        finally:
            with self._lock:
                self._finish_times_s[client] = start_time_s + time.thread_time() - initial_cpu_s
                self._is_held = False
                self._grant_next_slot()

    def _grant_next_slot(self) -> None:
        if self._waiters and not self._is_held:
            self._virtual_time_s, _, granted_event = heapq.heappop(self._waiters)
            self._is_held = True
            granted_event.set()
