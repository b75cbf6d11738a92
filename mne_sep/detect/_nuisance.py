"""What must leave the sweeps before their spectrum is tested. Arrays only.

The repair of ``prepare`` will not do here. It subtracts the same tail from every sweep, so that its
error would be locked to the stimulus. Instead, the model's shapes are projected out of each sweep.
"""

import numpy as np

from .._log import warn
from ..model import SMEARED, Grid, line_shapes, locked_lines, ringing_shapes, sinusoids, tail_shapes
from ..prepare import fit_tail
from ..recording import Sweeps, is_smeared, spread

#: A tail is sought if the window starts before this, and the response after the second, in s.
_TAIL_START, _QUIET_UNTIL = 0.03, 0.013
#: A drift shows if it makes this share of the average's variance.
_DRIFT_SHARE = 0.4
#: Ringing is removed down to this size, in µV.
_LEAST_RINGING = 0.05


def _warn_if_smeared(sweeps: Sweeps) -> None:
    if sweeps.pulse.peak is not None and sweeps.stored is None:
        some = sweeps.data[spread(len(sweeps.data), 100), :16] / sweeps.units[:16, None]
        if is_smeared(some, sweeps.times, sweeps.pulse):
            warn(SMEARED)


def _ringing(sweeps: Sweeps, times: np.ndarray) -> np.ndarray:
    """Give what a filter made of an artifact that is still in the sweeps."""
    filtered = sweeps.pulse.peak is not None and sweeps.band != (0, sweeps.sfreq / 2)
    if not filtered or sweeps.history.repaired:
        return np.empty((len(times), 0))
    sizes = [sweeps.history.artifact.get(name, 0.0) for name in sweeps.names] / sweeps.units
    return np.abs(sizes).max() * ringing_shapes(sweeps, times)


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
    grid = Grid(sweeps.times, sweeps.sfreq, [(start, times[-1])])
    top = min(top, grid.sfreq / 2 - 1)
    lines = locked_lines(grid.take(sweeps.mean), grid.times, sweeps.onsets, top)
    waves = sinusoids(lines, times)
    mean = sweeps.mean[:, span][:, clear] / sweeps.units[:, None]
    if len(lines):  # mains would hide a tail and a drift
        design = np.hstack([waves, shapes[0], ramp, tail_shapes(times, start)])[clear]
        fit = np.linalg.lstsq(design, mean.T, rcond=1e-4)[0]
        mean = mean - (waves[clear] @ fit[: waves.shape[1]]).T
        shapes.append(line_shapes(lines, times))
    steep = np.argsort(np.abs(mean[:, 0] - mean[:, len(clear) // 8]))[-3:]
    tailed = (
        start < _TAIL_START and fit_tail(mean[steep], times[clear], start, _QUIET_UNTIL)[0].any()
    )
    trend = (mean @ (ramp[clear, 0] - ramp[clear].mean()) / len(clear)) ** 2 / ramp[clear].var()
    if tailed:
        shapes.append(tail_shapes(times, start))
    if tailed or (trend > _DRIFT_SHARE * mean.var(axis=1)).any():
        shapes.append(ramp)
    ringing = _ringing(sweeps, times) * (window > 0)[:, None]
    if ringing.size:
        basis, size, _ = np.linalg.svd(ringing, full_matrices=False)
        shapes.append(basis[:, size > _LEAST_RINGING])
    return np.hstack(shapes), lines
