"""`hrma serve`: run the measurement service and its web interface."""

from pathlib import Path

import click
from msgspec.structs import replace

from firmware_host.commands.service_options import (
    classroom_option,
    config_option,
    data_option,
    host_option,
    port_option,
)
from firmware_host.config import Config, load_config
from firmware_host.config.sources import ReplayConfig
from hrma_lite.model.errors import InputError


@click.command("serve")
@config_option
@click.option(
    "--replay",
    "replay_path",
    metavar="PATH",
    help="Replay these recordings once instead of using the source.",
)
@click.option(
    "--band", "bands", metavar="LO:HI", multiple=True, help="Report modes in this range, in Hz; repeatable."
)
@port_option
@host_option
@click.option("--mqtt", "mqtt_address", metavar="HOST:PORT", help="Publish to this MQTT broker.")
@data_option
@classroom_option
@click.option(
    "--rate", "rate_hz", type=float, metavar="HZ", help="With --replay: sample rate, as in `hrma analyse`."
)
@click.option("--force", metavar="CH|none", help="With --replay: force channel, as in `hrma analyse`.")
@click.option(
    "--response",
    "responses",
    metavar="CH",
    multiple=True,
    help="With --replay: response channel, as in `hrma analyse`.",
)
@click.option(
    "--link", "should_print_link", is_flag=True, help="Print the operator and viewer links, then exit."
)
def command(
    config_path: Path | None,
    replay_path: str | None,
    bands: tuple[str, ...],
    port: int | None,
    host: str | None,
    mqtt_address: str | None,
    data_directory: Path | None,
    has_classroom: bool,
    rate_hz: float | None,
    force: str | None,
    responses: tuple[str, ...],
    should_print_link: bool,
) -> None:
    """Measure, analyse, publish and serve the web interface. Options override the configuration file."""
    config = load_config(config_path)
    if replay_path is not None:
        source = ReplayConfig(path=replay_path, rate_hz=rate_hz, force=force, responses=responses)
        config = replace(config, source=source, monitoring=None)
    elif rate_hz is not None or force is not None or responses:
        raise InputError("--rate, --force and --response apply only to recordings; add --replay PATH.")
    config = replace(
        config,
        analysis=replace(config.analysis, bands=bands or config.analysis.bands),
        web=replace(config.web, host=host or config.web.host, port=config.web.port if port is None else port),
        mqtt=config.mqtt if mqtt_address is None else config.mqtt.with_address(mqtt_address),
    )
    data_directory = config.resolve_data_directory(data_directory)
    if should_print_link:
        _print_links(config, data_directory)
    else:
        from firmware_host import service

        service.run_service(config, data_directory, has_classroom=has_classroom)


def _print_links(config: Config, data_directory: Path) -> None:
    from firmware_host import access, service

    token = access.read_token(data_directory)
    if token is None:
        raise InputError(
            f"There is no token in {data_directory}; start the service once, or set --data to its directory."
        )
    service.print_links(access.build_local_url(config.web), access.build_access_policy(config.web, token))
