"""Packages that only the extra ``full`` installs."""

import importlib
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any


def require(module: str, purpose: str) -> ModuleType:
    """Import an optional module, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}; install mne-sep with the "
            'extra "full" (pip install ".[full]" in its folder).'
        ) from error


def data_frame(table: Iterable[Mapping[str, Any]] | Mapping[str, Any]) -> Any:
    """Turn rows or columns into a pandas table."""
    return require("pandas", "to_data_frame()").DataFrame(table)
