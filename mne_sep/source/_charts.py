"""Charts of a comparison and of a calibration."""

from typing import Any

import numpy as np

from ..result import BLUE, GREY, ORANGE, get_axes, literal, make_figure
from ._calibrate import Calibration
from ._compare import Comparison, as_grid
from ._skull import THRESHOLD

#: The misfit is drawn up to this many times the interval's threshold.
_HEADROOM = 8
#: The EEG is drawn up to this multiple of the latency, which puts the fitted peak in the middle.
_SHOWN_UNTIL = 2


@make_figure.register
def _plot_table(comparison: Comparison, axes: Any, negative_up: bool) -> Any:
    """Draw distances as a shaded table."""
    rows, columns, values = as_grid(comparison)
    figure, (ax,) = get_axes(axes, size=(7, 1.4 + 0.42 * len(rows)))
    image = ax.imshow(values, cmap="Oranges", vmin=0, vmax=50, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        text = "" if np.isnan(value) else f"{value:.1f}"
        ax.text(column, row, text, ha="center", va="center", color="w" if value > 33 else "k")
    ax.set_xticks(range(len(columns)), columns)
    ax.set_yticks(range(len(rows)), [*map(literal, rows)])
    ax.set_title(f"Distance from {comparison.reference} (mm)")
    figure.colorbar(image, ax=ax, label="mm", extend="max")
    return figure


@make_figure.register
def _plot_calibration(calibration: Calibration, axes: Any, negative_up: bool) -> Any:
    """Draw the misfit against the conductivity, and the EEG beside what MEG predicts of it."""
    figure, (curve, waves) = get_axes(axes, 1, 2, (10.5, 3.9))
    tried = 1e3 * calibration.conductivities
    low, high = np.clip(1e3 * np.array(calibration.conductivity_ci), tried[0], tried[-1])
    curve.semilogx(tried, calibration.misfit, "k")
    curve.axvspan(low, high, color=BLUE, alpha=0.15, lw=0, label="95% interval")
    curve.axhline(THRESHOLD, color=GREY, lw=0.8, ls=":")
    skulls = {"given": (1e3 * (calibration._given.skull or np.nan), ORANGE)}
    title = "The data cannot tell"
    if np.isfinite(fitted := calibration.conductivity):
        skulls["fitted"] = (1e3 * fitted, BLUE)
        title = f"Skull {1e3 * fitted:.1f} mS/m ({low:.1f} to {high:.1f})"
    times, measured, predicted = calibration._waves
    shown = (times > 0) & (times < _SHOWN_UNTIL * calibration.source.latency)
    waves.plot(1e3 * times[shown], 1e6 * measured[shown], "k", lw=2, label="measured")
    for name, (value, colour) in skulls.items():
        curve.axvline(value, color=colour, label=f"{name} skull")
        wave = 1e6 * predicted[np.abs(np.log(tried / value)).argmin(), shown]
        waves.plot(1e3 * times[shown], wave, color=colour, label=f"from MEG, {name} skull")
    ticks = [1, 2, 3, 5, 10, 20, 30]
    curve.set_xticks(ticks, map(str, ticks))
    curve.set_xticks([], minor=True)
    curve.set(xlim=tried[[0, -1]], ylim=(-1, _HEADROOM * THRESHOLD), title=title)
    curve.set(xlabel="Conductivity of the skull (mS/m)", ylabel="Misfit (χ² above the least)")
    waves.axvspan(*(1e3 * np.array(calibration.source.interval)), color="0.9", lw=0, zorder=0)
    waves.set(xlabel="Time (ms)", ylabel="µV", title="EEG between the poles of the field")
    for ax in (curve, waves):
        ax.legend(fontsize="small")
    return figure
