"""Open a file of any kind that holds a recording."""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import mne

from .._log import warn
from ._edf import CUT_OFF, EDF_ENDINGS, read_edf
from ._inomed import is_inomed, read_inomed
from ._text import WORKBOOK, naming, read_lines
from ._traces import read_traces
from ._waveforms import as_averages, as_sweeps, holds_averages

Recording: TypeAlias = "mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked | list[mne.Evoked]"
TEXT_OPTIONS = ("sfreq", "unit", "tmin", "ch_name", "sweeps")
_TEXT = (".txt", ".csv", ".tsv", ".asc", ".tab", ".prn", WORKBOOK)
#: The endings by which a recording is known in a folder.
ENDINGS = (
    *(".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".set", ".cnt", ".mff", ".cdt", ".dap", ".eeg"),
    *(".lay", ".data", ".nedf", ".nxe", ".ns3", ".mefd", ".nwb", ".fif", ".fif.gz", ".ds", ".con"),
    *(".sqd", ".csv", ".tsv", ".txt", ".asc", WORKBOOK),
)
SHIELDED = (
    "was recorded with active shielding (MaxShield), which may distort it; run "
    "mne.preprocessing.maxwell_filter first"
)
#: So many characters of a reader's message are passed on.
_QUOTED = 300


def check_options(function: str, given: Iterable[str], known: Sequence[str] = TEXT_OPTIONS) -> None:
    """Refuse a keyword that a function does not have, as Python does."""
    if unknown := sorted(set(given) - set(known)):
        raise TypeError(f"{function}() has no argument {unknown[0]!r}.")


def recording_name(path: str | Path) -> str:
    """Give a file's name without its ending, of which ``.fif.gz`` is one."""
    return Path(Path(path).name.removesuffix(".gz")).stem


def is_folder(path: Path) -> bool:
    """Tell whether a path is a folder of recordings, and not itself one."""
    return path.is_dir() and path.suffix.lower() not in (".ds", ".mff", ".mefd")


def is_text(path: Path) -> bool:
    """Tell whether a file is read as a table or a text export."""
    return path.suffix.lower() in _TEXT


def _unreadable(path: Path, error: Exception | None) -> ValueError:
    """Pass on what a reader has said, with the remedy that follows from it."""
    said = " ".join(str(error or "").split()).replace("; ", ", ")
    if re.search("MaxShield|Active Shielding", said):
        return ValueError(f"{path.name} {SHIELDED}.")
    remedy = "check that it is whole, or export it as EDF, BrainVision or FIF"
    if re.search(r"data_format|\w=|read_raw_", said):
        remedy = "open it with MNE's reader as that says, and save it as FIF"
    elif path.suffix.lower() in (".xls", ".ods"):
        said, remedy = "an old kind of workbook", "save it as CSV or .xlsx"
    elif isinstance(error, LookupError | AttributeError | TypeError):  # these explain nothing
        said = ""
    cause = said[:_QUOTED].rstrip(".:") or "damaged file"
    return ValueError(f"MNE cannot read {path.name} ({cause}); {remedy}.")


def _read_binary(path: Path, maxshield: bool = False) -> Recording:
    """Try MNE's readers in turn, since a name does not tell what a file holds."""
    readers: list[Any] = [mne.io.read_raw]
    if path.name.lower().endswith((".fif", ".fif.gz")):
        continuous = functools.partial(mne.io.read_raw_fif, allow_maxshield=maxshield)
        readers = [continuous, mne.read_epochs, mne.read_evokeds]
    elif path.suffix.lower() == ".set":
        readers.append(mne.read_epochs_eeglab)
    elif path.suffix.lower() == ".cnt":  # read_raw would keep its advice to itself
        readers.insert(0, mne.io.read_raw_cnt)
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
            errors.clear()  # their tracebacks would keep the data in memory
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
    return open_file(Path(path), {k: value for k, value in options.items() if value is not None})


def open_file(path: Path, options: dict[str, Any], maxshield: bool = False) -> Recording:
    """Read a file by its ending. ``maxshield`` allows MEG that was actively shielded."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}; check the path.")
    if path.suffix.lower() in EDF_ENDINGS:
        try:
            return read_edf(path)
        except (ValueError, ArithmeticError, LookupError, AssertionError, RuntimeError) as error:
            raise _unreadable(path, error) from error
    if not is_text(path):
        return _read_binary(path, maxshield)
    with naming(path):
        return _read_text(path, options)


def _read_text(path: Path, options: dict[str, Any]) -> Recording:
    with path.open("rb") as file:
        # Its name is ASCII, which reads so in every encoding once the NULs of UTF-16 are gone.
        start = file.read(4000).replace(b"\0", b"").decode("ascii", "ignore").splitlines()
    if is_inomed(read_lines(path) if path.suffix.lower() == WORKBOOK else start):
        return read_inomed(path, unit=options.get("unit"))
    traces = read_traces(path, options.get("sfreq"), options.get("sweeps"))
    convert = as_averages if holds_averages(traces, options.get("ch_name")) else as_sweeps
    return convert(traces, options.get("unit"), options.get("tmin"), options.get("ch_name"))
