"""The permissions of files that hold a secret."""

import stat
from contextlib import suppress
from pathlib import Path

from hrma_lite.model.errors import InputError

OTHERS_READ_WRITE = stat.S_IROTH | stat.S_IWOTH


def restrict_secret_file(path: Path) -> None:
    """Remove other users' access to `path`, or raise `InputError` if they keep it. Its group keeps access."""
    try:
        mode = stat.S_IMODE(path.stat().st_mode)
    except OSError:  # the caller reports a file that it cannot read
        return
    if not (mode & OTHERS_READ_WRITE and path.is_file()):
        return
    with suppress(OSError):
        path.chmod(mode & ~stat.S_IRWXO)
    is_reachable = all(directory.stat().st_mode & stat.S_IXOTH for directory in path.resolve().parents)
    if is_reachable and path.stat().st_mode & OTHERS_READ_WRITE:
        raise InputError(
            f"{path} holds a secret, but its mode {mode:o} lets every user open it; "
            "give it to the service's user or group, and run chmod o= on it."
        )
