"""A few excerpts around some events, and whether they show a stimulus artifact.

Unlike the search for every spike, this takes no longer in a long recording.
"""

from typing import NamedTuple

import mne
import numpy as np
import scipy

from ._alignment import JITTER, MARKED
from ._checks import as_array, median, spread
from ._markers import trigger_picks
from ._pulse import ALIKE, EARLIEST_RESPONSE, MAX_OFFSET, curvature, sharp_lag
from ._spikes import HEIGHT, noise_level

#: So many events are looked at, from this long before each to this long after, in s.
N_EXCERPTS, _BEFORE, _AFTER = 12, 0.08, 0.32
#: Of a cap or a helmet, so many channels with the highest spikes are kept.
_CHANNELS = 8
#: An artifact is clear at so many SDs: twice what is detected, so that none like it is overlooked.
_CLEAR = 2 * HEIGHT
#: At its top, a pulse curves by more than this share of what it does at twice the lag. A large
#: response, which may stand out as much, does not.
_CORNER = 0.5


class Excerpts(NamedTuple):
    """What some of the events of one kind show."""

    #: (events, channels, samples), with all channels. There are none in a very short recording.
    data: np.ndarray
    #: The artifact's size in each channel that was searched, of unit length.
    pattern: np.ndarray
    #: The samples from the events to an artifact that goes with them, if one does.
    lag: int | None = None
    is_clear: bool = False
    #: The sharp spikes of any origin, per second.
    spike_rate: float = 0.0


def _find_artifact(
    heights: np.ndarray, wider: np.ndarray, zero: int, sfreq: float
) -> tuple[int | None, bool]:
    """Give the lag of the artifact that is nearest the events, and whether it is clear.

    ``heights`` is the curvature of the excerpts in SDs, and ``wider`` that at twice the lag.
    """
    lags = np.arange(heights.shape[2]) - zero
    near = np.abs(lags) <= MAX_OFFSET * sfreq
    # One that is lost in the noise of single sweeps may still show in their median.
    typical = median(heights, 0)
    in_median = np.abs(typical) / noise_level(typical)[:, None]
    score = in_median.max(axis=0) * near
    is_clear, single = score.max() > _CLEAR, np.abs(heights).max(axis=1)
    if score.max() <= HEIGHT:  # where the triggers jitter, it shows in single sweeps only
        around = scipy.ndimage.maximum_filter1d(single, 2 * round(JITTER * sfreq) + 1)
        score = single.mean(axis=0) * near * (np.mean(around > HEIGHT, axis=0) > MARKED)
        is_clear = np.median(around[:, score.argmax()]) > _CLEAR
    top = score.argmax()
    pick = in_median[:, top].argmax()
    is_smooth = abs(typical[pick, top]) < _CORNER * abs(np.median(wider[:, pick, top]))
    if not score.any() or (is_smooth and lags[top] > EARLIEST_RESPONSE * sfreq):
        return None, False
    # A filter makes an artifact ring, so only its top tells the time. A pair has two.
    lags = lags[score > ALIKE * score[top]]
    return int(lags[np.abs(lags).argmin()]), bool(is_clear)


def read_excerpts(raw: mne.io.BaseRaw, samples: np.ndarray) -> Excerpts:
    """Read around some of the events."""
    sfreq = raw.info["sfreq"]
    zero, size = round(_BEFORE * sfreq), round((_BEFORE + _AFTER) * sfreq)
    starts = samples - raw.first_samp - zero
    starts = starts[(starts >= 0) & (starts + size <= raw.n_times)]
    parts = [raw.get_data(None, at, at + size) for at in starts[spread(len(starts), N_EXCERPTS)]]
    data = np.nan_to_num(np.reshape(parts, (len(parts), len(raw.ch_names), size)), copy=False)
    return _describe(data, zero, sfreq, signal_picks(raw.info))


def excerpts_of(epochs: mne.BaseEpochs, trials: np.ndarray) -> Excerpts:
    """Look at a few of some loaded epochs."""
    data = np.nan_to_num(as_array(epochs)[trials[spread(len(trials), N_EXCERPTS)]].real)
    zero = int(np.searchsorted(epochs.times, 0))
    return _describe(data, zero, epochs.info["sfreq"], signal_picks(epochs.info))


def signal_picks(info: mne.Info) -> list[int]:
    """List the good channels that are no triggers."""
    left_out = {*trigger_picks(info), *mne.pick_types(info, stim=True, exclude=())}
    good = [pick for pick, name in enumerate(info["ch_names"]) if name not in info["bads"]]
    return [pick for pick in good if pick not in left_out]


def _describe(data: np.ndarray, zero: int, sfreq: float, picks: list[int]) -> Excerpts:
    if len(data) < 2 or not picks:
        return Excerpts(data, np.zeros(len(picks)))
    step, reach = sharp_lag(sfreq), round(MAX_OFFSET * sfreq)
    sharp = curvature(data[:, picks], step)
    sharp[..., :step] = sharp[..., -step:] = 0  # the ends are padded
    level = noise_level(sharp.swapaxes(0, 1).reshape(len(picks), -1))[:, None]
    loudest = np.argsort(median(np.abs(sharp[..., : zero + reach] / level).max(axis=2), 0))[
        -_CHANNELS:
    ]
    heights = sharp[:, loudest] / level[loudest]
    wider = curvature(data[:, np.array(picks)[loudest]], 2 * step) / level[loudest]
    lag, is_clear = _find_artifact(heights, wider, zero, sfreq)
    score, slack = np.abs(heights).max(axis=1).ravel(), max(round(JITTER * sfreq), 2)
    spikes = scipy.signal.find_peaks(score, HEIGHT, distance=slack)[0]
    at = zero + (lag or 0)
    pattern = median(np.abs(sharp[..., max(at - slack, 0) : at + 2 * slack]).max(axis=2), 0)
    pattern = (pattern - HEIGHT / 2 * level[:, 0]).clip(0)  # less what noise alone would reach
    pattern /= max(np.linalg.norm(pattern), 1e-300)
    return Excerpts(data, pattern, lag, is_clear, len(spikes) * sfreq / len(score))
