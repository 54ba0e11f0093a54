import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from firmware_host.classroom.scheduler import FairScheduler
from harness.service import wait_until


class Client:
    pass


def test_run_job_serves_client_with_less_cpu_time_first_and_one_at_a_time():
    scheduler, order, release_event = FairScheduler(), [], threading.Event()
    heavy_client, light_client = Client(), Client()
    scheduler.run_job(heavy_client, lambda: sum(range(10**6)))

    def block_scheduler():
        order.append("blocker")
        release_event.wait()

    with ThreadPoolExecutor(3) as executor:
        try:
            executor.submit(scheduler.run_job, Client(), block_scheduler)
            wait_until(lambda: order)
            executor.submit(scheduler.run_job, heavy_client, lambda: order.append("heavy"))
            wait_until(lambda: scheduler.waiter_count == 1)
            executor.submit(scheduler.run_job, light_client, lambda: order.append("light"))
            wait_until(lambda: scheduler.waiter_count == 2)
        finally:
            release_event.set()
    assert order == ["blocker", "light", "heavy"]


def test_run_job_raises_job_error_and_runs_next_job():
    scheduler, client, values = FairScheduler(), Client(), []
    with pytest.raises(ZeroDivisionError):
        scheduler.run_job(client, lambda: 1 / 0)
    scheduler.run_job(client, lambda: values.append(1))
    assert values == [1]
