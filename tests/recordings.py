"""Real noise and real waveforms, mixed into recordings whose truth is known.

The tests and the benchmarks share this. It uses nothing from mne_sep, so that it is
an independent truth.
"""

import functools
import os
from pathlib import Path

import mne
import numpy as np
import pooch
from scipy import interpolate, io

SFREQ = 1200.0


class MissingData(FileNotFoundError):
    """A real recording is not on this machine."""


def real(name):
    path = Path(os.environ.get("MNE_SEP_DATA") or pooch.os_cache("mne_sep")) / name
    if not path.exists():
        raise MissingData(f"{name} is not in the data folder; see CONTRIBUTING.md")
    return path


@functools.cache
def background():
    """Cz, POz and POz minus Cz: 295 s of real EEG, in V."""
    mat = io.loadmat(real("background-eeg/eeg.mat"))
    cz, poz = mat["Cz"].ravel(), mat["POz"].ravel()
    return np.array([cz, poz, poz - cz])


@functools.cache
def _real_n20():
    evoked = mne.read_evokeds(real("median-eeg-71/median-ave.fif"), verbose="error")[0]
    cp3, fz = evoked.get_data(["CP3", "Fz"])
    times = evoked.times
    fade = np.clip((times - 0.009) / 0.004, 0, 1) * np.clip((0.1 - times) / 0.03, 0, 1)
    wave = (cp3 - fz) * fade
    return interpolate.CubicSpline(times, wave / np.ptp(wave), extrapolate=False)


def median_wave(times):
    """The real CP3-Fz average without its artifact, 1 from peak to peak."""
    return np.nan_to_num(_real_n20()(times))


def true_peak(wave, sign, start, stop):
    """The time and the height of a waveform's extreme."""
    times = np.linspace(start, stop, 4001)
    top = (sign * wave(times)).argmax()
    return times[top], wave(times)[top]


def bumps(times, *peaks):
    return sum((a * np.exp(-0.5 * ((times - t) / s) ** 2) for t, s, a in peaks), 0.0 * times)


def tibial_wave(times):
    """A modelled W shape, 1 from peak to peak, unlike the package's own model."""
    peaks = (0.039, 0.0026, 0.56), (0.0485, 0.004, -0.5), (0.061, 0.006, 0.35)
    return bumps(times, *peaks, (0.079, 0.009, -0.3))


def toy_median(times):
    """An N20 at 20 ms and a P25, for tests that need no real data."""
    return bumps(times, (0.020, 0.0016, -0.55), (0.027, 0.0025, 0.46), (0.045, 0.007, 0.2))


def artifact(times, size=2e-3, tail=50e-6, tau=0.004):
    pulse = size * ((times >= 0) & (times < 0.001))
    return pulse + tail * np.exp(-np.maximum(times, 0) / tau) * (times >= 0)


def noise(rng, n_samples, rows=(0,)):
    """Real background from a random start, forwards or backwards, of either sign.

    More than 295 s are joined from several such stretches, with their ends matched.
    """
    source = background()[list(rows)]
    parts, level = [], 0
    while sum(part.shape[1] for part in parts) < n_samples:
        size = min(n_samples, source.shape[1] // (1 if n_samples < 300_000 else 3))
        start = rng.integers(source.shape[1] - size + 1)
        part = source[:, start : start + size][:, :: rng.choice([-1, 1])]
        part = part * rng.choice([-1, 1])
        if parts:
            part = part + (level - part[:, :1]) * np.exp(-np.arange(size) / SFREQ)
        parts.append(part)
        level = part[:, -1:]
    return np.hstack(parts)[:, :n_samples].copy()


def pink(rng, shape, sfreq=SFREQ, size=10e-6):
    """Simulated 1/f noise."""
    freqs = np.fft.rfftfreq(shape[-1], 1 / sfreq)
    spectrum = np.fft.rfft(rng.standard_normal(shape)) / np.sqrt(freqs + 1)
    data = np.fft.irfft(spectrum, shape[-1])
    return data * size / data.std()


def stimuli(count, rate=4.7, sfreq=SFREQ):
    return np.round((0.5 + np.arange(count) / rate) * sfreq).astype(int)


def add(row, samples, wave, sfreq=SFREQ, gains=1.0):
    """Add ``wave(times)`` after each stimulus, in place."""
    shape = wave(np.arange(round(0.15 * sfreq)) / sfreq)
    for sample, gain in np.broadcast(samples, gains):
        part = row[sample : sample + len(shape)]
        part += gain * shape[: len(part)]


def as_raw(data, names, sfreq=SFREQ, **kwargs):
    info = mne.create_info(list(names), sfreq, "eeg")
    return mne.io.RawArray(data, info, verbose="error", **kwargs)


def as_events(samples):
    return np.column_stack([samples, 0 * samples, 0 * samples + 1])


def cut(raw, samples, tmin=-0.05, tmax=0.2, **kwargs):
    """Epochs as a user makes them with plain MNE."""
    options = dict(baseline=None, preload=True, verbose="error") | kwargs
    return mne.Epochs(raw, as_events(samples), None, tmin, tmax, **options)


def sweeps(rng, count, size=0.0, wave=median_wave, name="CP3-Fz", row=0, real=True, rate=4.7):
    """Epochs of one channel: a wave of ``size`` V in real or in 1/f background."""
    samples = stimuli(count, rate)
    length = samples[-1] + 600
    data = noise(rng, length, (row,)) if real else pink(rng, (1, length))
    if np.any(size):
        add(data[0], samples, wave, gains=size)
    return cut(as_raw(data, [name]), samples)
