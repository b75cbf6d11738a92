"""Move or remove the marks of peaks, and measure them again."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from ..model import bumps
from ..result import Z95, Value
from ._curves import Curve
from ._peak import Peak

#: The peak of each component, and the curve of each derivation.
Marks = tuple[dict[str, Peak], dict[str, Curve]]
_NOWHERE = (math.nan, math.nan)
#: The SDs over which the average is smoothed at a mark, and the fit is bent to it, in s.
_SMOOTHING, _BEND = 0.0005, 0.0015


def _check(peaks: dict[str, Peak], curves: dict[str, Curve], name: str, latency: object) -> None:
    if name not in peaks:
        raise ValueError(f"No component {name!r}; choose from {', '.join(peaks)}.")
    if latency is None:
        return
    if (curve := curves.get(peaks[name].ch_name)) is None:
        raise ValueError(f"No channel shows the {name}, so there is no curve to mark it on.")
    drawn = np.flatnonzero(np.isfinite(curve.times))
    gaps = np.flatnonzero(np.isnan(curve.times))
    first, last = curve.times[gaps[-1] + 1 if len(gaps) else drawn[0]], curve.times[drawn[-1]]
    if not (isinstance(latency, Real) and max(first, 0) <= float(latency) <= last):
        raise ValueError(
            f"The {name} must lie on its curve after the artifact, {max(first, 0):.4f} to "
            f"{last:.4f} s; give its latency in seconds, not {latency!r}."
        )


def _noise(peak: Peak, curve: Curve) -> float:
    """Give a mark's standard error: that of the peak before, or else what the halves show."""
    if math.isfinite(peak.standard_error) or len(curve.parts) < 2:
        return peak.standard_error
    return float(np.sqrt(np.nanmean(curve.parts.var(axis=0, ddof=1)) / len(curve.parts)))


def _with_mark(curve: Curve, latency: float, error: float, others: list[float]) -> Curve:
    """Bend the fit to the average at a new mark, if it misses it by more than noise.

    A fit is flat before its first peak, which is where a wave that it overlooked would be.
    """
    near = np.nan_to_num(bumps(curve.times, latency, _SMOOTHING))
    miss = near @ np.nan_to_num(curve.average - curve.mean) / near.sum()
    if not abs(miss) > Z95 * np.nan_to_num(error):
        return curve
    # The bend ends before the other marks, which keep their amplitudes.
    width = min([_BEND, *(abs(other - latency) / 4 for other in others if other != latency)])
    return replace(curve, mean=curve.mean + miss * bumps(curve.times, latency, width))


def _moved(peak: Peak, curve: Curve | None, latency: float | None, error: float) -> Peak:
    amplitude = math.nan if curve is None or latency is None else curve.at(latency)
    error = error if latency is not None else math.nan
    return replace(
        peak,
        found=latency is not None,
        latency=math.nan if latency is None else float(latency),
        latency_ci=_NOWHERE,
        amplitude=amplitude,
        amplitude_ci=Value(amplitude, error).interval,
        snr=abs(amplitude) / error if error > 0 else 0.0,
        standard_error=error,
        corrected=True,
    )


def corrected(
    best: dict[str, Peak], curves: dict[str, Curve], latencies: Mapping[str, float | None]
) -> Marks:
    """Give copies of some peaks and their curves, with other marks."""
    best, curves = dict(best), dict(curves)
    for name, latency in latencies.items():
        _check(best, curves, name, latency)
        peak, error = best[name], math.nan
        if latency is not None:
            error = _noise(peak, curves[peak.ch_name])
            own = [
                other
                for other in best.values()
                if other.ch_name == peak.ch_name and other is not peak
            ]
            others = [latencies.get(other.name, other.latency) or math.nan for other in own]
            others = [time for time in others if math.isfinite(time)]
            curves[peak.ch_name] = _with_mark(curves[peak.ch_name], latency, error, others)
        best[name] = _moved(peak, curves.get(peak.ch_name), latency, error)
    return best, curves
