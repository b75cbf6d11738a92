"""The waveforms of an examination, as a clinic lays them out."""

from typing import Any

import numpy as np

from ..analysis import Analysis
from ..peaks import draw_curve
from ..protocols import LEVELS, SIDES, Protocol, last_time, level_of
from ..result import GREY, finish, get_axes, literal


def _draw(
    ax: Any, analysis: Analysis | None, protocol: Protocol, level: str, negative_up: bool
) -> None:
    """Draw one level of one limb."""
    peaks = {} if analysis is None else analysis.peaks.best
    own = [peaks[c.name] for c in protocol.components if level_of(c) == level and c.name in peaks]
    if analysis is None or not own or own[0].ch_name not in analysis.peaks.curves:
        ax.text(0.5, 0.5, "not recorded", ha="center", color=GREY, transform=ax.transAxes)
        ax.set_axis_off()
        return
    curve = analysis.peaks.curves[own[0].ch_name]
    own = [peak for peak in own if peak.ch_name == own[0].ch_name]
    draw_curve(ax, curve, own, last_time(protocol), negative_up)
    ax.set(xlim=(0, 1e3 * last_time(protocol)), ylabel=ax.get_ylabel().split("(")[1][:-1])
    ax.set_title(
        literal(f"{own[0].ch_name}: {analysis.levels[level]}"), loc="right", size="small", pad=2
    )
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)


def plot_limbs(
    limbs: dict[tuple[str, str], Analysis],
    nerves: list[str],
    axes: Any,
    negative_up: bool,
    show: bool,
) -> Any:
    """Give each level a row, with the cortex on top, and each limb a column."""
    protocols = {nerve: analysis.protocol for (nerve, _), analysis in limbs.items()}
    shown = [analysis for (nerve, _), analysis in limbs.items() if nerve in nerves]
    levels = [
        level for level in LEVELS[::-1] if any(level in analysis.levels for analysis in shown)
    ]
    columns = [(nerve, side) for nerve in nerves for side in sorted(SIDES)]
    size = (3.0 * len(columns), 0.9 + 1.35 * len(levels))
    figure, flat = get_axes(axes, len(levels), len(columns), size)
    panels = np.reshape(flat, (len(levels), len(columns)))
    for row, level in zip(panels, levels, strict=True):
        for ax, limb in zip(row, columns, strict=True):
            _draw(ax, limbs.get(limb), protocols[limb[0]], level, negative_up)
        row[0].set_ylabel(f"{level}\n{row[0].get_ylabel()}")
        # The sides share a scale, so that their sizes compare by eye.
        for pair in row.reshape(-1, 2):
            limits = [y for ax in pair if ax.axison for y in ax.get_ylim()]
            for ax in pair if limits else ():
                ax.set_ylim(sorted((min(limits), max(limits)), reverse=negative_up))
    for top, bottom, (nerve, side) in zip(panels[0], panels[-1], columns, strict=True):
        top.set_title(
            literal(f"{side.capitalize()} {nerve}"),
            weight="bold",
            size="medium",
            loc="left",
            y=1.16,
        )
        bottom.set_xlabel("Time (ms)")
    return finish(figure, show)
