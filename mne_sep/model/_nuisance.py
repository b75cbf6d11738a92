"""Nuisance regressors: what is locked to the stimulus but is not the response. Arrays only.

Each regressor is a column with a random weight, so a wave is a response only as far as none
of them explains it. A far field's variance is known. The others' are estimated from the curve.
"""

from typing import NamedTuple

import numpy as np

from ..protocols import GENERATORS, Protocol, generator_of, level_of
from ._mains import MAINS, harmonics, line_shapes, sinusoids
from ._noise import Grid, bumps, smooth_basis
from ._ringing import tail_shapes

#: The width of the slow waves that a high-pass leaves around the stimulus, in s.
_SLOW_WIDTH = 0.018
#: The time constants with which notch filters of a Q from 5 to 35 ring, in s.
_NOTCH_TAUS = np.array([0.025, 0.05, 0.15])
#: The corners of the high-passes of clinical amplifiers, in Hz.
_CORNERS = (20.0, 30.0)
#: The frequencies of mains and of a vibrator's drive, in Hz, and the shortest drive in s.
_LINE_BAND, _SHORTEST_DRIVE = (15.0, 610.0), 0.02
#: A drive's end is known to within this many s. More would leave room for a whole peak.
_END_ERROR = 0.0015
#: A regressor that most recordings lack must add this much to twice the log likelihood,
#: and a drive, which is the best of some thousand sinusoids, the second.
_LEAST_GAIN, _DRIVE_GAIN = 4.0, 20.0
_ITERATIONS = 12
#: The far fields: when they may come, as a share of the usual latency, and their size in µV.
_FAR_TIMES = np.array([0.84, 0.92, 1.0, 1.08, 1.16, 1.24])
_FAR_SIZES = np.array([0.6, 0.8, 0.9, 0.7, 0.4, 0.15])
#: The slow negativity after the P14 or P31: lag and width in that peak's widths, and size.
_SLOW_FAR = ((3.5, 1.9, 1.3), (7.2, 3.8, 0.8))
#: The slow negativity is more even over the scalp than the peak is.
_SLOW_SLOPE = 0.15


class Regressors(NamedTuple):
    """Columns whose weights share one unknown variance."""

    #: "artifact", "mains", "drive", "ripple" or "response".
    kind: str
    columns: np.ndarray
    #: What they must add to twice the log likelihood, if most recordings lack them.
    needed: float = -np.inf
    freq: float = np.nan

    def times(self, factor: float) -> "Regressors":
        """Scale the columns."""
        return self._replace(columns=factor * self.columns)


def artifact_regressors(grid: Grid, ringing: np.ndarray, width: float) -> list[Regressors]:
    """List drift, the artifact's tail and ringing, and mains."""
    times, start = grid.times, grid.times[grid.runs[1][0]]
    decays = np.exp(-times.clip(0) / _NOTCH_TAUS[:, None]) * (times >= start)
    slow = bumps(times, _SLOW_WIDTH * np.arange(-2, 2), _SLOW_WIDTH).T
    found = [
        Regressors("artifact", (times - times.mean())[:, None], _LEAST_GAIN),
        Regressors("artifact", slow, _LEAST_GAIN),
        Regressors("artifact", tail_shapes(times, start)),
        Regressors("artifact", ringing),
    ]
    if len(grid.runs[0]):  # waves that fill the baseline too are no response
        ripple = smooth_basis(times, (times[0], times[-1]), width).T
        found.append(Regressors("ripple", ripple, _LEAST_GAIN))
    for freq in MAINS:
        notch = np.hstack([sinusoids([freq], times) * decay[:, None] for decay in decays])
        found.append(Regressors("artifact", notch, _LEAST_GAIN))
    for freq in np.array(_CORNERS) / np.sqrt(2):  # a second-order high-pass makes a tail oscillate
        decay = np.exp(-2 * np.pi * freq * times.clip(0)) * (times >= start)
        found.append(Regressors("artifact", sinusoids([freq], times) * decay[:, None], _LEAST_GAIN))
    for freq in harmonics(MAINS, min(_LINE_BAND[1], grid.sfreq / 2)).tolist():
        found.append(Regressors("mains", line_shapes([freq], times), _LEAST_GAIN, freq))
    return [group for group in found if group.columns.any()]


def drive_regressors(
    grid: Grid, mean: np.ndarray, repaired: np.ndarray, earliest: float
) -> Regressors:
    """Give the best sinusoid that starts with the stimulus, as a vibrator's drive does.

    ``repaired`` is the curve ``mean`` without the artifact's tail and ringing. No response comes
    before ``earliest``.
    """
    times, slope = grid.times[grid.runs[1]], np.gradient(repaired[grid.runs[1]])
    freqs = np.arange(_LINE_BAND[0], min(_LINE_BAND[1], grid.sfreq / 2), 2)
    sums = np.cumsum(slope * np.exp(2j * np.pi * np.outer(freqs, times)), axis=1)
    power = np.abs(sums) ** 2 / np.arange(1, len(times) + 1) * (times > _SHORTEST_DRIVE)
    best, end = np.unravel_index(power.argmax(), power.shape)
    running = (grid.times >= times[0]) & (grid.times <= times[end])
    # A ramp allows for an error of 1 Hz, and the samples around its end are free.
    waves = sinusoids(freqs[[best]], grid.times) * running[:, None]
    unsure = np.eye(len(mean))[:, np.abs(grid.times - times[end]) < _END_ERROR]
    columns = np.hstack([waves, waves * 2 * np.pi * grid.times[:, None], unsure])
    # Where the curve starts flat, a tail could still cancel the drive's first cycles.
    early = np.diff(mean[grid.runs[1]][: max(3, np.sum(times < earliest))])
    starts = np.abs(early).max() > np.abs(sums[best, end]) / (end + 1)  # half its steepest
    return Regressors("drive", columns, _DRIVE_GAIN if starts else np.inf, float(freqs[best]))


def _gain(columns: np.ndarray, solved: np.ndarray, mean: np.ndarray) -> float:
    """Give twice the log likelihood that some columns add. ``solved`` is Σ⁻¹ times them."""
    rest, match = np.eye(columns.shape[1]) * (1 + 1e-9) - columns.T @ solved, mean @ solved
    return match @ np.linalg.solve(rest, match) + np.linalg.slogdet(rest)[1]


def fit_variances(
    mean: np.ndarray, covariance: np.ndarray, groups: list[Regressors]
) -> list[Regressors]:
    """Scale each group to its most likely size, and drop the rare ones that do not show.

    Each step multiplies a variance by the power that is seen over the power that is expected.
    """
    start = np.linalg.norm(mean) / np.sqrt(len(groups))
    groups = [group.times(start / np.linalg.norm(group.columns)) for group in groups]
    columns = np.hstack([group.columns for group in groups])
    owner = np.repeat(np.arange(len(groups)), [group.columns.shape[1] for group in groups])
    for step in range(_ITERATIONS):
        total = covariance + columns @ columns.T
        total[np.diag_indices_from(total)] += 1e-13 * total.max()
        solved = np.linalg.solve(total, columns)
        seen = np.bincount(owner, (mean @ solved) ** 2)
        expected = np.abs(np.bincount(owner, np.einsum("tk,tk->k", columns, solved)))
        # What adds nothing goes early, to save time. The rest is judged once sizes have settled.
        is_early, is_settled = step == _ITERATIONS // 4, step == _ITERATIONS - 2
        kept = np.ones(len(owner), bool)
        for index in np.unique(owner).tolist():
            needed, own = groups[index].needed, owner == index
            if np.isneginf(needed) or not (is_early or is_settled):
                continue
            gain = _gain(columns[:, own], solved[:, own], mean)
            kept[own] = gain > (needed if is_settled else 0.0)
        columns = (columns * np.sqrt(seen / (expected + 1e-300))[owner]).compress(kept, axis=1)
        owner = owner[kept]
    return [groups[k]._replace(columns=columns[:, owner == k]) for k in np.unique(owner).tolist()]


def far_field_shapes(
    protocol: Protocol, times: np.ndarray, leak: np.ndarray, delays: tuple[float, ...]
) -> np.ndarray:
    """Give the brainstem's waves as columns, as far as they show.

    ``leak`` is what the derivation makes of the patterns of ``far_fields``, and ``delays``
    are the times by which the waves may all be late.
    """
    generator = generator_of(protocol.components[0]) or GENERATORS["hand"]
    size, slope = generator.far_field, np.linalg.norm(leak[1:])
    sharp, slow = size * np.hypot(leak[0], slope), size * np.hypot(leak[0], _SLOW_SLOPE * slope)
    shapes = [np.empty((0, len(times)))]
    for component in (c for c in protocol.components if level_of(c) == "subcortical"):
        for delay in delays:
            centres = component.latency * _FAR_TIMES + delay
            shapes.append(sharp * _FAR_SIZES[:, None] * bumps(times, centres, component.width))
            for lag, width, height in _SLOW_FAR:
                waves = bumps(times, centres + lag * component.width, width * component.width)
                shapes.append(slow * height * _FAR_SIZES[:, None] * waves)
    return np.vstack(shapes).T
