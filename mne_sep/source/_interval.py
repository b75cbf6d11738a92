"""The interval of a peak, and how many dipoles it takes. Arrays only."""

import numpy as np

MAX_DIPOLES = 3
#: Noise that was measured on a short baseline may be this much stronger, as a share.
_NOISE_ERROR = 0.4
#: The interval has this share of the peak's field or more, within this many widths of it.
_HEIGHT, _WIDTHS = 0.6, 1.2


def share_explained(energy: float, rest: float, noise: float) -> float:
    """Give the percent of a field's energy that a fit explains, apart from what noise leaves."""
    excess = max(rest - (1 + _NOISE_ERROR) * noise, 0)
    return 100 * max(energy - rest, 0) / (max(energy - rest, 0) + excess) if excess else 100.0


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
