"""Defaults that hold when a settings file, a file mode or a proxy is not as the operator intended."""

import http.client
import os
from contextlib import closing
from pathlib import Path

import pytest

from firmware_host.access import load_token
from firmware_host.config import parse_config
from firmware_host.config.mqtt import MqttConfig
from firmware_host.station.setup import SetupController
from harness.service import ServiceProcess
from hrma_lite import InputError


@pytest.mark.parametrize("excitation", ["tapper", "sweep", "ambient"])
def test_setup_controller_drives_no_output_with_unusable_settings(tmp_path, excitation):
    file_config = parse_config(
        {
            "source": {
                "kind": "mcc172",
                "force": {"input": 0, "iepe": False},
                "responses": [{"input": 1, "iepe": True}],
            },
            "monitoring": {"excitation": excitation, "tapper": {"line": 18}},
        }
    )
    assert SetupController(file_config, tmp_path, None).config == file_config
    (tmp_path / "settings.json").write_text(
        '{"source": {"kind": "mcc172", "responses": [{"input": 1, "iepe": fal'
    )
    controller = SetupController(file_config, tmp_path, None)
    assert [sensor.iepe for sensor in controller.config.source.inputs] == [False, None]
    assert (controller.config.monitoring is None) == (excitation != "ambient")
    assert "without its IEPE supply" in controller.problem


def test_secret_files_lose_access_for_other_users(tmp_path):
    path = tmp_path / "token"
    config = MqttConfig(username="unit", password_file=str(path))
    path.write_text("a-hand-written-token")
    for read_secret in (lambda: load_token(tmp_path), config.read_password):
        path.chmod(0o646)
        assert read_secret() == "a-hand-written-token"
        assert path.stat().st_mode & 0o777 == 0o640


def test_read_password_refuses_exposed_file_that_it_cannot_restrict(tmp_path, monkeypatch):
    def refuse_chmod(path, mode):
        raise PermissionError

    path = tmp_path / "password"
    path.write_text("secret")
    path.chmod(0o644)
    tmp_path.chmod(0o700)
    config = MqttConfig(username="unit", password_file=str(path))
    monkeypatch.setattr(Path, "chmod", refuse_chmod)
    assert config.read_password() == "secret"  # its directory protects it
    monkeypatch.setattr(Path, "stat", lambda self, **_: os.stat(path if self == path else "/"))  # noqa: PTH116
    with pytest.raises(InputError, match="mode 644"):
        config.read_password()


def test_service_on_loopback_requires_token_from_forwarded_request(tmp_path):
    def get_status(headers, http_version="HTTP/1.1"):
        with closing(http.client.HTTPConnection("127.0.0.1", service.port)) as connection:
            connection._http_vsn_str = http_version
            connection.request("GET", "/api/v1/tests", headers=headers)
            return connection.getresponse().status

    with ServiceProcess("serve", "--data", tmp_path) as service:
        forwarded_headers = {"X-Forwarded-For": "192.0.2.7"}
        assert [get_status({}), get_status(forwarded_headers), get_status({}, "HTTP/1.0")] == [200, 401, 401]
        assert get_status({**forwarded_headers, "Authorization": f"Bearer {service.token}"}) == 200
