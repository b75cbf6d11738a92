"""Packages that only the extra ``full`` installs."""

import importlib
from types import ModuleType


def require(module: str, purpose: str) -> ModuleType:
    """Import an optional module, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}; install mne-sep with the "
            'extra "full" (pip install ".[full]" in its folder).'
        ) from error
