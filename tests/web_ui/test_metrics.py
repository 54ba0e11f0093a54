import json
import re
import subprocess
import threading
import urllib.parse
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from werkzeug.serving import make_server

from firmware_host.store.database import Database
from harness.service import wait_until
from hrma_lite import Result
from tests.firmware_host.notifications.replayed_monitor import (
    ALARM_ROW_COUNT,
    DAMAGED_SERIES,
    NORMAL_ROW_COUNT,
    NOTICE_ROW_COUNT,
    ReplayedMonitor,
)
from tests.firmware_host.station.station_helpers import FREQUENCIES_HZ, measure_plan, run_station
from tests.web_ui.stub_station import OPERATOR_HEADERS, TOKEN, StubStation
from web_ui import create_app
from web_ui.api.metrics import METRIC_DESCRIPTIONS

EXAMPLE_DIRECTORY = Path(__file__).parents[2] / "docs" / "prometheus"
RULES = yaml.safe_load((EXAMPLE_DIRECTORY / "rules.yml").read_text())["groups"][0]["rules"]


def test_get_metrics_requires_read_access():
    client = create_app(StubStation(private=True)).test_client()
    assert client.get("/metrics").status_code == 401
    assert client.get("/metrics", headers=OPERATOR_HEADERS).status_code == 200


def test_get_metrics_exports_current_result_without_monitoring(tmp_path):
    with run_station(tmp_path) as station:
        measure_plan(station)
        text = create_app(station).test_client().get("/metrics").text
    families = {family.name: family.samples for family in text_string_to_metric_families(text)}
    frequencies_hz = [sample.value for sample in families["hrma_mode_frequency_hz"]]
    assert frequencies_hz == pytest.approx(FREQUENCIES_HZ, rel=1e-3)
    assert "hrma_condition" not in families


def test_get_metrics_exports_resolution_limit():
    station = StubStation()
    station.result = Result(resolved_up_to_hz=900.0)
    text = create_app(station).test_client().get("/metrics").text
    assert re.search(r"^hrma_resolved_up_to_hz{.*} 900", text, re.MULTILINE)


def test_get_metrics_omits_simulated_year(tmp_path):
    station, database = StubStation(), Database(tmp_path)
    station.simulated_year = ReplayedMonitor(database, 10)
    assert "hrma_condition" not in create_app(station).test_client().get("/metrics").text
    database.close()


def test_get_metrics_keeps_open_alarm_while_monitoring_is_stopped(tmp_path):
    station, database = StubStation(), Database(tmp_path)
    station.stopped_monitor = ReplayedMonitor(database, ALARM_ROW_COUNT)
    assert 'hrma_open_alarms{device="unit"} 1.0' in create_app(station).test_client().get("/metrics").text
    database.close()


def test_documentation_and_rules_match_exported_metrics():
    def extract_names(path):
        return set(re.findall(r"\bhrma_(\w+)", path.read_text()))

    assert extract_names(EXAMPLE_DIRECTORY.with_suffix(".md")) == set(METRIC_DESCRIPTIONS)
    assert extract_names(EXAMPLE_DIRECTORY / "rules.yml") <= set(METRIC_DESCRIPTIONS)


def test_alert_rules_fire_only_on_their_fault(program, tmp_path):
    series_by_alert = {  # (series, healthy value, faulty value)
        "HrmaAlarm": ("hrma_open_alarms{}", 0, 1),
        "HrmaNotice": ('hrma_condition{condition="notice"}', 0, 1),
        "HrmaConditionUnknown": ('hrma_condition{condition="unknown"}', 0, 1),
        "HrmaMonitoringStopped": ("hrma_monitoring_enabled{}", 1, 0),
        "HrmaUnitDown": ('up{job="hrma-a"}', 1, 0),
        "HrmaSourceDown": ("hrma_source_up{}", 1, 0),
        "HrmaBrokerDown": ("hrma_mqtt_up{}", 1, 0),
        "HrmaUnitProblem": ("hrma_problems{}", 0, 2),
    }
    assert list(series_by_alert) == [rule["alert"] for rule in RULES]
    expression = 'count by (alertname) (ALERTS{alertstate="firing"})'
    cases = [
        {
            "interval": "1m",
            "input_series": [{"series": series, "values": f"{healthy_value}+0x20 {faulty_value}+0x20"}],
            "promql_expr_test": [
                {"expr": expression, "eval_time": "20m", "exp_samples": []},
                {
                    "expr": expression,
                    "eval_time": "40m",
                    "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}],
                },
            ],
        }
        for alert, (series, healthy_value, faulty_value) in series_by_alert.items()
    ]
    outage_series = [{"series": "hrma_open_alarms{}", "values": "0+0x20 1 stale"}]
    cases.append({**cases[0], "input_series": outage_series})
    test_path = tmp_path / "rule_tests.json"
    test_path.write_text(json.dumps({"rule_files": [str(EXAMPLE_DIRECTORY / "rules.yml")], "tests": cases}))
    subprocess.run([program("promtool", "prometheus"), "test", "rules", test_path], check=True)


@contextmanager
def serve_unit(data_directory, row_count):
    """Yield the server of a private unit whose drift monitor has evaluated `row_count` measurements."""
    data_directory.mkdir()
    station, database = StubStation(private=True), Database(data_directory)
    station.monitor = ReplayedMonitor(database, row_count)
    server = make_server("127.0.0.1", 0, create_app(station))
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        database.close()


@contextmanager
def run_prometheus(executable, directory, ports_by_job):
    """Run Prometheus with the example configuration, and yield a function that evaluates a query."""
    config = yaml.safe_load((EXAMPLE_DIRECTORY / "prometheus.yml").read_text())
    (example_job,) = config["scrape_configs"]
    (directory / example_job["authorization"]["credentials_file"]).write_text(TOKEN)
    (directory / "rules.yml").write_text((EXAMPLE_DIRECTORY / "rules.yml").read_text())
    config["global"] = dict.fromkeys(config["global"], "500ms")
    config["scrape_configs"] = [
        {**example_job, "job_name": job, "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
        for job, port in ports_by_job.items()
    ]
    (directory / "prometheus.yml").write_text(json.dumps(config))
    log_path, opener = directory / "log", urllib.request.build_opener(urllib.request.ProxyHandler({}))
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", "--web.listen-address=127.0.0.1:0"]

    def find_address():
        log_text = log_path.read_text()
        assert process.poll() is None, log_text
        return "ready to receive" in log_text and re.search(r"address=(127.0.0.1:[1-9]\d*)", log_text)

    def run_query(expression):
        with opener.open(f"http://{address}/api/v1/query?query={urllib.parse.quote(expression)}") as response:
            return json.load(response)["data"]["result"]

    with (
        log_path.open("w") as log_file,
        subprocess.Popen([executable, *options], cwd=directory, stderr=log_file) as process,
    ):
        try:
            address = wait_until(find_address)[1]
            yield run_query
        finally:
            process.kill()


def test_prometheus_scrapes_three_units_and_evaluates_rules_and_dashboard(program, tmp_path):
    executable, promtool = program("prometheus"), program("promtool", "prometheus")
    row_counts = {"hrma-a": NORMAL_ROW_COUNT, "hrma-b": NOTICE_ROW_COUNT, "hrma-c": ALARM_ROW_COUNT}
    with ExitStack() as stack:
        servers = {
            job: stack.enter_context(serve_unit(tmp_path / job, row_count))
            for job, row_count in row_counts.items()
        }
        body = servers["hrma-c"].app.test_client().get("/metrics", headers=OPERATOR_HEADERS).data
        subprocess.run([promtool, "check", "metrics"], input=body, check=True)
        ports_by_job = {job: server.port for job, server in servers.items()}
        run_query = stack.enter_context(run_prometheus(executable, tmp_path, ports_by_job))

        def query_by_job(expression):
            return {series["metric"]["job"]: float(series["value"][1]) for series in run_query(expression)}

        wait_until(lambda: len(run_query("hrma_info")) == 3, interval_s=0.2)
        assert query_by_job('hrma_mode_frequency_hz{mode="f2"}') == pytest.approx(
            {job: DAMAGED_SERIES.frequencies_hz[row_count - 1, 1] for job, row_count in row_counts.items()}
        )
        assert query_by_job('hrma_mode_shift_ratio{mode="f2"}') == pytest.approx(
            {"hrma-a": 0, "hrma-b": -0.04, "hrma-c": -0.04}, abs=0.01
        )
        firing_query = 'ALERTS{alertstate="firing"}'
        wait_until(lambda: len(run_query(firing_query)) >= 2, interval_s=0.2)
        assert {(row["metric"]["job"], row["metric"]["alertname"]) for row in run_query(firing_query)} == {
            ("hrma-b", "HrmaNotice"),
            ("hrma-c", "HrmaAlarm"),
        }
        for panel in json.loads((EXAMPLE_DIRECTORY / "dashboard.json").read_text())["panels"]:
            expression = panel["targets"][0]["expr"].replace("$device", ".*")
            assert query_by_job(expression).keys() == row_counts.keys(), panel["title"]
