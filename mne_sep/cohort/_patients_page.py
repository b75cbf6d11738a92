"""The report and the files of many patients' examinations."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

from .. import result
from ..examination import ABNORMAL, INCONCLUSIVE, MOODS
from ._page import add_plan, failure_lines, plan_summary, some_names
from ._patients import Patients
from ._plan import PLAN_COLUMNS

#: The height of a patient's line in the plot, in inches, and the most patients that are named.
_LINE, _MOST_LINES = 0.22, 60
_MARKERS = {"left": "<", "right": ">", "midline": "o"}


def _headline(patients: Patients) -> tuple[str, str]:
    """Name the patients who need a look, and give the mood of that line."""
    clauses, moods = [], []
    for status in (ABNORMAL, INCONCLUSIVE, None):
        if names := [row["patient"] for row in patients.rows if row["status"] == status]:
            clauses.append(f"{len(names)} {status or 'failed'} ({some_names(names)})")
            moods.append(MOODS[status or INCONCLUSIVE])
    count = f"{len(patients.rows)} patient{'s' if patients.rows[1:] else ''}"
    return f"{count}: {', '.join(clauses) or 'no finding'}", moods[0] if moods else "plain"


def patients_summary(patients: Patients) -> list[str]:
    """Give the outcome in a line, and then each patient's finding."""
    findings = [f"{row['patient']}: {row['finding']}" for row in patients.rows if row["finding"]]
    return [
        _headline(patients)[0],
        *findings,
        *plan_summary(patients),
        *failure_lines(patients.failed),
    ]


@result.make_figure.register
def _figure(patients: Patients, axes: Any, negative_up: bool) -> Any:
    rows = patients.rows
    figure, (ax,) = result.get_axes(axes, size=(7.5, 1.2 + _LINE * min(len(rows), _MOST_LINES)))
    for number, (nerve, peak) in enumerate(patients._main.items()):
        for side, marker in _MARKERS.items():
            if (column := f"{nerve}_{side}_{peak}_latency_ms") in rows[0]:
                latencies = [row[column] or float("nan") for row in rows]
                label = result.literal(f"{side} {nerve} {peak}")
                ax.plot(
                    latencies, range(len(rows)), marker, color=f"C{number}", mfc="none", label=label
                )
    if len(rows) <= _MOST_LINES:
        names = [row["patient"] + (" (corrected)" if row["corrected"] else "") for row in rows]
        ax.set_yticks(range(len(rows)), [*map(result.literal, names)])
    ax.set(xlabel="Latency (ms)", ylim=(len(rows), -1))
    if ax.lines:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


@result.make_page.register
def _page(patients: Patients, negative_up: bool) -> result.Page:
    lines = plan_summary(patients) + failure_lines(patients.failed)
    page = result.Page.answering(
        "Somatosensory examinations", *_headline(patients), lines, patients.notes
    )
    rows = [(row["patient"], row["finding"] or f"Failed. {row['error']}") for row in patients.rows]
    links = [
        None if row["error"] else quote(f"recordings/{row['patient']}/report.html")
        for row in patients.rows
    ]
    add_plan(page, patients)
    page.sections.insert(1, ("Patients", result.table(("Patient", "Finding"), rows, links)))
    page.add_figure(
        "Latencies", patients.plot(show=False), "The first cortical peak, where it was found."
    )
    return page


@result.write_files.register
def _files(patients: Patients, folder: Path) -> None:
    result.write_csv(folder / "plan.csv", patients.plan, PLAN_COLUMNS)
    result.write_table(folder / "patients.csv", patients.rows)
