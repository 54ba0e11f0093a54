"""The `hrma` entry point: subcommand dispatch, and one-line error messages with exit status 2."""

import atexit
import gc
import importlib
import os
import sys

import click

COMMANDS = (
    "analyse",
    "backup",
    "compare",
    "demo",
    "doctor",
    "drift",
    "info",
    "material",
    "plate",
    "record",
    "restore",
    "serve",
)
ALIASES = {"analyze": "analyse"}


class _LazyGroup(click.Group):
    """A group that imports only the invoked subcommand, so that `analyse` does not import Flask."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = ALIASES.get(cmd_name, cmd_name)
        if name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"firmware_host.commands.{name}").command
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="hrma-lite")
def hrma() -> None:
    """Identify a structure's modes from impact tests."""


def main(arguments: list[str] | None = None) -> int:
    """Run the command line in `arguments` (default: `sys.argv`), and return the exit status."""
    # Set before numpy is imported: the matrices are small, and each BLAS thread costs memory and a core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments is None:
        atexit.register(gc.freeze)  # skips the final garbage collection, which only delays the exit

    from firmware_host.acquisition.sources.base import SourceError
    from firmware_host.memory import defer_numpy_tool_imports
    from hrma_lite import InputError

    defer_numpy_tool_imports()
    try:
        return int(hrma.main(arguments, prog_name="hrma", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        return _report_error(error.format_message())
    except (InputError, SourceError) as error:
        return _report_error(str(error))
    except click.Abort:
        return 130


def _report_error(message: str) -> int:
    """Print `message` as one line on stderr, and return the exit status for invalid input."""
    print("hrma:", " ".join(message.split()), file=sys.stderr)
    return 2
