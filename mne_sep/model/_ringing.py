"""What a stimulus artifact leaves in a sweep: its tail, and a filter's ringing. Arrays only."""

import functools

import mne
import numpy as np
import scipy

from ..recording import Band, Sweeps
from ._mains import sinusoids

#: The time constants that together span any artifact's tail, in s.
_TAUS = np.geomspace(0.0007, 0.016, 9)
#: A tail of any length loses a good part of its height in this many s.
FALL = 0.005
#: A filtered tail is at most this share of the filtered pulse.
_TAIL_SHARE = 0.15
#: An edge that was measured on the data may be off by these factors.
_EDGE_ERRORS = (0.8, 1.0, 1.25)
#: A low-pass above this, in Hz, may be a resampler's, which rings for ever.
_RESAMPLED = 200.0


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
        edges = [low, top] if low and top else low or top
        kind = "band" if low and top else "high" if low else "low"
        for order in (1, 2, 4):
            sos = scipy.signal.butter(order, edges, kind, fs=sfreq, output="sos")
            out += [scipy.signal.sosfilt(sos, shapes), scipy.signal.sosfiltfilt(sos, shapes)]
    sizes = np.where(np.arange(len(shapes)) < len(pulses), 1, _TAIL_SHARE)[:, None]
    scaled = [
        sizes * filtered / np.abs(filtered).max(axis=1, keepdims=True) / 2 for filtered in out
    ]
    return np.vstack(scaled) if scaled else shapes[:0]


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
        spline = scipy.interpolate.make_interp_spline(axis, shapes, 1, axis=1)
        columns.append(spline((times - centre).clip(axis[0], axis[-1])))
    if _RESAMPLED <= band.high <= sfreq / 2:
        errors = np.linspace(*_EDGE_ERRORS[::2], 25) if band.high_measured else np.ones(1)
        edges = band.high * errors
        envelope = 1 / np.maximum(2 * np.pi * band.high * np.abs(times - peak), 1)
        # It dies as 1 / t from where the pulse really was, and neighbouring pulses add theirs.
        faster = envelope * FALL / np.maximum(np.abs(times - peak), FALL)
        for shape in (envelope, faster, envelope.min()):
            for part in (times < peak, times >= peak):
                columns.append(sinusoids(edges, times - peak).T * shape * part)
    return np.vstack(columns).T
