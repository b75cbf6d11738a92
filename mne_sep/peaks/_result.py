"""The peaks of a response."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import mne
import numpy as np

from .._extras import data_frame
from ..channels import sensor_type
from ..prepare._sweeps import Sweeps

_INTERPEAKS = (("N9", "N13"), ("N13", "N20"), ("N9", "N20"), ("P14", "N20"))


@dataclass(frozen=True, repr=False)
class Peak:
    """One component in one derivation.

    Attributes
    ----------
    name : str
        The component, such as ``"N20"``.
    ch_name : str
        The derivation.
    found : bool
        Whether there is such a peak, beyond what noise explains.
    latency : float
        Its time, in s. NaN if it is not found.
    latency_ci : tuple of float
        A 95% interval. NaN for an average, which has no trials to tell from.
    amplitude : float
        Its height over the baseline, with the sign that it has in ``ch_name``, in V (T
        or T/m for MEG). NaN if it is not found, unless a template gives it: a loss is
        measured even where no peak is left.
    amplitude_ci : tuple of float
        A 95% interval, as for the latency.
    snr : float
        Its size in standard deviations of the average's noise.
    """

    name: str
    ch_name: str
    found: bool
    latency: float
    latency_ci: tuple[float, float]
    amplitude: float
    amplitude_ci: tuple[float, float]
    snr: float

    def __repr__(self) -> str:
        where = f"at {1e3 * self.latency:.1f} ms" if self.found else "not found"
        return f"<Peak | {self.name} {where} in {self.ch_name}>"


def peak_row(peak: Peak) -> dict[str, Any]:
    """Flatten a peak for a table, in SI units."""
    row = {"component": peak.name, **asdict(peak)}
    del row["name"]
    for name in ("latency", "amplitude"):
        row[f"{name}_low"], row[f"{name}_high"] = row.pop(f"{name}_ci")
    return row


class Waves(NamedTuple):
    """The derivations' plain average, then those of the odd and of the even sweeps."""

    data: np.ndarray
    times: np.ndarray
    names: list[str]
    units: np.ndarray
    sfreq: float
    nave: int
    #: The part of the sweep after the artifact and before the next stimulus.
    clear: tuple[float, float]
    #: The time of the artifact, if one shows.
    artifact: float | None

    @classmethod
    def of(cls, sweeps: Sweeps, nave: int) -> Waves:
        """Average sweeps."""
        halves = [sweeps.data[::2], sweeps.data[1::2]] if len(sweeps.data) > 1 else []
        data = np.array([sweeps.mean, *(half.mean(axis=0) for half in halves)])
        clear = (sweeps.pulse.stop, sweeps.limit)
        return cls(
            data,
            sweeps.times,
            sweeps.names,
            sweeps.units,
            sweeps.sfreq,
            nave,
            clear,
            sweeps.pulse.peak,
        )


@dataclass(frozen=True, repr=False, eq=False)
class Peaks(Mapping[str, Peak]):
    """The result of :func:`find_sep_peaks`: ``peaks["N20"]`` is on the best derivation.

    Attributes
    ----------
    best : dict
        The :class:`Peak` of each component on its best derivation.
    rows : list of Peak
        Every component on every derivation.
    peak_to_peak : float
        From the main cortical peak to the one after it, in V. NaN unless both are found.
    side : str | None
        The stimulated side. None where it was not given and the data cannot tell.
    side_inferred : bool
        Whether the side was chosen from the data.
    method : str
        The method that was used.
    gain : float
        With a template, the size of the response relative to it. Otherwise NaN.
    shift : float
        With a template, how much later the response is, in s. Otherwise NaN.
    """

    best: dict[str, Peak]
    rows: list[Peak]
    peak_to_peak: float
    _waves: Waves
    side: str | None
    side_inferred: bool
    method: str
    gain: float = math.nan
    shift: float = math.nan

    def __getitem__(self, name: str) -> Peak:
        if name not in self.best:
            raise KeyError(f"No derivation shows {name}; the components are {list(self)}.")
        return self.best[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.best)

    def __len__(self) -> int:
        return len(self.best)

    @property
    def evoked(self) -> mne.Evoked:
        """The plain average of the derivations."""
        waves = self._waves
        info = mne.create_info(waves.names, waves.sfreq, [*map(sensor_type, waves.units)])
        data = waves.data[0].copy()
        return mne.EvokedArray(data, info, waves.times[0], nave=waves.nave, verbose="error")

    @property
    def interpeak(self) -> dict[str, float]:
        """Conduction times such as ``"N13-N20"``, in s, where both peaks are found."""
        found = {name: peak.latency for name, peak in self.items() if peak.found}
        return {f"{a}-{b}": found[b] - found[a] for a, b in _INTERPEAKS if {a, b} <= set(found)}

    def __repr__(self) -> str:
        parts = [repr(peak)[8:-1] for peak in self.values()]
        if self.side:
            parts.append(f"{self.side} side" + " (from the data)" * self.side_inferred)
        return f"<Peaks | {'; '.join(parts)}>"

    def to_data_frame(self) -> Any:
        """Tabulate the peaks, in SI units.

        Returns
        -------
        pandas.DataFrame
            A row for each derivation and component; ``best`` marks the best derivation.
        """
        return data_frame([peak_row(p) | {"best": p is self[p.name]} for p in self.rows])

    def plot(self, *, axes: Any = None, show: bool = True) -> Any:
        """Plot each best derivation with its peaks, their intervals and both halves.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | list of Axes | None
            Where to draw: one for each derivation, or one for the first alone. None
            makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ._plot import plot_peaks

        return plot_peaks(self, axes, show)
