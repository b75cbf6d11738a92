"""The curve that is fitted to an average, given the latency of its first peak. Arrays only."""

import functools

import numpy as np

from ._noise import ENOUGH_RESIDUALS, smooth_basis, whitening
from ._nuisance import Regressors, fit_variances, likelihood_gain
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
#: What a kind of nuisance must add to it, to count as shown.
_SHOWN_GAIN = 12.0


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
    return np.vstack(
        [
            best.height * np.array([_FREE * shape, late - early, widened - shape]),
            best.height * waveforms.departures(times, at, best.later)[0],
            _DETAIL_SD * scale * smooth_basis(times, (latency, latency + 8 * width), width / 2),
            _DETAIL_SD
            * best.height
            * smooth_basis(times, (latency - 3 * width, latency), width / 2),
            _FINE_SD
            * best.height
            * smooth_basis(times, (latency - 3 * width, latency + 8 * width), width / 4),
            _SLOW_SD * scale * smooth_basis(times, (latency + 8 * width, times[-1]), 4 * width),
        ]
    )


def _unexpected(waveforms: Waveforms, times: np.ndarray, latency: float) -> list[np.ndarray]:
    """Give sets of waves that the average may call for: before, around and after the first peak."""
    width, first = waveforms.main.width, waveforms.possible[0]
    start = max(latency - 4 * width, first)
    spans = [
        ((first, start), width / 2),
        ((start, latency + 4 * width), width / 2),
        ((start + width, latency + 8 * width), 3 * width / 2),
        ((latency + 4 * width, times[-1]), 3 * width / 2),
    ]
    return [smooth_basis(times, span, own) for span, own in spans]


class FittedCurve:
    """The posterior of the waveform, given the latency and the shape of its first peak.

    ``sign`` turns the trace to the protocol's polarity, and ``unit`` is its µV in SI units.
    """

    def __init__(self, trace: Trace, sign: int, latency: float, unit: float) -> None:
        waveforms, average = trace.waveforms, trace.average
        best = trace.evidence[1][int(sign < 0)][np.abs(waveforms.possible - latency).argmin()]
        window, size = waveforms.window, len(average.mean)
        self.trace, self.sign, self.unit, self.latency = trace, sign, unit, latency
        self.times = np.arange(window.clear[0], window.clear[-1], waveforms.main.width / _POINTS)
        # The average is binned, which blunts a sharp peak. Two times in each bin blunt the fit alike.
        spread = window.sweeps.times[average.grid.index[0]].std()
        times = np.concatenate(
            [average.grid.times - spread, average.grid.times + spread, self.times]
        )

        def binned(waves: np.ndarray) -> np.ndarray:
            return (waves[:, :size] + waves[:, size : 2 * size]) / 2

        # A peak is measured as the derivation has it, with the far fields under it.
        far = window.far_shapes(trace.vector, times).T
        basis = np.vstack([far, _expected(waveforms, best, times, latency)])
        nuisance = np.hstack([average.artifacts, average.ripple])
        matrix = whitening(trace.filter.excess**2 * average.covariance, nuisance)
        data, design = sign * matrix @ average.mean, binned(basis) @ matrix.T

        # The clearer the average, the more of its own shape the fit takes on.
        # None is larger than the response, or it could cancel with nuisance that is not there.
        further, largest = _unexpected(waveforms, times, latency), best.height * best.later
        groups = [
            Regressors(str(index), matrix @ binned(waves).T, _FURTHER_GAIN)
            for index, waves in enumerate(further)
        ]
        for group in fit_variances(data, np.eye(size) + design.T @ design, groups):
            index = int(group.kind)
            scale = np.linalg.norm(group.columns) / np.linalg.norm(groups[index].columns)
            basis = np.vstack([basis, min(scale, largest) * further[index]])

        design = binned(basis) @ matrix.T
        root = whitening(np.eye(len(basis)), design)
        weights = root.T @ (root @ (design @ data))
        #: The curve at ``times``, and draws that show how sure it is.
        self.mean = unit * weights @ basis[:, 2 * size :]
        spread = root @ basis[:, 2 * size :]
        # The model of the noise is checked against what the sweeps do to the peak's height.
        if len(average.residuals) >= ENOUGH_RESIDUALS:
            at_peak = spread[:, np.abs(self.times - latency).argmin()]
            height = at_peak @ root @ design @ matrix
            modelled = trace.filter.excess**2 * height @ average.covariance @ height
            measured = np.mean((average.residuals @ height) ** 2)
            spread = spread * np.sqrt(1 + max(measured - modelled, 0) / (at_peak @ at_peak))
        normal = _normal(len(basis) + 1)
        self.draws = self.mean + unit * normal[:, 1:] @ spread
        #: A standard normal value for each draw, which is independent of it.
        self.jitter = normal[:, 0]
        #: The curve without the far fields, and its standard error.
        self.cortical = unit * weights[len(far) :] @ basis[len(far) :, 2 * size :]
        self.error = unit * np.linalg.norm(
            root[:, len(far) :] @ basis[len(far) :, 2 * size :], axis=0
        )

        columns, kinds = matrix @ average.artifacts, np.array(average.kinds)
        sizes = columns.T @ (data - weights @ design)
        #: What the nuisance adds to the average, given this curve, on its grid and in µV.
        self.artifact = sign * average.artifacts @ sizes
        #: The part of that for each kind that the average shows beyond doubt.
        self.shown = {}
        solved = columns - design.T @ (root.T @ (root @ (design @ columns)))
        for kind in sorted(set(average.kinds) - {"offset"}):
            own = kinds == kind
            if likelihood_gain(columns[:, own], solved[:, own], data) > _SHOWN_GAIN:
                self.shown[kind] = sign * average.artifacts[:, own] @ sizes[own]
