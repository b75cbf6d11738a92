"""Plots of peaks and of AMUSE's components."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._figures import BLUE, GREY, ORANGE, RED, finish, get_axes, literal
from ..channels import display_unit

if TYPE_CHECKING:
    from ._result import Peak, Peaks


def _mark(ax: Any, peak: "Peak", factor: float) -> None:
    """Mark a peak with its intervals and its label."""
    x, y = 1e3 * peak.latency, factor * peak.amplitude
    if np.isfinite(peak.latency_ci).all():
        ax.plot(1e3 * np.array(peak.latency_ci), [y, y], color=RED, lw=1.5)
        ax.plot([x, x], factor * np.array(peak.amplitude_ci), color=RED, lw=1.5)
    ax.plot(x, y, "o", color=RED, ms=5)
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1}
    text = f"{literal(peak.name)} {x:.1f} ms"
    place = {"xytext": (7, 9 if y > 0 else -15), "textcoords": "offset points"}
    ax.annotate(text, (x, y), color=RED, bbox=box, **place)


def plot_peaks(peaks: "Peaks", axes: Any, show: bool) -> Any:
    """Plot each best derivation with its peaks."""
    waves = peaks._waves
    names = list(dict.fromkeys(peak.ch_name for peak in peaks.values()))
    if axes is not None and np.size(axes) == 1:
        names = names[:1]
    figure, panels = get_axes(axes, len(names), size=(7.5, 1.2 + 2.1 * len(names)))
    times = waves.times
    end = max([0.06, *(1.8 * p.latency for p in peaks.values() if p.found)])
    end = end if any(peak.found for peak in peaks.values()) else 0.1
    shown = (times >= -0.01) & (times <= end)
    clear = shown & (times > waves.clear[0]) & (times < waves.clear[1])
    before = (times > -0.025) & (times < -0.002)
    for ax, name in zip(panels, names, strict=True):
        row = waves.names.index(name)
        factor, unit = display_unit(waves.units[row])
        data = factor * waves.data[:, row]
        data = data - data[:, before if before.sum() > 3 else clear].mean(axis=1, keepdims=True)
        for half, colour, label in zip(data[1:], (BLUE, ORANGE), ("odd", "even"), strict=False):
            ax.plot(1e3 * times[shown], half[shown], color=colour, lw=0.8, label=f"{label} sweeps")
        ax.plot(1e3 * times[shown], data[0, shown], "k", lw=1.6, label="average")
        ax.axhline(0, color="0.85", lw=0.8, zorder=0)
        own = [peak for peak in peaks.values() if peak.ch_name == name]
        values = [data[:, clear].min(), data[:, clear].max()]
        for peak in own:
            if peak.found:
                _mark(ax, peak, factor)
                values += [factor * v for v in (peak.amplitude, *peak.amplitude_ci)]
        low, high = np.nanmin(values), np.nanmax(values)
        margin = 0.22 * (high - low) or 1
        missing = ", ".join(peak.name for peak in own if not peak.found)
        ax.set_title(literal(name + (f" ({missing} not found)" if missing else "")), loc="left")
        ax.set(ylabel=f"Amplitude ({unit})", xlabel="Time (ms)", ylim=(low - margin, high + margin))
        ax.margins(x=0)
    panels[0].legend(
        fontsize="small", loc="lower right", bbox_to_anchor=(1, 0.99), ncols=3, frameon=False
    )
    return finish(figure, show)


def plot_components(
    times: np.ndarray, sources: np.ndarray, removed: np.ndarray, name: str, axes: Any, show: bool
) -> Any:
    """Stack AMUSE's components, with those that are removed in red."""
    figure, (ax,) = get_axes(axes, size=(7.5, 5))
    for number, (source, gone) in enumerate(zip(sources, removed, strict=True), 1):
        ax.plot(1e3 * times, number - source / 6, color=RED if gone else GREY, lw=1)
    labels = [f"{n} {'removed' if gone else 'kept'}" for n, gone in enumerate(removed, 1)]
    ax.set_yticks(np.arange(len(sources)) + 1, labels)
    ax.invert_yaxis()
    ax.set(xlabel="Time (ms)", ylabel="Component (unit variance)")
    ax.set_title(f"AMUSE of {literal(name)}: {removed.sum()} of {len(removed)} removed")
    return finish(figure, show)
