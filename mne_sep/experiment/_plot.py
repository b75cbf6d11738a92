"""Plots of one person's conditions, and scalp maps."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import scipy

from ..peaks import Peaks, shown_until
from ..protocols import Protocol, level_of
from ..recording import describe_channels, display_unit
from ..result import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    finish,
    get_axes,
    is_single,
    literal,
)
from ..spatial import map_channels

#: The first time that is drawn, in s.
START = -0.01
_BAND = 0.2
_COLOURS = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9")
#: A panel's width and height, and a map's side, in inches.
_WIDTH, _HEIGHT, _MAP = 7.0, 2.4, 1.7
#: The rows of a legend's column, and the width of a peak's name as a share of its panel.
_LEGEND_ROWS, _LABEL_WIDTH = 12, 0.08
#: A spectrum is drawn so many Hz beyond the frequencies, with so many points to each bin.
_BEYOND, _PER_BIN = 10.0, 8


def colour_scale(count: int, ordered: bool = False) -> list[Any]:
    """Give a colour for each condition: distinct ones, or a scale where they have an order."""
    import matplotlib

    if count <= len(_COLOURS) and not (ordered and count > 2):
        return list(_COLOURS[:count])
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))


def band(ax: Any, times: np.ndarray, wave: np.ndarray, error: np.ndarray, **style: Any) -> None:
    """Draw a wave with its standard error."""
    ax.plot(1e3 * times, wave, lw=1.3, **style)
    low, high = wave - error, wave + error
    ax.fill_between(1e3 * times, low, high, color=style["color"], alpha=_BAND, lw=0)


def frame(ax: Any, title: str, unit: str, negative_up: bool) -> None:
    """Label a panel of waves."""
    ax.axhline(0, color="0.85", lw=0.8, zorder=0)
    ax.set_title(literal(title), loc="left")
    ax.set(xlabel="Time (ms)", ylabel=f"Amplitude ({unit})")
    ax.margins(x=0, y=0.12)
    ax.yaxis.set_inverted(negative_up)


def legend_beside(ax: Any, axes: Any) -> None:
    """Put the legend to the right of a panel, where it hides no curve.

    The figure grows to hold it, unless the user has given the ``axes``.
    """
    columns = 1 + (len(ax.get_legend_handles_labels()[1]) - 1) // _LEGEND_ROWS
    legend = ax.legend(
        fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns
    )
    if axes is None:
        figure = ax.figure
        figure.set_figwidth(figure.get_figwidth() + legend.get_window_extent().width / figure.dpi)


def _name_peaks(ax: Any, marks: dict[str, list[tuple[float, float]]], negative_up: bool) -> None:
    """Name each peak at the edge that it points to, and a line further in if another is near."""
    places = {label: np.mean(points, axis=0) for label, points in marks.items()}
    near = _LABEL_WIDTH * np.ptp(ax.dataLim.intervalx)
    taken: dict[bool, list[tuple[float, int]]] = {True: [], False: []}
    for label, (x, y) in sorted(places.items(), key=lambda item: item[1][0]):
        is_top = bool(y > 0) != negative_up
        line = min(set(range(len(marks))) - {k for at, k in taken[is_top] if x - at < near})
        taken[is_top].append((x, line))
        ax.annotate(
            literal(label),
            (x, is_top),
            (0, (2 + 10 * line) * (-1 if is_top else 1)),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            ha="center",
            va="top" if is_top else "bottom",
            fontsize="small",
            color=GREY,
        )


def overlay(
    ax: Any, conditions: Mapping[str, Peaks], name: str, colours: list[Any], negative_up: bool
) -> None:
    """Draw each condition's average in one derivation, with the marks that were measured."""
    first = next(iter(conditions.values()))
    factor, unit = display_unit(first.curves[name].kind)
    end = shown_until(first.curves, name, [p for own in conditions.values() for p in own.values()])
    marks: dict[str, list[tuple[float, float]]] = {}
    for (label, peaks), colour in zip(conditions.items(), colours, strict=True):
        curve = peaks.curves[name]
        shown = ~((curve.times < START) | (curve.times > end))
        assert curve.error is not None
        wave, error = factor * curve.cleaned[shown], factor * curve.error[shown]
        band(ax, curve.times[shown], wave, error, color=colour, label=literal(label))
        for peak in (peak for peak in peaks.values() if peak.ch_name == name and peak.found):
            x, y = 1e3 * peak.latency, factor * peak.amplitude
            reach = factor * (peak.amplitude_ci[1] - peak.amplitude)
            ax.errorbar(x, y, reach, fmt="o", ms=4, color=colour, mec="k", mew=0.5, lw=1)
            marks.setdefault(peak.called, []).append((x, y))
    _name_peaks(ax, marks, negative_up)
    frame(ax, name, unit, negative_up)


def stacked(axes: Any, count: int) -> tuple[Any, list[Any]]:
    """Give panels one above the other, or the user's single one."""
    count = 1 if is_single(axes) else max(count, 1)
    return get_axes(axes, count, size=(_WIDTH, 1 + _HEIGHT * count))


def plot_conditions(
    conditions: Mapping[str, Peaks], ordered: bool, axes: Any, negative_up: bool
) -> Any:
    """Overlay the conditions, each derivation in a panel. ``ordered`` ones get a colour scale."""
    names = list(next(iter(conditions.values())).curves)
    figure, panels = stacked(axes, len(names))
    colours = colour_scale(len(conditions), ordered)
    for ax, name in zip(panels, names, strict=False):
        overlay(ax, conditions, name, colours, negative_up)
    if names:
        legend_beside(panels[0], axes)
    return figure


def plot_spectra(
    rows: list[dict], evokeds: dict[str, mne.Evoked], settings: Mapping, axes: Any
) -> Any:
    """Draw the spectrum of each condition's average, with a steady state's amplitudes on it."""
    ch_names = list(dict.fromkeys(row["ch_name"] for row in rows))
    figure, panels = stacked(axes, len(ch_names))
    factor, unit = display_unit(settings["kind"])
    freqs, duration = np.array([row["freq"] for row in rows]), settings["tmax"] - settings["tmin"]
    # A frequency between two bins would lie above the line that joins them.
    points = 1 if np.allclose(freqs * duration, np.round(freqs * duration)) else _PER_BIN
    colours = colour_scale(len(evokeds), "number" in rows[0])
    for ax, ch_name in zip(panels, ch_names, strict=False):
        for (condition, evoked), colour in zip(evokeds.items(), colours, strict=True):
            sfreq, first = evoked.info["sfreq"], np.abs(evoked.times - settings["tmin"]).argmin()
            wave = evoked.get_data([ch_name])[0, first : first + round(duration * sfreq)]
            spectrum = np.abs(np.fft.rfft(scipy.signal.detrend(wave), points * len(wave)))
            bins = np.fft.rfftfreq(points * len(wave), 1 / sfreq)
            shown = (bins > max(freqs.min() - _BEYOND, freqs.min() / 2)) & (
                bins < freqs.max() + _BEYOND
            )
            label = literal(f"{condition} ({evoked.nave})")
            ax.plot(
                bins[shown],
                factor * 2 / len(wave) * spectrum[shown],
                color=colour,
                lw=1,
                label=label,
            )
            for row in (r for r in rows if (r["condition"], r["ch_name"]) == (condition, ch_name)):
                low, size, high = (factor * row[f"amplitude{end}"] for end in ("_low", "", "_high"))
                face = colour if row["found"] else "white"
                ax.errorbar(
                    row["freq"],
                    size,
                    [[size - low], [high - size]],
                    fmt="o",
                    color=colour,
                    mfc=face,
                    capsize=2,
                )
        frame(ax, ch_name, unit, negative_up=False)
        ax.set_xlabel("Frequency (Hz)")
    legend_beside(panels[0], axes)
    return figure


def map_times(rows: list[dict[str, Any]], protocol: Protocol) -> dict[str, float]:
    """Give the usual latency of each cortical peak that at least half of the rows have."""
    times = {}
    for wave in (wave for wave in protocol.components if level_of(wave) == "cortical"):
        own = [row["latency"] for row in rows if row["component"] == wave.name]
        if own and np.isfinite(own).mean() >= 1 / 2:
            times[str(wave)] = float(np.nanmedian(own))
    return dict(sorted(times.items(), key=lambda item: item[1]))


def can_map(evokeds: dict[str, mne.Evoked], rows: list[dict], protocol: Protocol) -> bool:
    """Tell whether there are peaks, and channels enough, for scalp maps."""
    return bool(evokeds and map_times(rows, protocol)) and _mapped(evokeds)[1] is not None


def _mapped(evokeds: dict[str, mne.Evoked]) -> tuple[list[str], mne.Info | None]:
    first = next(iter(evokeds.values()))
    bads = {name for evoked in evokeds.values() for name in evoked.info["bads"]}
    channels = describe_channels(first.info)
    shared = Counter(channel.reference for channel in channels if channel.on_head).most_common(1)
    picks = [
        pick
        for pick, channel in enumerate(channels)
        if channel.on_head and channel.reference == shared[0][0] and channel.name not in bads
    ]
    if not picks:
        return [], None
    used, info = map_channels(mne.pick_info(first.info, picks), [channels[pick] for pick in picks])
    return [channels[picks[k]].name for k in used], info


def plot_maps(
    evokeds: dict[str, mne.Evoked], rows: list[dict], protocol: Protocol, axes: Any, show: bool
) -> Any:
    """Map each condition at each peak, against the baseline and on one scale for each peak."""
    if not can_map(evokeds, rows, protocol):
        raise ValueError("A map needs a peak, and six or more electrodes with known places.")
    (names, info), times = _mapped(evokeds), map_times(rows, protocol)
    assert info is not None
    kind = info.get_channel_types()[0]
    factor, unit = display_unit(kind)
    size = (max(0.6 + _MAP * len(times), 3), 1 + _MAP * len(evokeds))
    figure, panels = get_axes(axes, len(evokeds), len(times), size)
    grid = np.reshape(panels, (len(evokeds), len(times)))
    for column, (peak, time) in zip(grid.T, times.items(), strict=True):
        fields = []
        for evoked in evokeds.values():
            data = factor * evoked.copy().apply_proj(verbose="error").get_data(names)
            before = evoked.times < START
            field = data[:, np.abs(evoked.times - time).argmin()]
            field = field - (data[:, before].mean(axis=1) if before.any() else 0)
            fields.append(field - (field.mean() if kind == "eeg" else 0))
        top = np.abs(fields).max()
        for ax, field in zip(column, fields, strict=True):
            options = {"cmap": "RdBu_r", "vlim": (-top, top), "show": False}
            image, _ = mne.viz.plot_topomap(field, info, axes=ax, **options)
        column[0].set_title(f"{literal(peak)}, {1e3 * time:.0f} ms", fontsize="medium")
        bar = {"location": "bottom", "shrink": 0.7, "aspect": 12, "label": unit}
        figure.colorbar(image, ax=list(column), **bar)
    for ax, name in zip(grid[:, 0], evokeds, strict=True):
        ax.set_ylabel(literal(name))
    return finish(figure, show)
