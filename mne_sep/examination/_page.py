"""The figure, the page and the files of an examination."""

import html
import math
from pathlib import Path
from typing import Any

import numpy as np

from .. import result
from ..analysis import Analysis, analysis_results, analysis_sentences
from ..peaks import draw_curve, peak_row, unit_of
from ..protocols import LEVELS, SIDES, Protocol, last_time, level_of
from ._examine import COLUMNS, FLAGGED, Examination

_STYLE, _PRINT = (result.asset("examination", name) for name in ("page.css", "print.css"))
_KINDS = ("latency", "interval", "amplitude")


def _draw(
    ax: Any, analysis: Analysis | None, protocol: Protocol, level: str, negative_up: bool
) -> None:
    """Draw one level of one limb."""
    peaks = {} if analysis is None else analysis.peaks.best
    own = [peaks[c.name] for c in protocol.components if level_of(c) == level and c.name in peaks]
    if analysis is None or not own or own[0].ch_name not in analysis.peaks.curves:
        ax.text(0.5, 0.5, "not recorded", ha="center", color=result.GREY, transform=ax.transAxes)
        ax.set_axis_off()
        return
    curve = analysis.peaks.curves[own[0].ch_name]
    own = [peak for peak in own if peak.ch_name == own[0].ch_name]
    draw_curve(ax, curve, own, last_time(protocol), negative_up)
    ax.set(xlim=(0, 1e3 * last_time(protocol)), ylabel=ax.get_ylabel().split("(")[1][:-1])
    title = result.literal(f"{own[0].ch_name}: {analysis.levels[level]}")
    ax.set_title(title, loc="right", size="small", pad=2)
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)


@result.make_figure.register
def _plot_limbs(exam: Examination, axes: Any, negative_up: bool, nerves: list[str]) -> Any:
    """Give each level a row, with the cortex on top, and each limb a column."""
    protocols = {nerve: analysis.protocol for (nerve, _), analysis in exam.items()}
    shown = [analysis for (nerve, _), analysis in exam.items() if nerve in nerves]
    levels = [level for level in LEVELS[::-1] if any(level in limb.levels for limb in shown)]
    columns = [(nerve, side) for nerve in nerves for side in sorted(SIDES)]
    size = (3.0 * len(columns), 0.9 + 1.35 * len(levels))
    figure, flat = result.get_axes(axes, len(levels), len(columns), size)
    panels = np.reshape(flat, (len(levels), len(columns)))
    for row, level in zip(panels, levels, strict=True):
        for ax, limb in zip(row, columns, strict=True):
            _draw(ax, exam.get(limb), protocols[limb[0]], level, negative_up)
        row[0].set_ylabel(f"{level}\n{row[0].get_ylabel()}")
        # The sides share a scale, so that their sizes compare by eye.
        for pair in row.reshape(-1, 2):
            limits = [y for ax in pair if ax.axison for y in ax.get_ylim()]
            for ax in pair if limits else ():
                ax.set_ylim(sorted((min(limits), max(limits)), reverse=negative_up))
    for top, bottom, (nerve, side) in zip(panels[0], panels[-1], columns, strict=True):
        title = result.literal(f"{side.capitalize()} {nerve}")
        top.set_title(title, weight="bold", size="medium", loc="left", y=1.16)
        bottom.set_xlabel("Time (ms)")
    return figure


def _cell(row: dict[str, Any] | None, factor: float) -> str:
    """Write a value with its interval and its z-score. Numbers only, so nothing to escape."""
    if row is None:
        return "<td>–</td>"
    text = result.number(row["value"], factor)
    if math.isfinite(row["low"]):
        low, high = (result.number(row[bound], factor) for bound in ("low", "high"))
        text += f" <small>({low}, {high})</small>"
    if math.isfinite(row["z"]):
        text += f"<br>z {row['z']:+.1f}{' *' if row['flagged'] else ''}"
    return f'<td class="sep-flag">{text}</td>' if row["flagged"] else f"<td>{text}</td>"


def _table(exam: Examination, nerve: str) -> str:
    """Tabulate a nerve: left, right and their difference."""
    rows = {(r["measure"], r["side"]): r for r in exam.rows if r["nerve"] == nerve}
    sides = {side: name for name, side in rows if side != "both"}
    # The side with more peaks sets the order.
    order = sorted(sides, key=lambda side: -sum(key[1] == side for key in rows))
    names = dict.fromkeys(name for first in order for name, side in rows if side == first)
    lines = ["<tr><th></th><th>Left</th><th>Right</th><th>Left − right</th></tr>"]
    for name in sorted(names, key=lambda name: _KINDS.index(name.rpartition(" ")[2])):
        peak, _, kind = name.rpartition(" ")
        factor, unit, difference = 1e3, "ms", rows.get((f"{peak} difference", "both"))
        if kind == "amplitude":
            peaks = next(exam[nerve, side].peaks for side in order if (name, side) in rows)
            first = next(known for known in peaks if f"{peak}-".startswith(f"{known}-"))
            (factor, unit), difference = unit_of(peaks, peaks[first]), None
        cells = [_cell(rows.get((name, side)), factor) for side in ("left", "right")]
        last = "<td></td>" if kind == "amplitude" else _cell(difference, factor)
        head = f"<th>{html.escape(peak)} <small>{unit}</small></th>"
        lines.append(f"<tr>{head}{''.join(cells)}{last}</tr>")
    return f"<table>{''.join(lines)}</table>" if names else "No peak was found."


def _remarks(exam: Examination) -> list[str]:
    """List why levels are inconclusive, and the notes. What limbs share is said once."""
    shared: dict[str, list[str]] = {}
    for (nerve, side), analysis in exam.items():
        for level, verdict in analysis.levels.items():
            if verdict == "inconclusive":
                shared.setdefault(analysis.reasons[level], []).append(f"{side} {nerve} {level}")
    reasons = [f"{', '.join(where).capitalize()}: {why}" for why, where in shared.items()]
    return reasons + exam.notes


@result.make_page.register
def _page(exam: Examination, negative_up: bool) -> result.Page:
    """Make the page."""
    parts = [f"<style>{_STYLE}</style><h5>{html.escape(exam.summary)}</h5>"]
    for nerve in exam.nerves:
        figure = exam.plot(nerve, negative_up=negative_up, show=False)
        picture = result.picture(figure, nerve, dpi=150)
        columns = f"<div>{picture}</div><div>{_table(exam, nerve)}</div>"
        parts.append(f'<hr><div class="sep-nerve">{columns}</div>')
    parts += [f'<div class="sep-note small">{html.escape(text)}</div>' for text in _remarks(exam)]
    legend = (
        f"{'Negative' if negative_up else 'Positive'} is up. Thin curves are replications, or the "
        "odd and the even sweeps. The plain average is grey, and the cleaned one green where it "
        "differs. Peaks are read from the black curve. Brackets hold 95% intervals. Amplitudes are "
        "peak to peak where two peaks are named, and else from the baseline."
    )
    if any(math.isfinite(row["z"]) for row in exam.rows):
        legend += f" A star marks a value over {FLAGGED} SD from your norms."
    parts.append(f'<p class="text-muted small mt-2">{legend} {result.DISCLAIMER}</p>')
    page = result.Page("Somatosensory examination", style=_PRINT)
    page.add("Examination", "".join(parts))
    page.add("Methods", f'<div class="sep-methods">{_examination_methods(exam)}</div>')
    return page


@result.write_files.register
def _files(exam: Examination, folder: Path) -> None:
    result.write_csv(folder / "measures.csv", exam.rows, COLUMNS)
    content = {
        "summary": exam.summary,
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
