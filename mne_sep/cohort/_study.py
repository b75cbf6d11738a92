"""Run a study, on one core, many, or a cluster."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from .._extras import data_frame
from .._log import Verbose, progress, verbose
from .._output import write_csv
from ..detect import DrivingBand, check_alpha, find_driving_band
from ..io import NORM_COLUMNS, TEXT_OPTIONS
from ..protocols import Protocol, check_side, get_protocol
from ..recording import check_delay, find_limbs
from ..report import save_report, study_report
from ..source import check_head
from ._bids import check_derivative, write_derivative
from ._inputs import list_recordings
from ._job import NO_NERVE, as_spectrum, forget
from ._norms import make_norms
from ._workers import results_of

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
        The table of ``study.csv``: a row for each recording, limb and component, or for a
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
        return study_report(self)

    def save_norms(
        self,
        path: str | Path,
        *,
        height: Mapping[str, float] | None = None,
        age: Mapping[str, float] | None = None,
    ) -> None:
        """Write the means and SDs of a study of healthy people, as ``norms`` for :func:`examine`.

        A measure needs five people. In BIDS, a subject's recordings are one person; otherwise
        each recording is.

        Parameters
        ----------
        path : path-like
            The CSV file to write.
        height : dict | None
            The height in cm, by recording or by BIDS subject (``"sub-01"``). With it, latencies
            and intervals get a slope, and their SD is what the slope leaves.
        age : dict | None
            The age in years, likewise.
        """
        traits = {k: v for k, v in {"height": height, "age": age}.items() if v is not None}
        write_csv(Path(path), make_norms(self.rows, traits), NORM_COLUMNS)


def _bands(results: list[dict]) -> dict[tuple[str, str, int], DrivingBand]:
    """Join the recordings' spectra by nerve, method and number of epochs."""
    spectra = defaultdict(list)
    for result in results:
        for one in result.get("spectra", ()):
            spectra[one["nerve"], one["method"], one["n_epochs"]].append(as_spectrum(one))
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
    limbs: dict | None = None,
    derivative: bool = False,
    negative_up: bool = False,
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
        The nerve. None takes it from the BIDS metadata, or from the events' labels.
    side : str | None
        The stimulated side. None takes it from the metadata, or else from the data.
    limbs : dict | None
        The limb of each event, as in ``{1: "median right"}``, where recordings hold
        several. None takes every limb that a label names, within ``nerve`` and ``side``.
    derivative : bool
        Whether to make ``out`` a BIDS derivative too, with a table for each recording.
    negative_up : bool
        Whether the reports draw negative values upward, as clinics do.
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

    References
    ----------
    Infantosi AFC, Melges DB, Tierra-Criollo CJ (2006). Use of magnitude-squared coherence to
    identify the maximum driving response band of the somatosensory evoked potential. Braz J Med
    Biol Res 39.

    Examples
    --------
    >>> import mne_sep
    >>> raw, _ = mne_sep.simulate_sep("median", n_stimuli=100, noise=3e-6)
    >>> _ = raw.save("first_raw.fif")
    >>> mne_sep.analyze_study(["first_raw.fif"], "results", "median")
    <Study | 1 recordings, 0 failed>
    """
    check_side(side)
    check_alpha(options.get("alpha", 0.05))
    check_delay(options.get("delay"))
    check_head(options.get("head", True))
    if limbs is not None:
        find_limbs((), limbs)
    if unknown := sorted(set(options) - set(_OPTIONS)):
        raise TypeError(f"analyze_study() has no argument {unknown[0]!r}.")
    if jobs == 0:
        raise ValueError("jobs must be 1 or more, or -1 for all cores.")
    options |= {
        "nerve": nerve and get_protocol(nerve),
        "side": side,
        "limbs": limbs,
        "negative_up": negative_up,
    }
    out = Path(out).resolve()
    entries = list_recordings(
        [Path(p) for p in ([inputs] if isinstance(inputs, str | Path) else inputs)], out
    )
    if derivative:
        check_derivative(out, [entry.root for entry in entries])
    done = dict(
        progress(results_of(entries, jobs, scheduler, out, options), "Recordings", len(entries), 0)
    )
    results = [done[index] for index in range(len(entries))]
    tables = {}
    for entry, result in zip(entries, results, strict=True):
        if "error" in result:
            forget(entry, out)
        shared = {"recording": entry.name, "error": result.get("error")}
        tables[entry.path] = [shared | row for row in result.get("rows", [{}])]
    errors = [result.get("error") for result in results]
    if all(errors) and NO_NERVE in errors:
        raise ValueError("No metadata names the nerve; give nerve (--nerve).")
    study = Study([row for table in tables.values() for row in table], _bands(results))
    write_csv(out / "study.csv", study.rows, COLUMNS)
    save_report(study.report(), out / "report.html")
    if derivative and entries[0].root is not None:
        write_derivative(out, entries[0].root, tables, COLUMNS[1:-1])
    return study
