"""The figure, the page and the files of an examination."""

import html
import math
from pathlib import Path
from typing import Any

import numpy as np

from .. import result
from ..analysis import Analysis, Panel, analysis_results, analysis_sentences, editor, markable
from ..peaks import Peak, draw_curve, peak_row, unit_of
from ..protocols import LEVELS, SIDES, last_time, wave_levels
from ._examine import Examination
from ._measures import BOTH, COLUMNS, FLAGGED, MIDLINE, Row, peaks_in
from ._summary import ABNORMAL, INCONCLUSIVE, NO_FINDING

_STYLE = result.asset("examination", "page.css")
_KINDS = ("latency", "interval", "amplitude")
#: The colour of the first line.
MOODS = {ABNORMAL: "bad", INCONCLUSIVE: "unsure", NO_FINDING: "plain"}
#: A panel's width and height, in inches, and the colour behind one that shows a finding.
_PANEL, _TINT = (2.8, 1.3), "#fdecea"


def _sides(exam: Examination, nerve: str) -> list[str]:
    """List a nerve's columns."""
    own = [side for name, side in exam if name == nerve]
    return own if MIDLINE in own else list(SIDES)


def _shown(analysis: Analysis | None, level: str) -> list[Peak]:
    """List the peaks of a level that its panel shows: those in the first one's derivation."""
    if analysis is None:
        return []
    levels = wave_levels(analysis.protocol)
    own = [peak for name, peak in analysis.peaks.items() if levels[name] == level]
    return [
        peak
        for peak in own
        if peak.ch_name == own[0].ch_name and peak.ch_name in analysis.peaks.curves
    ]


def _is_lost(exam: Examination, limb: tuple[str, str], level: str) -> bool:
    """Tell whether a level shows no response, at or above one whose loss is a finding."""
    losses = [one.level for one in exam._found if one[:3] == (*limb, "absent")]
    is_above = any(LEVELS.index(loss) <= LEVELS.index(level) for loss in losses)
    return is_above and exam[limb].levels[level] != "present"


def _draw(ax: Any, exam: Examination, limb: tuple[str, str], level: str, negative_up: bool) -> None:
    """Draw one level of one limb."""
    if not (own := _shown(exam.get(limb), level)):
        ax.text(0.5, 0.5, "not recorded", ha="center", color=result.GREY, transform=ax.transAxes)
        ax.set_axis_off()
        return
    analysis, end = exam[limb], last_time(exam[limb].protocol)
    draw_curve(ax, analysis.peaks.curves[own[0].ch_name], own, end, negative_up)
    ax.set(xlim=(0, 1e3 * end), ylabel=ax.get_ylabel().split("(")[1][:-1])
    found = [one for one in exam._found if one[:2] == limb]
    kinds = [
        one.kind if one.is_sure else f"{one.kind}?"
        for one in found
        if one.level == level and one.kind != "absent"
    ]
    is_lost = _is_lost(exam, limb, level)
    title = f"{own[0].ch_name}: {', '.join(kinds) or analysis.levels[level]}"
    title += " (corrected)" if any(peak.corrected for peak in own) else ""
    style = {"color": result.RED, "weight": "bold"} if kinds or is_lost else {}
    ax.set_title(result.literal(title), loc="right", size="small", pad=2, **style)
    if style:
        ax.set_facecolor(_TINT)
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)


def _plot(
    exam: Examination, axes: Any, negative_up: bool, nerves: list[str]
) -> tuple[Any, list[Panel]]:
    """Give each level a row, with the cortex on top, and each limb a column."""
    shown = [analysis for (nerve, _), analysis in exam.items() if nerve in nerves]
    levels = [level for level in LEVELS[::-1] if any(level in limb.levels for limb in shown)]
    columns = [(nerve, side) for nerve in nerves for side in _sides(exam, nerve)]
    size = (_PANEL[0] * max(len(columns), 2), 0.8 + _PANEL[1] * len(levels))
    figure, flat = result.get_axes(axes, len(levels), len(columns), size)
    grid, panels = np.reshape(flat, (len(levels), len(columns))), []
    for row, level in zip(grid, levels, strict=True):
        for ax, limb in zip(row, columns, strict=True):
            _draw(ax, exam, limb, level, negative_up)
            if ax.axison:
                panels.append(Panel(ax, exam[limb], _shown(exam[limb], level)))
        first = next((ax for ax in row if ax.axison), row[0])
        first.set_ylabel(f"{level}\n{first.get_ylabel()}")
        # The sides share a scale, so that their sizes compare by eye.
        for nerve in nerves:
            pair = [ax for ax, limb in zip(row, columns, strict=True) if limb[0] == nerve]
            limits = [y for ax in pair if ax.axison for y in ax.get_ylim()]
            for ax in pair if limits else ():
                ax.set_ylim(sorted((min(limits), max(limits)), reverse=negative_up))
    for top, bottom, (nerve, side) in zip(grid[0], grid[-1], columns, strict=True):
        title = result.literal(f"{side.capitalize()} {nerve}")
        top.set_title(title, weight="bold", size="medium", loc="left", y=1.16)
        bottom.set_xlabel("Time (ms)")
    return figure, panels


@result.make_figure.register
def _figure(exam: Examination, axes: Any, negative_up: bool, nerves: list[str]) -> Any:
    return _plot(exam, axes, negative_up, nerves)[0]


def display_of(exam: Examination, row: Row) -> tuple[float, str]:
    """Give the factor from SI, and the name, of the unit in which people read a measure."""
    if not row["measure"].endswith("amplitude"):
        return (1.0, "") if row["measure"].endswith("ratio") else (1e3, "ms")
    analysis = exam[row["nerve"], row["side"]]
    return unit_of(analysis.peaks, analysis.peaks[peaks_in(row["measure"], analysis.protocol)[0]])


def _cell(exam: Examination, row: Row | None) -> str:
    """Write a value with its interval and its z-score. Numbers only, so nothing to escape."""
    if row is None:
        return "<td>–</td>"
    factor, unit = display_of(exam, row)
    value, low, high = (
        result.number(row[key], factor, 1 if unit else 2) for key in ("value", "low", "high")
    )
    parts = [value if unit else f"×{value}"]
    if math.isfinite(row["z"]):
        parts.append(f"<span>z {row['z']:+.1f}{' *' if row['flagged'] else ''}</span>")
    if math.isfinite(row["low"]):
        parts.append(f"<small>({low}, {high})</small>")
    if row["corrected"]:
        parts.append("<em>corrected</em>")
    classes = [name for name in ("flagged", "finding") if row[name]]
    return f'<td class="{" ".join(f"sep-{name}" for name in classes)}">{" ".join(parts)}</td>'


def _verdict_cell(exam: Examination, limb: tuple[str, str], level: str) -> str:
    if limb not in exam or level not in exam[limb].levels:
        return "<td>–</td>"
    text = exam[limb].levels[level]
    if any(peak.corrected for peak in _shown(exam[limb], level)):
        text += " <em>corrected</em>"
    return (
        f'<td class="sep-finding">{text}</td>'
        if _is_lost(exam, limb, level)
        else f"<td>{text}</td>"
    )


def _table(exam: Examination, nerve: str) -> str:
    """Tabulate a nerve: each side's verdicts and measures, and their difference or ratio."""
    rows = {(r["measure"], r["side"]): r for r in exam.rows if r["nerve"] == nerve}
    sides = _sides(exam, nerve)
    # The side with more peaks sets the order.
    order = sorted(sides, key=lambda side: -sum(key[1] == side for key in rows))
    names = {name: rows[name, side] for first in order for name, side in rows if side == first}
    heads = [side.capitalize() for side in sides]
    heads += ["Left − right, <br>left ÷ right"] if {*SIDES} <= {*sides} else []
    lines = [f"<tr><th></th>{''.join(f'<th>{head}</th>' for head in heads)}</tr>"]
    for level in LEVELS:
        if any(level in exam[limb].levels for limb in exam if limb[0] == nerve):
            cells = [_verdict_cell(exam, (nerve, side), level) for side in sides]
            lines.append(f"<tr><th>{level.capitalize()}</th>{''.join(cells)}</tr>")
    for name in sorted(names, key=lambda name: _KINDS.index(name.rpartition(" ")[2])):
        peak, _, kind = name.rpartition(" ")
        keys = [(name, side) for side in sides]
        keys.append((f"{peak} {'ratio' if kind == 'amplitude' else 'difference'}", BOTH))
        cells = [_cell(exam, rows.get(key)) for key in keys[: len(heads)]]
        head = f"<th>{html.escape(peak)} <small>{display_of(exam, names[name])[1]}</small></th>"
        lines.append(f"<tr>{head}{''.join(cells)}</tr>")
    return f"<table>{''.join(lines)}</table>"


def remarks(exam: Examination) -> list[str]:
    """List why levels are absent or inconclusive. What limbs share is said once."""
    shared: dict[str, list[str]] = {}
    for (nerve, side), analysis in exam.items():
        for level, verdict in analysis.levels.items():
            if verdict != "present":
                shared.setdefault(analysis.reasons[level], []).append(f"{side} {nerve} {level}")
    return [f"{result.capitalized(', '.join(where))}: {why}" for why, where in shared.items()]


@result.make_page.register
def _page(exam: Examination, negative_up: bool) -> result.Page:
    """Make the page."""
    first, *lines = exam.summary.splitlines()
    page = result.Page.answering("Somatosensory examination", first, MOODS[exam.status], lines)
    page.personal, parts = True, [f"<style>{_STYLE}</style>"]
    for nerve in exam.nerves:
        picture = markable(*_plot(exam, None, negative_up, [nerve]), nerve, negative_up)
        parts.append(f'<div class="sep-nerve">{picture}<div>{_table(exam, nerve)}</div></div>')
    parts += [f'<div class="small">{html.escape(text)}</div>' for text in remarks(exam)]
    parts += [f'<div class="sep-note small">{html.escape(text)}</div>' for text in exam.notes]
    legend = (
        f"{'Negative' if negative_up else 'Positive'} is up. Thin curves are replications, or the "
        "odd and the even sweeps. The plain average is grey, and the cleaned one green where it "
        "differs. Peaks are read from the black curve. Brackets hold 95% intervals. Amplitudes are "
        "peak to peak where two peaks are named, and else from the baseline."
    )
    if exam._found:
        legend += " The finding's panels and values are shaded."
    if any(math.isfinite(row["z"]) for row in exam.rows):
        legend += f" A star marks a value over {FLAGGED} SD from your norms."
    page.add("Examination", editor([*parts, result.caption(legend)]))
    page.add("Methods", _examination_methods(exam))
    return page


@result.write_files.register
def _files(exam: Examination, folder: Path) -> None:
    result.write_csv(folder / "measures.csv", exam.rows, COLUMNS)
    content = {
        "summary": exam.summary,
        "status": exam.status,
        "findings": exam.findings,
        "both_absent": exam.both_absent,
        "limbs": {" ".join(limb): analysis_results(analysis) for limb, analysis in exam.items()},
        "differences": exam.differences,
        "affected": {" ".join(limb): level for limb, level in exam.affected.items()},
        "measures": exam.rows,
        "notes": exam.notes,
        "disclaimer": result.DISCLAIMER,
    }
    result.write_json(folder / "results.json", content)


def _examination_methods(exam: Examination) -> str:
    """Describe an examination."""
    limbs = list(exam.values())
    counts = [len(limb.epochs) for limb in limbs if limb.epochs is not None]
    rows = [peak_row(peak) for limb in limbs for peak in limb.peaks.values()]
    settings = result.gather_settings(limb.settings for limb in limbs)
    sentences = analysis_sentences(settings, counts, rows)
    if any(np.isfinite(row["z"]) for row in exam.rows):
        sentences.append("Values were expressed as z-scores of the laboratory's own norms.")
    return result.methods_section(*sentences)
