"""A few excerpts around some events, and whether they show a stimulus artifact.

Unlike the search for every spike, this takes no longer in a long recording.
"""

from typing import NamedTuple

import mne
import numpy as np
import scipy

from ._alignment import JITTER, MARKED
from ._checks import median, spread
from ._pulse import ALIKE, MAX_OFFSET, curvature, sharp_lag
from ._spikes import HEIGHT, noise_level

#: So many events are looked at, from this long before each to this long after, in s.
_COUNT, _BEFORE, _AFTER = 12, 0.08, 0.32
#: Of a cap or a helmet, so many channels with the highest spikes are kept.
_CHANNELS = 8


class Excerpts(NamedTuple):
    """What some of the events of one kind show."""

    #: (events, channels, samples), with all channels. There are none in a very short recording.
    data: np.ndarray
    #: The samples from the events to an artifact that goes with them, if one does.
    lag: int | None
    #: The sharp spikes of any origin, per second.
    spike_rate: float
    #: The artifact's size in each channel that was searched, of unit length.
    pattern: np.ndarray


def _lag(heights: np.ndarray, zero: int, sfreq: float) -> int | None:
    """Find the artifact that is nearest the events, given each sample's signed height in SDs."""
    # One that is lost in the noise of single sweeps may still show in their median.
    typical = median(heights, 0)
    typical = (np.abs(typical) / noise_level(typical)[:, None]).max(axis=0)
    # Where the triggers jitter, it shows in single sweeps only.
    spiky, slack = (np.abs(heights) > HEIGHT).any(axis=1), round(JITTER * sfreq)
    shared = scipy.ndimage.maximum_filter1d(spiky, 2 * slack + 1).mean(axis=0) > MARKED
    lags = np.arange(len(typical)) - zero
    score = np.where(typical > HEIGHT, typical, 0)
    if not score[np.abs(lags) <= MAX_OFFSET * sfreq].any():
        score = np.where(shared, np.abs(heights).max(axis=1).mean(axis=0), 0)
    score[np.abs(lags) > MAX_OFFSET * sfreq] = 0
    # A filter makes an artifact ring, so only its top tells the time. A pair has two.
    lags = lags[score > ALIKE * score.max()]
    return int(lags[np.abs(lags).argmin()]) if len(lags) else None


def read_excerpts(raw: mne.io.BaseRaw, samples: np.ndarray, picks: list[int]) -> Excerpts:
    """Read around some of the events. Artifacts are sought in ``picks``."""
    sfreq, step = raw.info["sfreq"], sharp_lag(raw.info["sfreq"])
    zero, size = round(_BEFORE * sfreq), round((_BEFORE + _AFTER) * sfreq)
    starts = samples - raw.first_samp - zero
    starts = starts[(starts >= 0) & (starts + size <= raw.n_times)]
    parts = [raw.get_data(None, at, at + size) for at in starts[spread(len(starts), _COUNT)]]
    data = np.nan_to_num(np.reshape(parts, (len(parts), len(raw.ch_names), size)), copy=False)
    if len(data) < 2 or not picks:
        return Excerpts(data, None, 0.0, np.zeros(len(picks)))
    sharp = curvature(data[:, picks], step)[..., :-step]
    sharp[..., :step] = 0  # the ends are padded
    level = noise_level(sharp.swapaxes(0, 1).reshape(len(picks), -1))
    sizes = np.abs(sharp) / level[:, None]
    loudest = np.argsort(median(sizes[..., : 2 * zero].max(axis=2), 0))[-_CHANNELS:]
    lag = _lag(sharp[:, loudest] / level[loudest, None], zero, sfreq)
    score, slack = sizes[:, loudest].max(axis=1).ravel(), max(round(JITTER * sfreq), 2)
    spikes = scipy.signal.find_peaks(score, HEIGHT, distance=slack)[0]
    at = zero + (lag or 0)
    pattern = median(np.abs(sharp[..., at - slack : at + 2 * slack]).max(axis=2), 0)
    pattern = (pattern - HEIGHT / 2 * level).clip(0)  # less what noise alone would reach
    rate = len(spikes) * sfreq / len(score)
    return Excerpts(data, lag, rate, pattern / max(np.linalg.norm(pattern), 1e-300))
