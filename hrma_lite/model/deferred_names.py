"""Import of a package's public names on first use."""

import importlib
from collections.abc import Callable, Mapping, Sequence


def make_module_getattr(
    package: str, names_by_module: Mapping[str, Sequence[str]]
) -> Callable[[str], object]:
    """Return a `__getattr__` for `package` that imports each name from its module, relative to `package`."""

    def get_attribute(name: str) -> object:
        for module_name, names in names_by_module.items():
            if name in names:
                return getattr(importlib.import_module(f"{package}.{module_name}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get_attribute
