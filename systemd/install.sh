#!/usr/bin/env bash
# Install or upgrade hrma-lite as a service on Raspberry Pi OS Bookworm or Trixie.
# Safe to run again: the configuration and the data are kept, and a failure leaves the old version running.
set -euo pipefail
umask 022

usage="usage: sudo systemd/install.sh [--kit adxl345|mpu6050|classroom|audio|iepe] [--root DIR]
  --kit   the example configuration to start from; needed the first time only
  --root  put the files under DIR, and leave this machine's packages and services alone"

script_directory=$(cd "$(dirname "$0")" && pwd)
project_directory=$(dirname "$script_directory")
system_python=${PYTHON:-/usr/bin/python3}
kits="adxl345, mpu6050, classroom, audio or iepe"
kit=
root=

exit_with_error() {
    echo "install.sh: $*" >&2
    exit 2
}

parse_arguments() {
    while [ $# -gt 0 ]; do
        case $1 in
        --kit | --root)
            [ -n "${2:-}" ] || exit_with_error "$1 needs a value; see --help."
            if [ "$1" = --kit ]; then kit=$2; else root=$(realpath -m "$2"); fi
            shift 2
            ;;
        -h | --help)
            echo "$usage"
            exit
            ;;
        *) exit_with_error "unknown argument $1; see --help." ;;
        esac
    done
    root=${root%/}
    prefix=$root/opt/hrma
    config=$root/etc/hrma/config.toml
    case $kit in
    adxl345 | mpu6050 | classroom | audio | iepe) ;;
    "") [ -e "$config" ] || exit_with_error "this is a first installation; give --kit $kits." ;;
    *) exit_with_error "there is no kit '$kit'; choose $kits." ;;
    esac
    [ -n "$root" ] || [ "$(id -u)" = 0 ] || exit_with_error "run this with sudo."
}

install_packages() {
    local packages=(python3-venv libportaudio2 iw)
    [ "$(dpkg --print-architecture)" != armhf ] || exit_with_error "this system is 32-bit; use 64-bit Raspberry Pi OS."
    if [ "$(dpkg-query -W -f '${db:Status-Status}\n' "${packages[@]}" 2>/dev/null | grep -cx installed)" != ${#packages[@]} ]; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${packages[@]}"
    fi
}

create_user() {
    install -D -m 644 "$script_directory/hrma.sysusers" "$root/etc/sysusers.d/hrma.conf"
    systemd-sysusers ${root:+"--root=$root"} hrma.conf
    # The administrator can then read the configuration, which `hrma doctor` and `hrma record` load.
    if [ "${SUDO_USER:-root}" != root ]; then
        systemd-sysusers ${root:+"--root=$root"} --inline "m $SUDO_USER hrma" ||
            echo "$SUDO_USER was not added to the group hrma; run hrma's commands with sudo."
    fi
}

# Raspberry Pi OS has no Python 3.14, so uv downloads one. It goes into the slot: the service cannot read
# uv's default under /root, and an upgrade must not change the interpreter of the running version.
build_environment() (
    # On Trixie /tmp is memory, of which a Zero 2 W has too little to unpack scipy.
    export TMPDIR=$1/tmp UV_PYTHON_INSTALL_DIR=$1/python UV_MANAGED_PYTHON=1 UV_NO_CACHE=1 UV_SYSTEM_CERTS=1
    local uv=$TMPDIR/uv/bin/uv version
    version=$(<"$project_directory/.python-version")
    mkdir -p "$TMPDIR"
    trap 'rm -rf "$TMPDIR"' EXIT
    "$system_python" -m venv "$TMPDIR/uv" &&
        "$TMPDIR/uv/bin/python" -m pip install --quiet --no-cache-dir 'uv>=0.14.1' &&
        # /opt is read-only to the service, so byte code that is not compiled now is compiled at every start.
        "$uv" --quiet python install --no-bin --compile-bytecode "$version" &&
        "$uv" --quiet venv --no-project --allow-existing --python "$version" "$1" &&
        "$uv" --quiet pip install --python "$1/bin/python" --compile-bytecode \
            "${project_directory}[ads1x15,adxl345,mpu6050,audio,mcc172,gpio,tdms,miniseed]"
)

# As root, a check would pass with files that the service may not read. Under --root that user does not exist.
run_as_service_user() {
    if [ -n "$root" ]; then "$@"; else (cd / && runuser -u hrma -- "$@"); fi
}

check_environment() {
    local python=$1/bin/python checked_config=$config stop_module
    [ -e "$config" ] || checked_config=/dev/null
    run_as_service_user "$python" -I - "$checked_config" <<'PYTHON' ||
import pathlib, sys
import firmware_host.service
from firmware_host.config import load_config
from hrma_lite import InputError
try:
    load_config(pathlib.Path(sys.argv[1]))
except InputError as error:
    sys.exit(str(error))
PYTHON
        exit_with_error "the installed version is unchanged; fix the error above and run this again."
    # The unit ignores a failure of its stop command, so only this check would detect one.
    stop_module=$(sed -n 's/^ExecStopPost=.* -m \([^ ]*\) .*/\1/p' "$script_directory/hrma.service")
    run_as_service_user "$python" -I -m "$stop_module" /dev/null ||
        exit_with_error "$stop_module, which switches a tapper off, does not run; the installed version is unchanged."
}

# Installations alternate between two slots, because a virtual environment cannot be moved once it is built.
install_program() {
    local slot=a
    [ "$(readlink "$prefix/current")" != a ] || slot=b
    rm -rf "${prefix:?}/$slot"
    build_environment "$prefix/$slot" ||
        exit_with_error "building $prefix/$slot failed; check the network and the free space. The installed version is unchanged."
    check_environment "$prefix/$slot"
    ln -sfn "$slot" "$prefix/next"
    mv -T "$prefix/next" "$prefix/current"
    mkdir -p "$root/usr/local/bin"
    ln -sfn /opt/hrma/current/bin/hrma "$root/usr/local/bin/hrma"
}

# The directory is restricted too, which covers password files, keys and an editor's backup copies.
install_config() {
    local config_directory=${config%/*} group_id
    if [ ! -e "$config" ]; then
        install -D -m 640 "$script_directory/config/$kit.toml" "$config"
    elif [ -n "$kit" ]; then
        echo "Kept $config; the kit's example is $script_directory/config/$kit.toml."
    fi
    group_id=$(awk -F: '$1 == "hrma" { print $3 }' "$root/etc/group")
    # Only --root runs without privileges.
    [ "$(id -u)" != 0 ] || chown "0:$group_id" "$config_directory" "$config"
    chmod 750 "$config_directory"
    chmod 640 "$config"
}

install_services() {
    install -D -m 755 "$script_directory/hotspot-fallback.sh" "$root/usr/local/libexec/hrma-hotspot-fallback"
    install -D -m 644 -t "$root/etc/systemd/system" "$script_directory"/{hrma,hrma-hotspot-fallback}.service
    install -D -m 644 "$script_directory/hrma.tmpfiles" "$root/etc/tmpfiles.d/hrma.conf"
    systemctl ${root:+"--root=$root"} --quiet enable hrma.service hrma-hotspot-fallback.service
    # 70 overrides the distribution's 40-rpi-volatile-storage.conf, but not a choice made in raspi-config (80).
    install -D -m 644 "$script_directory/journald.conf" "$root/etc/systemd/journald.conf.d/70-hrma.conf"
}

# The Pi's device tree disables the controller, and MemoryMax has no effect without it. The firmware reads line 1 only.
enable_memory_controller() {
    local cmdline=$root/boot/firmware/cmdline.txt
    if [ -f "$cmdline" ] && ! head -n 1 "$cmdline" | grep -qw cgroup_enable=memory; then
        sed -i '1s/[[:space:]]*$/ cgroup_enable=memory/' "$cmdline"
        sync "$cmdline"
        echo "$cmdline now turns on the memory limit; reboot once."
    fi
}

# The first argument names the interface; it goes into a marker comment, so that the lines are appended once.
append_boot_config() {
    local boot=$root/boot/firmware/config.txt interface=$1
    shift
    if [ -f "$boot" ] && ! grep -q "^# hrma-lite: .* needs $interface" "$boot"; then
        printf '%s\n' '' "# hrma-lite: the sensor needs $interface" '[all]' "$@" >>"$boot"
        echo "$boot now turns on $interface; reboot once."
    fi
}

enable_fast_i2c() {
    mkdir -p "$root/etc/modules-load.d"
    echo i2c-dev >"$root/etc/modules-load.d/hrma.conf"
    append_boot_config "I2C at 400 kHz" dtparam=i2c_arm=on dtparam=i2c_arm_baudrate=400000
}

parse_arguments "$@"
mkdir -p "$prefix"
exec 9<"$prefix"
flock -n 9 || exit_with_error "another installation is running; wait for it."
[ -n "$root" ] || install_packages
create_user
install_program
install_config
install_services
enable_memory_controller
case $kit in
classroom | mpu6050) enable_fast_i2c ;;
adxl345) append_boot_config SPI dtparam=spi=on ;;
esac
[ "$kit" != iepe ] || echo "The MCC 172 also needs its maker's library: see hardware/iepe.md."
if [ -z "$root" ]; then
    systemd-tmpfiles --create hrma.conf || echo "daqhats' lock files are shared after the next reboot."
    systemctl daemon-reload
    systemctl restart systemd-journald.service
    journalctl --flush
    systemctl restart hrma-hotspot-fallback.service
    systemctl restart hrma.service || exit_with_error "installed, but the service did not start; see: journalctl -u hrma"
fi
echo "Installed. For the operator's link: sudo -u hrma hrma serve --config /etc/hrma/config.toml --link"
