"""Static checks only: no test here runs the service under systemd."""

import subprocess
import sys
from pathlib import Path

import pytest

from firmware_host.acquisition.sources.host import REAL_TIME_PRIORITY
from firmware_host.config import load_config

SYSTEMD = Path(__file__).parents[2] / "systemd"
UNIT = (SYSTEMD / "hrma.service").read_text()
SOURCE_KINDS = {"classroom": "ads1x15", "iepe": "mcc172"} | {
    kind: kind for kind in ("audio", "adxl345", "mpu6050")
}
# The exact command that 0.1.0 installed. It must work with either version behind /opt/hrma/current.
RELEASED_STOP = "-/opt/hrma/current/bin/python -m firmware_host.monitoring.tapper /etc/hrma/config.toml"


@pytest.fixture
def analyze(program, tmp_path):
    def run_systemd_analyze(text, *arguments):
        (tmp_path / "hrma.service").write_text(text.replace("/opt/hrma/current", sys.prefix))
        command = [program("systemd-analyze", "systemd"), *arguments, tmp_path / "hrma.service"]
        return subprocess.run(command, capture_output=True, text=True)

    return run_systemd_analyze


def test_systemd_analyze_accepts_unit_and_rejects_misspelt_key(analyze):
    process = analyze(UNIT, "verify", "--recursive-errors=no")
    assert (process.returncode, process.stderr) == (0, "")
    assert analyze(UNIT.replace("WatchdogSec", "WatchdogSecs"), "verify", "--recursive-errors=no").returncode


def test_unit_exposure_score_is_at_most_2_5(analyze):
    arguments = ("security", "--offline=true", "--threshold=25")
    process = analyze(UNIT, *arguments)
    assert process.returncode == 0, process.stdout
    assert analyze(UNIT.replace("\nProtect", "\n#").replace("\nSystemCall", "\n#"), *arguments).returncode


def test_unit_limits_memory_without_swap():
    assert {"MemoryMax=300M", "MemorySwapMax=0"} <= set(UNIT.splitlines())


def test_unit_sandbox_allows_devices_and_real_time_priority():
    lines = {line for line in UNIT.splitlines() if not line.startswith("#")}
    assert {f"DeviceAllow=char-{kind} rw" for kind in ("alsa", "gpiochip", "i2c", "spi")} <= lines
    assert f"LimitRTPRIO={REAL_TIME_PRIORITY}" in lines
    restricting_keys = {
        "PrivateDevices",
        "ProcSubset",
        "RestrictRealtime",
        "InaccessiblePaths",
        "PrivateUsers",
    }
    assert restricting_keys.isdisjoint(line.partition("=")[0] for line in lines)


@pytest.mark.parametrize(("kit", "kind"), SOURCE_KINDS.items())
def test_load_config_reads_kit_example_with_writable_data_dir(kit, kind):
    config = load_config(SYSTEMD / "config" / f"{kit}.toml")
    assert (config.source.__struct_config__.tag, config.data_dir) == (kind, "/var/lib/hrma")


def test_stop_command_matches_release_and_opens_gpio_line(tmp_path):
    assert f"ExecStopPost={RELEASED_STOP}" in UNIT.splitlines()
    (tmp_path / "config.toml").write_text(f'[monitoring.tapper]\nline = 27\nchip = "{tmp_path}/absent"')
    command = [sys.executable, *RELEASED_STOP.split()[1:-1], tmp_path / "config.toml"]
    assert (
        "Cannot drive the tapper on line 27" in subprocess.run(command, capture_output=True, text=True).stderr
    )


def test_unit_binds_daqhats_lock_files_that_tmpfiles_creates(program, tmp_path):
    config = (SYSTEMD / "hrma.tmpfiles").read_text().replace("root root", "- -")
    command = [program("systemd-tmpfiles", "systemd"), "--create", f"--root={tmp_path}", "-"]
    subprocess.run(command, input=config, text=True, check=True)
    modes = {f"-/tmp/{path.name}": path.stat().st_mode & 0o777 for path in (tmp_path / "tmp").iterdir()}
    bind_lines = [
        line.removeprefix("BindPaths=") for line in UNIT.splitlines() if line.startswith("BindPaths=")
    ]
    assert modes == dict.fromkeys(" ".join(bind_lines).split(), 0o666)
    assert {"-/tmp/.mcc_spi_lockfile", "-/tmp/.mcc_hat_lockfile_7"} <= set(modes)  # daqhats' lib/util.c


def test_scripts_pass_shellcheck(program):
    assert subprocess.run([program("shellcheck"), *SYSTEMD.glob("*.sh")]).returncode == 0
