"""Plots of the detectors."""

from typing import Any

import numpy as np

from ..result import BLUE, GREEN, GREY, RED, get_axes, literal, make_figure
from ._detection import Detection
from ._ord import DrivingBand, ORDSpectrum


@make_figure.register
def _plot_spectrum(spectrum: ORDSpectrum, axes: Any, negative_up: bool) -> Any:
    """Plot a detector against frequency."""
    figure, (ax,) = get_axes(axes)
    values = np.where(spectrum.excluded, np.nan, spectrum.statistic)
    named = np.argsort(-spectrum.statistic.sum(axis=1))[:4]
    for row, name in enumerate(spectrum.ch_names):
        if row in named:
            ax.plot(spectrum.freqs, values[row], ".-", lw=1, label=literal(name))
        else:
            ax.plot(spectrum.freqs, values[row], color="0.85", lw=0.5, zorder=0)
    ax.axhline(spectrum.critical, color=RED, ls="--", label=f"threshold, α = {spectrum.alpha:g}")
    if spectrum.excluded.any():
        lost = spectrum.freqs[spectrum.excluded]
        ax.plot(lost, 0 * lost, "x", color=GREY, clip_on=False, label="mains, not tested")
    name = spectrum.method.upper()
    ax.set(xlabel="Frequency (Hz)", ylabel=f"{name} (0 to 1)", ylim=(0, None))
    ax.set_title(f"{name} of {spectrum.n_epochs} epochs")
    ax.legend(fontsize="small")
    return figure


@make_figure.register
def _plot_detection(detection: Detection, axes: Any, negative_up: bool) -> Any:
    """Plot the evidence by look, or for a single look by channel."""
    figure, (ax,) = get_axes(axes)
    label = f"threshold, α = {detection.alpha:g}"
    if len(detection.looks) > 1:
        counts, pvalues = detection.looks.T
        ax.plot(counts, -np.log10(np.maximum(pvalues, 1e-16)), "o-", color=BLUE)
        ax.set_xlabel("Sweeps (count)")
    else:
        best = sorted(detection.channel_pvalues.items(), key=lambda item: item[1])[:8]
        names, pvalues = zip(("overall", detection.pvalue), *best, strict=True)
        heights = -np.log10(np.maximum(pvalues, 1e-16))
        ax.bar(range(len(names)), heights, color=[BLUE] + ["0.7"] * len(best))
        ax.set_xticks(range(len(names)), [*map(literal, names)], fontsize="small")
        ax.set_xlabel("Channel (only the overall value is corrected)")
    ax.axhline(-np.log10(detection.alpha), color=RED, ls="--", label=label)
    ax.set_ylabel("Evidence (−log₁₀ p)")
    ax.set_title(f"Response {detection.verdict} after {detection.n_epochs} sweeps")
    ax.legend(fontsize="small")
    return figure


@make_figure.register
def _plot_band(driving: DrivingBand, axes: Any, negative_up: bool) -> Any:
    """Plot the share of subjects detected at each harmonic."""
    figure, (ax,) = get_axes(axes)
    for name, row in zip(driving.ch_names, driving.share, strict=True):
        ax.plot(driving.freqs, 100 * row, ".-", lw=1, label=literal(name))
    ax.axhline(100 * driving.threshold, color=RED, ls="--", label=f"{driving.threshold:.0%}")
    title = f"No driving band in {driving.n_subjects} subjects"
    if driving.band is not None:
        ax.axvspan(*driving.band, color=GREEN, alpha=0.15, lw=0)
        low, high = driving.band
        title = f"Driving band {low:.0f}-{high:.0f} Hz, {driving.n_subjects} subjects"
    ax.set(xlabel="Harmonic of the mean rate (Hz)", ylabel="Subjects detected (%)")
    ax.set(title=title, ylim=(-3, 103))
    ax.legend(fontsize="small")
    return figure
