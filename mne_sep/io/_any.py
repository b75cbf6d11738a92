"""Open a file of any kind that holds a recording."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import mne

from .._log import warn
from ._edf import CUT_OFF, EDF_ENDINGS, read_edf
from ._inomed import is_inomed, read_inomed
from ._traces import read_traces
from ._waveforms import as_averages, as_sweeps, holds_averages

Recording: TypeAlias = "mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked | list[mne.Evoked]"
TEXT_OPTIONS = ("sfreq", "unit", "tmin", "ch_name", "sweeps")
_TEXT = (".txt", ".csv", ".tsv", ".asc", ".tab", ".prn")


def check_options(function: str, given: Iterable[str], known: Sequence[str] = TEXT_OPTIONS) -> None:
    """Refuse a keyword that a function does not have, as Python does."""
    if unknown := sorted(set(given) - set(known)):
        raise TypeError(f"{function}() has no argument {unknown[0]!r}.")


def _unreadable(path: Path, error: Exception | None) -> ValueError:
    detail = "".join(str(error or "").strip().splitlines()[:1]).rstrip(".:")[:100]
    return ValueError(
        f"MNE cannot read {path.name} ({detail or 'damaged file'}); check that it is whole, or "
        "export it as EDF, BrainVision or FIF."
    )


def _read_binary(path: Path) -> Recording:
    """Try MNE's readers in turn, since a name does not tell what a file holds."""
    readers: list[Any] = [mne.io.read_raw]
    if path.name.lower().endswith((".fif", ".fif.gz")):
        readers = [mne.io.read_raw_fif, mne.read_epochs, mne.read_evokeds]
    elif path.suffix.lower() == ".set":
        readers.append(mne.read_epochs_eeglab)
    elif path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    errors = []
    for reader in readers:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found = reader(path, verbose="warning")
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # readers fail in every way on a damaged file
            errors.append(error)
            continue
        if any("does not match the file size" in str(warning.message) for warning in caught):
            warn(CUT_OFF)
        if not isinstance(found, list) or found:
            return found
    cause = errors[0] if errors else None
    raise _unreadable(path, cause) from cause


def read_recording(path: str | Path, **options: Any) -> Recording:
    """Read a file as :func:`analyze` and the command do.

    Use this for EDF and BDF, of which MNE's own readers misplace the events after a pause,
    resample the EEG to a faster signal's rate, and take units such as nV for volts.

    Parameters
    ----------
    path : path-like
        Any file that MNE, :func:`read_sweeps`, :func:`read_averages` or :func:`read_inomed` reads.
    **options : float | str
        ``sfreq``, ``unit``, ``tmin``, ``ch_name`` and ``sweeps``, for text files.

    Returns
    -------
    mne.io.Raw | mne.Epochs | list of mne.Evoked
        What the file holds.

    Examples
    --------
    >>> import mne_sep
    >>> raw = mne_sep.read_recording("surgery.edf")  # doctest: +SKIP
    >>> raw = mne_sep.repair_artifact(raw)  # doctest: +SKIP
    """
    check_options("read_recording", options)
    path = Path(path)
    options = {name: value for name, value in options.items() if value is not None}
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}; check the path.")
    if path.suffix.lower() in EDF_ENDINGS:
        try:
            return read_edf(path)
        except (ValueError, ArithmeticError, LookupError, AssertionError, RuntimeError) as error:
            raise _unreadable(path, error) from error
    if path.suffix.lower() not in _TEXT:
        return _read_binary(path)
    with path.open("rb") as file:
        start = file.read(4000)
    # Its name is ASCII, which reads so in every encoding once the NULs of UTF-16 are gone.
    if is_inomed(start.replace(b"\0", b"").decode("ascii", "ignore").splitlines()):
        return read_inomed(path, unit=options.get("unit"))
    traces = read_traces(path, options.get("sfreq"), options.get("sweeps"))
    convert = as_averages if holds_averages(traces, options.get("ch_name")) else as_sweeps
    return convert(traces, options.get("unit"), options.get("tmin"), options.get("ch_name"))
