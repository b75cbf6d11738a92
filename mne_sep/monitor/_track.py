"""Run a monitor over a whole recording."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import mne

from .._log import Verbose, logger, progress, verbose
from ..protocols import Protocol, get_protocol
from ..recording import one_limb
from ._monitor import Monitor, as_input, count_dropped, record_of
from ._quality import MISSING
from ._trend import Trend, trend_text


@verbose
def track_sep(
    inst: mne.BaseEpochs | Sequence[mne.Evoked],
    nerve: str | Protocol,
    *,
    n_baseline: int,
    side: str | None = None,
    picks: Any = None,
    method: str = "template",
    n_epochs: int | None = None,
    verbose: Verbose = None,
) -> Trend:
    """Run a :class:`Monitor` over a recording, as if it were live.

    Parameters
    ----------
    inst : mne.Epochs | list of mne.Evoked
        The sweeps or averages, in order.
    %(nerve)s
    n_baseline : int
        How many at the start are the baseline.
    side : str | None
        The stimulated side. None chooses it from the baseline.
    picks : str | list | None
        The channels to make derivations from, as in MNE.
    method : str
        The rule, as for :class:`Monitor`.
    n_epochs : int | None
        The sweeps in a block or a coherence window, as for :class:`Monitor`.
    %(verbose)s

    Returns
    -------
    Trend
        The alarms, and the trends of amplitude, latency and coherence.

    References
    ----------
    %(Gerovichev et al.)s

    %(Vedala et al. 2012)s

    Examples
    --------
    >>> import mne_sep
    >>> gain = [1] * 200 + [0] * 100
    >>> raw, _ = mne_sep.simulate_sep(n_stimuli=300, gain=gain, amplitude=5e-6, noise=5e-6)
    >>> epochs = mne_sep.make_epochs(raw, "median")
    >>> epochs.track_sep("median", n_baseline=150).status
    'amplitude'
    """
    items = as_input(inst)
    items = items if isinstance(items, list) else one_limb(items, get_protocol(nerve), side)
    if not 0 < n_baseline < len(items):
        raise ValueError(
            f"n_baseline={n_baseline} leaves nothing of {len(items)} sweeps or averages to "
            "monitor, or no baseline; choose a number in between."
        )
    monitor = Monitor(
        items[:n_baseline], nerve, side=side, picks=picks, method=method, n_epochs=n_epochs
    )
    for first in progress(range(n_baseline, len(items), 2000), "Monitoring"):
        monitor.update(items[first : first + 2000])
    record = record_of(monitor)
    unseen = 0
    if not isinstance(items, list):
        unseen = count_dropped(items.drop_log, items.selection[-1] + 1, 1)
    if unseen >= MISSING:  # the end of the recording was dropped
        record.stall(record.now + unseen * record.known.period)
    trend = monitor.trend
    logger.info("%s", trend_text(trend))
    return trend
