"""The report of a study."""

from collections import Counter, defaultdict
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import quote

import numpy as np

from .. import result
from ..analysis import analysis_sentences
from ..experiment import group_page, group_summary
from ._patients import Patients
from ._plan import PLAN_COLUMNS
from ._study import STUDY_COLUMNS, Study

#: A plan of up to so many rows is shown without a click.
_UNFOLDED = 24
#: The first line names up to so many recordings.
_NAMED = 5
#: What has a plan.
Planned = Study | Patients


def _limbs(study: Study) -> list[dict]:
    """Give the first row of each limb of each recording."""
    first: dict[tuple, dict] = {}
    for row in study.rows:
        first.setdefault((row["recording"], row.get("limb")), row)
    return list(first.values())


def plan_summary(study: Planned) -> list[str]:
    """Say in a line how much of the input is used."""
    rows = [row for row in study.plan if row["person"]]
    used = {row["recording"] for row in rows if row["used"]}
    line = f"Plan: {len(used)} of {len({row['recording'] for row in rows})} recordings are used"
    if count := sum(row["n_events"] or 0 for row in rows if not row["used"]):
        line += f", without {count} of their events"
    return [f"{line}."] if rows else []


def _plan_table(study: Planned) -> tuple[list[str], list[list[str]]]:
    """Give the headings and the rows of the plan, without the columns that say nothing."""
    heads = {"person": "Person", "group": "Group", "recording": "Recording", "limb": "Limb"}
    heads |= {"event": "Event", "n_events": "Count", "condition": "Condition", "reason": "Use"}
    heads["notes"] = "Notes"
    rows = [
        row | {"reason": "used" if row["used"] else f"left out: {row['reason']}"}
        for row in study.plan
    ]
    if all(row["person"] in row["recording"] for row in rows):
        del heads["person"]
    heads = {key: head for key, head in heads.items() if any(row[key] for row in rows)}
    return list(heads.values()), [[str(row[key] or "") for key in heads] for row in rows]


def plan_text(study: Study) -> list[str]:
    """Write the plan for a terminal."""
    heads, rows = _plan_table(study)
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (heads, *rows)]
    return lines + plan_summary(study)


def add_plan(page: result.Page, study: Planned) -> None:
    """Put the plan right under the answer. A long one is folded."""
    if study.plan:
        shown = " open" if len(study.plan) <= _UNFOLDED else ""
        summary = f"<summary>{plan_summary(study)[0]}</summary>"
        content = f"<details{shown}>{summary}{result.table(*_plan_table(study))}</details>"
        page.sections.insert(1, ("Plan", content))


def study_summary(study: Study) -> list[str]:
    """Give the outcome in a few lines."""
    if study.group is not None:
        return group_summary(study.group) + plan_summary(study) + failure_lines(study.failed)
    verdicts = Counter(row["verdict"] or "average" for row in _limbs(study) if not row["error"])
    count = len({row["recording"] for row in study.rows})
    lines = [
        "; ".join([f"{count - len(study.failed)} of {count} recordings analysed", *_unseen(study)])
    ]
    if verdicts:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in sorted(verdicts.items()))
        lines.append(f"Verdicts: {counts}.")
    if corrected := {row["recording"] for row in study.rows if row.get("corrected")}:
        lines.append(f"A reader has corrected marks in {len(corrected)}; the verdicts follow them.")
    lines += plan_summary(study) + failure_lines(study.failed)
    for nerve in dict.fromkeys(key[0] for key in study.bands):
        # The papers' count, or the most that all subjects have.
        bands = {key[2]: band for key, band in study.bands.items() if key[:2] == (nerve, "lord")}
        count = max(bands, key=lambda n: (bands[n].n_subjects, -abs(n - 500)))
        band = bands[count]
        text = f"{band.band[0]:.0f}-{band.band[1]:.0f} Hz" if band.band else "none"
        lines.append(
            f"Driving band, {nerve} (LORD, {count} epochs, {band.n_subjects} recordings): {text}."
        )
    return lines


def _unseen(study: Study) -> list[str]:
    """Name the recordings in which the cortex is not seen to respond."""
    clauses = []
    for verdict in ("absent", "inconclusive"):
        rows = [row for row in _limbs(study) if row.get("verdict") == verdict]
        names = [f"{row['recording']} {row.get('limb', '')}".strip() for row in rows]
        clauses += [f"response {verdict} in {some_names(names)}"] if names else []
    return clauses


def some_names(names: list[str]) -> str:
    """List a few names, and count the rest."""
    rest = [f"{len(names) - _NAMED} more"] if len(names) > _NAMED else []
    return result.listed(names[:_NAMED] + rest)


def failure_lines(failed: dict[str, str]) -> list[str]:
    """Give each cause once, with the recordings that it stopped."""
    names = defaultdict(list)
    for name, error in failed.items():
        names[error].append(name)
    return [f"Failed: {', '.join(own)}. {error}" for error, own in names.items()]


def _latencies(study: Study) -> dict[tuple[str, str], np.ndarray]:
    """Give each nerve's and peak's latencies over the recordings with a response, in ms."""
    found = defaultdict(list)
    for row in study.rows:
        if row.get("found") and row.get("verdict") in ("present", None):
            found[row["nerve"], row["component"]].append(1e3 * row["latency"])
    return {key: np.array(latencies) for key, latencies in found.items()}


def _latency_table(study: Study) -> str:
    rows = []
    for (nerve, peak), latencies in _latencies(study).items():
        sd = latencies.std(ddof=1) if len(latencies) > 1 else None
        summary = latencies.min(), latencies.mean(), latencies.max(), sd
        own = [
            row for row in study.rows if (row.get("nerve"), row.get("component")) == (nerve, peak)
        ]
        corrected = sum(bool(row.get("corrected") and row["found"]) for row in own)
        count = f"{len(latencies)} ({corrected} corrected)" if corrected else len(latencies)
        rows.append((nerve, peak, count, *map(result.number, summary)))
    heads = ("Nerve", "Peak", "Recordings", "Least (ms)", "Mean (ms)", "Most (ms)", "SD (ms)")
    return result.table(heads, rows)


@result.make_figure.register
def _figure(study: Study, axes: Any, negative_up: bool) -> Any:
    figure, (ax,) = result.get_axes(axes)
    for key, latencies in _latencies(study).items():
        labels = [result.literal(" ".join(key))] * len(latencies)
        ax.plot(latencies, labels, "o", color=result.BLUE, alpha=0.5)
    ax.set_xlabel("Latency (ms)")
    return figure


@result.make_page.register
def _page(study: Study, negative_up: bool) -> result.Page:
    """Make the report of a study."""
    if study.group is not None:
        page = group_page(study.group, negative_up, failure_lines(study.failed) + study.notes)
        page.add("Recordings", _recordings(study))
        add_plan(page, study)
        return page
    headline, *lines = study_summary(study)
    mood = "unsure" if study.failed or _unseen(study) else "good"
    page = result.Page.answering("Somatosensory study", headline, mood, lines, study.notes)
    add_plan(page, study)
    page.add("Latencies", _latency_table(study))
    for order, nerve in enumerate(dict.fromkeys(key[0] for key in study.bands), 1):
        counts = sorted({key[2] for key in study.bands if key[0] == nerve})
        figure, panels = result.get_axes(None, len(counts), 3, (11.5, 0.4 + 2.6 * len(counts)))
        keys = [(nerve, method, n) for n in counts for method in ("msc", "lord", "mcsm")]
        for ax, key in zip(panels, keys, strict=True):
            if key not in study.bands:
                ax.remove()
                continue
            study.bands[key].plot(axes=ax, show=False)
            title = f"{result.literal(nerve)}, {key[1].upper()}, {key[2]} epochs\n{ax.get_title()}"
            ax.set_title(title, fontsize="medium")
        caption = "The share of recordings that respond at each harmonic. Shaded: driving band."
        page.add_figure(f"Detection by harmonic ({order})", figure, caption)
    page.add("Recordings", _recordings(study))
    page.add("Methods", _study_methods(study))
    return page


def _recordings(study: Study) -> str:
    """Tabulate the recordings, each with a link to its report."""
    rows, links = [], []
    for row in _limbs(study):
        limb = row.get("nerve") or "–", row.get("side") or "–"
        verdict = "failed" if row["error"] else row["verdict"] or "an average"
        peak = row.get("component", "–"), result.number(row.get("latency"), 1e3)
        if row.get("corrected"):
            peak = peak[0], f"{peak[1]} (corrected)"
        rows.append((row["recording"], *limb, verdict, *peak, row["error"] or row["notes"]))
        path = PurePosixPath("recordings", row["recording"], row.get("limb") or "", "report.html")
        links.append(None if row["error"] else quote(path.as_posix()))
    heads = ("Recording", "Nerve", "Side", "Verdict", "Peak", "Latency (ms)", "Notes")
    return result.table(heads, rows, links)


def _study_methods(study: Study) -> str:
    """Describe a study of many recordings."""
    rows = [row for row in study.rows if not row["error"]]
    if not rows:
        return result.methods_section("No recording could be analysed.")
    counts = [row["n_epochs"] for row in rows if not row["settings"]["averaged"]]
    settings = result.gather_settings(row["settings"] for row in rows)
    sentences = analysis_sentences(settings, counts, rows)
    if any(row.get("mni_x") is not None for row in rows):
        sentences.append(
            "Where there were sensors enough, the first cortical peak was localized by a MUSIC "
            "scan for one dipole (after Mideksa et al. 2012)."
        )
    if study.bands:
        sentences.append(
            "Each harmonic of the stimulus rate was tested by magnitude-squared coherence "
            "(Infantosi et al. 2006) and by the multiple component synchrony measure (Melges et "
            "al. 2006); the driving band is where at least 70% of the recordings respond."
        )
    count = len({row["recording"] for row in rows})
    return result.methods_section(f"There were {count} recordings.", *sentences)


@result.write_files.register
def _files(study: Study, folder: Path) -> None:
    if study.plan:
        result.write_csv(folder / "plan.csv", study.plan, PLAN_COLUMNS)
    result.write_csv(folder / "study.csv", study.rows, STUDY_COLUMNS)
    if study.group is not None:
        result.write_files(study.group, folder)
