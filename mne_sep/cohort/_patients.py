"""Examine many patients, and give each a row of one table."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._log import Verbose, collect_notes, verbose, warn
from ..examination import (
    Examination,
    SeveralPeopleError,
    Source,
    display_of,
    examine_parts,
    flag_words,
    remarks,
    sort_limbs,
)
from ..io import TEXT_OPTIONS, as_paths, check_options, read_norms
from ..protocols import Protocol, limb_name, parse_limb
from ..result import Records, Result, replacing
from ._folder import (
    check_folder,
    correction_tables,
    not_recordings,
    remove_stale,
    results_in,
    with_corrections,
)
from ._inputs import Entry, by_person, people_tables
from ._job import failure, open_entry, own_event, rounded
from ._norms import People, Values, known_people, traits_of, write_norms
from ._plan import BLANK, passed_rows
from ._study import check_study

#: The table's first and last columns. Those of the nerves lie between them.
_FIRST = ("patient", "status", "finding", "both_absent", "height_cm", "age_years")
_LAST = ("flags", "corrected", "reasons", "notes", "error")
_KINDS = ("verdict", "latency", "interval", "amplitude", "difference", "ratio")


@dataclass(frozen=True, repr=False, eq=False)
class Patients(Result):
    """The result of :func:`examine_patients`.

    Its plot shows each patient's first cortical latency. Its table is ``rows``, which unlike other
    tables is in ms and µV. It saves ``patients.csv`` and ``plan.csv``. The links of its report work
    from the folder of the results.

    Attributes
    ----------
    rows : list of dict
        A row for each patient; see :ref:`its columns <files-patients>`.
    plan : list of dict
        A row for each file, with the ``person`` and the ``limb`` that it has gone into.
    notes : list of str
        The warnings that concern no one patient.
    """

    rows: list[dict[str, Any]]
    plan: list[dict[str, Any]]
    notes: list[str]
    _values: Values = field(kw_only=True)
    _people: People = field(kw_only=True)
    #: The first cortical peak of each nerve.
    _main: dict[str, str] = field(kw_only=True)

    @property
    def failed(self) -> dict[str, str]:
        """The cause, for each patient who could not be examined."""
        return {row["patient"]: row["error"] for row in self.rows if row["error"]}

    def _summary(self) -> str:
        counts = Counter(row["status"] or "failed" for row in self.rows)
        return ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))

    def _table(self) -> Records:
        return self.rows

    def save_norms(self, path: str | Path) -> None:
        """Write the measures of healthy people as ``norms``, as :meth:`Study.save_norms` does.

        Parameters
        ----------
        path : path-like
            The CSV file to write.
        """
        write_norms(Path(path), self._values, self._people)


def _cells(exam: Examination) -> dict[str, Any]:
    """Flatten an examination. A column is named by its nerve, side, measure and unit."""
    cells: dict[str, Any] = {}
    for nerve, is_absent in exam.both_absent.items():
        cells[f"{nerve}_both_absent"] = is_absent
    for (nerve, side), analysis in exam.items():
        for level, verdict in analysis.levels.items():
            cells[f"{nerve}_{side}_{level}_verdict"] = verdict
    for row in exam.rows:
        factor, unit = display_of(exam, row)
        name = "_".join([row["nerve"], row["side"], *row["measure"].split()]).replace("_both_", "_")
        cells[f"{name}_{unit.replace('µ', 'u')}".rstrip("_")] = factor * row["value"]
        if math.isfinite(row["z"]):
            cells[f"{name}_z"] = row["z"]
    # One nerve with a response is enough to rule it out.
    absent = set(exam.both_absent.values())
    corrected = [
        f"{side} {nerve} {peak.name}"
        for (nerve, side), analysis in exam.items()
        for peak in analysis.peaks.values()
        if peak.corrected
    ]
    return rounded(cells, 4) | {
        "status": exam.status,
        "finding": exam.summary.partition("\n")[0],
        "both_absent": False if False in absent else (True if absent == {True} else None),
        "flags": "; ".join(flag_words(exam.rows)),
        "corrected": "; ".join(corrected),
        "reasons": " ".join(remarks(exam)),
        "notes": " ".join(exam.notes),
    }


def _examine_entry(entry: Entry, folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Examine and save one patient, and give what the table needs."""
    sources, limbs = [], options["limbs"]
    with collect_notes() as notes:
        for run in (entry, *entry.runs):
            try:
                opened = open_entry(run, options)
            except (ValueError, OSError) as error:
                raise ValueError(failure(error, run)["error"]) from error
            sources.append(Source(str(run.path), opened.inst, True, limb_name(run.nerve, run.side)))
            if isinstance(limbs, dict):
                limbs = {own_event(opened, key): limb for key, limb in limbs.items()}
        try:
            parts = sort_limbs(sources, limbs, options["delay"], lenient=True)
        except SeveralPeopleError as error:
            cause = str(error).partition("; ")[0]
            raise ValueError(f"{cause}; name runs alike but for run1, run2.") from error
    person: dict[str, Any] = {"height": None, "age": None} | dict(entry.traits)
    settings = {"delay": options["delay"], "alpha": options["alpha"], "name": entry.name}
    # A table of people may give a trait that these norms have no use for.
    sloped = {trait for norm in options["norms"].values() for trait in norm.slopes}
    person = {trait: value if trait in sloped else None for trait, value in person.items()}
    exam = examine_parts(parts, options["norms"], person, entry.corrections, **settings)
    exam.notes[:0] = notes
    exam.save(folder, negative_up=options["negative_up"])
    used = [
        [
            limb_name(part.protocol.name, part.side)
            for part in parts
            if any(one is source for one in part.sources)
        ]
        for source in sources
    ]
    values = [(row["nerve"], row["measure"], row["value"]) for row in exam.rows]
    main = {nerve: analysis.protocol.components[0].name for (nerve, _), analysis in exam.items()}
    patient = {"cells": _cells(exam), "used": used, "values": values, "main": main}
    return {"rows": [{"limb": ""}], "patient": patient}


def _place(column: str) -> tuple:
    """Order the columns by nerve and side, and then by their kind."""
    nerve, side, *words = column.split("_")
    kinds = [index for index, kind in enumerate(_KINDS) if kind in words]
    if not kinds:
        return nerve, 0, "", 0
    return nerve, 1, side if kinds[0] < _KINDS.index("difference") else "~", kinds[0]


def _joined(
    entries: list[Entry], results: list[dict], people: People, notes: list[str]
) -> Patients:
    """Make the table and the plan. All rows have the same columns."""
    rows, plan = [], []
    main: dict[str, str] = {}
    values: Values = defaultdict(list)
    for entry, result in zip(entries, results, strict=True):
        patient, traits = result.get("patient", {}), dict(entry.traits)
        row = {
            "patient": entry.name,
            "height_cm": traits.get("height"),
            "age_years": traits.get("age"),
        }
        rows.append(row | patient.get("cells", {}) | {"error": result.get("error")})
        main |= patient.get("main", {})
        for nerve, measure, value in patient.get("values", ()):
            values[nerve, measure].append((entry.name, value))
        runs = (entry, *entry.runs)
        for run, limbs in zip(runs, patient.get("used", [[]] * len(runs)), strict=True):
            reason = "" if limbs else result.get("error", "it names no limb")
            shared = BLANK | {"person": entry.name, "recording": run.path.name, "reason": reason}
            plan.append(shared | {"limb": ", ".join(limbs), "used": bool(limbs)})
    between = dict.fromkeys(key for row in rows for key in row if key not in _FIRST + _LAST)
    columns = [*_FIRST, *sorted(between, key=_place), *_LAST]
    rows = [{column: row.get(column) for column in columns} for row in rows]
    return Patients(rows, plan, notes, _values=values, _people=people, _main=main)


@verbose
def examine_patients(
    inputs: str | Path | Sequence[str | Path],
    out: str | Path,
    limbs: dict | Protocol | None = None,
    *,
    norms: Any = None,
    participants: str | Path | None = None,
    corrections: str | Path | Sequence[str | Path] | None = None,
    negative_up: bool = False,
    jobs: int = 1,
    verbose: Verbose = None,
    **options: Any,
) -> Patients:
    """Examine each of many patients, and write a table with a row for each.

    A patient is a folder within the folder, a session of a BIDS subject, or the files whose names
    differ only by the limb and the run, as ``p01_med_L`` and ``p01_med_R`` do. A bad file stops no
    other patient, and a second run redoes only what has changed.

    Parameters
    ----------
    inputs : path-like | list of path-like
        Folders, BIDS roots or files. Their names label the patients in the output, so they should
        not be the patients' own.
    out : path-like
        The folder for ``report.html``, ``patients.csv``, ``plan.csv`` and ``recordings/``, which
        holds each patient's page.
    limbs : dict | Protocol | None
        The limb of each event, or the protocol of all limbs, as for :func:`examine`.
    norms : path-like | pandas.DataFrame | list of dict | None
        Your laboratory's means and SDs; see :doc:`/how_to/examination`.
    participants : path-like | None
        The patients' heights and ages. None takes ``participants.tsv``, ``.csv`` or ``.xlsx`` where
        the recordings are.
    corrections : path-like | list of path-like | None
        A reader's marks; see :doc:`/how_to/correct`. None takes ``corrections.csv`` in ``out``, and
        those beside the patients' pages.
    negative_up : bool
        Whether the pages draw negative values upward, as clinics do.
    jobs : int
        How many patients to examine at once; -1 for one on each core.
    %(verbose)s
    **options : object
        ``rate``, ``delay``, ``alpha`` and the options for text files, as for :func:`examine`.

    Returns
    -------
    Patients
        The table, and which files have gone into each row.

    Examples
    --------
    >>> import mne_sep
    >>> raw, _ = mne_sep.simulate_sep("median", n_stimuli=100, noise=3e-6)
    >>> _ = raw.save("p01_median_right_raw.fif")
    >>> patients = mne_sep.examine_patients("p01_median_right_raw.fif", "patients")
    >>> patients.rows[0]["patient"], patients.rows[0]["median_right_cortical_verdict"]
    ('p01', 'present')
    """
    check_options("examine_patients", options, ("rate", "delay", "alpha", *TEXT_OPTIONS))
    check_study(options, jobs)
    out = Path(out).resolve()
    paths = as_paths(inputs)
    tables, others = correction_tables(out, corrections), people_tables(paths, participants)
    if isinstance(limbs, Protocol):
        protocols = [limbs]
    else:
        protocols = [parse_limb(limb)[0] for limb in (limbs or {}).values()]
    with collect_notes() as notes:
        people = known_people(others)
        known = {} if norms is None else read_norms(norms, protocols)
        others += [Path(norms).resolve()] if isinstance(norms, str | Path) else []
        spared = {*tables, *others, *(path.resolve() for path in paths)}
        check_folder(out, spared)
        entries, passed = by_person(paths, not_recordings(out, [*tables, *others]))
        entries = [
            replace(one, traits=tuple(traits_of(people, one.name).items())) for one in entries
        ]
        if people and (unknown := sum(not entry.traits for entry in entries)):
            warn(f"The table of heights and ages lacks {unknown} of the patients; check its names.")
        entries = with_corrections(entries, tables)
    options = {"delay": None, "alpha": 0.05} | options
    options |= {"limbs": limbs, "norms": known, "negative_up": negative_up}
    results = results_in(out, entries, _examine_entry, options, jobs, None)
    patients = _joined(entries, results, people, notes)
    patients.plan.extend(passed_rows(passed))
    with replacing(out, spared):
        patients.save(out)
    done = [entry.name for entry, own in zip(entries, results, strict=True) if "error" not in own]
    remove_stale(out, done, spared)
    return patients
