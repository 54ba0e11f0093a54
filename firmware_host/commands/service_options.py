"""Options shared by `serve`, `demo`, `backup` and `restore_backup`."""

from pathlib import Path

import click

config_option = click.option(
    "--config",
    "config_path",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="TOML configuration file.",
)
data_option = click.option(
    "--data",
    "data_directory",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Directory that stores tests and results.",
)
port_option = click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help="HTTP port; the default is 8080, and 0 selects a free port.",
)
classroom_option = click.option(
    "--classroom", "has_classroom", is_flag=True, help="Let each viewer create a temporary workspace."
)
host_option = click.option(
    "--host", metavar="ADDRESS", help="Address to listen on; 0.0.0.0 allows access from the network."
)
