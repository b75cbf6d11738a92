"""The curve that is fitted to an average, given the latency of its first peak. Arrays only."""

import functools

import numpy as np

from ._noise import ENOUGH_RESIDUALS, smooth_basis, whitening
from ._nuisance import SHOWN_GAIN, Regressors, fit_variances, likelihood_gain
from ._waveforms import Hypothesis, Trace, Waveforms

_DRAWS = 400
#: The fitted curve has this many points for each width of the first peak.
_POINTS = 8
#: The prior SD of the shape's size, as a multiple of its likeliest: it is all but free.
_FREE = 3.0
#: The prior SD of the shape's latency, in widths, and of its width, as a share.
_SHIFT_SD, _WIDTH_SD = 0.3, 0.3
#: The fit adds detail of half the peak's width, and slow waves of four times it, with these
#: SDs as shares of the response's size.
_DETAIL_SD, _SLOW_SD = 0.2, 0.8
#: Real peaks have a fine ripple of about this share of their height, which moves their crest.
_FINE_SD = 0.05
#: What further waves must add to twice the log likelihood, for the fit to follow them.
_FURTHER_GAIN = 4.0


@functools.cache
def _normal(columns: int) -> np.ndarray:
    """Give fixed draws, so that the same input has the same answer."""
    half = np.random.default_rng(0).standard_normal((_DRAWS // 2, columns))
    return np.vstack([half, -half])


def _expected(
    waveforms: Waveforms, best: Hypothesis, times: np.ndarray, latency: float
) -> np.ndarray:
    """Give waves, as rows, whose random sum is a response much like the likeliest one."""
    width, scale, at = waveforms.main.width, best.height * best.later, np.array([latency])
    wider = best.shape._replace(widening=(1 + _WIDTH_SD) * best.shape.widening)
    shape, widened = waveforms.shapes((best.shape, wider), times, at)[:, 0]
    shift = _SHIFT_SD * width * best.shape.widening / 2
    early, late = waveforms.shapes((best.shape,), times, at + [-shift, shift])[0]
    start, stop = latency - 3 * width, latency + 8 * width
    # Each is a prior SD and the waves that have it.
    parts = [
        (best.height, np.array([_FREE * shape, late - early, widened - shape])),
        (best.height, waveforms.departures(times, at, best.later)[0]),
        (_DETAIL_SD * best.height, smooth_basis(times, (start, latency), width / 2)),
        (_DETAIL_SD * scale, smooth_basis(times, (latency, stop), width / 2)),
        (_FINE_SD * best.height, smooth_basis(times, (start, stop), width / 4)),
        (_SLOW_SD * scale, smooth_basis(times, (stop, times[-1]), 4 * width)),
    ]
    return np.vstack([sd * waves for sd, waves in parts])


def _unexpected(waveforms: Waveforms, times: np.ndarray, latency: float) -> dict[str, np.ndarray]:
    """Give sets of waves that the average may call for, by their place around the first peak."""
    width, first = waveforms.main.width, waveforms.possible[0]
    start, stop = max(latency - 4 * width, first), latency + 4 * width
    return {
        "before": smooth_basis(times, (first, start), width / 2),
        "sharp": smooth_basis(times, (start, stop), width / 2),
        "broad": smooth_basis(times, (start + width, stop + 4 * width), 3 * width / 2),
        "after": smooth_basis(times, (stop, times[-1]), 3 * width / 2),
    }


def _excess_variance(trace: Trace, weights: np.ndarray) -> float:
    """Give by how much a weighted sum of the average varies more in the sweeps than modelled."""
    average = trace.average
    if len(average.residuals) < ENOUGH_RESIDUALS:
        return 0.0
    modelled = trace.filter.excess**2 * weights @ average.covariance @ weights
    return max(float(np.mean((average.residuals @ weights) ** 2) - modelled), 0.0)


class FittedCurve:
    """The posterior of the waveform, given the latency and the shape of its first peak.

    ``sign`` turns the trace to the protocol's polarity, and ``unit`` is its µV in SI units.
    """

    def __init__(self, trace: Trace, sign: int, latency: float, unit: float) -> None:
        waveforms, average, window = trace.waveforms, trace.average, trace.waveforms.window
        self.trace, self.sign, self.unit, self.latency = trace, sign, unit, latency
        #: How many times wider than usual a wave is at that latency.
        self.slowing = max(waveforms.slowing(np.array([latency])).item(), 1.0)
        self.times = np.arange(window.clear[0], window.clear[-1], waveforms.main.width / _POINTS)
        nuisance = np.hstack([average.artifacts, average.ripple])
        self._matrix = whitening(trace.filter.excess**2 * average.covariance, nuisance)
        data = sign * self._matrix @ average.mean
        basis, n_far = self._basis(data)
        design, waves = self._design(basis), basis[:, -len(self.times) :]
        root = whitening(np.eye(len(basis)), design)
        weights = root.T @ (root @ (design @ data))
        #: The curve at ``times``.
        self.mean = unit * weights @ waves
        #: The curve without the far fields, and its standard error.
        self.cortical = unit * weights[n_far:] @ waves[n_far:]
        self.error = unit * np.linalg.norm(root[:, n_far:] @ waves[n_far:], axis=0)

        spread, normal = root @ waves, _normal(len(basis) + 1)
        at_peak = spread[:, np.abs(self.times - latency).argmin()]
        excess = _excess_variance(trace, at_peak @ root @ design @ self._matrix)
        spread *= np.sqrt(1 + excess / (at_peak @ at_peak))
        #: Draws that show how sure the curve is, and for each an independent normal value.
        self.draws, self.jitter = self.mean + unit * normal[:, 1:] @ spread, normal[:, 0]

        columns, kinds = self._matrix @ average.artifacts, np.array(average.kinds)
        sizes = sign * columns.T @ (data - weights @ design)
        #: What the nuisance adds to the average, given this curve, on its grid and in µV.
        self.artifact = average.artifacts @ sizes
        #: The part of that for each kind that the average shows beyond doubt.
        self.shown = {}
        solved = columns - design.T @ (root.T @ (root @ (design @ columns)))
        for kind in sorted(set(average.kinds) - {"offset"}):
            own = kinds == kind
            if likelihood_gain(columns[:, own], solved[:, own], data) > SHOWN_GAIN:
                self.shown[kind] = average.artifacts[:, own] @ sizes[own]

    def _design(self, waves: np.ndarray) -> np.ndarray:
        """Bin and whiten waves as the average is."""
        early, late = np.split(waves[:, : -len(self.times)], 2, axis=1)
        return (early + late) / 2 @ self._matrix.T

    def _basis(self, data: np.ndarray) -> tuple[np.ndarray, int]:
        """Give the waves whose weights are fitted, as rows, and how many of them are far fields.

        They are given at two times in each bin of the average, and then at ``times``. So binning
        blunts a sharp peak of the fit as it does one of the average.
        """
        waveforms, grid, latency = self.trace.waveforms, self.trace.average.grid, self.latency
        spread = waveforms.window.sweeps.times[grid.index[0]].std()
        times = np.concatenate([grid.times - spread, grid.times + spread, self.times])
        nearest = np.abs(waveforms.possible - latency).argmin()
        best = self.trace.evidence[1][int(self.sign < 0)][nearest]
        # A peak is measured as the derivation has it, with the far fields under it.
        far = waveforms.window.far_shapes(self.trace.vector, times).T
        parts = [far, _expected(waveforms, best, times, latency)]

        # The clearer the average, the more of its own shape the fit takes on.
        further = _unexpected(waveforms, times, latency)
        groups = {
            name: Regressors(name, self._design(waves).T, _FURTHER_GAIN)
            for name, waves in further.items()
        }
        design = self._design(np.vstack(parts))
        for group in fit_variances(data, np.eye(len(data)) + design.T @ design, [*groups.values()]):
            sd = np.linalg.norm(group.columns) / np.linalg.norm(groups[group.kind].columns)
            # Waves that are larger than the response could cancel with nuisance that is not there.
            parts.append(min(sd, best.height * best.later) * further[group.kind])
        return np.vstack(parts), len(far)
