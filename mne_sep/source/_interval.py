"""When the N20 is, and how many dipoles it takes. Arrays only."""

import numpy as np
import scipy

from ..protocols import Component

MAX_DIPOLES = 3


def candidate_peaks(
    power: np.ndarray, times: np.ndarray, main: Component, floor: float, rank: int
) -> list[int]:
    """List the peaks of field power in the window that stand out, earliest first."""
    tops = scipy.signal.find_peaks(
        power, prominence=0.08 * power[(times >= main.window[0]) & (times <= main.window[1])].max()
    )[0]
    tops = tops[(times[tops] >= main.window[0]) & (times[tops] <= main.window[1])]
    # Noise adds its power to every peak, so compare what is above it.
    size = np.sqrt(np.maximum(power[tops] ** 2 - floor**2, 0))
    least = floor * np.sqrt(max(0.4, 6 * np.sqrt(2 / rank)))  # noise power varies so much
    return tops[(size > 0.3 * size.max(initial=0)) & (size > least)].tolist()


def interval(power: np.ndarray, times: np.ndarray, top: int, width: float) -> slice:
    """Give the samples around a peak, to where its power has fallen or rises again."""
    edges = []
    for step in (-1, 1):
        at = top
        while (
            0 <= at + step < len(power)
            and 0.6 * power[top] < power[at + step] <= power[at] * 1.02
            and abs(times[at + step] - times[top]) <= 1.2 * width
        ):
            at += step
        edges.append(at)
    return slice(edges[0], edges[1] + 1)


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
