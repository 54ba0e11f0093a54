#!/usr/bin/env bash
# Check, without a Pi, that every dependency has an aarch64 wheel and that the analysis runs on aarch64.
# Needs Debian with qemu-user. Everything goes into a temporary directory: no architecture is added to dpkg.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
version=$(<"$project/.python-version")
extras=ads1x15,adxl345,mpu6050,audio,broker,gpio,mcc172,tdms,miniseed

command -v qemu-aarch64 >/dev/null || {
    echo "qemu-aarch64 is missing: sudo apt-get install qemu-user" >&2
    exit 2
}
work_directory=$(mktemp -d)
trap 'rm -rf "$work_directory"' EXIT
cd "$work_directory"

# Unlike pip, uv evaluates environment markers for the target rather than for this machine.
"${PYTHON:-python3}" -m venv tools
tools/bin/pip install --quiet --disable-pip-version-check uv
# daqhats is published as source only, but is pure Python, so the Pi needs no compiler for it.
tools/bin/pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir wheels "$project" daqhats
index=${PIP_INDEX_URL:-$(tools/bin/pip config get global.index-url 2>/dev/null || true)}
export UV_NO_CACHE=1 UV_SYSTEM_CERTS=1
tools/bin/uv pip install --quiet ${index:+--default-index "$index"} \
    --python tools/bin/python --python-version "$version" --python-platform aarch64-manylinux_2_36 \
    --only-binary :all: --find-links wheels --target site "$(echo wheels/hrma_lite-*.whl)[$extras]"
echo "Python $version: $(find site -maxdepth 1 -name '*.dist-info' | wc -l) wheels resolve for aarch64."
# The interpreter that install.sh downloads on a Pi.
tools/bin/uv python install --quiet --no-bin --install-dir interpreter "cpython-$version-linux-aarch64-gnu"

mkdir -p apt/lists/partial apt/archives/partial root
touch apt/status
cat >apt/config <<CONFIG
APT::Architecture "arm64";
APT::Architectures { "arm64"; };
APT::Sandbox::User "$(id -un)";
Dir::State "$work_directory/apt";
Dir::State::status "$work_directory/apt/status";
Dir::Cache "$work_directory/apt";
CONFIG
apt=(apt-get -qq -c apt/config -o APT::Architectures=arm64)
# A third party's list may have no arm64; the next step fails if Debian's own is missing.
"${apt[@]}" update || true
"${apt[@]}" install --download-only --yes --no-install-recommends libstdc++6 zlib1g >/dev/null
for package in apt/archives/*.deb; do dpkg-deb --extract "$package" root; done
[ -e root/lib ] || ln -s usr/lib root/lib

PYTHONPATH=site OPENBLAS_NUM_THREADS=1 \
    qemu-aarch64 -cpu cortex-a53 -L root interpreter/cpython-"$version".*/bin/python3 - <<'PYTHON'
import platform
import sys

import firmware_host.commands.serve
from hrma_lite import Settings, analyse
from hrma_lite.simulation import PAPER_CASES, Flaws

plate = PAPER_CASES["A"]
result = analyse(plate.hits(flaws=Flaws(snr_db=50)), Settings(bands=(plate.band,)))
frequencies_hz = [round(mode.frequency_hz, 3) for mode in result.modes]
print(f"Python {platform.python_version()} on {platform.machine()}: plate A has modes at {frequencies_hz} Hz.")
is_correct = len(frequencies_hz) == 2 and abs(plate.frequencies_hz - frequencies_hz).max() < 0.05
sys.exit(0 if is_correct and platform.machine() == "aarch64" else "Expected 177.8 and 181.0 Hz on aarch64.")
PYTHON
