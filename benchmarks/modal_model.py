"""Measure the modal model's CPU times, and the service's memory, at 300 points and 500 modes."""

import dataclasses
import itertools
import os
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from firmware_host.store.database import Database
from firmware_host.store.modal_tests import ModalTestStore
from firmware_host.store.records import ModalTestMetadata
from harness.service import ServiceProcess
from hrma_lite import (
    Channel,
    Hit,
    Point,
    PointMass,
    Result,
    Settings,
    compare_modes,
    compare_parts,
    load_modes,
    load_result,
    predict_modification,
)
from hrma_lite.dsp.frf_store import FrfStore
from hrma_lite.dsp.pulse import find_hit_pulse
from hrma_lite.formats.export.uff import write_uff
from hrma_lite.formats.native.result_file import encode_result_json
from hrma_lite.modal.residuals import fit_frf_models
from hrma_lite.modal.shapes import make_mode, normalise_modal_mass
from hrma_lite.model.plan import Plan
from hrma_lite.model.result import BandReport, HitReport
from hrma_lite.simulation import Tap, poles, synthesise

MODE_COUNT = 500
POINTS = tuple(Point(f"p{n + 1}", 20.0 * (n % 20), 20.0 * (n // 20)) for n in range(300))
POLES_PER_S = poles(np.linspace(100, 5000, MODE_COUNT), np.full(MODE_COUNT, 8.0))
MAX_SERVICE_MIB = 200
ROUTES = ("comparison/2", "comparison/2/report.html", "report.html", "summary", "result.json", "result.uff")


def simulate_test() -> tuple[Result, list[Hit]]:
    """Return the exact result of a structure with random shapes, without FRF models, and its hits."""
    shapes = np.random.default_rng(0).normal(size=(len(POINTS), MODE_COUNT))
    shapes[0] = 1
    residues = -1j * shapes * POLES_PER_S**2 / POLES_PER_S.imag
    options = {"rate_hz": 12800, "tap": Tap(width_s=2e-4), "channels": (Channel("acc", "m/s2"),)}
    hits = [
        synthesise(POLES_PER_S, row, point=point.name, **options)
        for point, row in zip(POINTS, residues, strict=True)
    ]
    keys, stds = [(point.name, "acc") for point in POINTS], {"frequency_std_hz": 0.01, "decay_std_per_s": 0.1}
    modes = tuple(
        normalise_modal_mass(
            make_mode(pole, frf_keys=keys, residues=column, force_scaled=True, **stds), keys[0], "m/s2"
        )
        for pole, column in zip(POLES_PER_S.tolist(), residues.T, strict=True)
    )
    return Result(
        modes=modes,
        hits=tuple(HitReport(source="", point=point.name, accepted=True) for point in POINTS),
        bands=(BandReport(low_hz=50, high_hz=5050),),
        points=POINTS,
        settings=Settings(driving_point="p1"),
    ), hits


def add_frf_models(result: Result, hits: list[Hit]) -> Result:
    store = FrfStore((50, 5050))
    for hit in hits:
        store.add_hit(hit.point, hit, find_hit_pulse(hit))
    return dataclasses.replace(result, frfs=tuple(fit_frf_models(result, store.iter_frfs(), ("p1", "acc"))))


def measure_call[T](name: str, function: Callable[[], T]) -> T:
    start_s, value = time.process_time(), function()
    print(f"| {name} | {time.process_time() - start_s:.2f} | |", flush=True)
    return value


def store_tests(directory: Path, result: Result, hits: list[Hit]) -> None:
    database = Database(directory)
    store = ModalTestStore(database)
    for name in ("Before", "After"):
        metadata = ModalTestMetadata(plan=Plan(name=name, points=POINTS), origin="files")
        test_id = store.add_test(metadata, make_current=False, created_s=None)
        for hit, report in zip(hits, result.hits, strict=True):
            store.add_hit(test_id, hit, report)
        store.save_result(test_id, store.load_test(test_id).revision, result)
    database.close()


def measure_service(directory: Path) -> float:
    """Print the service's CPU time for each route and its peak memory so far, and return the final peak."""
    with ServiceProcess("serve", "--data", directory) as service:
        proc_directory = Path(f"/proc/{service.process.pid}")

        def read_cpu_s() -> float:
            return sum(map(int, (proc_directory / "stat").read_text().split()[13:15])) / os.sysconf(
                "SC_CLK_TCK"
            )

        for route in ROUTES:
            start_s = read_cpu_s()
            service.read(f"{service.url}api/v1/tests/1/{route}")
            peak_mib = int(re.findall(r"VmHWM:\s*(\d+)", (proc_directory / "status").read_text())[0]) / 1024
            print(f"| GET {route} | {read_cpu_s() - start_s:.2f} | {peak_mib:.0f} |", flush=True)
    return peak_mib


def main() -> int:
    print("| Operation | CPU (s) | Peak of the service (MiB) |\n|---|---|---|")
    bare_result, hits = simulate_test()
    result = measure_call("FRFs and residuals", lambda: add_frf_models(bare_result, hits))
    measure_call("synthesise_frf", lambda: result.synthesise_frf(np.linspace(50, 5050, 5000)))
    measure_call("predict_modification", lambda: predict_modification(result, PointMass("p9", 0.001)))
    measure_call("compare_modes", lambda: compare_modes(result, result))
    measure_call(
        "compare_parts, 12 parts",
        lambda: compare_parts(dict(zip("abcdefghijkl", itertools.repeat(result), strict=False))),
    )
    measure_call("repr", lambda: repr(result))
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        (directory / "result.json").write_bytes(b"".join(encode_result_json(result)))
        measure_call("load_result", lambda: load_result(directory / "result.json"))
        measure_call("write_uff, modes", lambda: write_uff(directory / "result.uff", result))
        measure_call("load_modes, UFF", lambda: load_modes(directory / "result.uff"))
        (directory / "data").mkdir()
        store_tests(directory / "data", result, hits)
        return int(measure_service(directory / "data") > MAX_SERVICE_MIB)


if __name__ == "__main__":
    raise SystemExit(main())
