"""The paper's steps before the inverse: baseline, mains, bands, noise and whitening."""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np
import scipy

from ..prepare._mains import MAINS, harmonics, prominent, sinusoids
from ..prepare._noise import power_weights
from ..prepare._pulse import bridge, fit_tail
from ..prepare._sweeps import Sweeps, spread
from ..protocols import Protocol

Bands = dict[str, tuple[float | None, float | None]]
#: MEG's band is the paper's. EEG has less slow interference, and keeps more.
BANDS: Bands = {"eeg": (15.0, 330.0), "meg": (25.0, 330.0)}
_LEAST_BASELINE = 0.015


@dataclass(frozen=True)
class Signal:
    """A filtered average, and the rows that whiten it."""

    data: np.ndarray
    times: np.ndarray
    baseline: np.ndarray
    whitener: np.ndarray
    #: Which rows of the whitener hold EEG.
    is_eeg: np.ndarray


def _sweep_weights(sweeps: Sweeps, clear: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Weight whole sweeps by their noise, alike in all sensors so the field stays true."""
    rows, columns = spread(len(sweeps.names), 24), np.flatnonzero(keep)[clear]
    steps = np.diff(sweeps.data[:, rows][..., columns] - sweeps.mean[rows][:, columns])
    power = (steps**2).mean(axis=2)
    power = (power / np.maximum(np.median(power, axis=0), 1e-300)).mean(axis=1, keepdims=True)
    weights = power_weights(power, np.ones(power.shape, bool))[:, 0]
    return weights / weights.sum()


def _locked_lines(mean: np.ndarray, times: np.ndarray, sfreq: float) -> np.ndarray:
    """List the mains lines that stand out in the average's strongest patterns."""
    lines = harmonics(MAINS, min(340, 0.48 * sfreq))
    patterns = np.linalg.svd(np.diff(mean), full_matrices=False)[2][:3].cumsum(axis=1)
    return lines[(prominent(lines, patterns, times[1:]) > 8).any(axis=0)]


def _filter(data: np.ndarray, sfreq: float, band: tuple[float | None, float | None]) -> np.ndarray:
    low, high = band
    parts = [scipy.signal.butter(2, low, "high", fs=sfreq, output="sos")] if low else []
    if high and high < 0.45 * sfreq:
        parts.append(scipy.signal.butter(4, high, fs=sfreq, output="sos"))
    if not parts:
        return data
    return scipy.signal.sosfiltfilt(np.vstack(parts), data, padlen=data.shape[-1] - 1)


def _shrunk_covariance(
    noise: np.ndarray, groups: np.ndarray, density: float, floor: float
) -> np.ndarray:
    """Give a covariance that is pulled to its diagonal as far as its samples are few.

    ``density`` is the share of the samples that are independent.
    """
    independent = density * noise.shape[1]
    covariance = noise @ noise.T / noise.shape[1]
    variance = np.diag(covariance).copy()
    for group in np.unique(groups):  # no sensor is trusted to be far quieter than its kind
        usual = np.median(variance[groups == group])
        variance[groups == group] = np.maximum(
            0.7 * variance[groups == group] + 0.3 * usual, 1e-300
        )
    share = np.clip(0.5 * len(noise) / (len(noise) + independent), 0.02, 1)
    share = max(share, 1 - independent / 60)
    return (1 - share) * covariance + np.diag(share * variance + floor**2)


def prepare_signal(
    sweeps: Sweeps,
    info: mne.Info,
    protocol: Protocol,
    bands: Bands,
    noise_cov: mne.Covariance | None,
    nave: int,
    latency: float | None,
) -> Signal:
    """Repair, filter each sensor type in its own band, and whiten."""
    earliest = min(protocol.window[0], np.inf if latency is None else latency)
    sfreq, pulse, unit = sweeps.sfreq, sweeps.pulse, sweeps.units[:, None]
    keep = (sweeps.times > max(-0.2, pulse.before + 0.005)) & (
        sweeps.times < min(0.2, sweeps.limit)
    )
    times = sweeps.times[keep]
    before = times < min(pulse.start, 0) - 0.001
    baseline = before & (times > -0.1)
    if noise_cov is None and before.sum() < _LEAST_BASELINE * sfreq:
        raise ValueError(
            "There are too few samples before the stimulus to measure the noise; cut the "
            "epochs from -0.05 s, or give noise_cov."
        )
    weights = _sweep_weights(sweeps, before | (times > pulse.stop), keep)
    average = np.tensordot(weights, sweeps.data, 1)[:, keep]
    mean = average / unit
    if pulse.peak is not None:
        start = pulse.stop + 0.5 / sfreq
        sizes, taus = fit_tail(mean, times, start, protocol.window[0] - 0.002)
        mean -= (
            sizes[:, None]
            * np.exp(-np.maximum(times - start, 0) / taus[:, None])
            * (times >= start)
        )
    # No tail is fitted exactly, and the high-pass would spread what is left onto the peak.
    stop = max(pulse.stop, min(pulse.stop + 0.008, earliest - 0.006))
    hidden = np.flatnonzero((times >= pulse.start) & (times <= stop))
    quiet = before | (times > protocol.window[1])
    bridge(mean, hidden[:1], len(hidden))
    lines = _locked_lines(mean, times, sfreq)
    if len(lines) and quiet.sum() > 0.04 * sfreq:
        waves = sinusoids(lines, times)
        design = np.column_stack([waves, np.ones(len(times)), times])
        mean -= (waves @ np.linalg.lstsq(design[quiet], mean[:, quiet].T, rcond=1e-3)[0][:-2]).T
        bridge(mean, hidden[:1], len(hidden))

    is_eeg = np.array(info.get_channel_types()) == "eeg"
    count = len(sweeps.data)
    some = spread(count, int(np.clip(8e6 // mean.size, 30, 400)))
    residual = (sweeps.data[some][..., keep] - average) / unit
    residual *= np.sqrt(count * weights[some, None, None])
    bridge(residual.reshape(-1, len(times)), hidden[:1], len(hidden))
    # As a matrix, the filter is quick on many rows, and only the baseline is computed.
    noise = np.empty((*residual.shape[:2], baseline.sum()))
    for kind, rows in (("eeg", is_eeg), ("meg", ~is_eeg)):
        if rows.any():
            matrix = _filter(np.eye(len(times)), sfreq, bands[kind])
            if before.any() and not bands[kind][0]:
                matrix -= matrix[:, baseline].mean(axis=1, keepdims=True)
            mean[rows] = mean[rows] @ matrix
            noise[:, rows] = residual[:, rows] @ matrix[:, baseline]

    if noise_cov is not None:
        if missing := [name for name in sweeps.names if name not in noise_cov.ch_names]:
            raise ValueError(
                f"noise_cov lacks channel {missing[0]}; mark it as bad, or give another."
            )
        order = [noise_cov.ch_names.index(name) for name in sweeps.names]
        matrix = np.diag(noise_cov.data) if noise_cov.data.ndim == 1 else noise_cov.data
        covariance = matrix[np.ix_(order, order)] / nave / (unit * unit.T)
    else:
        if count >= 5:
            samples = np.hstack(list(noise)) / np.sqrt(count - 1)
        else:  # a zero-phase high-pass spreads the response into the last of the baseline
            samples = mean[:, baseline] - mean[:, baseline].mean(axis=1, keepdims=True)
        density, floor = min(1, 250 / sfreq), 1e-4 * np.abs(mean).max()
        covariance = _shrunk_covariance(samples, sweeps.units, density, floor)
        # New noise is louder under a covariance than the noise that it was fitted to.
        first, second = np.array_split(samples, 2, axis=1)
        trial = _shrunk_covariance(first, sweeps.units, density, floor)
        covariance *= np.clip(np.mean(second * np.linalg.solve(trial, second)), 1, 4)
    whitener, white_eeg = _whitener(covariance, info, sweeps.units, is_eeg)
    return Signal(mean * unit, times, baseline, whitener / unit.T, white_eeg)


def _whitener(
    covariance: np.ndarray, info: mne.Info, units: np.ndarray, is_eeg: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whiten EEG and MEG apart, within what projectors, reference and SSS have left."""
    names, rows, kinds = info["ch_names"], [], []
    for eeg in np.unique(is_eeg):
        picks = np.flatnonzero(is_eeg == eeg)
        removed = [np.ones(len(picks))] if eeg else []  # the average reference
        for proj in info["projs"]:
            for vector in proj["data"]["data"]:
                by_name = dict(zip(proj["data"]["col_names"], vector, strict=True))
                removed.append(np.array([by_name.get(names[i], 0) for i in picks]))
        # A projector acts on SI values, and the covariance is in units of response.
        basis = np.eye(len(picks))
        removed = [v / units[picks] for v in removed if v.any()]
        if removed:
            left, size, _ = np.linalg.svd(np.array([v / np.linalg.norm(v) for v in removed]).T)
            basis = left[:, (size > 1e-2).sum() :]
        values, vectors = np.linalg.eigh(basis.T @ covariance[np.ix_(picks, picks)] @ basis)
        rank = int((values > 1e-8 * values[-1]).sum())
        if not eeg and info["proc_history"]:
            limit = mne.compute_rank(
                mne.make_ad_hoc_cov(info, verbose="error"), "info", info=info, verbose="error"
            )
            rank = min(rank, sum(value for key, value in limit.items() if key != "eeg"))
        block = np.zeros((rank, len(names)))
        block[:, picks] = (basis @ vectors[:, -rank:] / np.sqrt(values[-rank:])).T
        rows.append(block)
        kinds += [eeg] * rank
    return np.vstack(rows), np.array(kinds)
