"""The interval of a peak, and how many dipoles it takes. Arrays only."""

import numpy as np
import scipy

MAX_DIPOLES = 3
#: A peak of field power stands out by this share of the largest, and is at least the second.
_PROMINENCE, _LEAST_SIZE = 0.08, 0.3
#: Noise that was measured on a short baseline may be this much stronger, as a share.
_NOISE_ERROR = 0.4
#: The interval has this share of the peak's field or more, within this many widths of it.
_HEIGHT, _WIDTHS = 0.6, 1.2


def clear_field(power: np.ndarray, floor: float, rank: int) -> np.ndarray:
    """Give the field's size above the noise, or 0 where noise can be as strong."""
    size = np.sqrt(np.maximum(power**2 - floor**2, 0))
    return size * (size > floor * np.sqrt(max(_NOISE_ERROR, 6 * np.sqrt(2 / rank))))


def share_explained(energy: float, rest: float, noise: float) -> float:
    """Give the percent of a field's energy that a fit explains, apart from what noise leaves."""
    excess = max(rest - (1 + _NOISE_ERROR) * noise, 0)
    return 100 * max(energy - rest, 0) / (max(energy - rest, 0) + excess) if excess else 100.0


def first_peak(power: np.ndarray, clear: np.ndarray, inside: np.ndarray) -> int | None:
    """Give the first peak of field power that is clear, among the samples ``inside``."""
    if not inside.any():
        return None
    tops = scipy.signal.find_peaks(power, prominence=_PROMINENCE * power[inside].max())[0]
    tops = tops[inside[tops]]
    tops = tops[clear[tops] > _LEAST_SIZE * clear[tops].max(initial=0)]
    return int(tops[0]) if len(tops) else None


def interval(power: np.ndarray, times: np.ndarray, top: int, width: float) -> slice:
    """Give the samples around a peak, to where its field has fallen or another rises."""
    inside = (np.abs(times - times[top]) <= _WIDTHS * width) & (power > _HEIGHT * power[top])
    inside &= power < power[top] / _HEIGHT
    outside = np.flatnonzero(~inside)
    start = outside[outside < top].max(initial=-1) + 1
    return slice(int(start), int(outside[outside > top].min(initial=len(power))))


def components(
    white: np.ndarray, span: slice, baseline: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the principal components of an interval that are signal, and every one's SNR.

    The noise to beat is the largest component that as many samples of it would give.
    One below the share ``least`` of the first is taken for an error of the model.
    A rotation by ICA would span the same space, so it is left out.
    """
    basis, size, _ = np.linalg.svd(white[:, span], full_matrices=False)
    count = span.stop - span.start
    level = np.sqrt(len(white)) + np.sqrt(count)
    noise = white[:, baseline]
    if noise.shape[1] > 2 * count:
        starts = range(0, noise.shape[1] - count, count)
        level = max(level, *(np.linalg.norm(noise[:, s : s + count], 2) for s in starts))
    snr = size / level
    kept = np.clip(((snr > 1) & (size > least * size[0])).sum(), 1, MAX_DIPOLES)
    return basis[:, :kept], snr
