"""A study and its result, run on one core, many, or a cluster."""

import contextlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._log import Verbose, collect_notes, progress, verbose, warn
from ..detect import DrivingBand, check_alpha, find_driving_band
from ..experiment import Group
from ..io import NORM_COLUMNS, TEXT_OPTIONS, check_options, read_corrections
from ..protocols import Protocol, check_side, get_protocol
from ..recording import check_delay, find_limbs
from ..result import Records, Result, check_writable, remove_drafts, together, write_csv
from ..source import check_head
from ._derivative import check_derivative, write_derivative
from ._experiment import list_people, make_group, measure_person, read_groups
from ._inputs import Entry, list_recordings
from ._job import NO_NERVE, analyze_entry, as_spectrum, finished, forget
from ._norms import make_norms
from ._workers import LOST, results_of

STUDY_COLUMNS = (
    "recording nerve side verdict pvalue n_epochs component ch_name found latency latency_low "
    "latency_high amplitude amplitude_low amplitude_high snr mni_x mni_y mni_z notes error "
    "mean_amplitude corrected unit"
).split()
#: What a study by conditions adds to its folder, and the table that a person adds.
_GROUP_FILES, _CORRECTIONS = ("group.csv", "contrasts.csv", "group-ave.fif"), "corrections.csv"
_OPTIONS = ("event", "rate", "delay", "alpha", "head", *TEXT_OPTIONS)


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """The results of many recordings, from :func:`analyze_study`.

    Its plot shows the latencies, and its table is ``rows``. It saves ``study.csv`` and a group's
    files. The links of its report work from the study's folder.

    Attributes
    ----------
    rows : list of dict
        The table of ``study.csv``: a row for each recording, limb and component, or for a
        failed recording one row with its ``error``.
    bands : dict
        A :class:`DrivingBand` for each (nerve, method, number of epochs).
    group : Group | None
        With ``by``, the people's conditions. ``rows`` then has each person's pooled response.
    notes : list of str
        The warnings that concern no one recording.
    """

    rows: list[dict[str, Any]]
    bands: dict[tuple[str, str, int], DrivingBand]
    group: Group | None = None
    notes: list[str] = field(default_factory=list)
    #: The protocols that the user gave.
    _protocols: Sequence[Protocol] = ()

    @property
    def failed(self) -> dict[str, str]:
        """The cause, for each recording that failed."""
        return {row["recording"]: row["error"] for row in self.rows if row["error"]}

    def _summary(self) -> str:
        count = len({row["recording"] for row in self.rows})
        return f"{count} recordings, {len(self.failed)} failed"

    def _table(self) -> Records:
        return [{name: row.get(name) for name in STUDY_COLUMNS} for row in self.rows]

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
        write_csv(Path(path), make_norms(self.rows, self._protocols, traits), NORM_COLUMNS)


def _bands(results: list[dict]) -> dict[tuple[str, str, int], DrivingBand]:
    """Join the recordings' spectra by nerve, method and number of epochs."""
    spectra = defaultdict(list)
    for result in results:
        for stored in result.get("spectra", ()):
            key = stored["nerve"], stored["method"], stored["n_epochs"]
            spectra[key].append(as_spectrum(stored))
    return {
        key: find_driving_band(group)
        for key, group in sorted(spectra.items())
        if set.intersection(*(set(spectrum.ch_names) for spectrum in group))
    }


def _with_corrections(entries: list[Entry], path: Path) -> list[Entry]:
    """Give each recording its rows of the table, so that only it is redone when they change."""
    rows = read_corrections(path)
    if unknown := len({row.recording for row in rows} - {entry.name for entry in entries}):
        warn(
            f"The corrections for {unknown} recording(s) are not used, since the study has none of "
            "that name; write the names as in study.csv."
        )
    return [
        replace(entry, corrections=tuple(row for row in rows if row.recording == entry.name))
        for entry in entries
    ]


@verbose
def analyze_study(
    inputs: str | Path | Sequence[str | Path],
    out: str | Path,
    nerve: str | Protocol | None = None,
    *,
    side: str | None = None,
    limbs: dict | None = None,
    late: bool = False,
    by: str | Sequence[str] | None = None,
    groups: Mapping | str | None = None,
    corrections: str | Path | None = None,
    derivative: bool = False,
    negative_up: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> Study:
    """Analyse many recordings, and sum them up.

    A bad file is listed as failed and stops nothing. After a full disk, a lost cluster or Ctrl-C,
    the recordings that are finished stay. Run again into the same folder, this redoes only what
    is unfinished, or outdated by its files or the settings.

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
        The limb of each event, as in ``{1: "median right", 2: (protocol, "left")}``, where
        recordings hold several. None takes every limb that a label names, within ``nerve`` and
        ``side``.
    late : bool
        Whether to measure the later components too, as :func:`get_protocol` has them.
    by : str | list of str | None
        The conditions, to measure an experiment: ``"event"`` for the events' names, a list of
        names or tags, a column of the metadata or of ``events.tsv``, or in BIDS ``"session"``,
        ``"task"``, ``"run"`` or ``"acq"``. All recordings of a BIDS subject are then one person,
        and any other file is one. ``out`` gets the files of :meth:`Group.save`.
    groups : dict | str | None
        With ``by``, each person's group, or the column of ``participants.tsv`` that holds it. None
        takes the column ``group``, if there is one.
    corrections : path-like | None
        The table of :meth:`Peaks.save_corrections`. None takes ``corrections.csv`` in ``out``, if
        it is there.
    derivative : bool
        Whether to make ``out`` a BIDS derivative too, with a table for each recording.
    negative_up : bool
        Whether the reports draw negative values upward, as clinics do.
    jobs : int
        How many recordings to analyse at once; -1 for one on each core.
    scheduler : str | None
        The address of a Dask scheduler to run on. Its workers need mne_sep, and the same
        paths to the inputs and to ``out``.
    %(verbose)s
    **options : object
        Further arguments of :func:`analyze`, for every recording.

    Returns
    -------
    Study
        The table, the failures, and the driving bands or the group.

    References
    ----------
    %(Infantosi et al. 2006)s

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
    protocols = [get_protocol(nerve)] if nerve else []
    if limbs is not None:
        protocols += [protocol for protocol, _ in find_limbs((), limbs)]
    check_options("analyze_study", options, _OPTIONS)
    if jobs == 0:
        raise ValueError("jobs must be 1 or more, or -1 for all cores.")
    if by is None and groups is not None:
        raise ValueError("Groups are compared in their conditions; give by (--by event) too.")
    if by is not None and (limbs or derivative):
        raise ValueError("by measures one limb and writes no derivative; leave those options out.")
    options |= {
        "nerve": nerve and get_protocol(nerve, late=late),
        "late": late,
        "by": by if by is None or isinstance(by, str) else list(by),
        "side": side,
        "limbs": limbs,
        "negative_up": negative_up,
    }
    out = Path(out).resolve()
    table = out / _CORRECTIONS if corrections is None else Path(corrections).resolve()
    paths = [inputs] if isinstance(inputs, str | Path) else inputs
    own_files = [table, *(out / name for name in ("study.csv", *_GROUP_FILES))]
    entries = list_recordings([*map(Path, paths)], own_files)
    if derivative:
        check_derivative(out, [entry.root for entry in entries])
    with collect_notes() as notes:
        if by is not None:
            entries = list_people(entries, options["nerve"], side)
            groups = read_groups(entries, groups)
        if corrections is not None or table.exists():
            entries = _with_corrections(entries, table)
    work = analyze_entry if by is None else measure_person
    check_writable(out)
    try:
        with contextlib.closing(results_of(entries, jobs, scheduler, out, options, work)) as coming:
            done = dict(progress(coming, "Recordings", len(entries), 0))
    finally:
        remove_drafts(out / "recordings")
    # A worker may have finished a recording, now or in an earlier run, and not been heard.
    results = [
        finished(entry, out, options) or LOST if done[index] is LOST else done[index]
        for index, entry in enumerate(entries)
    ]
    tables = {}
    for entry, result in zip(entries, results, strict=True):
        if "error" in result and result is not LOST:
            forget(entry, out)
        shared = {"recording": entry.name, "error": result.get("error")}
        tables[entry.path] = [shared | row for row in result.get("rows", [{}])]
    errors = [result.get("error") for result in results]
    if all(errors) and NO_NERVE in errors:
        raise ValueError("No metadata names the nerve; give nerve (--nerve).")
    named = {entry.name: result for entry, result in zip(entries, results, strict=True)}
    assert not isinstance(groups, str)
    group = make_group(named, out, groups, options)
    rows = [row for own in tables.values() for row in own]
    study = Study(rows, _bands(results), group, notes, protocols)
    with together():
        study.save(out, negative_up=negative_up)
        if derivative and entries[0].root is not None:
            write_derivative(out, entries[0].root, tables)
    for name in _GROUP_FILES if group is None and by is not None else ():
        (out / name).unlink(missing_ok=True)  # an earlier run's would pass for this one's
    return study
