"""Read from sweeps what was done to them, and check what was stored against that."""

from __future__ import annotations

from dataclasses import replace

import mne
import numpy as np

from .._log import logger, warn
from ..protocols import read_side
from ._band import Band
from ._description import Description, History

#: An artifact with this share of its recorded height has not been repaired.
_UNREPAIRED = 0.25
#: Resampling and decimation move the ends of a sweep by up to this many samples.
_END_SAMPLES = 2


def _shift(span: tuple[float, float] | None, times: np.ndarray, sfreq: float) -> float | None:
    """Give how far the times were shifted since the epochs were cut, or None if unknown."""
    if span is None:
        return 0.0
    slack, (first, last) = _END_SAMPLES / sfreq, times[[0, -1]] - span
    if first > -slack and last < slack:  # cropped at most
        return 0.0
    return float(first) if abs(last - first) < slack else None


def narrower(first: Band, other: Band) -> Band:
    """Give the band that two filters leave."""
    low = max(first, other, key=lambda band: band.low)
    high = min(first, other, key=lambda band: band.high)
    return Band(low.low, high.high, low.low_measured, high.high_measured)


def checked_history(stored: Description, seen: History, times: np.ndarray, sfreq: float) -> History:
    """Keep of the stored history what the sweeps no longer show, and do not contradict.

    ``seen`` is the history that the sweeps show by themselves.
    """
    old, shift, peak = stored.history, _shift(stored.span, times, sfreq), seen.pulse.peak
    pulse = old.pulse.later(shift or 0.0)
    elsewhere = seen.pulse.start > pulse.stop or seen.pulse.stop < pulse.start
    recorded = {name: size for name, size in old.artifact.items() if size}
    shares = [abs(size / recorded[k]) for k, size in seen.artifact.items() if k in recorded]
    if old.repaired and shares and np.median(shares) > _UNREPAIRED and not elsewhere:
        logger.info("The artifact is in the epochs again, so it is measured again")
        return replace(seen, pulse=seen.pulse._replace(before=pulse.before, after=pulse.after))
    # A bridge or an artifact that the sweeps show outranks the times.
    if peak is not None and (seen.repaired or not old.repaired):
        if elsewhere:
            pulse = old.pulse.later(peak - (old.pulse.peak or 0.0))
        elif seen.repaired:  # in another run the bridge may be longer
            start, stop = min(pulse.start, seen.pulse.start), max(pulse.stop, seen.pulse.stop)
            pulse = pulse._replace(start=start, stop=stop)
    elif shift is None:
        warn(
            "The epochs were cropped and their times shifted, so the place of the artifact is "
            "lost; check that time zero is the stimulus."
        )
        pulse = seen.pulse
    if old.repaired:
        return replace(old, pulse=pulse)
    # An artifact that is still there has been through every later filter and reference.
    return replace(old, pulse=pulse, artifact=seen.artifact, band=narrower(old.band, seen.band))


def checked_side(stored: Description, parts: list) -> str | None:
    """Give the side that the epochs were made for, unless they may be another run's by now.

    MNE keeps the first run's description when it joins or averages several.
    """
    if stored.side is None:
        return None
    if isinstance(epochs := parts[0], mne.BaseEpochs):
        samples, codes = epochs.events[:, 0], set(epochs.events[:, 2].tolist())
        labels = [name for name, code in epochs.event_id.items() if code in codes]
        if run := stored.run:
            inside = run.first <= samples.min() and samples.max() <= run.last
            return stored.side if inside and codes <= set(run.codes) else None
    else:
        labels = [str(evoked.comment) for evoked in parts]
        codes = {int(label) for label in labels if label.isdigit()}
        if (run := stored.run) and (codes - set(run.codes) or parts[0].nave > run.size):
            return None
    return stored.side if {*map(read_side, labels)} <= {None, stored.side} else None
