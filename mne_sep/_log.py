"""Logging and progress, under MNE's log level."""

import contextlib
import functools
import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

import mne

from ._docs import fill_doc

logger = logging.getLogger("mne")

Verbose = bool | str | int | None
_P = ParamSpec("_P")
_T = TypeVar("_T")
_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)
_BARS = ContextVar("bars", default=False)


def verbose(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Honour a ``verbose`` keyword. Unlike ``mne.verbose``, this keeps the types.

    Within one call from the user, each warning is raised once.
    """

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        token = _SAID.set(set() if _SAID.get() is None else _SAID.get())
        try:
            if kwargs.get("verbose") is None:
                return function(*args, **kwargs)
            with mne.use_log_level(kwargs["verbose"]):
                return function(*args, **kwargs)
        finally:
            _SAID.reset(token)

    return fill_doc(wrapper)


def warn(message: str, quoted: str = "") -> None:
    """Raise a RuntimeWarning that points at the user's own line.

    ``quoted`` is text from a file. It may name a patient, so reports do not get it.
    """
    notes = _NOTES.get()
    if notes is not None:
        if message in notes:
            return
        notes.append(message)
    message += f" It reads {quoted[:80]!r}." if quoted else ""
    said = _SAID.get()
    if logger.level > logging.WARNING or (said is not None and message in said):
        return
    if said is not None:
        said.add(message)
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ("mne", "mne_sep"):
        frame = frame.f_back
    # Filed under "mne", so that users' filters for MNE's warnings cover ours.
    warnings.warn_explicit(message, RuntimeWarning, frame.f_code.co_filename, frame.f_lineno, "mne")
    # A log file gets it too; on the console it would show twice.
    if any(isinstance(handler, logging.FileHandler) for handler in logger.handlers):
        logger.warning(message)


@contextlib.contextmanager
def collect_notes(notes: list[str] | None = None) -> Iterator[list[str]]:
    """Keep each warning for a report, whatever the log level, and raise it only once."""
    notes = [] if notes is None else notes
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
    if not (_BARS.get() or logger.isEnabledFor(logging.INFO)):
        yield from items  # even a hidden bar takes a semaphore, which a killed worker would leak
        return
    from tqdm import tqdm

    # Only a terminal can wipe a bar. Elsewhere it ends its line, or the next text would join it.
    leave = not (delay and sys.stderr and sys.stderr.isatty())
    with tqdm(items, label, total, leave, sys.stderr, delay=delay) as bar:
        yield from bar
