"""The paper's steps before the inverse: baseline, mains, bands, noise and whitening.

SSS, ICA and interpolation each leave directions without any signal. The header tells of SSS alone,
and a regularized covariance hides all three, so the rank of data and noise is measured.
"""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np
import scipy

from ..model import (
    ENOUGH_RESIDUALS,
    Grid,
    channel_covariance,
    locked_lines,
    remove_lines,
    sweep_weights,
)
from ..prepare import HIGHEST_EDGE, Pulses, band_pass, bridge_pulses, decays, fit_tail, repair
from ..protocols import Protocol, last_time, margin, time_scale
from ..recording import Sweeps, spread
from ._sensors import MIN_SENSORS, as_matrix

#: A direction is empty below this share of the strongest one's variance. Numbers in single
#: precision, as FIF stores them, leave about 1e-14.
_EMPTY = 1e-10
#: The samples for each channel from which the rank of sweeps is measured.
_SAMPLES = 20
#: Of so many parts of the samples, the last checks the rank that the others show.
_PARTS = 5
#: An empty direction is measured no better than this, so one that near another is the same.
_SAME_DIRECTION = _EMPTY**0.25
Bands = dict[str, tuple[float | None, float | None]]
#: MEG's band is the paper's. EEG has less slow interference, and keeps more.
_BANDS = {"eeg": (15.0, 330.0), "meg": (25.0, 330.0)}
#: In s: what is kept on each side of the stimulus, the baseline, and the least of it.
_KEPT, _BASELINE, _LEAST_BASELINE = 0.2, 0.1, 0.015
#: The gap from an artifact, in s.
_GAP = 0.001
#: Mains is removed up to this frequency, in Hz, which is just past the bands.
_HIGHEST_LINE = 340.0
#: In s: the most of a tail that is bridged, and how far before the response that ends.
_TAIL, _BEFORE_RESPONSE = 0.008, 0.006
#: No early response comes before this share of its usual latency.
_EARLIEST = 0.75
#: The filtered noise has about so many independent samples in a second.
_INDEPENDENT_RATE = 250


def _empty_directions(samples: np.ndarray) -> np.ndarray:
    """Give, as columns, the directions in which the samples hold nothing."""
    first, second = np.split(samples, [samples.shape[1] * (_PARTS - 1) // _PARTS], axis=1)
    values, vectors = np.linalg.eigh(first @ first.T)
    empty = vectors[:, values < _EMPTY * values[-1]]
    # Too few samples leave directions empty too, but the last part then fills those.
    filled = ((empty.T @ second) ** 2).sum(axis=1) > _EMPTY * (second**2).sum()
    # Data with hardly any rank is a simulation without noise.
    unknown = filled.any() or len(samples) - empty.shape[1] < MIN_SENSORS / 2
    return empty[:, :0] if unknown else empty


def within_data(covariance: np.ndarray, sweeps: Sweeps) -> np.ndarray:
    """Take out of a covariance the directions that the sweeps lack."""
    data, units = sweeps.data, sweeps.units
    # The artifact's tail is fitted in each channel by itself, which adds rank after the stimulus.
    before = sweeps.times < sweeps.pulse.start
    used = before if len(data) * before.sum() > _SAMPLES * len(units) else np.ones_like(before)
    some = data[spread(len(data), 2 + _SAMPLES * len(units) // used.sum())][..., used]
    samples = np.hstack(list(np.diff(some))) / units[:, None]
    is_meg = np.array([channel.site == "meg" for channel in sweeps.channels])
    projector = np.eye(len(units))
    for picks in (is_meg, ~is_meg):
        if picks.any():
            empty = _empty_directions(samples[picks])
            if empty.size and picks is not is_meg:
                # Else what the average reference leaves of the old one would be whitened up.
                level = np.full(len(empty), len(empty) ** -0.5)
                empty = scipy.linalg.orth(np.column_stack([empty, level]), _SAME_DIRECTION)
            projector[np.ix_(picks, picks)] -= empty @ empty.T
    projector *= units[:, None] / units
    return projector @ covariance @ projector.T


def make_projector(info: mne.Info, names: list[str]) -> np.ndarray:
    """Give the matrix of an Info's projectors, for some of its channels."""
    each = mne.EvokedArray(np.eye(info["nchan"]), info, verbose="error")
    for proj in each.info["projs"]:  # MNE does not apply a projector twice
        proj["active"] = False
    picks = [info["ch_names"].index(name) for name in names]
    return each.apply_proj(verbose="error").data[np.ix_(picks, picks)]


def noise_rank(noise_cov: mne.Covariance, info: mne.Info) -> dict[str, int]:
    """Give the rank of a covariance after the projectors, as MNE's ``rank`` takes it."""
    return mne.compute_rank(noise_cov, info=info, tol=_EMPTY, tol_kind="relative", verbose="error")


def make_whitener(noise_cov: mne.Covariance, info: mne.Info) -> np.ndarray:
    """Give MNE's whitener for the covariance's channels, with a row for each of its directions."""
    picks, rank = noise_cov.ch_names, noise_rank(noise_cov, info)
    return mne.cov.compute_whitener(noise_cov, info, picks, rank, pca=True, verbose="error")[0]


def average_referenced(evoked: mne.Evoked, projs: list[mne.Projection]) -> mne.Evoked:
    """Apply, in place, an average's own projectors, further ones and EEG's average reference."""
    known = [proj["data"]["data"].tobytes() for proj in evoked.info["projs"]]
    for proj in projs:
        if set(proj["data"]["col_names"]) & set(evoked.ch_names):
            if proj["data"]["data"].tobytes() not in known and "Average" not in proj["desc"]:
                evoked.add_proj(proj)
    if "eeg" in evoked:
        evoked.set_eeg_reference(projection=True)
    return evoked.apply_proj()


@dataclass(frozen=True)
class Signal:
    """A filtered average in SI units, and the covariance of its noise."""

    data: np.ndarray
    times: np.ndarray
    baseline: np.ndarray
    covariance: np.ndarray


def default_bands(protocol: Protocol) -> Bands:
    """Give the band of each kind of sensor, lowered for a first wave that is slow."""
    scale = time_scale(protocol.components[0])
    return {kind: (low / scale, high / scale) for kind, (low, high) in _BANDS.items()}


def _repair_average(
    sweeps: Sweeps, mean: np.ndarray, times: np.ndarray, hidden: Pulses, protocol: Protocol
) -> None:
    """Take the artifact and locked mains out of an average in µV, in place."""
    sfreq, pulse = sweeps.sfreq, sweeps.pulse
    if pulse.peak is not None and not sweeps.history.repaired and hidden.length:
        start = pulse.stop + 0.5 / sfreq
        sizes, taus = fit_tail(mean, times, start, protocol.window[0] + _GAP)
        elapsed = times[hidden.starts[0] + hidden.length :] - start
        hidden = hidden._replace(tail=decays(sizes, taus, elapsed))
    repair(mean, [hidden])
    # Mains that matters to a source is among the average's strongest patterns.
    patterns = np.linalg.svd(np.diff(mean), full_matrices=False)[2][:3].cumsum(axis=1)
    top = min(_HIGHEST_LINE, HIGHEST_EDGE * sfreq)
    lines = locked_lines(patterns, times[1:], sweeps.onsets, top)
    if len(lines) and not sweeps.history.repaired:
        quiet = (times < pulse.start - _GAP) | (times > protocol.window[1])
        remove_lines(mean, quiet, sfreq, lines)
        bridge_pulses(mean, [hidden])


def prepare_signal(
    sweeps: Sweeps,
    protocol: Protocol,
    bands: Bands,
    noise_cov: mne.Covariance | None,
    latency: float | None,
) -> Signal:
    """Repair, filter each sensor type in its own band, and measure the noise."""
    sfreq, pulse, unit, count = sweeps.sfreq, sweeps.pulse, sweeps.units[:, None], len(sweeps.data)
    main, reach = protocol.components[0], max(_KEPT, 2 * protocol.window[1], last_time(protocol))
    start, stop = max(-reach, pulse.before + _TAIL), min(reach, sweeps.limit)
    keep = (sweeps.times > start) & (sweeps.times < stop)
    times = sweeps.times[keep]
    before = times < min(pulse.start, 0) - _GAP
    baseline = before & (times > -margin(_BASELINE, main))
    if noise_cov is None and before.sum() < _LEAST_BASELINE * sfreq:
        raise ValueError(
            "There are too few samples before the stimulus to measure the noise; cut the "
            "epochs from -0.05 s, or give noise_cov."
        )
    # Whole sweeps are weighted, alike in all sensors, so that the field stays true.
    grid = Grid(sweeps.times, sfreq, [(times[0], pulse.start - _GAP), (pulse.stop, times[-1])])
    weights = sweep_weights((grid.take(sweeps.data[:, r]) for r in spread(len(unit), 24)), grid)
    weights /= weights.sum()
    average = np.tensordot(weights, sweeps.data, 1)[:, keep]
    # No tail is fitted exactly, and the high-pass would spread what is left onto the peak.
    earliest = min(_EARLIEST * main.latency, latency or np.inf)
    stop = max(pulse.stop, min(pulse.stop + _TAIL, earliest - _BEFORE_RESPONSE))
    covered = np.flatnonzero((times >= pulse.start) & (times <= stop))
    mean, hidden = average / unit, Pulses(covered[:1], len(covered), np.zeros((len(unit), 0)))
    _repair_average(sweeps, mean, times, hidden, protocol)

    some = spread(count, int(np.clip(8_000_000 // mean.size, 30, 400)))
    residual = (sweeps.data[some][..., keep] - average) / unit
    residual *= np.sqrt(count * weights[some, None, None])
    bridge_pulses(residual.reshape(-1, len(times)), [hidden])
    # As a matrix, the filter is quick on many rows, and only the baseline is computed.
    noise = np.empty((*residual.shape[:2], baseline.sum()))
    is_meg = np.array([channel.site == "meg" for channel in sweeps.channels])
    for kind, picks in (("eeg", ~is_meg), ("meg", is_meg)):
        if picks.any():
            matrix = band_pass(np.eye(len(times)), sfreq, bands[kind], len(times))
            if before.any() and not bands[kind][0]:
                matrix -= matrix[:, baseline].mean(axis=1, keepdims=True)
            mean[picks] = mean[picks] @ matrix
            noise[:, picks] = residual[:, picks] @ matrix[:, baseline]

    if noise_cov is not None:
        covariance = as_matrix(noise_cov, sweeps.names) / (sweeps.nave or count)
        return Signal(mean * unit, times, baseline, within_data(covariance, sweeps))
    samples = mean[:, baseline] - mean[:, baseline].mean(axis=1, keepdims=True)
    if count >= ENOUGH_RESIDUALS:
        samples = np.hstack(list(noise)) / np.sqrt(count - 1)
    density, floor = min(_INDEPENDENT_RATE / sfreq, 1), np.abs(mean).max() / 10_000
    covariance = channel_covariance(samples, sweeps.units, density, floor)
    return Signal(mean * unit, times, baseline, within_data(covariance * unit * unit.T, sweeps))
