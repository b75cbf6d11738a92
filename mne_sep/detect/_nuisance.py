"""What must leave the sweeps before their spectrum is tested. Arrays only."""

import numpy as np

from .._log import warn
from ..prepare._mains import sinusoids
from ..prepare._noise import Grid, locked_lines, ringing_shapes, tail_shapes
from ..prepare._pulse import fit_tail, is_smeared
from ..prepare._sweeps import Sweeps, spread


def _warn_if_smeared(sweeps: Sweeps) -> None:
    peak = sweeps.pulse.peak
    if peak is not None and sweeps.times[0] < peak - 0.04:
        some = sweeps.data[spread(len(sweeps.data), 100), :16] / sweeps.units[:16, None]
        if is_smeared(some, sweeps.times, peak):
            warn(
                "The stimulus artifact was filtered before it was repaired, and its ringing can "
                "pass for a response; start from unfiltered data."
            )


def find_nuisance(
    sweeps: Sweeps, span: slice, window: np.ndarray, top: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the shapes that are locked but no response, and the mains lines among them.

    Removing a shape also changes a true response, so each must show in the average.
    """
    _warn_if_smeared(sweeps)
    times = sweeps.times[span]
    ramp, shapes = (times - times.mean())[:, None], [np.ones((len(times), 1))]
    clear = np.flatnonzero((window > 0) & (times > sweeps.pulse.stop))
    if len(clear) <= 8:
        return shapes[0], np.empty(0)
    start = times[clear[0]]
    lines, _ = locked_lines(sweeps, Grid(sweeps.times, sweeps.sfreq, [(start, times[-1])]), top)
    waves = sinusoids(lines, times)
    mean = sweeps.mean[:, span][:, clear] / sweeps.units[:, None]
    if len(lines):  # mains would hide a tail and a drift
        design = np.hstack([waves, shapes[0], ramp, tail_shapes(times, start)])[clear]
        fit = np.linalg.lstsq(design, mean.T, rcond=1e-4)[0]
        mean = mean - (waves[clear] @ fit[: waves.shape[1]]).T
        shapes += [waves, waves * ramp]
    steep = np.argsort(np.abs(mean[:, 0] - mean[:, len(clear) // 8]))[-3:]
    tailed = start < 0.03 and fit_tail(mean[steep], times[clear], start, 0.013)[0].any()
    trend = (mean @ (ramp[clear, 0] - ramp[clear].mean()) / len(clear)) ** 2 / ramp[clear].var()
    if tailed:
        shapes.append(tail_shapes(times, start))
    if tailed or (trend > 0.4 * mean.var(axis=1)).any():
        shapes.append(ramp)
    ringing = ringing_shapes(sweeps, times, sweeps.units) * (window > 0)[:, None]
    if ringing.size:
        basis, size, _ = np.linalg.svd(ringing, full_matrices=False)
        shapes.append(basis[:, size > 0.05])
    return np.hstack(shapes), lines
