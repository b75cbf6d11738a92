"""Logging and progress, under MNE's log level."""

import contextlib
import functools
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

import mne
from mne.utils import warn as _mne_warn

logger = logging.getLogger("mne")

Verbose = bool | str | int | None
_P = ParamSpec("_P")
_T = TypeVar("_T")
_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_BARS = ContextVar("bars", default=False)


def verbose(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Honour a ``verbose`` keyword. Unlike ``mne.verbose``, this keeps the types."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        if kwargs.get("verbose") is None:
            return function(*args, **kwargs)
        with mne.use_log_level(kwargs["verbose"]):
            return function(*args, **kwargs)

    return wrapper


def warn(message: str) -> None:
    """Raise a RuntimeWarning that points at the user's own line."""
    notes = _NOTES.get()
    if notes is not None:
        if message in notes:
            return
        notes.append(message)
    _mne_warn(message, ignore_namespaces=("mne", "mne_sep"))


@contextlib.contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Keep each warning for a report, whatever the log level, and raise it only once."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


@contextlib.contextmanager
def show_progress() -> Iterator[None]:
    """Show progress bars whatever the log level, as the command does."""
    token = _BARS.set(True)
    try:
        yield
    finally:
        _BARS.reset(token)


def progress(
    items: Iterable[_T], label: str, total: int | None = None, delay: float = 2
) -> Iterator[_T]:
    """Show a progress bar once a loop has run for ``delay`` seconds."""
    from tqdm import tqdm

    quiet = not (_BARS.get() or logger.isEnabledFor(logging.INFO))
    yield from tqdm(
        items, label, total, file=sys.stderr, disable=quiet, delay=delay, leave=not delay
    )
