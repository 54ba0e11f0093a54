"""Measure 30 pupils who do the whole lesson at once, with the service at a tenth of this machine's speed.

All threads of the service share that tenth, as in `slow_pi`. Each pupil sends the page's requests, and
begins each activity as soon as the previous one has its result. Linux only.
"""

import argparse
import gzip
import http.client
import json
import random
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from typing import Any
from urllib.parse import urlencode

import numpy as np

from benchmarks.service_load import read_memory_mib
from benchmarks.slow_pi import read_cpu_s, throttle_processes
from harness.service import ServiceProcess, wait_until

POLL_INTERVAL_S, FAST_POLL_INTERVAL_S, FAST_POLL_DURATION_S = 2.0, 0.5, 3.0
REACTION_TIME_S = 2.0
MANUAL_TAP_COUNT = 3
AUDIO_RATE_HZ, GLASS_HZ = 48000, 880.0
AUDIO_CHUNK_FRAMES = 200_000  # as the page sends a voice memo


class Pupil:
    """Sends one page's requests. `durations_s` collects the duration of each named step."""

    def __init__(self, port: int, durations_s: dict[str, list[float]]) -> None:
        self.status_counts: Counter[int] = Counter()
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=600)
        self._headers = {"Accept-Encoding": "gzip", "Prefer": "respond-async"}
        self._durations_s = durations_s

    def request(self, path: str, body: object = None, method: str | None = None) -> Any:
        content = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        method, retry_delay_s = method or ("GET" if body is None else "POST"), 0.1
        while True:
            try:
                self._connection.request(method, f"/api/v1/{path}", content, self._headers)
                response = self._connection.getresponse()
            except ConnectionError:  # the server closed an idle connection
                self._connection.close()
                continue
            payload = response.read()
            self.status_counts[response.status] += 1
            if response.status >= 400:
                raise RuntimeError(f"{method} {path} returned {response.status}: {payload!r}")
            if response.status != 202:
                is_compressed = response.headers["Content-Encoding"] == "gzip"
                return json.loads((gzip.decompress(payload) if is_compressed else payload) or "null")
            time.sleep(retry_delay_s * random.uniform(0.5, 1.5))
            retry_delay_s = min(2 * retry_delay_s, 1.5)

    def time_step(self, name: str, run_step: Callable[[], Any]) -> Any:
        start_s = time.monotonic()
        value = run_step()
        self._durations_s[name].append(time.monotonic() - start_s)
        return value

    def poll_until(self, path: str, is_finished: Callable[[Any], object]) -> Any:
        """Poll the status, read `path` at each new revision, and return the first finished document."""
        revision, fast_deadline_s = None, time.monotonic() + FAST_POLL_DURATION_S
        while True:
            status = self.time_step("Status poll", lambda: self.request("status"))
            if status["revision"] != revision and is_finished(document := self.request(path)):
                return document
            revision = status["revision"]
            time.sleep(FAST_POLL_INTERVAL_S if time.monotonic() < fast_deadline_s else POLL_INTERVAL_S)

    def wait_for_result(self) -> Any:
        self.poll_until("tests/current", lambda test: not (test["next_point"] or test["analysing"]))
        return self.request("tests/current/summary")

    def join_class(self) -> None:
        self._headers["Authorization"] = f"Bearer {self.request('classroom/workspaces', {})['token']}"

    def tap_point(self, point_name: str) -> None:
        self.request("demo/tap", {"x_mm": 0, "y_mm": 0, "point": point_name})
        self.poll_until(
            "tests/current", lambda test: any(hit["point"] == point_name for hit in test["recent_hits"])
        )

    def identify_material(self) -> bool:
        task = self.request("classroom/specimen")
        (a_mm, b_mm), thickness_mm = task["size_mm"], task["thickness_mm"]
        density_kg_m3 = 1e6 * task["mass_g"] / (a_mm * b_mm * thickness_mm)
        moduli_pa = [
            known["young_pa"]
            for known in task["candidates"]
            if abs(known["density_kg_m3"] / density_kg_m3 - 1) < 0.05
        ]
        guess = {"density_kg_m3": density_kg_m3, "young_pa": sum(moduli_pa) / len(moduli_pa), "poisson": 0.3}
        query = urlencode(
            {
                "a_mm": a_mm,
                "b_mm": b_mm,
                "thickness_mm": thickness_mm,
                "material": json.dumps(guess),
                "mode_count": 5,
            }
        )
        proposal = self.time_step("Proposal", lambda: self.request(f"proposal?{query}"))
        plan = {key: proposal[key] for key in ("points", "sensor", "bands")}
        self.request(
            "tests",
            {
                **plan,
                "name": "Mystery",
                "size_mm": [a_mm, b_mm],
                "thickness_mm": thickness_mm,
                "material": guess,
            },
        )
        for point in proposal["points"][:MANUAL_TAP_COUNT]:
            time.sleep(REACTION_TIME_S)
            self.time_step("Tap to verdict", lambda point=point: self.tap_point(point["name"]))
        self.request("demo/complete", {})
        young_pa = self.time_step("Whole grid to modulus", self.wait_for_result)["theory"]["fit"]["young_pa"]
        self.request("tests/current/shapes/1")
        material = min(
            task["candidates"],
            key=lambda known: (
                abs(known["young_pa"] / young_pa - 1) + abs(known["density_kg_m3"] / density_kg_m3 - 1)
            ),
        )
        answer = {"material": material["name"], "young_pa": young_pa}
        return self.request("classroom/specimen", answer)["answer"]["is_correct"]

    def measure_glass(self) -> bool:
        times_s = np.arange(3 * AUDIO_RATE_HZ) / AUDIO_RATE_HZ - 0.5
        tone = 0.3 * (times_s > 0) * np.exp(-5 * times_s.clip(0)) * np.sin(2 * np.pi * GLASS_HZ * times_s)
        samples = (tone + np.random.default_rng(0).normal(0, 1e-4, len(tone))).astype("<f4")
        path = f"microphone/{self.request('microphone', {'rate_hz': AUDIO_RATE_HZ})['id']}"
        for start in range(0, len(samples), AUDIO_CHUNK_FRAMES):
            self.request(f"{path}?first_frame={start}", samples[start : start + AUDIO_CHUNK_FRAMES].tobytes())
        self.request(path, method="DELETE")
        return any(abs(mode["frequency_hz"] - GLASS_HZ) < 0.1 for mode in self.wait_for_result()["modes"])

    def crack_bridge(self) -> bool:
        self.poll_until("monitoring", lambda overview: overview["controls"])
        self.request("monitoring/trends")
        self.request("monitoring/simulate", {"event": "crack"})
        overview = self.poll_until("monitoring", lambda overview: overview["controls"])
        self.request("monitoring/trends?days=31")
        return overview["condition"] == "shifted"

    def run_lesson(self) -> tuple[bool, bool, bool]:
        """Return whether the material, the glass's frequency and the crack were identified."""
        self.time_step("Join", self.join_class)
        for decay_per_s in random.sample([2, 3, 5, 7, 10, 15, 20, 30, 40, 60], 3):
            time.sleep(REACTION_TIME_S)
            path = f"twin-modes?decay_per_s={decay_per_s}"
            self.time_step("Twin-mode slider", lambda path=path: self.request(path))
        return (
            self.identify_material(),
            self.time_step("Own sound to note", self.measure_glass),
            self.time_step("Crack to alarm", self.crack_bridge),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pupils", type=int, default=30)
    parser.add_argument("--full-speed", action="store_true", help="do not throttle the service")
    options = parser.parse_args()
    durations_s: dict[str, list[float]] = defaultdict(list)
    with (
        tempfile.TemporaryDirectory() as directory,
        ServiceProcess("demo", "--classroom", "--data", directory) as service,
        ThreadPoolExecutor(options.pupils) as executor,
    ):
        # The teacher starts the unit before the lesson, so both simulated years are complete.
        service.wait_for_modes()
        first_pupil = Pupil(service.port, defaultdict(list))
        first_pupil.join_class()
        first_pupil.poll_until("monitoring", lambda overview: overview["controls"])
        wait_until(lambda: service.get("monitoring")["controls"], interval_s=0.5)
        pids = [service.process.pid, *service.get_child_pids()]
        initial_mib = peak_mib = sum(read_memory_mib(pids))
        pupils = [Pupil(service.port, durations_s) for _ in range(options.pupils)]
        start_s, initial_cpu_s = time.monotonic(), read_cpu_s(pids[0])
        with nullcontext() if options.full_speed else throttle_processes(pids):
            futures = [executor.submit(pupil.run_lesson) for pupil in pupils]
            while not all(future.done() for future in futures):
                peak_mib = max(peak_mib, sum(read_memory_mib(pids)))
                time.sleep(0.1)
        elapsed_s, cpu_s = time.monotonic() - start_s, read_cpu_s(pids[0]) - initial_cpu_s
        correct_counts = np.sum([future.result() for future in futures], axis=0)

    print("| Step | Median, s | 95th percentile, s | Longest, s |\n|---|---|---|---|")
    for name, values_s in durations_s.items():
        print(
            f"| {name} | {' | '.join(f'{value:.2f}' for value in np.percentile(values_s, [50, 95, 100]))} |"
        )
    request_count = sum(pupil.status_counts.total() for pupil in pupils)
    print(f"\n{options.pupils} pupils, {request_count} requests, {elapsed_s:.0f} s, {cpu_s:.0f} s of CPU.")
    print(f"PSS of all processes: {initial_mib:.0f} MiB before, {peak_mib:.0f} MiB at the peak.")
    print(f"Correct material / frequency / alarm: {' / '.join(map(str, correct_counts))}.")


if __name__ == "__main__":
    main()
