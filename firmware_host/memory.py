"""Process-wide settings that keep the resident size near the live allocations.

By default, glibc gives each thread its own arena and keeps freed arrays in it. The service then
grows to the sum of its threads' peaks, which is twice what it needs.
"""

import ctypes
import importlib.util
import sys

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # from <malloc.h>
MMAP_THRESHOLD_BYTES = 2**20
NUMPY_TOOL_MODULES = ("f2py", "testing")

_libc = ctypes.CDLL(None)
_is_glibc = hasattr(_libc, "malloc_trim")


def configure_allocator() -> None:
    """Use one arena, and mmap for large blocks. Call before any thread starts; the GIL limits contention."""
    if _is_glibc:
        _libc.mallopt(M_ARENA_MAX, 1)
        _libc.mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD_BYTES)
        _libc.mallopt(M_TRIM_THRESHOLD, 4 * MMAP_THRESHOLD_BYTES)


def defer_numpy_tool_imports() -> None:
    """Make `NUMPY_TOOL_MODULES` load on first use. Call before scipy is imported.

    scipy copies every attribute of numpy, which would import both modules and 6 MiB of their dependencies.
    """
    import numpy

    for name in NUMPY_TOOL_MODULES:
        module_name = f"numpy.{name}"
        if module_name not in sys.modules and (spec := importlib.util.find_spec(module_name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def release_free_memory() -> None:
    if _is_glibc:
        _libc.malloc_trim(0)
