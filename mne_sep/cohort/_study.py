"""Run a study, on one core, many, or a cluster."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from .._extras import data_frame, require
from .._log import Verbose, progress, verbose
from .._output import write_csv
from ..detect._band import DrivingBand, find_driving_band
from ..io._any import TEXT_OPTIONS
from ..protocols import Protocol, check_side, get_protocol
from ..report._group import make_report
from ..report._page import save_report
from ._inputs import Entry, list_recordings
from ._job import as_spectrum, failure, run

COLUMNS = (
    "recording nerve side verdict pvalue n_epochs component ch_name found latency latency_low "
    "latency_high amplitude amplitude_low amplitude_high snr mni_x mni_y mni_z notes error"
).split()
_OPTIONS = ("event", "rate", "delay", "alpha", "head", *TEXT_OPTIONS)


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The results of many recordings, from :func:`analyze_study`.

    Attributes
    ----------
    rows : list of dict
        The table of ``study.csv``: a row for each recording and component, or for a
        failed recording one row with its ``error``.
    bands : dict
        A :class:`DrivingBand` for each (nerve, method, number of epochs).
    """

    rows: list[dict[str, Any]]
    bands: dict[tuple[str, str, int], DrivingBand]

    @property
    def failed(self) -> dict[str, str]:
        """The cause, for each recording that failed."""
        return {row["recording"]: row["error"] for row in self.rows if row["error"]}

    def __repr__(self) -> str:
        count = len({row["recording"] for row in self.rows})
        return f"<Study | {count} recordings, {len(self.failed)} failed>"

    def to_data_frame(self) -> Any:
        """Tabulate the study.

        Returns
        -------
        pandas.DataFrame
            The rows, in SI units.
        """
        return data_frame([{name: row.get(name) for name in COLUMNS} for row in self.rows])

    def report(self) -> mne.Report:
        """Make the group report.

        Returns
        -------
        mne.Report
            The report. Its links work from the study's folder.
        """
        return make_report(self)


def _on_cluster(address: str, entries: list[Entry], *args: Any) -> Iterator[tuple[int, dict]]:
    """Run on a Dask cluster, which hands a lost worker's task to another."""
    distributed = require("distributed", "A Dask cluster")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except OSError as error:
        raise OSError(
            f"No Dask scheduler answers at {address}; start one, or check the address."
        ) from error
    with client:
        futures = {
            client.submit(run, entry, *args, pure=False): i for i, entry in enumerate(entries)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except distributed.KilledWorker as error:  # it brought down several workers
                yield futures[future], failure(error, entries[futures[future]])


def _results(
    entries: list[Entry], jobs: int, scheduler: str | None, *args: Any
) -> Iterator[tuple[int, dict]]:
    """Give each recording's number and result, as it comes."""
    if scheduler is not None:
        return _on_cluster(scheduler, entries, *args)
    if jobs == 1:
        return enumerate(run(entry, *args) for entry in entries)
    joblib = require("joblib", "Parallel work")
    return enumerate(
        joblib.Parallel(jobs, return_as="generator")(joblib.delayed(run)(e, *args) for e in entries)
    )


def _bands(results: list[dict]) -> dict[tuple[str, str, int], DrivingBand]:
    """Join the recordings' spectra by nerve, method and number of epochs."""
    spectra = defaultdict(list)
    for result in results:
        for one in result.get("spectra", ()):
            spectra[result["rows"][0]["nerve"], one["method"], one["n_epochs"]].append(
                as_spectrum(one)
            )
    return {
        key: find_driving_band(group)
        for key, group in sorted(spectra.items())
        if set.intersection(*(set(one.ch_names) for one in group))
    }


@verbose
def analyze_study(
    inputs: str | Path | Sequence[str | Path],
    out: str | Path,
    nerve: str | Protocol | None = None,
    *,
    side: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> Study:
    """Analyse many recordings, and sum them up.

    A bad file is listed as failed and stops nothing. Run again into the same folder,
    this redoes only what is unfinished, or outdated by its files or the settings.

    Parameters
    ----------
    inputs : path-like | list of path-like
        Files, folders of files, or BIDS roots. File names label the recordings in the
        output, so they should not name patients.
    out : path-like
        The folder for ``report.html``, ``study.csv`` and ``recordings/``.
    nerve : str | Protocol | None
        The nerve. None takes it from the BIDS metadata.
    side : str | None
        The stimulated side. None takes it from the metadata, or else from the data.
    jobs : int
        How many recordings to analyse at once; -1 for one on each core.
    scheduler : str | None
        The address of a Dask scheduler to run on. Its workers need mne_sep, and the same
        paths to the inputs and to ``out``.
    verbose : bool | str | int | None
        The log level, as in MNE.
    **options : object
        Further arguments of :func:`analyze`, for every recording.

    Returns
    -------
    Study
        The table, the failures and the driving bands.
    """
    check_side(side)
    if unknown := sorted(set(options) - set(_OPTIONS)):
        raise TypeError(f"analyze_study() has no argument {unknown[0]!r}.")
    if jobs == 0:
        raise ValueError("jobs must be 1 or more, or -1 for all cores.")
    options |= {"nerve": nerve and get_protocol(nerve), "side": side}
    out = Path(out).resolve()
    entries = list_recordings(
        [Path(p) for p in ([inputs] if isinstance(inputs, str | Path) else inputs)], out
    )
    if nerve is None and not any(entry.nerve for entry in entries):
        raise ValueError("No metadata names the nerve; give nerve (--nerve).")
    out.mkdir(parents=True, exist_ok=True)
    done = dict(
        progress(_results(entries, jobs, scheduler, out, options), "Recordings", len(entries), 0)
    )
    results = [done[index] for index in range(len(entries))]
    rows = [
        {"recording": entry.name, "error": result.get("error")} | row
        for entry, result in zip(entries, results, strict=True)
        for row in result.get("rows", [{}])
    ]
    study = Study(rows, _bands(results))
    write_csv(out / "study.csv", rows, COLUMNS)
    save_report(study.report(), out / "report.html")
    return study
