"""`hrma demo`: run the service with a simulated source and an embedded MQTT broker."""

import os
import sys
import tempfile
import threading
import webbrowser
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from firmware_host.commands.service_options import classroom_option, data_option, host_option, port_option
from firmware_host.config import Config, WebConfig
from firmware_host.config.sources import SimulatorConfig
from firmware_host.mqtt import MqttConfig
from firmware_host.mqtt.broker import BROKER_HOST, BrokerUnavailableError, EmbeddedBroker
from hrma_lite.model.errors import InputError
from hrma_lite.model.scratch_file import get_scratch_directory

if TYPE_CHECKING:
    from firmware_host.station.station import Station

DEVICE_NAME = "demo"


@click.command("demo")
@port_option
@host_option
@data_option
@classroom_option
@click.option(
    "--open/--no-open",
    "should_open_browser",
    default=None,
    help="Open a browser; the default is to do so if stdout is a terminal.",
)
def command(
    port: int | None,
    host: str | None,
    data_directory: Path | None,
    has_classroom: bool,
    should_open_browser: bool | None,
) -> None:
    """Test a simulated plate and monitor a simulated bridge. Without --data, nothing is saved."""
    from firmware_host import server, service

    web_config = WebConfig(host=host or WebConfig().host, port=WebConfig().port if port is None else port)
    if port is None:
        try:
            server.bind_server_socket(web_config).close()
        except InputError:
            web_config = WebConfig(host=web_config.host, port=0)

    with ExitStack() as stack:
        broker = EmbeddedBroker()
        try:
            mqtt_config = MqttConfig(host=BROKER_HOST, port=broker.start())
            stack.callback(broker.stop)
            mqtt_message = (
                f"MQTT: mosquitto_sub -h {BROKER_HOST} -p {mqtt_config.port} -t 'hrma/{DEVICE_NAME}/#' -v"
            )
        except BrokerUnavailableError as error:
            mqtt_config, mqtt_message = MqttConfig(), str(error)

        def on_ready(station: Station, url: str) -> None:
            click.echo(mqtt_message)
            if station.demo:
                station.demo.ensure_demo_test()
            station.start_simulated_year()
            if sys.stdout.isatty() if should_open_browser is None else should_open_browser:
                threading.Thread(target=_open_browser, args=(url,), daemon=True).start()

        if data_directory is None:
            temporary_directory = tempfile.TemporaryDirectory(
                prefix="hrma-demo-", dir=get_scratch_directory(), ignore_cleanup_errors=True
            )
            data_directory = Path(stack.enter_context(temporary_directory))
        config = Config(device=DEVICE_NAME, source=SimulatorConfig(), web=web_config, mqtt=mqtt_config)
        service.run_service(config, data_directory, on_ready, has_classroom=has_classroom)


def _open_browser(url: str) -> None:
    """Open `url`, except on Linux without a display, where a text browser would occupy the terminal."""
    if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ):
        webbrowser.open(url)
