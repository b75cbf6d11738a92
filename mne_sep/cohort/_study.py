"""A study and its result, run on one core, many, or a cluster."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._log import Verbose, collect_notes, verbose
from ..detect import DrivingBand, check_alpha, find_driving_band
from ..experiment import Group, event_names
from ..io import TEXT_OPTIONS, as_paths, check_options, unit_scale
from ..protocols import Protocol, check_side, get_protocol
from ..recording import check_delay, check_rate, find_limbs
from ..result import (
    Records,
    Result,
    own_files,
    replacing,
    write_csv,
)
from ..source import check_head
from ._derivative import check_derivative, write_derivative
from ._experiment import make_group, measure_person
from ._folder import (
    check_folder,
    correction_tables,
    not_recordings,
    remove_stale,
    results_in,
    with_corrections,
)
from ._inputs import people_tables
from ._job import analyze_entry, as_spectrum
from ._norms import known_people, study_values, write_norms
from ._plan import PLAN_COLUMNS, make_plan
from ._workers import LOST

STUDY_COLUMNS = (
    "recording nerve side verdict pvalue n_epochs component ch_name found latency latency_low "
    "latency_high amplitude amplitude_low amplitude_high snr mni_x mni_y mni_z notes error "
    "mean_amplitude corrected unit"
).split()
_OPTIONS = ("event", "rate", "delay", "alpha", "head", *TEXT_OPTIONS)


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """The results of many recordings, from :func:`analyze_study`.

    Its plot shows the latencies, and its table is ``rows``. It saves ``plan.csv``, ``study.csv``
    and a group's files. The links of its report work from the study's folder.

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
    plan : list of dict
        The table of ``plan.csv``: a row for each recording and kind of event, with its ``person``,
        ``condition`` and ``n_events``, whether it is ``used``, and else the ``reason``.
    """

    rows: list[dict[str, Any]]
    bands: dict[tuple[str, str, int], DrivingBand]
    group: Group | None = None
    notes: list[str] = field(default_factory=list)
    #: The protocols that the user gave.
    _protocols: Sequence[Protocol] = ()
    plan: list[dict[str, Any]] = field(default_factory=list, kw_only=True)
    #: The tables of heights and ages.
    _people: Sequence[Path] = field(default=(), kw_only=True)

    @property
    def failed(self) -> dict[str, str]:
        """The cause, for each recording that failed."""
        return {row["recording"]: row["error"] for row in self.rows if row["error"]}

    def _summary(self) -> str:
        if self.plan and not self.rows:
            used = {row["recording"] for row in self.plan if row["used"]}
            return f"a plan of {len(used)} recordings"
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

        A measure needs five people. Latencies and intervals are regressed on height and age where
        these are known, and amplitudes are taken on a log scale. A BIDS subject is one person, and
        so are files whose names differ only by the limb and the run.

        Parameters
        ----------
        path : path-like
            The CSV file to write.
        height : dict | None
            The height in cm, by recording or by person (``"sub-01"``). None takes it from the
            study's ``participants``.
        age : dict | None
            The age in years, likewise.
        """
        people = known_people(self._people, height=height, age=age)
        write_norms(Path(path), study_values(self.rows, self._protocols), people)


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


def check_study(options: dict[str, Any], jobs: int) -> None:
    """Refuse the options that are wrong for any recording."""
    check_options("analyze_study", options, _OPTIONS)
    check_alpha(options.get("alpha", 0.05))
    check_delay(options.get("delay"))
    check_rate(options.get("rate"))
    check_head(options.get("head", True))
    if options.get("unit"):
        unit_scale(options["unit"])
    if jobs == 0:
        raise ValueError("jobs must be 1 or more, or -1 for all cores.")


@verbose
def analyze_study(
    inputs: str | Path | Sequence[str | Path],
    out: str | Path,
    nerve: str | Protocol | None = None,
    *,
    side: str | None = None,
    limbs: dict | None = None,
    late: bool = False,
    task: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    groups: Mapping | str | None = None,
    measures: str | Sequence[str] | None = None,
    corrections: str | Path | Sequence[str | Path] | None = None,
    participants: str | Path | None = None,
    derivative: bool = False,
    negative_up: bool = False,
    dry_run: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> Study:
    """Analyse many recordings, and sum them up.

    A plan comes first, of which recordings and events are used, and why the others are not. A bad
    file is listed as failed and stops nothing. After a full disk, a lost cluster or Ctrl-C, the
    recordings that are finished stay. Run again into the same folder, this redoes only what is
    unfinished or outdated, and removes the results that no longer belong. See :doc:`/how_to/study`.

    Parameters
    ----------
    inputs : path-like | list of path-like
        Files, folders of files, or BIDS roots. File names label the recordings in the
        output, so they should not name patients.
    out : path-like
        The folder for ``report.html``, ``plan.csv``, ``study.csv`` and ``recordings/``.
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
    task : str | list of str | None
        The BIDS tasks to use. None takes those that name the nerve or show the stimuli.
    by : str | list of str | None
        The conditions, to measure an experiment: ``"event"`` for the events' names, a list of
        names or tags, a column of the metadata or of ``events.tsv``, or in BIDS ``"session"``,
        ``"task"``, ``"run"`` or ``"acq"``. All recordings of a BIDS subject are then one person,
        and any other file is one. ``out`` gets the files of :meth:`Group.save`.
    groups : dict | str | None
        With ``by``, each person's group, or the column of ``participants.tsv`` that holds it. None
        takes the column ``group``, if there is one.
    measures : str | list of str | None
        With ``by``, the measures to test, such as ``["N20-P25", "N140 mean"]``. P-values are
        corrected over these alone, so choose them before you look. None tests all.
    corrections : path-like | list of path-like | None
        A reader's marks; see :doc:`/how_to/correct`. None takes ``corrections.csv`` or
        ``corrections.xlsx`` in ``out``, and those beside the recordings' reports.
    participants : path-like | None
        The people's heights and ages, for :meth:`Study.save_norms`. None takes
        ``participants.tsv``, ``.csv`` or ``.xlsx`` where the recordings are.
    derivative : bool
        Whether to make ``out`` a BIDS derivative too, with a table for each recording.
    negative_up : bool
        Whether the reports draw negative values upward, as clinics do.
    dry_run : bool
        Whether to stop after the plan. It is written unless ``out`` holds results, which it would
        not describe.
    jobs : int
        How many recordings to analyse at once; -1 for one on each core.
    scheduler : str | None
        The address of a Dask scheduler to run on. Its workers need mne_sep, and the same
        paths to the inputs and to ``out``.
    %(verbose)s
    **options : object
        Further arguments of :func:`analyze`, for every recording. With ``by``, ``event`` may name
        several, as for :func:`measure_conditions`.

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
    check_study(options, jobs)
    protocols = [get_protocol(nerve)] if nerve else []
    if limbs is not None:
        protocols += [protocol for protocol, _ in find_limbs((), limbs)]
    if by is None and groups is not None:
        raise ValueError("Groups are compared in their conditions; give by (--by event) too.")
    if by is None and measures is not None:
        raise ValueError("Measures are tested between conditions; give by (--by event) too.")
    if by is not None and (limbs or derivative):
        raise ValueError("by measures one limb and writes no derivative; leave those options out.")
    options |= {
        "nerve": nerve and get_protocol(nerve, late=late),
        "late": late,
        "by": by if by is None or isinstance(by, str) else list(by),
        "measures": measures if measures is None or isinstance(measures, str) else list(measures),
        "side": side,
        "limbs": limbs,
        "negative_up": negative_up,
    }
    out = Path(out).resolve()
    paths = as_paths(inputs)
    tables, people = correction_tables(out, corrections), people_tables(paths, participants)
    spared = {*tables, *(path.resolve() for path in paths)}
    check_folder(out, spared)
    not_inputs = not_recordings(out, [*tables, *people])
    tasks = [] if task is None else event_names(task)
    with collect_notes() as notes:
        plan = make_plan(paths, not_inputs, options, tasks, groups, 1 if scheduler else jobs)
        if derivative:
            check_derivative(out, [entry.root for entry in plan.entries])
        entries = with_corrections(plan.entries, tables)
    if dry_run:
        if own_files(out) <= {out / "plan.csv"}:
            with replacing(out):
                write_csv(out / "plan.csv", plan.rows, PLAN_COLUMNS)
        return Study([], {}, None, notes, protocols, plan=plan.rows)
    work = analyze_entry if by is None else measure_person
    results = results_in(out, entries, work, options, jobs, scheduler)
    rows_of = {}
    for entry, result in zip(entries, results, strict=True):
        shared = {"recording": entry.name, "error": result.get("error")}
        rows_of[entry.path] = [shared | row for row in result.get("rows", [{}])]
    named = {entry.name: result for entry, result in zip(entries, results, strict=True)}
    with collect_notes(notes):
        group = make_group(named, out, plan.groups, options)
    rows = [row for own in rows_of.values() for row in own]
    rows += [{"recording": name, "error": error} for name, error in plan.failed.items()]
    study = Study(rows, _bands(results), group, notes, protocols, plan=plan.rows, _people=people)
    with replacing(out, spared):
        study.save(out, negative_up=negative_up)
        if derivative and entries[0].root is not None:
            write_derivative(out, entries[0].root, rows_of)
    current = [name for name, result in named.items() if "error" not in result or result is LOST]
    remove_stale(out, current, spared)
    return study
