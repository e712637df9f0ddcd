"""Released import paths of modules that now live elsewhere."""

import sys
from types import ModuleType


def keep(package: str, **modules: ModuleType) -> None:
    """Make each of `modules` importable from `package` under its released name."""
    for name, module in modules.items():
        sys.modules[f"{package}.{name}"] = module
        setattr(sys.modules[package], name, module)
