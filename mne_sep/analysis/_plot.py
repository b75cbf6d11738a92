"""The butterfly plot of a cap or a helmet, with its maps."""

from typing import Any

import mne
import numpy as np

from ..experiment import can_map, map_times, plot_maps
from ..peaks import Peaks, peak_row
from ..protocols import Protocol, last_time
from ..recording import cap_channels, describe_channels, display_unit
from ..result import RED, listed, literal, new_figure

#: A butterfly needs so many sensors of one type.
_FOR_A_BUTTERFLY = 6
#: The baseline ends this long before the stimulus, in s.
_BEFORE = 0.005
#: What is shown around the response, as shares of its length, and above its largest value.
_EARLIER, _LATER, _HEADROOM = 0.3, 1.2, 1.15
#: The height of a row of maps and of a butterfly, and the least width and that of a map, in inches.
_MAPS, _BUTTERFLY, _WIDTH, _MAP = 2.3, 2.2, 7.5, 1.5
_TITLES = {"mag": "Magnetometers", "grad": "Gradiometers", "eeg": "EEG"}


def field_sensors(evoked: mne.Evoked) -> dict[str, list[str]]:
    """Name the good sensors of each type that has enough for a butterfly."""
    channels = [ch for ch in describe_channels(evoked.info) if ch.name not in evoked.info["bads"]]
    usable = [ch for ch in channels if ch.site == "meg"] + cap_channels(channels)
    names = {kind: [ch.name for ch in usable if ch.kind == kind] for kind in _TITLES}
    return {kind: own for kind, own in names.items() if len(own) >= _FOR_A_BUTTERFLY}


def _butterfly(ax: Any, evoked: mne.Evoked, protocol: Protocol, marks: dict[str, float]) -> None:
    (kind,), end = evoked.get_channel_types(unique=True), last_time(protocol)
    (factor, unit), times = display_unit(kind), evoked.times
    data, before = factor * evoked.data, times < -_BEFORE
    data = data - data[:, before if before.any() else slice(None)].mean(axis=1, keepdims=True)
    data -= data.mean(axis=0) if kind == "eeg" else 0
    shown = (times > -_EARLIER * end) & (times < _LATER * end)
    ax.plot(1e3 * times[shown], data[:, shown].T, color="k", lw=0.4, alpha=0.5)
    for time in marks.values():
        ax.axvline(1e3 * time, color=RED, lw=0.8)
    # An artifact may leave the frame.
    top = _HEADROOM * np.abs(data[:, shown & (times > protocol.window[0])]).max()
    ax.set(xlabel="Time (ms)", ylabel=f"Amplitude ({unit})", ylim=(-top, top))
    ax.set_title(f"{_TITLES[kind]} ({len(data)})", loc="left")
    ax.margins(x=0)


def plot_fields(evoked: mne.Evoked, peaks: Peaks, protocol: Protocol) -> Any:
    """Draw each type of sensor: its maps at the cortical peaks, over its butterfly."""
    if not (sensors := field_sensors(evoked)):
        raise ValueError("A butterfly needs MEG, or a cap of 16 or more electrodes; use plot().")
    rows = [*map(peak_row, peaks.values())]
    marks, panels = map_times(rows, protocol), []
    for names in sensors.values():
        with mne.use_log_level("error"):
            own = evoked.copy().apply_proj().pick(names)
        panels += (
            [(own, True), (own, False)] if can_map({"": own}, rows, protocol) else [(own, False)]
        )
    heights = [_MAPS if is_map else _BUTTERFLY for _, is_map in panels]
    figure = new_figure((max(_WIDTH, _MAP * len(marks)), sum(heights)))
    parts = figure.subfigures(len(panels), height_ratios=heights, squeeze=False)[:, 0]
    for part, (own, is_map) in zip(parts, panels, strict=True):
        if is_map:
            plot_maps({"": own}, rows, protocol, part.subplots(1, len(marks)), show=False)
        else:
            _butterfly(part.subplots(), own, protocol, marks)
    if corrected := listed(peak.called for peak in peaks.values() if peak.corrected):
        figure.suptitle(literal(f"Corrected: {corrected}"), color=RED, fontsize="medium")
    return figure
