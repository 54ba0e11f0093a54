"""The hit file: one hit as a lossless NPZ, whose `force`, `responses` and `rate_hz` plain numpy can load."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from hrma_lite.formats import limits
from hrma_lite.formats.error_context import wrap_parse_errors
from hrma_lite.formats.readers.numpy_files import read_npy_header
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Direction, Roving
from hrma_lite.model.hit import Channel, Hit

HIT_FILE_VERSION = 1


class _HitMetadata(msgspec.Struct, frozen=True):
    point: str
    source: str
    channels: tuple[Channel, ...]
    force_channel: Channel
    usable_hz: tuple[float, float] | None
    direction: Direction | None = None
    roving: Roving | None = None
    may_alias: bool = False


def write_hit(file: str | Path | IO[bytes], hit: Hit) -> None:
    metadata = _HitMetadata(**{name: getattr(hit, name) for name in _HitMetadata.__struct_fields__})
    arrays: dict[str, Any] = {
        "hrma_hit": HIT_FILE_VERSION,
        "description": np.frombuffer(msgspec.json.encode(metadata, enc_hook=float), np.uint8),
        "rate_hz": float(hit.rate_hz),
        "responses": hit.responses,
    }
    if hit.force is not None:
        arrays["force"] = hit.force
    for row, channel in enumerate(hit.channels):
        if channel.name in hit.coherence:
            arrays[f"coherence_{row}"] = hit.coherence[channel.name]
    if isinstance(file, str | Path):
        with Path(file).open("wb") as stream:  # given a name, numpy would change its suffix
            np.savez(stream, **arrays)
    else:
        np.savez(file, **arrays)


def read_hit(file: str | Path | IO[bytes]) -> Hit:
    with wrap_parse_errors("hit file"), zipfile.ZipFile(file) as archive:
        version = int(_read_array(archive, "hrma_hit"))
        if version > HIT_FILE_VERSION:
            raise InputError(f"this hit file has version {version}; update hrma-lite to read it.")
        metadata = msgspec.json.decode(_read_array(archive, "description").tobytes(), type=_HitMetadata)
        return Hit(
            rate_hz=float(_read_array(archive, "rate_hz")),
            responses=_read_array(archive, "responses"),
            force=_read_array(archive, "force") if "force.npy" in archive.namelist() else None,
            coherence={
                channel.name: _read_array(archive, f"coherence_{row}").ravel()
                for row, channel in enumerate(metadata.channels)
                if f"coherence_{row}.npy" in archive.namelist()
            },
            **msgspec.structs.asdict(metadata),
        )


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """Return the numeric array `name`, checking its dtype and size before loading it."""
    with archive.open(f"{name}.npy") as member:
        shape, _, dtype = read_npy_header(member)
        if dtype.kind not in "iuf":
            raise ValueError(f"{name} has the non-numeric dtype {dtype}")
        limits.check_count(
            math.prod(shape), 2 * limits.MAX_HIT_VALUES, "samples in one hit", "shorten the hit"
        )
        member.seek(0)
        read_array: Any = np.lib.format.read_array
        return np.asarray(read_array(member, allow_pickle=False))
