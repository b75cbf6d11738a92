"""Find the mains lines in continuous data, and take them out. Arrays only."""

import numpy as np
import scipy

from ..recording import MAINS, sinusoids

#: How far the mains may be from its nominal frequency, and how far around it the floor is.
_DETUNED, _AROUND = 0.3, 4.0
#: A line stands this many times above the floor. One segment's ragged spectrum adds the second.
_PROMINENCE, _RAGGED = 2.5, 12.0


def find_lines(data: np.ndarray, sfreq: float, top: float) -> np.ndarray:
    """Measure the mains frequency in continuous data, and list the visible lines."""
    length = min(data.shape[1], round(4 * sfreq))
    count = data.shape[1] // length
    segments = data[:, : count * length].reshape(len(data), count, length)
    segments = np.diff(segments).astype(np.float32) * np.hanning(length - 1).astype(np.float32)
    size = scipy.fft.next_fast_len(2 * length, real=True)
    freqs = scipy.fft.rfftfreq(size, 1 / sfreq)
    power = (np.abs(scipy.fft.rfft(segments / np.abs(segments).max().clip(1e-30), size)) ** 2).mean(
        axis=1
    )

    def prominence(line: float) -> tuple[float, float]:
        around, near = (
            slice(*np.searchsorted(freqs, (line - r, line + r))) for r in (_AROUND, _DETUNED)
        )
        floor = np.maximum(np.median(power[:, around], axis=1, keepdims=True), 1e-30)
        ratio = (power[:, near] / floor).max(axis=0, initial=0)
        excess = np.maximum(ratio - ratio.max(initial=0) / 2, 0) + 1e-30
        return ratio.max(initial=0), excess @ freqs[near] / excess.sum() if len(ratio) else line

    needed = _PROMINENCE + _RAGGED / count
    lines: list[float] = []
    for base in MAINS:
        height, exact = prominence(base)
        exact = exact if height > needed else base
        lines += [f for f in np.arange(exact, top, exact) if prominence(f)[0] > needed]
    kept = np.sort(lines)
    return kept[np.diff(kept, prepend=0) > 3]


def remove_lines(data: np.ndarray, usable: np.ndarray, sfreq: float, lines: np.ndarray) -> None:
    """Subtract sinusoids fitted to the usable samples of each second, in place.

    A fit, unlike a notch filter, does not ring, and can leave the response out.
    """
    hop = round(sfreq / 2)
    times = np.arange(-hop, hop) / sfreq
    waves = sinusoids(lines, times)
    # The ramps follow a line that is a little off its frequency.
    basis = np.hstack([waves, waves * times[:, None]])
    fade = scipy.signal.windows.hann(2 * hop, sym=False)
    fitted = np.zeros_like(data)
    # Fitting to the slope keeps offsets and slow waves out of the estimate.
    slope, valid = np.diff(basis, axis=0), usable[1:] & usable[:-1]
    for centre in range(0, data.shape[1] + hop, hop):
        first = int(np.clip(centre - hop, 0, max(data.shape[1] - 2 * hop, 0)))
        block = np.diff(data[:, first : first + 2 * hop])
        rows = np.flatnonzero(valid[first : first + block.shape[1]])
        if len(rows) < 3 * basis.shape[1]:
            continue
        design = slope[rows]
        gram = design.T @ design
        gram[np.diag_indices_from(gram)] *= 1 + 1e-6
        weights = np.linalg.solve(gram, design.T @ block[:, rows].T)
        span = np.arange(max(centre - hop, 0), min(centre + hop, data.shape[1]))
        if len(span):
            wave = weights.T @ basis[span - first].T * fade[span - centre + hop]
            fitted[:, span[0] : span[-1] + 1] += wave
    data -= fitted
