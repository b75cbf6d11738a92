"""Plots of the detectors."""

from typing import Any

import numpy as np

from ..result import BLUE, GREEN, GREY, RED, finish, get_axes, literal


def plot_spectrum(
    freqs: np.ndarray,
    statistic: np.ndarray,
    *,
    ch_names: list[str],
    excluded: np.ndarray,
    critical: float,
    alpha: float,
    method: str,
    n_epochs: int,
    axes: Any,
    show: bool,
) -> Any:
    """Plot a detector against frequency."""
    figure, (ax,) = get_axes(axes)
    values = np.where(excluded, np.nan, statistic)
    named = np.argsort(-statistic.sum(axis=1))[:4]
    for row, name in enumerate(ch_names):
        if row in named:
            ax.plot(freqs, values[row], ".-", lw=1, label=literal(name))
        else:
            ax.plot(freqs, values[row], color="0.85", lw=0.5, zorder=0)
    ax.axhline(critical, color=RED, ls="--", label=f"threshold, α = {alpha:g}")
    if excluded.any():
        lost = freqs[excluded]
        ax.plot(lost, 0 * lost, "x", color=GREY, clip_on=False, label="mains, not tested")
    name = method.upper()
    ax.set(xlabel="Frequency (Hz)", ylabel=f"{name} (0 to 1)", ylim=(0, None))
    ax.set_title(f"{name} of {n_epochs} epochs")
    ax.legend(fontsize="small")
    return finish(figure, show)


def plot_detection(
    looks: np.ndarray,
    channel_pvalues: dict[str, float],
    *,
    pvalue: float,
    alpha: float,
    verdict: str,
    n_epochs: int,
    axes: Any,
    show: bool,
) -> Any:
    """Plot the evidence by look, or for a single look by channel."""
    figure, (ax,) = get_axes(axes)
    label = f"threshold, α = {alpha:g}"
    if len(looks) > 1:
        counts, pvalues = looks.T
        ax.plot(counts, -np.log10(np.maximum(pvalues, 1e-16)), "o-", color=BLUE)
        ax.set_xlabel("Sweeps (count)")
    else:
        best = sorted(channel_pvalues.items(), key=lambda item: item[1])[:8]
        names, pvalues = zip(("overall", pvalue), *best, strict=True)
        heights = -np.log10(np.maximum(pvalues, 1e-16))
        ax.bar(range(len(names)), heights, color=[BLUE] + ["0.7"] * len(best))
        ax.set_xticks(range(len(names)), [*map(literal, names)], fontsize="small")
        ax.set_xlabel("Channel (only the overall value is corrected)")
    ax.axhline(-np.log10(alpha), color=RED, ls="--", label=label)
    ax.set_ylabel("Evidence (−log₁₀ p)")
    ax.set_title(f"Response {verdict} after {n_epochs} sweeps")
    ax.legend(fontsize="small")
    return finish(figure, show)


def plot_band(
    freqs: np.ndarray,
    share: np.ndarray,
    *,
    ch_names: list[str],
    threshold: float,
    band: tuple[float, float] | None,
    n_subjects: int,
    axes: Any,
    show: bool,
) -> Any:
    """Plot the share of subjects detected at each harmonic."""
    figure, (ax,) = get_axes(axes)
    for name, row in zip(ch_names, share, strict=True):
        ax.plot(freqs, 100 * row, ".-", lw=1, label=literal(name))
    ax.axhline(100 * threshold, color=RED, ls="--", label=f"{threshold:.0%}")
    title = f"No driving band in {n_subjects} subjects"
    if band is not None:
        ax.axvspan(*band, color=GREEN, alpha=0.15, lw=0)
        title = f"Driving band {band[0]:.0f}-{band[1]:.0f} Hz, {n_subjects} subjects"
    ax.set(xlabel="Harmonic of the mean rate (Hz)", ylabel="Subjects detected (%)")
    ax.set(title=title, ylim=(-3, 103))
    ax.legend(fontsize="small")
    return finish(figure, show)
