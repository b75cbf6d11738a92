"""Mains lines, and when they are locked to the stimulus. Arrays only."""

import numpy as np

#: Within this many Hz of a multiple of the rate, averaging does not reliably cancel a line.
_NEAR_LOCKED = 0.2
#: A line stands out this many times in an average of at least this many s.
_PROMINENCE, _LEAST_LENGTH = 8.0, 0.05
MAINS = (50.0, 60.0)


def sinusoids(freqs: np.ndarray | list[float], times: np.ndarray) -> np.ndarray:
    """Give a cosine and a sine for each frequency, as columns."""
    phase = 2 * np.pi * np.outer(times, freqs)
    return np.hstack([np.cos(phase), np.sin(phase)])


def harmonics(bases: tuple[float, ...], top: float) -> np.ndarray:
    """List the multiples of the base frequencies below ``top``."""
    return np.unique(np.concatenate([np.arange(base, top, base) for base in bases]))


def _locked_by_timing(lines: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """Tell which lines keep their phase from one stimulus to the next."""
    steps = np.diff(onsets[:2000])
    steps = steps[steps < 3 * np.median(steps) / 2]
    turn = np.exp(2j * np.pi * np.outer(lines, steps)).mean(axis=1)
    return (abs(turn) > 0.5) & (abs(np.angle(turn)) < 2 * np.pi * _NEAR_LOCKED * steps.mean())


def _prominent(lines: np.ndarray, data: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Give each line's power over its neighbours', for each row of ``data``."""
    spacing = 1 / (len(times) * (times[1] - times[0]))
    freqs = lines[:, None] + spacing * np.array([0, -2, -1, 1, 2])
    waves = np.exp(2j * np.pi * np.outer(times[1:], freqs))
    power = np.abs(np.diff(data) @ waves).reshape(*data.shape[:-1], *freqs.shape) ** 2
    return power[..., 0] / np.maximum(power[..., 1:].mean(axis=-1), 1e-300)


def locked_lines(
    mean: np.ndarray, times: np.ndarray, onsets: np.ndarray | None, top: float
) -> np.ndarray:
    """List the mains lines that stand out in an average, or that the stimulus times lock."""
    lines = harmonics(MAINS, top)
    locked = np.zeros(len(lines), bool)
    if len(times) * (times[1] - times[0]) > _LEAST_LENGTH:
        height = _prominent(lines, mean, times)
        # Among many channels, some stand out by chance.
        locked = (height > _PROMINENCE * np.cbrt(len(height))).any(axis=0)
    if onsets is not None and len(onsets) > 2:
        locked |= _locked_by_timing(lines, onsets)
    return lines[locked]
