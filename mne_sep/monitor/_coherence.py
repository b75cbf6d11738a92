"""The coherence index of Epochs."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._log import Verbose, verbose
from ..recording import check_epochs, get_sweeps, one_limb, warn_of_band
from ..result import Records, Result
from ._published import Coherence, two_sd
from ._state import Alarm


@dataclass(frozen=True, repr=False, eq=False)
class CoherenceIndex(Result):
    """The coherence index over time, from :func:`compute_coherence_index`.

    Its plot shows the index with its limits and alarms. Its table has a row for each channel and
    window.

    Attributes
    ----------
    values : ndarray, shape (n_channels, n_windows)
        The index, from 0 to 1.
    index : ndarray of int, shape (n_windows,)
        The last epoch of each window.
    ch_names : list of str
        The channels.
    n_epochs : int
        The epochs in a window.
    limits : ndarray, shape (n_channels, 2) | None
        The baseline's mean, less and plus 2 SD. None without a baseline.
    alarms : list of Alarm
        Each time after the baseline that some channel leaves its limits.
    """

    values: np.ndarray
    index: np.ndarray
    ch_names: list[str]
    n_epochs: int
    limits: np.ndarray | None
    alarms: list[Alarm]

    def _summary(self) -> str:
        span, alarms = f"{self.values.min():.2f}-{self.values.max():.2f}", len(self.alarms)
        return f"{len(self.index)} windows of {self.n_epochs} epochs, {span}, {alarms} alarms"

    def _table(self) -> Records:
        return {
            "ch_name": np.repeat(self.ch_names, len(self.index)),
            "index": np.tile(self.index, len(self.ch_names)),
            "coherence": self.values.ravel(),
        }


@verbose
def compute_coherence_index(
    epochs: mne.BaseEpochs,
    *,
    picks: Any = None,
    n_epochs: int = 100,
    n_baseline: int | None = None,
    verbose: Verbose = None,
) -> CoherenceIndex:
    """Follow the coherence index of Gerovichev et al. through a recording.

    The index is the square root of MSC, averaged over seven bands of 10 Hz centred on
    5, 15, ... 65 Hz. It can rise or fall in an injury.

    Parameters
    ----------
    epochs : mne.Epochs
        The sweeps, in order.
    %(head picks)s
    n_epochs : int
        The epochs in the window, which slides by one.
    n_baseline : int | None
        How many epochs at the start set the 2 SD limits; at least twice ``n_epochs``.
        None applies no rule.
    %(verbose)s

    Returns
    -------
    CoherenceIndex
        The index of each channel, with the limits and alarms.

    References
    ----------
    %(Gerovichev et al.)s

    Examples
    --------
    %(simulated epochs)s
    >>> epochs.compute_coherence_index(picks="CP3-Fz", n_epochs=50).values.shape
    (1, 51)
    """
    check_epochs(epochs)
    if n_epochs < 2:
        raise ValueError(f"n_epochs must be 2 or more, got {n_epochs}.")
    sweeps = get_sweeps(one_limb(epochs), picks, cap=False, least=n_epochs)
    warn_of_band(sweeps.real_band, None)
    if n_baseline is not None and not 2 * n_epochs <= n_baseline <= len(sweeps.data):
        raise ValueError(
            f"n_baseline must be between twice n_epochs ({2 * n_epochs}) and the number of "
            f"epochs ({len(sweeps.data)}), got {n_baseline}."
        )
    tracker = Coherence(sweeps.some(slice(n_baseline or None)), n_epochs)
    values = np.array([tracker.push(sweep) for sweep in sweeps.data])
    limits, alarms = None, []
    if n_baseline is not None:
        low, high = two_sd(values[:n_baseline])
        outside = ((values < low) | (values > high))[n_baseline:].any(axis=1)
        for index in n_baseline + np.flatnonzero(np.diff(outside.astype(int), prepend=0) > 0):
            time = None if sweeps.onsets is None else float(sweeps.onsets[index])
            alarms.append(Alarm(int(index), time, "coherence"))
        limits = np.column_stack([low, high])
    ends = np.arange(n_epochs - 1, len(values))
    return CoherenceIndex(values[ends].T, ends, sweeps.names, n_epochs, limits, alarms)
