"""Mains lines: finding them, fitting them, and telling when they are locked."""

import numpy as np
import scipy

MAINS = (50.0, 60.0)


def sinusoids(freqs: np.ndarray | list[float], times: np.ndarray) -> np.ndarray:
    """Give a cosine and a sine for each frequency, as columns."""
    phase = 2 * np.pi * np.outer(times, freqs)
    return np.hstack([np.cos(phase), np.sin(phase)])


def harmonics(bases: tuple[float, ...], top: float) -> np.ndarray:
    """List the multiples of the base frequencies below ``top``."""
    return np.unique(np.concatenate([np.arange(base, top, base) for base in bases]))


def find_lines(data: np.ndarray, sfreq: float, top: float) -> np.ndarray:
    """Measure the mains frequency in continuous data, and list the visible lines."""
    length = min(data.shape[1], round(4 * sfreq))
    freqs, power = scipy.signal.welch(data, sfreq, nperseg=length, nfft=8 * length)

    def prominence(line: float) -> tuple[float, float]:
        away = np.abs(freqs - line)
        floor = np.median(power[:, away < 4], axis=1, keepdims=True)
        ratio = (power[:, away < 0.3] / np.maximum(floor, 1e-60)).max(axis=0)
        return ratio.max(), freqs[away < 0.3][ratio.argmax()]

    # Few segments make a ragged spectrum, in which a line must stand higher.
    needed = 2.5 + 12 * length / data.shape[1]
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


def locked_by_timing(lines: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """Tell which lines keep their phase from one stimulus to the next."""
    # Within 0.2 Hz of a multiple of the rate, averaging does not reliably cancel a line.
    steps = np.diff(onsets[:2000])
    steps = steps[steps < 1.5 * np.median(steps)]
    turn = np.exp(2j * np.pi * np.outer(lines, steps)).mean(axis=1)
    return (abs(turn) > 0.5) & (abs(np.angle(turn)) < 2 * np.pi * 0.2 * steps.mean())


def prominent(lines: np.ndarray, data: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Give each line's power over its neighbours', for each row of ``data``."""
    spacing = 1 / (len(times) * (times[1] - times[0]))
    freqs = lines[:, None] + spacing * np.array([0, -2, -1, 1, 2])
    waves = np.exp(2j * np.pi * np.outer(times[1:], freqs))
    power = np.abs(np.diff(data) @ waves).reshape(*data.shape[:-1], *freqs.shape) ** 2
    return power[..., 0] / np.maximum(power[..., 1:].mean(axis=-1), 1e-300)
