"""What is locked to the stimulus but is not the response asked for. Arrays only.

Each shape is a column, at the size that it may well have. The model counts it as more
noise, so a wave is a response only as far as none of these explains it.
"""

import functools

import mne
import numpy as np
import scipy

from ..protocols import Protocol, is_leg, level_of
from ..recording import Band, Sweeps
from ._mains import MAINS, harmonics, locked_by_timing, sinusoids
from ._noise import Grid, bumps, smooth_basis, whitening

#: The time constants that together span any artifact's tail, in s.
_TAUS = np.geomspace(0.0007, 0.016, 9)
#: A tail of any length loses a good part of its height in this many s.
_FALL = 0.005
#: The width of what a high-pass leaves, in s.
_SLOW_WIDTH = 0.018
#: A filtered tail is at most this share of the filtered pulse.
_TAIL_SHARE = 0.15
#: An edge that was measured on the data may be off by these factors.
_EDGE_ERRORS = (0.8, 1.0, 1.25)
#: A low-pass above this, in Hz, may be a resampler's, which rings for ever.
_RESAMPLED = 200.0
#: The far fields: when they may come, as a share of the usual latency, and how likely.
_FAR_TIMES = np.array([0.84, 0.92, 1.0, 1.08, 1.16, 1.24])
_FAR_SIZES = np.array([0.6, 0.8, 0.9, 0.7, 0.4, 0.15])
#: The slow negativity after the P14 or P31: lag and width in that peak's widths, and size.
_SLOW_FAR = ((3.5, 1.9, 1.3), (7.2, 3.8, 0.8))
#: The slow negativity is more even over the scalp than the peak is; the leg's are smaller.
_SLOW_SLOPE, _LEG_SIZE = 0.15, 0.35
#: Another limb's late waves last this long, in s, and are this wide, and this large in µV.
_LATE_END, _LATE_WIDTH, _LATE_SIZE = 0.11, 0.0045, 0.7
#: The chi-square, of 2 degrees of freedom, from which a mains line is taken to be there:
#: if the stimulus times lock it, and otherwise.
_LOCKED_LINE, _ANY_LINE = 2.5, 8.0
_HIGHEST_LINE = 610.0


def tail_shapes(times: np.ndarray, start: float) -> np.ndarray:
    """Give decays from 1 at ``start`` that together span any artifact tail."""
    elapsed = (times - start)[:, None]
    return np.exp(-np.maximum(elapsed, 0) / _TAUS) * (elapsed > -1e-9)


@functools.lru_cache(maxsize=16)
def _filtered_artifacts(sfreq: float, band: Band) -> np.ndarray:
    """Pass pulses and tails through the usual filters of a band. Each peaks at 1 or less."""
    half = round(sfreq / 2)
    times = np.arange(-half, half + 1) / sfreq
    shifts = np.unique(np.round(np.linspace(-1, 1, 3) * sfreq / 1e3).astype(int))
    pulses = [scipy.signal.unit_impulse(len(times), half + shift) for shift in shifts]
    shapes = np.vstack([pulses, tail_shapes(times, 0).T[::2]])
    out = []
    for factor in _EDGE_ERRORS if band.low_measured or band.high_measured else (1.0,):
        low = band.low * (factor if band.low_measured else 1) or None
        high = band.high * (factor if band.high_measured else 1)
        top = high if high < sfreq / 2 * _EDGE_ERRORS[0] else None
        if low is None and top is None:
            continue
        out.append(mne.filter.filter_data(shapes, sfreq, low, top, verbose="error"))
        edges, kind = (
            ([low, top], "band") if low and top else (low or top, "high" if low else "low")
        )
        for order in (1, 2, 4):
            sos = scipy.signal.butter(order, edges, kind, fs=sfreq, output="sos")
            out += [scipy.signal.sosfilt(sos, shapes), scipy.signal.sosfiltfilt(sos, shapes)]
    sizes = np.where(np.arange(len(shapes)) < len(pulses), 1, _TAIL_SHARE)[:, None]
    rows = [sizes * one / np.abs(one).max(axis=1, keepdims=True) / 2 for one in out]
    return np.vstack(rows) if rows else shapes[:0]


def ringing_shapes(sweeps: Sweeps, times: np.ndarray) -> np.ndarray:
    """Give what filters and resampling made of an artifact of height 1."""
    band, sfreq, peak = sweeps.history.band, sweeps.sfreq, sweeps.pulse.peak or 0.0
    if band.low < 1:  # so slow a high-pass leaves only an offset
        band = band._replace(low=0.0, low_measured=False)
    shapes = _filtered_artifacts(sfreq, band)
    axis = (np.arange(shapes.shape[1]) - shapes.shape[1] // 2) / sfreq
    # The artifacts of the neighbouring stimuli ring into the sweep too.
    known = [sweeps.pulse.before, sweeps.pulse.after, peak - sweeps.period, peak + sweeps.period]
    columns = [np.empty((0, len(times)))]
    for centre in [peak, *(t for t in known if abs(t) < axis[-1])] if len(shapes) else ():
        columns.append(
            scipy.interpolate.make_interp_spline(axis, shapes, 1, axis=1)(
                (times - centre).clip(axis[0], axis[-1])
            )
        )
    if _RESAMPLED <= band.high <= sfreq / 2:
        edges = band.high * (
            np.linspace(*_EDGE_ERRORS[::2], 25) if band.high_measured else np.ones(1)
        )
        envelope = 1 / np.maximum(2 * np.pi * band.high * np.abs(times - peak), 1)
        # It dies as 1 / t from where the pulse really was, and neighbouring pulses add theirs.
        for shape in (
            envelope,
            envelope * _FALL / np.maximum(np.abs(times - peak), _FALL),
            envelope.min(),
        ):
            for part in (times < peak, times >= peak):
                columns.append(sinusoids(edges, times - peak).T * shape * part)
    return np.vstack(columns).T


def artifact_shapes(
    grid: Grid, mean: np.ndarray, artifact: float, ringing: np.ndarray
) -> np.ndarray:
    """Give offset, drift, tail and ringing, at the size that ``mean`` on the grid allows.

    ``artifact`` is the pulse's height, and ``ringing`` its shapes on the grid.
    """
    times, after = grid.times, grid.runs[-1]
    edge = max(2, len(times) // 8)
    rise = abs(mean[-edge:].mean() - mean[:edge].mean())
    ramp = (times - times.mean()) / np.ptp(times)
    shapes = [np.column_stack([np.full(len(times), 10 * np.abs(mean).max()), 2 * rise * ramp])]
    fall = max(3, round(_FALL * grid.sfreq))
    size = float(np.ptp(mean[after[:fall]]))
    shapes.append(size * tail_shapes(times, times[after[0]]))
    # A high-pass, or a repair that went wrong, leaves slow waves. They show before the
    # response starts.
    levels = [mean[after[fall : 2 * fall]].mean() if len(after) > fall else mean[after].mean()]
    levels += [mean[part].mean() for part in np.array_split(grid.runs[0], 3) if len(part)]
    slow = np.ptp(levels) / 2 if len(levels) > 1 else rise / 2
    shapes.append(slow * smooth_basis(times, (times[0], times[-1]), _SLOW_WIDTH).T)
    shapes.append(slow * tail_shapes(times, times[after[0]])[:, -3:])
    shapes.append(max(artifact, size / _TAIL_SHARE / 2) * ringing)
    return np.hstack(shapes)


def neighbour_shapes(sweeps: Sweeps, times: np.ndarray) -> np.ndarray:
    """Give the late waves of another train's stimulus, where that comes shortly before."""
    before = sweeps.pulse.before
    if before + _LATE_END < 0 or abs(before + sweeps.period) < _FALL:
        return np.empty((len(times), 0))
    return _LATE_SIZE * smooth_basis(times, (before, before + _LATE_END), _LATE_WIDTH).T


def far_field_shapes(
    protocol: Protocol, times: np.ndarray, leak: np.ndarray, delays: tuple[float, ...]
) -> np.ndarray:
    """Give the brainstem's waves, as far as they show.

    ``leak`` is what the channel makes of the patterns of ``far_fields``, and ``delays``
    are the times by which the waves may all be late.
    """
    size, slope = _LEG_SIZE if is_leg(protocol) else 1.0, np.linalg.norm(leak[1:])
    sharp, slow = size * np.hypot(leak[0], slope), size * np.hypot(leak[0], _SLOW_SLOPE * slope)
    rows = [np.empty((0, len(times)))]
    for one in (c for c in protocol.components if level_of(c) == "subcortical"):
        for delay in delays:
            centres = one.latency * _FAR_TIMES + delay
            rows.append(sharp * _FAR_SIZES[:, None] * bumps(times, centres, one.width))
            for lag, width, height in _SLOW_FAR:
                waves = bumps(times, centres + lag * one.width, width * one.width)
                rows.append(slow * height * _FAR_SIZES[:, None] * waves)
    return np.vstack(rows).T


def without_mains(times: np.ndarray, wave: np.ndarray) -> np.ndarray:
    """Take mains out of a wave if it is most of it, so that it does not pass for noise."""
    for base in MAINS:
        lines = sinusoids([base, 3 * base], times)
        design = np.column_stack([lines, np.ones(len(times)), times])
        fit = np.linalg.lstsq(design, wave, rcond=None)[0]
        if 3 * np.var(wave - design @ fit) < np.var(lines @ fit[:4]) and np.ptp(times) > 2 / base:
            return wave - lines @ fit[:4]
    return wave


def mains_shapes(
    sweeps: Sweeps, grid: Grid, mean: np.ndarray, covariance: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, list[float]]:
    """Give the mains lines that show in the average, and their frequencies.

    ``others`` holds all else that is locked, the response included: it has power at the
    mains frequency too.
    """
    lines = harmonics(MAINS, min(_HIGHEST_LINE, sweeps.sfreq / 2))
    needed = np.full(len(lines), _ANY_LINE)
    if sweeps.onsets is not None and len(sweeps.onsets) > 2:
        needed[locked_by_timing(lines, sweeps.onsets) & (lines < 3 * max(MAINS))] = _LOCKED_LINE
    waves, ramp = sinusoids(lines, grid.times), (grid.times - grid.times.mean())[:, None]
    shapes, taken = np.empty((len(mean), 0)), np.zeros(len(lines), bool)
    while True:
        matrix = whitening(covariance, np.hstack([others, shapes]))
        white = (matrix @ waves).T.reshape(2, len(lines), -1).transpose(1, 0, 2)
        match, gram = white @ (matrix @ mean), white @ white.transpose(0, 2, 1)
        gram += np.eye(2) * (1e-9 * gram.max() + 1e-300)
        fit = np.linalg.solve(gram, match[..., None])[..., 0]
        evidence = np.where(taken, 0, (fit * match).sum(axis=1))
        # Strong lines go first, since they leak into the others.
        chosen = evidence > np.maximum(needed, evidence.max() / 3)
        if not chosen.any():
            return shapes, lines[taken].tolist()
        found = sinusoids(lines[chosen], grid.times) * np.tile(
            np.linalg.norm(fit[chosen], axis=1), 2
        )
        # The ramps allow for mains that is a little off its nominal frequency.
        drift = found * ramp * np.tile(lines[chosen], 2) / 100
        shapes, taken = np.hstack([shapes, 2 * found, drift]), taken | chosen
        if evidence.max() < 3 * _ANY_LINE:
            return shapes, lines[taken].tolist()
