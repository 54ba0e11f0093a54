"""File readers and result exporters. The names in `__all__` are public."""

from typing import TYPE_CHECKING

from hrma_lite.model.deferred_names import make_module_getattr

if TYPE_CHECKING:
    from hrma_lite.formats.interpret.recordings import Recordings, open_recordings
    from hrma_lite.formats.options import ReadOptions, Sensitivity
else:  # the sampling process imports `units`, and has no memory for the readers
    __getattr__ = make_module_getattr(
        __name__,
        {
            "interpret.recordings": ("Recordings", "open_recordings"),
            "options": ("ReadOptions", "Sensitivity"),
        },
    )

__all__ = ["ReadOptions", "Recordings", "Sensitivity", "open_recordings"]


def __dir__() -> list[str]:
    return __all__
